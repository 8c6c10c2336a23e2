"""A call's arguments as a job, and the Python code that goes with it."""

import functools
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from integray.api_schemas.errors import InvalidJob
from integray.api_schemas.job import TARGETS
from integray.methods.problem.python import Passed, UserCode
from integray.methods.problem.python.calling import declared_arguments
from integray.service.python_api.translation import symbolic
from integray.service.python_api.translation.attachments import Attachments
from integray.service.python_api.translation.limits import Limits, as_arguments, read_limits
from integray.service.python_api.translation.parameters import Parameters, read_parameters

_SEED_BITS = 48


@dataclass(frozen=True)
class Translated:
    """A job that has yet to be checked."""

    body: dict[str, Any]
    code: UserCode | None
    is_scipys: bool
    """Whether the call had the form of one of SciPy's."""
    columns: frozenset[str]
    """As in `Passed`."""


def translate(given_limits: Sequence[Any], keywords: Mapping[str, Any]) -> Translated:
    """Return the job for the limits of a call and those of its keywords that say what to compute."""
    body = {name: value for name, value in keywords.items() if value is not None}
    args = as_arguments(body.pop("args", ()))
    vectorized = body.pop("vectorized", True)
    _settle_tolerance(body)
    _settle_seed(body)
    _settle_correlation(body)
    parameters = read_parameters(body.pop("parameters", None))
    field = next((name for name in TARGETS if name in body), "integrand")
    limits = Limits({}, args)
    if given_limits:
        limits = read_limits(body.get(field), given_limits, args, parameters.names)
    attachments = Attachments(limits, parameters)
    body |= {"variables": attachments.variables, "parameters": parameters.numbers}
    for name in body.keys() & {"expectations", "controls", "histograms"} if attachments.variables else ():
        body[name] = attachments.with_names(body[name], (name,))
    for own in ("derivatives", "refine"):
        for name in attachments.taken.intersection(np.atleast_1d(body.get(own, [])).tolist()):
            message = f"A bound or an expectation that is a Python function takes '{name}'. Write that as a formula."
            raise InvalidJob.at(f"/{own}", message)
    passed = _take_function(body, field, limits, parameters, vectorized)
    code = None
    if passed or attachments.objects:
        code = UserCode(functools.partial(_same, passed), attached=attachments.objects)
    return Translated(body, code, limits.is_scipys, parameters.columns)


def _same(passed: Any) -> Any:
    return passed


def _take_function(
    body: dict[str, Any], field: str, limits: Limits, parameters: Parameters, vectorized: bool
) -> Passed | None:
    """Take the function out of the job, leaving its name."""
    target = body.get(field)
    if symbolic.is_symbolic(target):
        target = symbolic.as_function(target, f"/{field}")
    if isinstance(target, Mapping) and field != "chain" and not (target.get("source") or "umbridge" in target):
        raise InvalidJob.at(f"/{field}", "There is no integrands folder here. Import the function and pass it.")
    if not callable(target):
        if limits.args:
            raise InvalidJob.at("/args", 'Only a function takes args. Name a formula\'s values: parameters={"a": 2}.')
        return None
    name = str(getattr(target, "__name__", type(target).__name__))
    body[field] = {"function": name[:200], "vectorized": vectorized}
    order = limits.order
    is_reordered = list(body["variables"]) != list(limits.variables)
    if is_reordered and limits.variables.keys().isdisjoint(each.name for each in declared_arguments(target)):
        order = tuple(limits.variables)
    return Passed(target, limits.args, order, parameters.tables, parameters.integers, parameters.columns)


def _settle_tolerance(body: dict[str, Any]) -> None:
    parts = {
        name: body.pop(keyword) for keyword, name in (("rtol", "relative"), ("atol", "absolute")) if keyword in body
    }
    if parts and "tolerance" in body:
        raise InvalidJob.at("/tolerance", "Give rtol and atol, or tolerance, not both.")
    if parts:
        body["tolerance"] = parts
    elif isinstance(body.get("tolerance"), numbers.Real):
        body["tolerance"] = {"relative": body["tolerance"]}


def _settle_correlation(body: dict[str, Any]) -> None:
    """Take the matrix from an array, or from a pandas table, whose labels then give its order."""
    correlation = body.get("correlation")
    matrix: Any = correlation.get("matrix") if isinstance(correlation, Mapping) else None
    if correlation is None or not hasattr(matrix, "shape"):
        return
    labels = list(getattr(matrix, "columns", ()))
    if labels and all(isinstance(label, str) for label in labels):
        order = list(correlation.get("variables", labels))
        if not set(order) <= set(labels) & set(matrix.index):
            advice = "Label its rows and columns with the variables' names, or give matrix.to_numpy()."
            raise InvalidJob.at("/correlation/matrix", f"The table's columns are {', '.join(labels)}. {advice}")
        correlation = {**correlation, "variables": order}
        matrix = matrix.loc[order, order]
    body["correlation"] = {**correlation, "matrix": np.asarray(matrix).tolist()}


def _settle_seed(body: dict[str, Any]) -> None:
    """Take the seed from `rng`. A generator gives one draw, so that it moves on as it would in SciPy."""
    if "rng" in body and "seed" in body:
        raise InvalidJob.at("/seed", "Give rng or seed, not both.")
    source = body.pop("rng", body.get("seed"))
    if isinstance(source, np.random.RandomState):
        source = int(source.randint(2**_SEED_BITS, dtype=np.int64))
    elif isinstance(source, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence):
        source = int(np.random.default_rng(source).integers(2**_SEED_BITS))
    if source is not None:
        body["seed"] = source
