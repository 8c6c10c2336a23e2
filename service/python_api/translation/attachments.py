"""Bounds, expectations and distributions that are Python objects, each replaced in the job by a name."""

import graphlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from integray.api_schemas.errors import InvalidJob, JobFailed, pointer_to, validated
from integray.api_schemas.job import Job
from integray.methods.domain import Domain
from integray.methods.formula import Names
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.points import UniformPoints
from integray.methods.problem.python import Passed
from integray.methods.problem.python.calling import Call, declared_arguments
from integray.methods.problem.python.values import PythonValue
from integray.service.python_api.translation import symbolic
from integray.service.python_api.translation.distributions import describe, is_distribution
from integray.service.python_api.translation.limits import Limits, required_names
from integray.service.python_api.translation.parameters import Parameters

_PROBES = 256

Path = tuple[str | int, ...]


class Attachments:
    """Translates a call's variables when it is built, and then any other field that may hold functions."""

    def __init__(self, limits: Limits, parameters: Parameters) -> None:
        self._limits = limits
        self._parameters = parameters
        self.objects: dict[str, Any] = {}
        """What stands in the job under each name."""
        self.taken: set[str] = set()
        """The parameters whose values those functions hold."""
        self.variables: dict[str, Any] = {}
        """As the job has them: each after those that its bounds depend on."""
        for name in self._outermost_first():
            self.variables[name] = self._variable(name, limits.variables[name])

    def with_names(self, value: Any, path: Path) -> Any:
        """Return the value with every function and SymPy expression in it replaced by a name or a number."""
        if isinstance(value, Mapping):
            return {key: self.with_names(part, (*path, str(key))) for key, part in value.items()}
        if isinstance(value, list | tuple):
            return [self.with_names(part, (*path, index)) for index, part in enumerate(value)]
        if is_distribution(value):
            raise InvalidJob.at(
                pointer_to(*path), 'A distribution is a variable of its own: {"a": stats.norm(), "b": stats.expon()}.'
            )
        if symbolic.is_symbolic(value):
            value = symbolic.as_number_or_function(value, pointer_to(*path))
        if callable(value):
            return self._function(value, path)
        return value

    def _variable(self, name: str, given: Any) -> Any:
        path = ("variables", name)
        if is_distribution(given):
            described = describe(given, pointer_to(*path))
            family = described.family
            if not isinstance(family, str):
                family = self._attach(family, "distribution")
            return {"distribution": family} | described.arguments
        if callable(given) and not symbolic.is_symbolic(given):
            return [self._function(given, (*path, end), output=end) for end in (0, 1)]
        if isinstance(given, np.ndarray):
            given = given.tolist()
        return self.with_names(given, path)

    def _outermost_first(self) -> list[str]:
        """Return the variables in their given order, unless a function among the bounds needs a later one."""
        given = self._limits.variables
        needs = {
            name: {needed for function in _functions_in(value) for needed in self._needs(function, name)}
            for name, value in given.items()
        }
        positions = {name: position for position, name in enumerate(given)}
        if all(positions[needed] < positions[name] for name in given for needed in needs[name]):
            return list(given)
        try:
            return list(graphlib.TopologicalSorter({name: sorted(needs[name]) for name in given}).static_order())
        except graphlib.CycleError as cycle:
            raise InvalidJob.at(
                pointer_to("variables", cycle.args[1][0]),
                f"The bounds depend on one another: {' on '.join(cycle.args[1])}. Name a bound's arguments after "
                'the outer variables, as in {"x": (0, 1), "y": (0, lambda x: x)}.',
            ) from None

    def _needs(self, function: Any, owner: str) -> Sequence[str]:
        if symbolic.is_symbolic(function):
            return [name for name in symbolic.symbol_names(function) if name in self._limits.variables]
        passed = self._passed(function, owner)
        if passed.order is not None:
            return passed.order
        return [argument.name for argument in declared_arguments(function) if argument.name in self._limits.variables]

    def _passed(self, function: Callable[..., Any], owner: str | None) -> Passed:
        """Return a function with the way to call it: by name if its names are the job's, and else by position."""
        wanted = required_names(function)
        unknown = [name for name in wanted if name not in {*self._limits.variables, *self._parameters.names}]
        takes_any = any(each.kind is each.VAR_POSITIONAL for each in declared_arguments(function))
        is_range = owner is not None and function is self._limits.variables[owner]
        order = None
        args = self._limits.args if unknown else ()
        if unknown or takes_any or (is_range and self._limits.is_scipys):
            for variables, extras in self._positions(owner):
                if len(wanted) == len(variables) + len(extras) or (takes_any and variables):
                    is_named = not is_range and set(wanted) & set(self._limits.variables)
                    order, args = (None, args) if is_named else (variables, extras)
                    break
        return Passed(function, args, order, self._parameters.tables, self._parameters.integers)

    def _positions(self, owner: str | None) -> list[tuple[tuple[str, ...], tuple[Any, ...]]]:
        """Return the lists of variables and args that SciPy's callers would expect a function to get, in turn."""
        names = tuple(self._limits.variables)
        args = self._limits.args
        if owner is None:
            return [(names, args), (names, ())] if self._limits.is_scipys else []
        earlier = names[: names.index(owner)]
        later = names[names.index(owner) + 1 :]
        as_dblquad = [(earlier, ()), (earlier, args)]
        if self._limits.is_scipys:
            return [(later, args), (later, ()), *as_dblquad]
        return as_dblquad

    def _function(self, function: Callable[..., Any], path: Path, output: int | None = None) -> Any:
        owner = str(path[1]) if path[0] == "variables" else None
        passed = self._passed(function, owner)
        for argument in declared_arguments(function):
            self.taken.update(self._parameters.names if argument.kind is argument.VAR_KEYWORD else [argument.name])
        try:
            if not self.variables:
                return self._constant(passed, output)
            domain = self._domain()
            value = PythonValue(passed, domain, f"The function at {pointer_to(*path)}", output)
            if output is not None and value.outputs != 2:
                raise InvalidJob.at(pointer_to(*path[:-1]), "A function in place of a range returns (low, high).")
            if owner:
                self._refuse_two_orders(value, passed, domain, path, output)
            infinity = _constant_infinity(value, domain) if owner else None
        except JobFailed as failure:
            raise InvalidJob.at(pointer_to(*path), failure.message) from failure.__cause__
        return infinity or self._attach(value.callout(), "function")

    def _refuse_two_orders(
        self, by_name: PythonValue, passed: Passed, domain: Domain, path: Path, output: int | None
    ) -> None:
        """Refuse a bound that gives other values by name than by position, which is how tplquad calls it."""
        names = list(self._limits.variables)
        outer = names[: names.index(str(path[1]))]
        own = required_names(passed.function)
        if passed.order is not None or own == outer or sorted(own) != sorted(outer):
            return
        by_position = PythonValue(replace(passed, order=tuple(outer)), domain, "The function", output)
        points = _probes(domain)
        with np.errstate(all="ignore"):
            if np.allclose(by_name(*points), by_position(*points), rtol=1e-12, atol=0, equal_nan=True):
                return
        raise InvalidJob.at(
            pointer_to(*path),
            f"This bound takes {', '.join(own)}, and tplquad would hand it {', '.join(outer)} by position. Put its "
            f"arguments in the order {', '.join(outer)}, or take them by name: lambda *, {', '.join(own)}: ...",
        )

    def _constant(self, passed: Passed, output: int | None) -> Any:
        parameters = {name: np.array(value, float) for name, value in self._parameters.numbers.items()}
        value = Call(passed, Names({}, parameters), keep_integers=True)({})
        return value if output is None else value[output]

    def _domain(self) -> Domain:
        """Return the domain of the variables that have been translated so far."""
        job = validated(Job, {"integrand": "0", "variables": self.variables, "parameters": self._parameters.numbers})
        parameters = {name: np.array(value, float) for name, value in job.parameters.items()}
        return Domain(job.variables, parameters, attached=self.objects)

    def _attach(self, part: Any, kind: str) -> str:
        name = f"python_{kind}_{len(self.objects) + 1}"
        self.objects[name] = part
        return name


def _functions_in(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [function for part in value for function in _functions_in(part)]
    if symbolic.is_symbolic(value) or (callable(value) and not is_distribution(value)):
        return [value]
    return []


def _probes(domain: Domain) -> list[Floats]:
    """Return each variable's values at some random points."""
    uniforms = np.random.default_rng(0).uniform(size=(domain.dimension, _PROBES))
    return list(domain.place(UniformPoints(uniforms)).values.values())


def _constant_infinity(value: PythonValue, domain: Domain) -> float | None:
    """Return the infinity that a bound such as `lambda x: np.inf` always is. Its range then needs another map."""
    with np.errstate(all="ignore"):
        found = np.unique(value(*_probes(domain)))
    if len(found) == 1 and np.isinf(found[0]):
        return float(found[0])
    return None
