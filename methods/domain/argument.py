"""A bound, or an argument of a distribution: numbers, or formulas of parameters and earlier variables."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from integray.api_schemas.errors import InvalidJob, pointer_to
from integray.methods.formula import Formula, FormulaError, Names, compile_value
from integray.methods.graph import Graph, Node, describe
from integray.methods.graph.layout import concatenate, reshape
from integray.methods.graph.loops import substituted
from integray.methods.graph.nonfinite import leaves_domain
from integray.methods.graph.work_budget import TOO_MUCH_WORK
from integray.methods.numerics.arrays import Array, Floats, Ints

Scope = Mapping[str, Floats]


class Deferred(Mapping[str, Floats]):
    """Variables that are not worked out until they are read."""

    @abstractmethod
    def at(self, points: Ints) -> Scope:
        """Work them out at a few of the points only."""


def select(variables: Scope, points: Array) -> dict[str, Floats]:
    if isinstance(variables, Deferred) and points.dtype != bool:
        return dict(variables.at(points))
    return {name: values[..., points] for name, values in variables.items()}


def spend(names: Names, microseconds: float, pointer: str) -> None:
    if not names.graph.covers(microseconds):
        raise InvalidJob.at(pointer, f"From here on, {TOO_MUCH_WORK}")


class Argument:
    """`constant` has `shape` plus a sample axis of length 1; it is None if the argument depends on variables.

    `numbers` is the same with 0 for each entry that does.
    `title` names the argument in messages, where the pointer alone does not.
    """

    def __init__(self, value: Any, names: Names, pointer: str, title: str = "") -> None:
        self.pointer = pointer
        self._title = title
        self._formulas: dict[tuple[int, ...], Formula] = {}
        try:
            self.numbers = np.array(value, float)[..., None]
        except ValueError:
            self._compile(np.array(value, object), names)
        self.shape = self.numbers.shape[:-1]
        self.constant: Floats | None = None if self._formulas else self.numbers
        spend(names, self.numbers.size / 50, pointer)
        if not isinstance(value, float) and np.isnan(self.numbers).any():
            raise self.error("This works out to NaN. Give a number.")

    def error(self, message: str, entry: tuple[int, ...] = ()) -> InvalidJob:
        if not self._title:
            return InvalidJob.at(self.pointer + pointer_to(*entry), message)
        return InvalidJob.at(self.pointer, f"In {self._title}{list(entry) or ''}: {message}")

    def at(self, scope: Scope) -> Floats:
        if self.constant is not None:
            return self.constant
        if () in self._formulas:
            return self._formulas[()].value(scope)
        entries = {entry: formula.value(scope) for entry, formula in self._formulas.items()}
        values = np.repeat(self.numbers, len(next(iter(entries.values()))), axis=-1)
        for entry, row in entries.items():
            values[entry] = row
        return values

    def record(self, graph: Graph, earlier: Mapping[Node, Node]) -> Node:
        """Do as `at` does, given the graphs of the earlier variables."""
        if self.constant is not None:
            return graph.constant(self.constant[..., 0])
        nodes = {entry: substituted(formula.results, earlier)[0] for entry, formula in self._formulas.items()}
        if () in nodes:
            return nodes[()]
        entries = [nodes[at] if at in nodes else graph.constant(self.numbers[at][0]) for at in np.ndindex(self.shape)]
        return reshape(concatenate(entries), *self.shape)

    def leaves_domain(self, scope: Scope) -> bool:
        return any(leaves_domain(formula, scope) for formula in self._formulas.values())

    def _compile(self, entries: Any, names: Names) -> None:
        spend(names, entries.size, self.pointer)
        self.numbers = np.zeros((*entries.shape, 1))
        for entry, text in np.ndenumerate(entries):
            if not isinstance(text, str):
                self.numbers[entry] = text
                continue
            try:
                formula = compile_value(text, names)
            except FormulaError as error:
                rule = " Only parameters and earlier variables may be used here." * ("unknown name" in str(error))
                raise self.error(f"{error}{rule}", entry) from None
            if formula.is_complex or (entry and formula.shape):
                given = "complex" if formula.is_complex else describe(formula.shape)
                raise self.error(f"This is {given}. Give a real number.", entry)
            if not entry:
                self.numbers = np.zeros((*formula.shape, 1))
            if formula.results[0].constant is None:
                self._formulas[entry] = formula
            else:
                self.numbers[entry] = formula.results[0].constant


def common_size(size: int | None, arguments: list[Argument]) -> int | None:
    """Return the variable's size, given or implied by lists, or None for a scalar."""
    for argument in arguments:
        if len(argument.shape) == 1 and size is None:
            size = argument.shape[0]
        if argument.shape not in ((), (size,)):
            wanted = "a number or a list"
            if size:
                wanted = f"a number or {size} of them"
            raise argument.error(f"This is {describe(argument.shape)}. Give {wanted}.")
    return size
