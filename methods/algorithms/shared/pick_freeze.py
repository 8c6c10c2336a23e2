"""The points of a job that asks for Sobol' indices.

1. Under `auto`, an approximation g is fitted, whose indices are known: a tensor train, or else a polynomial on a pilot.
   Otherwise g is the pilot's mean.
2. Independent sets estimate how the variances of f differ from those of g. So the indices do not rest on g being
   right, and their error falls as far as it is. With r = f − g, each part P of `Anova` has

       Var Pf = Var Pg + 2 E[r Pg] + Var Pr.

   The last takes pairs, each with its d mixtures. The larger one before it takes single points, which serve every axis.

Every point of those sets is uniform, so the job's other figures come from the same points.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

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
from integray.methods.numerics.arrays import Bools, Floats, Ints, power_of_two_below
from integray.methods.numerics.points import UniformPoints
from integray.methods.numerics.scaled import NO_SCALE, Values, unscaled
from integray.methods.point_sets.dither import dither, normalised, with_weights
from integray.methods.point_sets.point_set import PointSet, stretches_of
from integray.methods.point_sets.random import RandomPoints
from integray.methods.point_sets.sobol import SobolPoints, fill_budget
from integray.methods.problem import Problem
from integray.methods.problem.posterior import coordinate_names
from integray.methods.search.approximation.uniform_train import FittedTrain, UniformTrain
from integray.methods.search.staged import StagedSearch
from integray.methods.surrogates.anova import Anova
from integray.methods.surrogates.chaos import Chaos

_POINT_SETS: dict[str, PointSet] = {"auto": SobolPoints(), "sobol": SobolPoints(), "plain": RandomPoints()}
_MOST_DIMENSIONS = 1000
_FEWEST_SETS = 8
_FEWEST_PAIRS = 32
_TRAIN_SHARE = 1 / 2
_LEAST_TRAIN_BUDGET = 180  # for each axis
_MOST_TRAIN_DIMENSIONS = 64
_CONCLUSIVE = 1e-7  # a train that leaves this share of the variance needs no rival
_FITTING_SHARE = 1 / 3
_PILOT_A_ROOT = 20  # times the root of the budget, since a fit's work grows as the square of its size and more
_COMPARED_POINTS = 1024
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
    left: int
    """The evaluations for this stage and those after it."""
    search: StagedSearch | None = None
    train: FittedTrain | None = None
    """One that a polynomial may yet outdo."""
    control: Anova | None = None
    """Of the first output's mantissas."""
    exponent: float = 0.0
    report: Report | None = None


class Design(NamedTuple):
    sets: int
    size: int
    """The pairs in a set."""
    singles: int
    """The single points that go with each pair."""
    points_a_pair: int

    @property
    def pairs(self) -> int:
        return self.sets * self.size


