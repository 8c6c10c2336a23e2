"""The points of a job that asks for Sobol' indices: pairs, each with its d mixtures.

1. A pilot finds the values' centre and scale. Under `auto` it also fits a polynomial g, whose indices are known.
2. Independent sets of pairs estimate how the variances of f differ from those of g. So the indices do not rest on g
   being right, and their error falls as far as it is.

Every point is uniform, so the job's other figures come from the same points.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from integray.api_schemas.errors import InvalidJob
from integray.methods.diagnostics.audit import HEAVY_TAIL
from integray.methods.diagnostics.report import Report
from integray.methods.domain import Domain
from integray.methods.domain.brownian import Brownian
from integray.methods.domain.distributions import Univariate
from integray.methods.domain.interval import Interval
from integray.methods.domain.truncated import Truncated
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.sensitivity import Variances, frozen_points, variance_terms
from integray.methods.estimation.tails import largest_sizes, pareto_shape
from integray.methods.estimation.tallies import GroupSums, merge, merge_all
from integray.methods.method import Batch, Method, Stage
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Bools, Floats, power_of_two_below
from integray.methods.numerics.points import UniformPoints
from integray.methods.numerics.scaled import NO_SCALE, Values, unscaled
from integray.methods.point_sets.dither import dither, normalised, with_weights
from integray.methods.point_sets.point_set import PointSet, stretches_of
from integray.methods.point_sets.random import RandomPoints
from integray.methods.point_sets.sobol import SobolPoints, fill_budget
from integray.methods.problem import Problem
from integray.methods.problem.posterior import coordinate_names
from integray.methods.surrogates.chaos import Chaos

_POINT_SETS: dict[str, PointSet] = {"auto": SobolPoints(), "sobol": SobolPoints(), "plain": RandomPoints()}
_MOST_DIMENSIONS = 1000
_FEWEST_SETS = 8
_FEWEST_PAIRS = 32
_FITTING_SHARE = 1 / 4
_CENTRING_SHARE = 1 / 32
_LARGEST_PILOT = 2**14
_MOST_PILOT_NUMBERS = 2**21
_NOTABLE_SHARE = 0.02  # of the variance, at one pair
_FEWEST_EFFECTIVE_PAIRS = 8
_WIDENING = 1.3  # over the root of the number of axes, it keeps the weights' variance bounded
_FARTHEST_SCORE = 6.0

PilotBlock = tuple[Floats, Floats, Values]
"""Points, their weights, and the first output's weighted values."""


@dataclass(frozen=True)
class State:
    budget: int
    control: Chaos | None = None
    """Of the first output's mantissas."""
    exponent: float = 0.0
    report: Report | None = None


@dataclass(frozen=True)
class PairTally:
    values: GroupSums
    terms: GroupSums
    """Of `variance_terms`, less those of the control."""
    largest: Floats
    """The greatest size of each of those."""
    squares: Floats
    """The `largest_sizes` of the second of them."""

    def merge(self, other: "PairTally") -> "PairTally":
        sums = merge((self.values, self.terms), (other.values, other.terms))
        squares = largest_sizes(np.hstack([self.squares, other.squares]))
        return PairTally(sums[0], sums[1], np.maximum(self.largest, other.largest), squares)


