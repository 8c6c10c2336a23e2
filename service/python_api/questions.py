"""The usual questions about random variables, each as one call: a mean, a probability, an evidence, which matter."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from integray.api_schemas import variables as schema
from integray.api_schemas.errors import InvalidJob, pointer_to, validated
from integray.api_schemas.job import TARGETS, Job
from integray.methods.algorithms.auto.large import DIMENSIONS as ANNEALED_DIMENSIONS
from integray.service.python_api.integrate import Options, Target, as_limits, integrate
from integray.service.python_api.models import read_model
from integray.service.python_api.prepared import Prepared, take_running_options
from integray.service.python_api.result import Result
from integray.service.python_api.translation.job import Translated, translate
from integray.service.python_api.translation.keywords import takes_keywords_of
from integray.service.python_api.translation.limits import as_arguments
from integray.service.python_api.warning import issue_warnings
from integray.workers.assignment import check

_FAILURE_SAMPLES = 2000
_POSTERIOR_SAMPLES = 10_000


@takes_keywords_of(integrate, but=TARGETS)
def expectation(function: Target, variables: Any, **options: Unpack[Options]) -> Result:
    """Return the mean of a function of random variables.

    Args:
        function: A function, a formula or a SymPy expression.
        variables: The distributions by name, or in the order of the function's arguments.
            A finite range stands for the uniform distribution on it.

    The other keywords are those of `integrate`.

    Examples:
        >>> import integray
        >>> from scipy import stats
        >>> variables = {"z": stats.norm(0, 2), "k": stats.poisson(3)}
        >>> result = integray.expectation(lambda z, k: z**2 + k, variables, rtol=1e-3, rng=1)
        >>> round(result.estimate, 1)
        7.0
    """
    return _answer({"integrand": function, **options}, variables, {})


@takes_keywords_of(integrate, but=TARGETS)
def probability(
    event: Target | None = None,
    variables: Any = None,
    *,
    limit_state: Target | None = None,
    samples: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """Return the probability of an event, or of failure, however rare.

    Args:
        event: A comparison such as `"max(z) > 6"`, or a function that is positive in the event.
            A distance, unlike true or false, leads the search to a rare event.
        variables: The distributions by name. A finite range stands for the uniform distribution on it.
        limit_state: In place of `event`, a function or formula g. Failure is g < 0.
        samples: How many points of the event to keep, for `plot("corner")`. By default 2,000, if the method can.

    The other keywords are those of `integrate`.

    Examples:
        >>> import integray
        >>> from scipy import stats
        >>> variables = {"R": stats.norm(300, 12), "S": stats.norm(200, 16)}
        >>> result = integray.probability(limit_state=lambda R, S: R - S, variables=variables, rtol=1e-3, rng=1)
        >>> print(f"{result.estimate:.1e}")
        2.9e-07
    """
    if (event is None) == (limit_state is None):
        raise InvalidJob.at(
            "/event", "Give one of the two: probability(event, ...) or probability(limit_state=g, ...)."
        )
    fields = {"event": event, "limit_state": limit_state, "samples": samples, **options}
    return _answer(fields, variables, {"samples": _FAILURE_SAMPLES})


@takes_keywords_of(integrate, but=TARGETS)
def evidence(
    log_likelihood: Target,
    priors: Any = None,
    *,
    posterior: Mapping[str, Any] | None = None,
    samples: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """Return a model's evidence, or marginal likelihood, with a summary and samples of its posterior.

    The logarithm of the evidence is the result's `log_estimate`, and its standard error is `relative_error`.

    Args:
        log_likelihood: A function, a formula or a SymPy expression of the model's parameters.
            Or a whole model, with no priors: a `pymc.Model`, or a NumPyro model, which gets `args` and `parameters`.
        priors: Their distributions by name. A finite range stands for the uniform prior on it.
        posterior: `{"quantiles": [...]}`. By default the 5%, 50% and 95% quantiles, if the method can find them
            and there are at most 120 coordinates.
        samples: How many weighted draws to keep. By default 10,000, if the method can.

    The other keywords are those of `integrate`.

    Examples:
        >>> import integray
        >>> from scipy import stats
        >>> def log_likelihood(mu):
        ...     return stats.norm.logpdf(1.5, loc=mu)
        >>> result = integray.evidence(log_likelihood, priors={"mu": stats.norm(0, 5)}, evaluations=2**15, rng=1)
        >>> round(result.log_estimate, 2)
        -2.59
    """
    fields: dict[str, Any] = {"log_integrand": log_likelihood, "posterior": posterior, "samples": samples, **options}
    extras = {"posterior": {}, "samples": _POSTERIOR_SAMPLES}
    if priors is not None:
        return _answer(fields, priors, extras)
    model = read_model(log_likelihood, as_arguments(fields.pop("args", ())), fields.pop("parameters", None) or {})
    result = _answer(fields | {"log_integrand": model}, model.variables(), extras, has_priors=False)
    result._model = model
    return result


@takes_keywords_of(integrate, but=(*TARGETS, "sensitivity"))
def sensitivity(function: Target, variables: Any, **options: Unpack[Options]) -> Result:
    """Return how much of a function's variance is due to each of its independent variables: the Sobol' indices.

    The result's `sensitivity` has each one's `first_order` and `total` index, and its `estimate` is the mean.
    `plot("sensitivity")` and `to_pandas("sensitivity")` show them.

    Args:
        function: A function, a formula or a SymPy expression.
        variables: The distributions by name, or in the order of the function's arguments.
            A finite range stands for the uniform distribution on it.

    The other keywords are those of `integrate`.

    Examples:
        >>> import integray
        >>> from scipy import stats
        >>> variables = {"a": stats.norm(), "b": stats.norm()}
        >>> result = integray.sensitivity(lambda a, b: a + a * b, variables, evaluations=4096, rng=1)
        >>> [(round(each.first_order.estimate, 3), round(each.total.estimate, 3)) for each in result.sensitivity]
        [(0.5, 1.0), (0.0, 0.5)]
    """
    return _answer({"integrand": function, "sensitivity": {}, **options}, variables, {})


def _answer(fields: dict[str, Any], variables: Any, extras: dict[str, Any], has_priors: bool = True) -> Result:
    """Run a job over distributions, with those of the `extras` that it does not set and that its method can give."""
    where, warm_start = take_running_options(fields)
    translated = translate(as_limits(variables), fields)
    if has_priors:
        translated = _over_distributions(translated)
    accepted = {}
    for name, value in extras.items():
        with contextlib.suppress(InvalidJob):
            method = check(validated(Job, {name: value} | translated.body), code=translated.code)
            # A few hundred annealed chains give means, but are too few for outer quantiles.
            is_large = name == "posterior" and method.problem.dimension in ANNEALED_DIMENSIONS
            accepted[name] = {"quantiles": []} if is_large else value
    prepared = Prepared.of(replace(translated, body=accepted | translated.body), warm_start)
    result = prepared.run(**where)
    issue_warnings(result.warnings)
    return result


def _over_distributions(translated: Translated) -> Translated:
    """Return the job with a uniform distribution in place of each interval, whose length would scale the answer."""
    variables = dict(translated.body["variables"])
    for name, spec in validated(Job, {"integrand": "0", "variables": variables}).variables.items():
        if isinstance(spec, schema.Interval):
            variables[name] = _uniform(spec, pointer_to("variables", name))
    return replace(translated, body=translated.body | {"variables": variables})


def _uniform(spec: schema.Interval, pointer: str) -> dict[str, Any]:
    try:
        low, high = np.broadcast_arrays(*(np.array(bound, float) for bound in spec.bounds))
    except ValueError:
        low = high = np.array(math.nan)
    if not (np.isfinite(high - low) & (low < high)).all():
        raise InvalidJob.at(
            pointer,
            "Only a fixed and finite range, from low to high, can stand for a uniform distribution. Give a "
            "distribution, such as stats.norm(0, 10), or call integrate to integrate over this range.",
        )
    if type(spec) is schema.Interval and low.shape == (2,) and all(isinstance(bound, list) for bound in spec.bounds):
        raise InvalidJob.at(pointer, 'Two pairs can be read both ways. Write {"ranges": [(low, high), (low, high)]}.')
    return {"distribution": "uniform", "loc": low, "scale": high - low, "size": spec.size}
