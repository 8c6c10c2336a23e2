"""The limit of a job as a parameter doubles, by multilevel Monte Carlo (Giles 2008) on point sets.

    estimate = mean of f at a base level + Σ mean of (fₗ − fₗ₋₁) over the levels above it

Both terms of a correction share their point and their Brownian paths, so the costly levels need few points.
Pilots add levels until what is left out is small beside the noise, and then choose the base and share out the points.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.methods.algorithms.shared.levels import Levels, Pairs
from integray.methods.algorithms.shared.replicated import Copies
from integray.methods.diagnostics.floors import ROUNDING
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Bias, Estimate, combine
from integray.methods.estimation.intervals import quantile
from integray.methods.estimation.remainder import Remainder, remainder
from integray.methods.estimation.tallies import GroupSums, merge_all
from integray.methods.method import Batch, Method, Stage
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.scaled import on_common_scale, unscaled
from integray.methods.point_sets.point_set import PointSet
from integray.methods.point_sets.random import RandomPoints
from integray.methods.point_sets.sobol import SobolPoints, fill_budget
from integray.methods.problem import Problem

_POINT_SETS: dict[str, PointSet] = {"auto": SobolPoints(), "sobol": SobolPoints(), "plain": RandomPoints()}
_FIRST_LEVELS = 4
_MOST_LEVELS = 11
_MOST_DIMENSIONS = 2**14
_FEWEST_POINTS = 16
_PILOT_SHARE = 1 / 16  # of the budget, on the first level
_PILOT_DECAY = 0.6
_MEAN_COST = 32  # the most that the evaluations may cost on average, in those of the first level
_SURE = 8.0  # times the noise, from which a bias will not turn out smaller in a longer run
_BIAS_SHARE = 0.6  # of the noise
_TOLERATED_SHARE = 0.5  # of the standard error that a tolerance allows, for the noise and for the bias
_FREEDOM = 15  # the least, of a level's sets
_PAIR_COSTS = (
    1.5,
    4.0,
)  # in points of the finer level: of a black box, and of a graph, whose pairs no one kernel makes


@dataclass(frozen=True)
class State:
    budget: int
    sizes: list[int]
    """The points of each level in the coming stage, which may be 0."""
    values: list[Estimate]
    """The pilots' estimates at each level."""
    corrections: list[Estimate]
    """The same of each level's difference from the one below. The first is the value itself."""
    base: int = 0
    counts: bool = False
    report: Report | None = None
    largest: Floats = field(default_factory=lambda: np.full(1, -np.inf))
    """The logarithm to base 2 of each row's greatest gap, at the finest pilot that had any."""


