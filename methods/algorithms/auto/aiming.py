"""`auto`, with part of its counted points aimed at far quantiles and at the outer bins of histograms.

The usual method chooses its proposal first, or the job's own distribution stands in if that is what the job describes.
Ladders then climb from there into each tail, and their rungs are blended in.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from integray.api_schemas.job import Job
from integray.api_schemas.options.auto import AutoOptions
from integray.methods.algorithms.auto.counting import Counting, axes_with_steps
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import Estimate
from integray.methods.method import AnyMethod, Batch, Method, Stage
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.numerics.points import ScorePoints
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.proposal import Proposal, Uniform
from integray.methods.search.ladder import Ladder, proposal_at
from integray.methods.search.round import Round

_FAR_TAIL = 0.0101
_SMALLEST_BUDGET = 4096
_MOST_DIMENSIONS = 1000
_SMALLEST_ROUND = 128
_ROUND_POINTS_A_DIMENSION = 48
_USUAL_ROUND = 2048
_LARGEST_ROUND = 8192
_ROUND_SHARE = 1 / 48
_MOST_NUMBERS_A_ROUND = 2**22
_DECADES_A_ROUND = 0.7
_ROUNDS_A_HISTOGRAM = 6
_CLIMBING_SHARE = 0.3  # of the counted run's evaluations
_PILOT_SHARE = 1 / 3
_SHARE_OF_A_PILOT = 0.8
_PLACING_POINTS = 8192  # of the pilot, after the climb
_UNIFORM_LEEWAY = 1.5
_BASE_SHARE = 0.4
_BASE_SHARE_OF_A_HISTOGRAM = 0.6


@dataclass(frozen=True)
class Side:
    """One tail of a histogram's quantity, or of the first output."""

    histogram: str | None
    sign: float
    ladder: Ladder


def sides_of(job: Job, dimension: int) -> list[Side]:
    """Return the tails that may need points of their own."""
    if job.evaluations < _SMALLEST_BUDGET or dimension > _MOST_DIMENSIONS:
        return []
    sides = []
    levels = np.array(job.distribution.levels if job.distribution else [])
    for sign, tails in ((-1.0, levels), (1.0, 1 - levels)):
        if (far := tails[tails < _FAR_TAIL]).size:
            sides.append(Side(None, sign, Ladder(np.empty(0), far)))
    for name, request in job.histograms.items():
        edges = np.array(request.all_edges)
        sides += [
            Side(name, -1.0, Ladder(-edges[:0:-1], np.empty(0))),
            Side(name, 1.0, Ladder(edges[:-1], np.empty(0))),
        ]
    return sides


@dataclass(frozen=True)
class State:
    usual: Any
    sides: list[Side]
    room: int = 0
    """The evaluations that the climb may still take."""
    spent: int = 0
    """On the climb."""
    base: Counting | None = None
    """The counted run as the usual method planned it, once it has."""
    is_aimed: bool = False
    round_size: int = 0
    takes_uniform_points: bool = False
    """Whether those stand in for the usual method's choice."""


