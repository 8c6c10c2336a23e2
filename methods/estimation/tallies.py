"""Summaries of samples that merge, so that memory does not grow with the budget."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from integray.methods.estimation.estimate import Estimate, scatter
from integray.methods.numerics.arrays import Floats, Ints, on_host, run_sums
from integray.methods.numerics.scaled import Scaled, Values, on_common_scale, products_like

Tally = TypeVar("Tally")


def merge(first: Any, second: Any) -> Any:
    """Return the tally of two sets of samples together.

    Tuples merge by position, lists join, numbers and arrays add, and None is empty. All else has a `merge` method.
    """
    if first is None:
        return second
    if second is None:
        return first
    if isinstance(first, tuple):
        return tuple(merge(a, b) for a, b in zip(first, second, strict=True))
    if hasattr(first, "merge"):
        return first.merge(second)
    return first + second


def merge_all(tallies: Iterable[Tally]) -> Tally:
    return functools.reduce(merge, tallies)


class Fieldwise:
    """A base for frozen dataclasses that merge field by field. They must not cache properties."""

    def merge(self, other: Self) -> Self:
        return type(self)(*map(merge, vars(self).values(), vars(other).values()))


class Sums(Scaled):
    """A base for frozen dataclasses of scaled sums, which merge field by field on a common scale."""

    def merge(self, other: Self) -> Self:
        mine, theirs = on_common_scale([self, other])
        merged = {name: merge(own, getattr(theirs, name)) for name, own in vars(mine).items()}
        return type(self)(**merged | {"exponent": mine.exponent})


@dataclass(frozen=True)
class Moments(Scaled):
    """The mean and centred products of independent, identically distributed values."""

    count: int
    mean: Floats
    products: Floats
    exponent: Floats

    DEGREES: ClassVar = {"mean": 1}
    PRODUCTS: ClassVar = ("products",)

    @classmethod
    def of(cls, values: Values) -> "Moments":
        mean = values.rows.mean(axis=1)
        return cls(values.count, on_host(mean), on_host(scatter(values.rows - mean[:, None])), values.exponent)

    def merge(self, other: "Moments") -> "Moments":
        """Apply the pairwise update of Chan, Golub and LeVeque (1983)."""
        mine, theirs = on_common_scale([self, other])
        count = mine.count + theirs.count
        gap = theirs.mean - mine.mean
        between = products_like(mine.products, gap) * (mine.count * theirs.count / count)
        mean = mine.mean + gap * (theirs.count / count)
        return Moments(count, mean, mine.products + theirs.products + between, mine.exponent)

    def estimate(self) -> Estimate:
        return Estimate(self.mean, self.products / (self.count * (self.count - 1.0)), self.exponent, self.count - 1)


@dataclass(frozen=True)
class GroupSums(Sums):
    """Sums of values, (rows, groups), over independent groups of dependent points such as Sobol' sets."""

    sums: Floats
    exponent: Floats

    DEGREES: ClassVar = {"sums": 1}

    @classmethod
    def of(cls, values: Values, groups: int, group_of_run: Ints, run_lengths: Ints) -> "GroupSums":
        """Add up values that come in consecutive runs, none empty, each belonging to one group."""
        sums = np.zeros((len(values.rows), groups))
        np.add.at(sums.T, group_of_run, run_sums(values.rows, run_lengths).T)
        return cls(sums, values.exponent)

    def estimate(self, points_a_group: int) -> Estimate:
        return Estimate.of_replicates(self.sums / points_a_group, self.exponent)