@dataclass(frozen=True)
class PairTally:
    values: GroupSums
    terms: GroupSums
    """The mean of r, and what the variances of f have beyond those of g."""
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
        self._least_counted = max(_FEWEST_PAIRS, self._scrambles or 0) * self._points_a_pair

    def smallest_budget(self) -> int:
        return self._least_counted * 4 // 3 + 1

    def start(self, budget: int) -> State:
        for_a_train = min(int(_TRAIN_SHARE * budget), budget - 2 * self.smallest_budget())
        is_discrete = self.problem.domain.has_discrete
        is_affordable = self.problem.dimension <= min(for_a_train / _LEAST_TRAIN_BUDGET, _MOST_TRAIN_DIMENSIONS)
        if not (self._fits and is_affordable) or is_discrete or self.problem.event:
            return State(budget)
        rng = np.random.default_rng([self.problem.job.seed or 0, budget])
        return State(budget, StagedSearch.unbegun(UniformTrain(for_a_train), rng))

    def plan(self, state: State) -> Stage | None:
        if state.report:
            return None
        if state.search:
            return state.search.stage(self.problem)
        if not state.control:
            return Stage.of(self.problem, self._pilot_size(state.left), weight=0.0)
        design = self._design(state.left)
        return Stage.of(self.problem, design.pairs, design.points_a_pair)

    def sample(self, state: State, batch: Batch) -> Any:
        if state.search:
            return state.search.sample(self.problem, batch)
        if not state.control:
            return [self._pilot_block(state, batch, *ends) for ends in batch.blocks(self.problem.block_size)]
        design = self._design(state.left)
        blocks = batch.blocks(self.problem.block_size, design.points_a_pair)
        return merge_all(self._pair_block(state, design, batch, *ends) for ends in blocks)

    def update(self, state: State, tally: Any, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        if state.search:
            return _with_search(state, state.search.updated(self.problem, tally)), None
        if not state.control:
            return self._with_control(state, tally), None
        design = self._design(state.left)
        points = design.size * design.points_a_pair
        estimate = normalised(tally.values, design.sets * points).estimate(points)
        return replace(state, report=self._findings(state, design, tally)), estimate

    def report(self, state: State) -> Report:
        return state.report or Report()

    def _pilot_size(self, budget: int) -> int:
        size = budget * _CENTRING_SHARE
        if self._fits:
            size = min(budget * _FITTING_SHARE, budget - self._least_counted, _PILOT_A_ROOT * np.sqrt(budget))
        return power_of_two_below(min(size, _LARGEST_PILOT, _MOST_PILOT_NUMBERS / self.problem.dimension))

    def _design(self, budget: int) -> Design:
        """About half of the points are single, if there is an approximation and they leave enough pairs."""
        singles = 0
        if self._fits and budget >= 2 * self._least_counted:
            singles = power_of_two_below(self._points_a_pair)
        points = self._points_a_pair + singles
        if self._scrambles:
            return Design(self._scrambles, power_of_two_below(budget // points // self._scrambles), singles, points)
        return Design(*fill_budget(budget // points, _FEWEST_SETS), singles, points)

    def _pilot_block(self, state: State, batch: Batch, start: int, stop: int) -> PilotBlock:
        """A fit's points are spread more widely in the normal scores, where its high terms have their mass."""
        sizes = np.array([self._pilot_size(state.left)])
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
        uniforms, own_weights, parts = zip(*blocks, strict=True)
        points, weights = np.hstack(uniforms), np.hstack(own_weights)
        exponent = state.train.exponent if state.train else max(float(values.exponent[0]) for values in parts)
        if exponent == NO_SCALE:
            exponent = 0.0
        mantissas = np.concatenate([values.at(np.array([exponent]))[0] for values in parts]) / weights
        centre = float(np.average(mantissas, weights=weights))
        chaos = Chaos.constant(self.problem.dimension, centre)
        if self._fits:  # about the centre, so that a large mean costs the fit no digits
            chaos = Chaos.fitted(points, mantissas - centre, weights, self._in_scores)
            chaos.coefficients[0] += centre

        def misfit(control: Anova) -> float:
            tested = slice(-min(len(weights), _COMPARED_POINTS), None)
            misses = mantissas[tested] - control.mean - control.parts_at(points[:, tested])[0]
            return float(weights[tested] @ misses**2)

        control = min([chaos, state.train.anova], key=misfit) if state.train else chaos
        return State(state.left - len(weights), control=control, exponent=exponent)

    def _drawn(self, dimension: int, seed: int, stretches: Ints, size: int) -> tuple[Floats, Floats]:
        uniforms = self._point_set.uniforms(dimension, seed, stretches, np.full(len(stretches), size))
        return uniforms, dither(uniforms, seed, stretches, size)

    def _pair_block(self, state: State, design: Design, batch: Batch, start: int, stop: int) -> PairTally:
        """The points go pair by pair, each pair's mixtures and singles with it."""
        control, dimension, count = state.control, self.problem.dimension, stop - start
        assert control
        stretches = stretches_of(np.array([design.size]), start, stop)
        own_sets, lengths = stretches[:, 0], stretches[:, 2] - stretches[:, 1]
        pairs, slopes = self._drawn(2 * dimension, batch.stage_seed, stretches, design.size)
        points = frozen_points(pairs[:dimension], pairs[dimension:])
        point_slopes = np.repeat(slopes[:, None], design.points_a_pair, axis=1)
        if each := design.singles:
            singles, own = self._drawn(
                dimension, batch.stage_seed ^ 1, stretches * np.array([1, each, each]), design.size * each
            )
            points = np.dstack([points, singles.reshape(dimension, count, each)])
            point_slopes[:, -each:] = own.reshape(count, each)
        runs = own_sets, lengths * design.points_a_pair
        values = self.problem.evaluate(
            UniformPoints(points.reshape(dimension, -1)), sets=runs, slopes=point_slopes.ravel()
        )

        unit = unscaled(1.0, values.exponent[0] - state.exponent)
        centred = values.rows[0].reshape(count, -1) / point_slopes * unit - control.mean
        misses = centred[:, : self._points_a_pair].T - control.at_frozen(pairs[:dimension], pairs[dimension:])
        terms = variance_terms(misses) * slopes
        if each:
            parts, weights = control.parts_at(singles).reshape(-1, count, each), point_slopes[:, -each:]
            misses = centred[:, -each:] - parts[0]
            terms[:2] = (2 * terms[:2] + np.sum(weights * [misses, misses**2], axis=2)) / (2 + each)
            terms[1:] += np.einsum("pns,ns->pn", parts, misses * weights) * (2 / each)
        else:
            for point, own_misses in zip(np.split(pairs, 2), misses, strict=False):
                terms[1:] += control.parts_at(point) * own_misses * slopes
        sums = GroupSums.of(Values(terms, np.zeros(len(terms))), design.sets, own_sets, lengths)
        return PairTally(
            with_weights(GroupSums.of(values, design.sets, *runs), point_slopes.ravel(), *runs),
            with_weights(sums, slopes, own_sets, lengths),
            abs(terms).max(axis=1),
            largest_sizes(abs(terms[1:2])),
        )

    def _findings(self, state: State, design: Design, tally: PairTally) -> Report:
        assert state.control
        sets, size, pairs = design.sets, design.size, design.pairs
        means = normalised(tally.terms, pairs).sums / size
        # The squared mean is that of one set times that of the others, which has no bias.
        means[1] -= means[0] * (means[0].sum() - means[0]) / (sets - 1)
        estimates = means[1:] + state.control.variances()[:, None]
        variance = estimates[0].mean()
        floors = tally.largest[1:] / pairs
        if floors.max() > variance / _FEWEST_EFFECTIVE_PAIRS:  # one point may have met what none of the others has
            floors[:] = floors.max()
        rounding = np.finfo(float).eps * abs(state.control.mean) / np.sqrt(max(variance, 1e-300))
        names = coordinate_names(self.problem.domain)
        found = Variances(names, estimates, floors, float(rounding), np.array([2 * state.exponent]))
        diagnostics = {"sets": sets, "pairs_a_set": size} | state.control.diagnostics
        shape = pareto_shape(tally.squares[0], pairs) or 0.0
        message = (
            "A few points dominate the variance, which may not exist, so the Sobol' indices are not known. "
            "Raise evaluations, or ask for the indices of the value's logarithm."
        )
        is_heavy = shape > HEAVY_TAIL and floors[0] > _NOTABLE_SHARE * variance
        is_heavy |= floors[0] > variance / _FEWEST_EFFECTIVE_PAIRS > 0
        return Report(diagnostics, variances=found).warn_if(is_heavy, "heavy_tail", message)


def _with_search(state: State, search: StagedSearch) -> State:
    if search.queries:
        return replace(state, search=search)
    left, train = state.left - search.evaluations, search.result
    if train and train.misfit < _CONCLUSIVE:
        return State(left, control=train.anova, exponent=train.exponent)
    return State(left, train=train)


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