class Aimed(Method[AutoOptions, State, Any]):
    def __init__(self, method: AnyMethod, untrained: Callable[[int], Any], sets: int) -> None:
        """`untrained` gives the usual method's state for a run with no training, and `sets` is its fewest sets."""
        super().__init__(method.problem, method.options)
        self._usual = method
        self._untrained = untrained
        self._sets = sets
        self._job = method.problem.job
        self._sides = sides_of(self._job, self.problem.dimension)

    def smallest_budget(self) -> int:
        """A distribution's pilot has this size, and must climb all the way, since it places the knots for good."""
        job = self._job
        if not job.distribution or (job.max_seconds and not isinstance(job.target, str)):
            return 2
        wanted = self._expected_rounds * self._ample_round + _PLACING_POINTS
        return int(min(wanted, _PILOT_SHARE * job.evaluations / (1 + (job.control_fit == "cross_fitted"))))

    def start(self, budget: int) -> State:
        usual = self._untrained(budget) if self._job.distribution else self._usual.start(budget)
        return self._advanced(State(usual, self._sides))

    def restart(self, state: State, budget: int) -> State:
        if self._job.distribution:
            return self._advanced(State(self._untrained(budget), state.sides))
        return self._advanced(State(self._usual.restart(replace(state.usual, phase=state.base), budget), state.sides))

    def start_from(self, proposal: dict[str, Any], budget: int) -> State:
        if self._job.distribution:
            self.refuse("samples a distribution as it is, and has no use for a warm_start. Leave that out.")
        return self._advanced(State(self._usual.start_from(proposal, budget), self._sides))

    def plan(self, state: State) -> Stage | None:
        if climbing := self._round(state):
            return climbing.stage(self.problem)
        return self._usual.plan(state.usual)

    def for_sampling(self, state: State) -> Any:
        sampling = self._usual.for_sampling(state.usual)
        return replace(sampling, work=self._round(state) or sampling.work)

    def sample(self, state: Any, batch: Batch) -> Any:
        return self._usual.sample(self.for_sampling(state) if isinstance(state, State) else state, batch)

    def update(self, state: State, tally: Any, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        climbing = self._round(state)
        if not climbing:
            usual, estimate = self._usual.update(state.usual, tally, rng)
            return self._advanced(replace(state, usual=usual)), estimate
        samples = [own.draws() for own in tally]
        if all(side.ladder.bulk is None for side in state.sides) and _suits_uniform_points(
            samples[0], state.round_size
        ):
            state = replace(state, takes_uniform_points=True)
        waiting = iter(samples)
        sides = [side if side.ladder.has_ended else self._climbed(side, next(waiting), rng) for side in state.sides]
        state = replace(state, sides=sides, room=state.room - climbing.size, spent=state.spent + climbing.size)
        return self._advanced(state), None

    def report(self, state: State) -> Report:
        assert state.base
        rungs = sum(np.count_nonzero(side.ladder.served()) for side in state.sides)
        diagnostics: dict[str, Any] = {"tail_levels": int(rungs)}
        if state.takes_uniform_points or self._job.distribution:
            diagnostics |= {"chosen": "uniform", "reason": "It spreads the points evenly over the bins or quantiles."}
        report = self._usual.report(replace(state.usual, spent=state.usual.spent + state.spent))
        of_base = self._usual.report(replace(state.usual, phase=state.base))
        return replace(joined([report, Report(diagnostics)]), proposal=of_base.proposal)

    @property
    def _ample_round(self) -> int:
        dimension = self.problem.dimension
        by_budget = np.clip(_ROUND_SHARE * self._job.evaluations, _USUAL_ROUND, _LARGEST_ROUND)
        return int(min(max(by_budget, _ROUND_POINTS_A_DIMENSION * dimension), _MOST_NUMBERS_A_ROUND // dimension))

    @property
    def _expected_rounds(self) -> int:
        return sum(
            _ROUNDS_A_HISTOGRAM if side.histogram else int(2 - np.log10(side.ladder.tails.min()) / _DECADES_A_ROUND)
            for side in self._sides
        )

    def _round(self, state: State) -> Round | None:
        if not state.base or state.is_aimed:
            return None
        ladders = [side.ladder for side in state.sides if not side.ladder.has_ended]
        proposals = [ladder.next_proposal(state.base.whole.proposal) for ladder in ladders]
        return Round([ImportanceSampler.in_proportion(proposal, state.round_size, 1) for proposal in proposals])

    def _advanced(self, state: State) -> State:
        """Begin the climb once the usual method is about to count, and end it when it is done or out of room."""
        if state.is_aimed or not isinstance(state.usual.phase, Counting):
            return state
        if not state.base:
            left = state.usual.phase.whole.evaluations
            room = int(
                max(_SHARE_OF_A_PILOT * left, left - _PLACING_POINTS)
                if self._is_pilot(state)
                else _CLIMBING_SHARE * left
            )
            size = int(np.clip(room // max(self._expected_rounds, 1), _SMALLEST_ROUND, self._ample_round))
            state = replace(state, base=state.usual.phase, room=room, round_size=size)
        if 0 < state.round_size * sum(not side.ladder.has_ended for side in state.sides) <= state.room:
            return state
        return replace(state, usual=replace(state.usual, phase=self._counting(state)), is_aimed=True)

    def _counting(self, state: State) -> Counting:
        """Return the counted run. It is on Sobol' points, since the edges of bins and knots are steps."""
        assert state.base
        planned = state.base.whole
        proposal = self._blended(Uniform() if state.takes_uniform_points else planned.proposal, state.sides)
        sampler = ImportanceSampler.in_powers_of_two(proposal, planned.evaluations - state.spent, self._sets)
        counting = Counting.of(self.problem, replace(sampler, dithered_axes=axes_with_steps(self.problem)))
        return replace(counting, unseen=state.base.unseen, tail_error=state.base.tail_error)

    def _is_pilot(self, state: State) -> bool:
        return self._job.distribution is not None and all(side.ladder.bulk is None for side in state.sides)

    def _blended(self, base: Proposal, sides: list[Side]) -> Proposal:
        shares = np.hstack([[], *(side.ladder.served() for side in sides)])
        rungs = [rung for side in sides for rung in side.ladder.rungs]
        if not shares.any():
            return base
        base_share = _BASE_SHARE if self._job.distribution else _BASE_SHARE_OF_A_HISTOGRAM
        return proposal_at(base, base_share, [rungs[index] for index in np.flatnonzero(shares)], shares[shares > 0])

    def _climbed(self, side: Side, draws: Draws, rng: np.random.Generator) -> Side:
        values, log_masses = self._quantity(side, draws)
        return replace(side, ladder=side.ladder.after_round(draws, side.sign * values, log_masses, rng))

    def _quantity(self, side: Side, draws: Draws) -> tuple[Floats, Floats]:
        """Return values that are in the order of the side's quantity, and the log of the mass at each draw."""
        placement = self.problem.domain.place(ScorePoints(draws.scores))
        if side.histogram is not None:
            return self.problem.histograms.quantity(side.histogram, placement), draws.logs[0] + draws.log_volumes
        if self._job.log_integrand is not None:
            return draws.logs[0], draws.log_volumes
        return placement.sign * draws.signs[0] * np.exp(draws.logs[0]), draws.log_volumes


def _suits_uniform_points(draws: Draws, count: int) -> bool:
    """Return whether ∫f² is little above the same moment of these draws' weights.

    The usual method may have chosen for what lattices and controls gain on the whole, which no bin shares.
    """
    if not draws.count:
        return False
    log_masses = draws.logs[0] + draws.log_volumes
    own = log_sum_exp(2 * log_masses) + np.log(count)
    return bool(log_sum_exp(2 * log_masses - draws.log_volumes) < own + np.log(_UNIFORM_LEEWAY))
