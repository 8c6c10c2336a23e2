"""A job from a command's argument and flags."""

import ast
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from integray.api_schemas.errors import InvalidJob
from integray.api_schemas.job import TARGETS
from integray.service.job_files import parse_job, read_job
from integray.service.job_files.documents import parse_value
from integray.service.job_files.references import with_data

_FILE_NAME = re.compile(r".*\.(json|ya?ml|toml)", re.IGNORECASE)
_VARIABLE = re.compile(r"\s*(?P<name>[^=\[\s]+)\s*(?:\[(?P<size>[^\]]*)\])?\s*=(?P<range>.+)")
_BOUNDS = re.compile(r"((?:[^:\[]|\[[^\]]*\])+):((?:[^:\[]|\[[^\]]*\])+)")  # a slice's colon is inside brackets
_OUTER_COMMA = re.compile(r",(?![^(\[]*[)\]])")


def read_source(source: str | None, has_variables: bool, **targets: str | None) -> dict[str, Any]:
    """Return the job or experiment of a command's argument, with the formula of `--event` or the like in it.

    Such a flag without a formula of its own takes the argument's.
    """
    given = {field: formula for field, formula in targets.items() if formula is not None}
    if len(given) > 1:
        raise InvalidJob.at("", f"Give one of {' and '.join(map(_flag_of, given))}.")
    field, formula = next(iter(given.items()), ("integrand", ""))
    document = _read_file(source, has_variables)
    if document is None and bool(source) == bool(formula):
        raise InvalidJob.at("", "Give one job file or one formula, as in: integray run 'exp(-x^2)' --var x=0:1")
    if document is None:
        return {field: formula or source}
    if given and not formula:
        raise InvalidJob.at("", f"{_flag_of(field)} needs a formula, to take the place of the file's.")
    if formula:
        job = document["job"] if isinstance(document.get("job"), dict) else document
        for replaced in TARGETS:
            job.pop(replaced, None)
        job[field] = formula
    return document


def read_job_source(source: str | None, has_variables: bool, **targets: str | None) -> dict[str, Any]:
    job = read_source(source, has_variables, **targets)
    if "job" in job:
        raise InvalidJob.at("", f"{source} holds an experiment. Run it with `integray compare`.")
    return job


def _read_file(source: str | None, has_variables: bool) -> dict[str, Any] | None:
    """Return None for a formula, which the argument is with --var unless it is plainly a file's name."""
    if source is None:
        return None
    if source == "-":
        return parse_job(sys.stdin.buffer.read(), Path("standard input"))
    if _FILE_NAME.fullmatch(source) or (not has_variables and os.path.exists(source)):
        return read_job(source)
    if not has_variables:
        raise InvalidJob.at("", f"There is no file '{source}'. If it is a formula, give its variables: --var x=0:1")
    return None


def _flag_of(field: str) -> str:
    return f"--{field.replace('_', '-')}"


def parse_method(text: str | None) -> Any:
    return None if text is None else with_data({"method": parse_value(text, f"--method {text}")}, Path())["method"]


def with_flags(
    job: dict[str, Any], variables: Sequence[str] | None, parameters: Sequence[str] | None, **fields: Any
) -> dict[str, Any]:
    job = job | {name: value for name, value in fields.items() if value is not None}
    given = with_data({"parameters": dict(_parameter(text) for text in parameters or ())}, Path())
    for name, entries in (given | {"variables": dict(map(_variable, variables or ()))}).items():
        if entries and isinstance(job.get(name, {}), dict):
            job[name] = job.get(name, {}) | entries
    return job


def named_list(text: str, flag: str) -> tuple[str, list[Any]]:
    name, _, values = text.partition("=")
    if not (name.strip() and values.strip()):
        raise InvalidJob.at("", f"{flag} {text}: Write a name, = and its values, such as a=0.1.")
    return name.strip(), parse_value(f"[{values}]", f"{flag} {text}")


def _parameter(text: str) -> tuple[str, Any]:
    name, values = named_list(text, "--param")
    return name, values[0] if len(values) == 1 else values


def _variable(text: str) -> tuple[str, dict[str, Any]]:
    if parts := _VARIABLE.fullmatch(text):
        size = {} if parts["size"] is None else {"size": parts["size"]}
        if bounds := _BOUNDS.fullmatch(parts["range"]):
            return parts["name"], {"bounds": [_argument(bound) for bound in bounds.groups()]} | size
        ranges = [_BOUNDS.fullmatch(each) for each in _OUTER_COMMA.split(parts["range"])]
        if all(ranges):
            return parts["name"], {"ranges": [list(map(_argument, each.groups())) for each in ranges if each]} | size
        if distribution := _distribution(parts["range"]):
            return parts["name"], distribution | size
    advice = "Write x=0:1, 'x[3]=-inf:inf' or x=0:1,2:3 for a vector, or 'z=norm(loc=0, scale=2)' for a distribution."
    raise InvalidJob.at("", f"--var {text}: {advice}")


def _distribution(text: str) -> dict[str, Any] | None:
    try:
        node = ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError):
        return None
    match node:
        case ast.Name(name):
            return {"distribution": name}
        case ast.Call(ast.Name(name), [], keywords):
            kind = "process" if name == "brownian" else "distribution"
            return {kind: name} | {str(k.arg): _argument(ast.unparse(k.value)) for k in keywords}
    return None


def _argument(text: str) -> Any:
    """A number where it is one, so that the job reads as its file would."""
    try:
        value = ast.literal_eval(text.strip())
    except (SyntaxError, ValueError, TypeError, RecursionError):
        return text.strip()
    return value if isinstance(value, int | float | list) else text.strip()