class PickFreeze(Method[Any, State, Any]):
    def __init__(self, problem: Problem, options: Any) -> None:
        super().__init__(problem, options)
        if options.name not in _POINT_SETS:
            self.refuse(f"cannot give Sobol' indices. Use one of {', '.join(_POINT_SETS)}.")
        _check(problem)
        self._point_set = _POINT_SETS[options.name]
        self._fits = options.name == "auto"
        self._in_scores = _in_scores(problem.domain)
        self._points_a_pair = problem.dimension + 2
        self._scrambles = getattr(options, "scrambles", None)

    def smallest_budget(self) -> int:
        return max(_FEWEST_PAIRS, self._scrambles or 0) * self._points_a_pair * 4 // 3 + 1

    def start(self, budget: int) -> State:
        return State(budget)

    def plan(self, state: State) -> Stage | None:
        if state.report:
            return None
        if not state.control:
            return Stage.of(self.problem, self._pilot_size(state.budget), weight=0.0)
        sets, size = self._sets(state.budget)
        return Stage.of(self.problem, sets * size, self._points_a_pair)

    def sample(self, state: State, batch: Batch) -> Any:
        if not state.control:
            return [self._pilot_block(state, batch, *ends) for ends in batch.blocks(self.problem.block_size)]
        blocks = batch.blocks(self.problem.block_size, self._points_a_pair)
        return merge_all(self._pair_block(state, batch, *ends) for ends in blocks)

    def update(self, state: State, tally: Any, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        if not state.control:
            return self._with_control(state, tally), None
        sets, size = self._sets(state.budget)
        estimate = normalised(tally.values, sets * size * self._points_a_pair).estimate(size * self._points_a_pair)
        return replace(state, report=self._findings(state, tally)), estimate

    def report(self, state: State) -> Report:
        return state.report or Report()

    def _pilot_size(self, budget: int) -> int:
        share = _FITTING_SHARE if self._fits else _CENTRING_SHARE
        return power_of_two_below(min(share * budget, _LARGEST_PILOT, _MOST_PILOT_NUMBERS / self.problem.dimension))

    def _sets(self, budget: int) -> tuple[int, int]:
        """Return the number of sets, and the pairs in each."""
        pairs = (budget - self._pilot_size(budget)) // self._points_a_pair
        if self._scrambles:
            return self._scrambles, power_of_two_below(pairs // self._scrambles)
        return fill_budget(pairs, _FEWEST_SETS)

    def _pilot_block(self, state: State, batch: Batch, start: int, stop: int) -> PilotBlock:
        """A fit's points are spread more widely in the normal scores, where its high terms have their mass."""
        sizes = np.array([self._pilot_size(state.budget)])
        stretches = stretches_of(sizes, start, stop)
        uniforms = self._point_set.uniforms(self.problem.dimension, batch.stage_seed, stretches, sizes)
        log_weights = np.zeros(stop - start)
        if self._fits and (axes := np.count_nonzero(self._in_scores)):
            spread = 1 + _WIDENING / np.sqrt(axes + 1)
            scores = normal.quantile(uniforms[self._in_scores])
            widened = np.clip(spread * scores, -_FARTHEST_SCORE, _FARTHEST_SCORE)
            log_weights += normal.log_density(widened) - normal.log_density(scores) + axes * np.log(spread)
            uniforms[self._in_scores] = normal.tails(widened)[0]
        values = self.problem.evaluate(UniformPoints(uniforms), log_weights)
        return uniforms, np.exp(log_weights), Values(values.rows[:1], values.exponent[:1])

    def _with_control(self, state: State, blocks: list[PilotBlock]) -> State:
        uniforms, weights, parts = zip(*blocks, strict=True)
        exponent = max(float(values.exponent[0]) for values in parts)
        if exponent == NO_SCALE:
            exponent = 0.0
        mantissas = np.concatenate([values.at(np.array([exponent]))[0] for values in parts]) / np.hstack(weights)
        centre = float(np.average(mantissas, weights=np.hstack(weights)))
        control = Chaos.constant(self.problem.dimension, centre)
        if self._fits:  # about the centre, so that a large mean costs the fit no digits
            control = Chaos.fitted(np.hstack(uniforms), mantissas - centre, np.hstack(weights), self._in_scores)
            control.coefficients[0] += centre
        return State(state.budget, control, exponent)

    def _pair_block(self, state: State, batch: Batch, start: int, stop: int) -> PairTally:
        assert state.control
        dimension = self.problem.dimension
        sets, size = self._sets(state.budget)
        stretches = stretches_of(np.array([size]), start, stop)
        own_sets, lengths = stretches[:, 0], stretches[:, 2] - stretches[:, 1]
        pairs = self._point_set.uniforms(2 * dimension, batch.stage_seed, stretches, np.full(len(stretches), size))
        slopes = dither(pairs, batch.stage_seed, stretches, size)
        points = frozen_points(pairs[:dimension], pairs[dimension:])
        runs = own_sets, lengths * self._points_a_pair
        point_slopes = np.repeat(slopes, self._points_a_pair)
        values = self.problem.evaluate(UniformPoints(points), sets=runs, slopes=point_slopes)

        mantissas = values.rows[0] / point_slopes * unscaled(1.0, values.exponent[0] - state.exponent)
        terms = variance_terms(mantissas - state.control.mean, dimension)
        terms -= variance_terms(state.control.at(points) - state.control.mean, dimension)
        sums = GroupSums.of(Values(terms * slopes, np.zeros(len(terms))), sets, own_sets, lengths)
        return PairTally(
            with_weights(GroupSums.of(values, sets, *runs), point_slopes, *runs),
            with_weights(sums, slopes, own_sets, lengths),
            abs(terms).max(axis=1),
            largest_sizes(abs(terms[1:2])),
        )

    def _findings(self, state: State, tally: PairTally) -> Report:
        assert state.control
        sets, size = self._sets(state.budget)
        pairs = sets * size
        means = normalised(tally.terms, pairs).sums / size
        # The squared mean is that of one set times that of the others, which has no bias.
        means[1] -= means[0] * (means[0].sum() - means[0]) / (sets - 1)
        estimates = means[1:] + np.hstack(state.control.variances())[:, None]
        variance = estimates[0].mean()
        floors = tally.largest[1:] / pairs
        rounding = np.finfo(float).eps * abs(state.control.mean) / np.sqrt(max(variance, 1e-300))
        names = coordinate_names(self.problem.domain)
        found = Variances(names, estimates, floors, float(rounding), np.array([2 * state.exponent]))
        diagnostics = {"sets": sets, "pairs_a_set": size, "polynomial_terms": len(state.control.coefficients)}
        shape = pareto_shape(tally.squares[0], pairs) or 0.0
        message = (
            "A few points dominate the variance, which may not exist, so the Sobol' indices are not known. "
            "Raise evaluations, or ask for the indices of the value's logarithm."
        )
        is_heavy = shape > HEAVY_TAIL and floors[0] > _NOTABLE_SHARE * variance
        is_heavy |= floors[0] > variance / _FEWEST_EFFECTIVE_PAIRS > 0
        return Report(diagnostics, variances=found).warn_if(is_heavy, "heavy_tail", message)


def _in_scores(domain: Domain) -> Bools:
    """Return the axes along which the variable is a smoother function of the normal score than of the coordinate."""
    in_scores = np.zeros(domain.dimension, bool)
    for name, variable in domain.variables.items():
        is_flat = isinstance(variable, Interval) or getattr(variable, "name", None) == "uniform"
        in_scores[domain.rows[name]] = not (is_flat or variable.is_discrete)
    return in_scores


def _check(problem: Problem) -> None:
    job = problem.job
    if any(isinstance(variable, Brownian) for variable in problem.domain.variables.values()):
        raise InvalidJob.at("/sensitivity", "A path has no indices here. Give its increments as a norm vector.")
    dependent = [
        name
        for name, variable in problem.domain.variables.items()
        if not (isinstance(variable, Interval | Univariate | Truncated) and variable.is_fixed)
    ]
    if job.correlation or dependent:
        fault = "the correlation joins some" if job.correlation else f"'{dependent[0]}' is not"
        raise InvalidJob.at(
            "/sensitivity",
            f"The variance splits only among independent variables, and {fault}. Write the dependent ones as "
            "formulas of independent variables, and ask for the indices of those.",
        )
    for name, variable in problem.domain.variables.items():
        if isinstance(variable, Interval) and variable.infinite_ends.any():
            raise InvalidJob.at(
                "/sensitivity", f"'{name}' cannot be uniform on an infinite range. Give it a distribution."
            )
    if job.log_integrand is not None:
        raise InvalidJob.at("/sensitivity", "Give the quantity whose variance is to be split as the integrand.")
    if problem.dimension > _MOST_DIMENSIONS:
        raise InvalidJob.at(
            "/sensitivity", f"At most {_MOST_DIMENSIONS:,} coordinates can have indices, not {problem.dimension:,}."
        )
