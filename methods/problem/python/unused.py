"""Names of a job that never reach its function, which would then go on with another value in silence."""

import difflib
import dis
import functools
import inspect
import numbers
import re
from collections.abc import Collection
from types import CodeType
from typing import Any, NoReturn

import numpy as np

from integray.api_schemas.errors import InvalidJob, pointer_to
from integray.api_schemas.job import Job
from integray.methods.formula import Names
from integray.methods.formula.names import Callout
from integray.methods.problem.python.calling import Call
from integray.methods.problem.python.values import PythonValue

_MOST_NAMED = 5
_ALIKE = 0.7


def refuse_unused_names(job: Job, names: Names, integrand: Call | None, columns: Collection[str] = ()) -> None:
    """Raise InvalidJob if a name looks meant for one of the job's functions, and that uses something else instead.

    `columns` are parameters that came with a whole table, so nobody need have meant them.
    """
    attached = [part.function for part in names.attached.values() if isinstance(part, Callout)]
    calls = [function.choice.call for function in attached if isinstance(function, PythonValue)]
    if integrand:
        calls.append(integrand)
        _refuse_other_sources(job, names, integrand)
    with_formulas = {"variables", "expectations", "controls", "histograms", "method"}
    formulas = job.model_dump(include=with_formulas, exclude_defaults=True)
    used = words_in([formulas, job.target]).union(*(call.taken for call in calls))
    for name in job.parameters:
        if name not in used and name not in columns:
            for call in calls:
                if meant := _misspelt(name, call) or _numeric_defaults(call):
                    _refuse_default(job, name, call, meant)


def _refuse_other_sources(job: Job, names: Names, call: Call) -> None:
    """Refuse a name, however else it is used, for which the function has a like default or reads a global."""
    surroundings = _surroundings(call)
    for name in [*job.parameters, *job.variables]:
        if call.declares(name):
            continue
        if meant := _misspelt(name, call):
            _refuse_default(job, name, call, meant)
        is_read = name in surroundings and name not in call.taken
        if is_read and not (name in job.parameters and np.array_equal(surroundings[name], names.parameters[name])):
            _refuse(job, name, f"reads another '{name}' from its surroundings. Give it an argument '{name}'")


def _refuse_default(job: Job, name: str, call: Call, meant: list[str]) -> NoReturn:
    defaults = ", ".join(f"{own}={call.defaulted[own]!r:.40}" for own in meant)
    _refuse(job, name, f"would run with its default {defaults}. Give both the same name")


def _refuse(job: Job, name: str, consequence: str) -> NoReturn:
    raise InvalidJob.at(
        pointer_to("parameters" if name in job.parameters else "variables", name),
        f"The function does not take '{name}', and {consequence}. "
        "Or, if it is not meant for the function, rename or remove it.",
    )


def _misspelt(name: str, call: Call) -> list[str]:
    by_lowercase = {own.lower(): own for own in call.defaulted}
    return [by_lowercase[own] for own in difflib.get_close_matches(name.lower(), by_lowercase, n=1, cutoff=_ALIKE)]


def _numeric_defaults(call: Call) -> list[str]:
    return [name for name, default in call.defaulted.items() if isinstance(default, numbers.Real)][:_MOST_NAMED]


def _surroundings(call: Call) -> dict[str, Any]:
    """Return the global and enclosing values that the function reads."""
    try:
        found = inspect.getclosurevars(call.function)
    except (TypeError, ValueError):
        return {}
    read = _globals_read(call.function.__code__)
    return {name: value for name, value in found.globals.items() if name in read} | dict(found.nonlocals)


@functools.lru_cache(256)
def _globals_read(code: CodeType) -> set[str]:
    """In some Pythons `getclosurevars` takes an attribute for the global of the same name."""
    return {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}


def words_in(value: Any) -> set[str]:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return set().union(*map(words_in, value))
    if isinstance(value, str):
        return set(re.findall(r"\w+", value))
    return set()
