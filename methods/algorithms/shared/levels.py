"""A job at each value of its `refine` parameter, and the differences between neighbours on shared points."""

import functools
from dataclasses import dataclass

import numpy as np

from integray.api_schemas.errors import InvalidJob
from integray.methods.algorithms.shared.replicated import Copies
from integray.methods.diagnostics.floors import at_least
from integray.methods.domain.brownian import Brownian
from integray.methods.estimation.estimate import Estimate, Floor
from integray.methods.estimation.tallies import GroupSums
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.points import ScorePoints
from integray.methods.numerics.scaled import Values
from integray.methods.point_sets.point_set import stretches_of
from integray.methods.problem import Problem


@dataclass(frozen=True)
class Pairs:
    """The tally of a level's values, and of their differences from the level below."""

    values: GroupSums
    gaps: GroupSums
    largest: Floats
    """The logarithm to base 2 of each row's greatest gap."""

    def merge(self, other: "Pairs") -> "Pairs":
        largest = np.maximum(self.largest, other.largest)
        return Pairs(self.values.merge(other.values), self.gaps.merge(other.gaps), largest)

    def correction(self, copies: Copies, largest_below: Floats) -> Estimate:
        """The gaps may be 0 but for a few points, as across a step, and then their scatter says little.

        If no point had one, it may be by luck, and a gap is taken to be as large as at a coarser level.
        """
        largest = np.where(self.largest > -np.inf, self.largest, largest_below)
        estimate = copies.estimate(self.gaps)
        estimate = estimate.at(np.maximum(estimate.exponent, np.ceil(largest)))
        return at_least(estimate, np.sqrt(2) * np.exp2(largest - estimate.exponent) / copies.points, Floor.TAIL)


class Levels:
    def __init__(self, problem: Problem) -> None:
        assert problem.job.refine
        self._first = problem
        self.name = problem.job.refine
        self._varied = functools.cache(self._new_level)
        for name, fine in self[1].domain.variables.items():
            coarse = problem.domain.variables[name]
            if fine.width != coarse.width and not (isinstance(fine, Brownian) and fine.width % coarse.width == 0):
                message = f"'{name}' grows with '{self.name}'. Only a Brownian path may, by a whole factor."
                raise InvalidJob.at("/refine", message)

    def __getitem__(self, level: int) -> Problem:
        if not level:
            return self._first
        problem = self._varied(level)
        problem.differentiator = self._first.differentiator and self._first.differentiator.on(problem)
        return problem

    def value(self, level: int) -> Floats:
        return self._first.parameters[self.name] * 2**level

    def pairs(self, level: int, copies: Copies, seed: int, start: int, stop: int) -> Pairs:
        fine, coarse = self[level], self[level - 1]
        stretches = stretches_of(np.array([copies.set_size]), start, stop)
        set_sizes = np.full(len(stretches), copies.set_size)
        scores = normal.quantile(copies.point_set.uniforms(fine.dimension, seed, stretches, set_sizes))
        above, below = self._values(fine, scores), self._values(coarse, _coarsened(fine, coarse, scores))
        exponent = np.maximum(above.exponent, below.exponent)
        gaps = Values(above.at(exponent) - below.at(exponent), exponent)
        runs = copies.groups, stretches[:, 0], stretches[:, 2] - stretches[:, 1]
        with np.errstate(divide="ignore"):
            largest = np.log2(abs(gaps.rows).max(axis=1)) + exponent
        return Pairs(GroupSums.of(above, *runs), GroupSums.of(gaps, *runs), largest)

    def _new_level(self, level: int) -> Problem:
        try:
            return self._first.varied({self.name: self.value(level)})
        except InvalidJob as invalid:
            fault = invalid.errors[0]
            raise InvalidJob.at(fault.pointer, f"With {self.name} = {self.value(level):g}: {fault.detail}") from None

    def _values(self, problem: Problem, scores: Floats) -> Values:
        """Only the counts are kept, since the checks of the values are for those of the base level alone."""
        values = problem.evaluate(ScorePoints(scores))
        self._first.charge(problem.take_ledger().counts)
        return values


def _coarsened(fine: Problem, coarse: Problem, scores: Floats) -> Floats:
    parts = []
    for name, variable in fine.domain.variables.items():
        own, other = scores[fine.domain.rows[name]], coarse.domain.variables[name]
        if isinstance(variable, Brownian) and isinstance(other, Brownian):
            own = variable.coarsened(own, other)
        parts.append(own)
    return np.vstack(parts)