class Multilevel(Method[Any, State, Any]):
    def __init__(self, problem: Problem, options: Any) -> None:
        super().__init__(problem, options)
        if options.name not in _POINT_SETS:
            self.refuse(f"cannot refine. Use one of {', '.join(_POINT_SETS)}.")
        self._levels = Levels(problem)

    def smallest_budget(self) -> int:
        return 8 * _FIRST_LEVELS * _FEWEST_POINTS

    def start(self, budget: int) -> State:
        return State(budget, _pilot_sizes(budget, _FIRST_LEVELS), [], [])

    def plan(self, state: State) -> Stage | None:
        if state.report:
            return None
        return Stage(sum(count for count, _ in self._batches(state)), 1, weight=float(state.counts))

    def sample(self, state: State, batch: Batch) -> tuple[GroupSums | Pairs | None, ...]:
        counts, lengths = zip(*self._batches(state), strict=True)
        tallies: list[GroupSums | Pairs | None] = [None] * len(counts)
        for level, part in enumerate(batch.parts(counts)):
            if part:
                stop = min(part.stop * lengths[level], state.sizes[level])
                tallies[level] = self._tally(state, level, replace(part, start=part.start * lengths[level], stop=stop))
        return tuple(tallies)

    def update(self, state: State, tally: Any, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        sampled = [(self._copies(state, level), own) for level, own in enumerate(tally) if own]
        terms, largest = [], state.largest
        for copies, own in sampled:
            terms.append(own.correction(copies, largest) if isinstance(own, Pairs) else copies.estimate(own))
            if isinstance(own, Pairs):
                largest = np.where(own.largest > -np.inf, own.largest, largest)
        if state.counts:
            return self._concluded(state, terms)
        values = [copies.estimate(own.values if isinstance(own, Pairs) else own) for copies, own in sampled]
        both = on_common_scale([*state.values, *values, *state.corrections, *terms])
        count = len(both) // 2
        piloted = State(state.budget, [], both[:count], both[count:], counts=True, largest=largest)
        planned = _shared_out(piloted, self._goals(piloted.values[-1]), _PAIR_COSTS[self.problem.engine is not None])
        if self._needs_another(planned):
            sizes = [0] * count + _pilot_sizes(state.budget, count + 1)[count:]
            return replace(planned, sizes=sizes, base=0, counts=False), None
        return planned, None

    def report(self, state: State) -> Report:
        return state.report or Report()

    def _batches(self, state: State) -> list[tuple[int, int]]:
        """Return the number of batches of each level, and the points in one."""
        lengths = [self._levels[level].batch_size(size) if size else 1 for level, size in enumerate(state.sizes)]
        return [(-(-size // length), length) for size, length in zip(state.sizes, lengths, strict=True)]

    def _copies(self, state: State, level: int) -> Copies:
        sets, set_size = fill_budget(state.sizes[level])
        return Copies(_POINT_SETS[self.options.name], set_size, sets, dithered=level == state.base)

    def _tally(self, state: State, level: int, batch: Batch) -> GroupSums | Pairs:
        copies, problem = self._copies(state, level), self._levels[level]
        for own in range(max(level - 1, state.base), level + 1):
            if engine := self._levels[own].engine:
                engine.expected_points = copies.points
        if level == state.base:
            sums = copies.tally(problem, batch)
            self.problem.adopt(problem.take_ledger())
            return sums
        seed = batch.stage_seed ^ level
        return merge_all(self._levels.pairs(level, copies, seed, *ends) for ends in batch.blocks(problem.block_size))

    def _needs_another(self, state: State) -> bool:
        count, last = len(state.sizes), state.values[-1]
        piloted = _pilot_sizes(state.budget, count + 1)
        terms = [state.values[state.base], *state.corrections[state.base + 1 :]]
        noise = np.sqrt(sum(own.noise * piloted[at] / state.sizes[at] for at, own in enumerate(terms, state.base)))
        tolerated = self._tolerated(last)
        rests = [_remainder(state.corrections, row) for row in range(len(tolerated))]
        biases, noise = np.array([rest.size for rest in rests]), noise[: len(rests)]
        goals = np.max([_BIAS_SHARE * noise, self._goals(last), ROUNDING * abs(last.mean[: len(rests)])], 0)
        if (biases <= goals).all():
            return False
        is_finest = count == _MOST_LEVELS or 2 * self._levels[count - 1].dimension > _MOST_DIMENSIONS
        if not is_finest and 4 * sum(piloted) <= state.budget:
            return True
        finest = f"{self._levels.name} = {self._levels.value(count - 1):g}"
        if any(rest.diverges for rest, is_left in zip(rests, biases > goals, strict=True) if is_left):
            message = f"Up to {finest}, each doubling moves the answer as much as the last. Check that it has a limit."
            raise JobFailed("not_converged", message)
        if is_finest and ((tolerated > 0) & (2 * biases > tolerated) & (biases > _SURE * noise)).any():
            message = f"At {finest}, the finest level, the bias is more than the tolerance. Loosen it, or start finer."
            raise JobFailed("not_converged", message)
        return False

    def _goals(self, estimate: Estimate) -> Floats:
        """Return the noise, and the bias, that are small enough for each figure's tolerance, or 0."""
        return _TOLERATED_SHARE * self._tolerated(estimate) / quantile(self.problem.job.confidence, _FREEDOM)

    def _tolerated(self, estimate: Estimate) -> Floats:
        """Return the half-width that each figure may have, or 0. The rows of differences' errors are no figures."""
        problem = self.problem
        rows = len(estimate.mean) - (problem.differentiator.error_rows if problem.differentiator else 0)
        if not problem.job.tolerance:
            return np.zeros(rows)
        wanted = problem.job.tolerance.of_outputs(rows - len(problem.expectations))
        wanted += wanted[:1] * len(problem.expectations)
        figures = zip(wanted, estimate.mean, estimate.exponent, strict=False)
        return np.array([max(own[0] * abs(mean), unscaled(own[1], -exponent)) for own, mean, exponent in figures])

    def _concluded(self, state: State, terms: list[Estimate]) -> tuple[State, Estimate]:
        total = combine(terms, [1.0] * len(terms))
        corrections = on_common_scale([*state.corrections[: state.base + 1], *terms[1:]])
        rests = [_remainder(corrections, row) for row in range(len(total.mean))]
        shifts = corrections[0].exponent - total.exponent
        biases = np.array([unscaled(rest.size, shift) for rest, shift in zip(rests, shifts, strict=True)])
        factor = quantile(self.problem.job.confidence, min(own.degrees_of_freedom for own in terms))
        levels = [
            {
                "value": self._levels.value(level),
                "points": state.sizes[level],
                "estimate": own.value(),
                "standard_error": own.standard_error(),
                "interval": own.value() + np.array([-factor, factor]) * own.standard_error(),
            }
            for level, own in enumerate(terms, state.base)
        ]
        message = f"The answer has not begun to settle as {self._levels.name} doubles. Check that it has a limit."
        report = Report({"refinement": levels}).warn_if(any(rest.diverges for rest in rests), "not_converged", message)
        return replace(state, report=report), total.allowing(biases, Bias.APPROXIMATION)


def _pilot_sizes(budget: int, levels: int) -> list[int]:
    return [_whole_sets(max(_PILOT_SHARE * budget * _PILOT_DECAY**level, _FEWEST_POINTS)) for level in range(levels)]


def _whole_sets(points: float) -> int:
    sets, size = fill_budget(int(points))
    return sets * size


def _shared_out(state: State, goals: Floats, pair_cost: float) -> State:
    """Choose the base that costs least, and give each level points by the root of its variance over its cost.

    A point set can do so well on the values, and so little for the corrections, that the coarse levels are no help.
    No more points are spent than bring the noise to its goals: a tolerance's budget takes the bias for noise too.
    """
    count = len(state.values)
    piloted = np.array(_pilot_sizes(state.budget, count))
    noises = np.array([[own.noise for own in estimates] for estimates in (state.values, state.corrections)])
    of_values, of_corrections = piloted * (noises / np.maximum(noises[0, 0], 1e-300)).clip(max=1e30).sum(axis=2)

    def terms(base: int) -> Floats:
        """Return the variance, the cost and the calls of one point of each level from the base up."""
        is_pair = np.arange(base, count) > base
        variances = np.append(of_values[base], of_corrections[base + 1 :]) + 1e-200
        return np.array([variances, 2.0 ** np.arange(base, count) * np.where(is_pair, pair_cost, 1), 1 + is_pair])

    base = min(range(count), key=lambda own: np.sqrt(terms(own)[0] * terms(own)[1]).sum())
    variances, costs, calls = terms(base)
    shares = np.sqrt(variances / costs)
    left = state.budget - 2 * piloted.sum() - piloted[base:] @ calls
    scale = min(max(left, 0) / (shares @ calls), _MEAN_COST * state.budget / (shares @ costs))
    if goals.all():
        of_rows = piloted[base:, None] * np.vstack([noises[0, base], noises[1, base + 1 :]])[:, : len(goals)]
        scale = min(scale, np.max((1 / shares) @ of_rows / goals**2))
    sizes = piloted[base:] + shares * scale
    return replace(state, sizes=[0] * base + list(map(_whole_sets, sizes)), base=base)


def _remainder(corrections: list[Estimate], row: int) -> Remainder:
    return remainder(*np.array([(own.mean[row], np.sqrt(own.noise[row])) for own in corrections[1:]]).T)
