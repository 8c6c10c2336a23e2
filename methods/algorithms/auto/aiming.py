"""`auto`, with part of its counted points aimed at far quantiles and at the outer bins of histograms.

The usual method chooses its proposal first, or the nominal distribution stands in if that is what the job describes.
Then, in turn: ladders climb from there into each tail; a search finds the ways into it that they may have lost; and a
few rounds fit a proposal to the bins, and share out the points among all of these.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from integray.api_schemas.options.auto import AutoOptions
from integray.methods.algorithms.auto.counting import Counting, axes_with_steps
from integray.methods.algorithms.auto.sides import Aim, Side, WaySearches, sides_of
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import Estimate
from integray.methods.method import AnyMethod, Batch, Method, Stage
from integray.methods.numerics.arrays import log_sum_exp
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.proposal import Uniform
from integray.methods.search.round import Round
from integray.methods.search.staged import StagedSearch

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
_SEARCH_SHARE = 1 / 6  # of the job's evaluations
_SEARCH_SHARE_OF_A_RUN = 1 / 3
_SEARCH_GRADIENTS = 600
_ROUNDS_OF_EVENING = 2
_EVENING_SHARE = 1 / 24  # of the counted run's evaluations, in a round
_FEWEST_POINTS = 30


@dataclass(frozen=True)
class State:
    usual: Any
    sides: list[Side]
    room: int = 0
    """The evaluations that the climb may still take."""
    spent: int = 0
    """On aiming."""
    base: Counting | None = None
    """The counted run as the usual method planned it, once it has."""
    is_aimed: bool = False
    round_size: int = 0
    takes_uniform_points: bool = False
    """Whether those stand in for the usual method's choice."""
    budget: int = 0
    """That of the search for ways, until it has begun."""
    searched: int = 0
    """The budget of the search that found the sides' ways."""
    search: StagedSearch | None = None
    aim: Aim | None = None
    fits: int = 0
    """The rounds that are still to improve the aim."""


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
        size = min(wanted, _PILOT_SHARE * job.evaluations) + self._search_budget
        return int(size / (1 + (job.control_fit == "cross_fitted")))

    def start(self, budget: int) -> State:
        usual = self._untrained(budget) if self._job.distribution else self._usual.start(budget)
        return self._advanced(State(usual, self._sides))

    def restart(self, state: State, budget: int) -> State:
        if self._job.distribution:
            usual = self._untrained(budget)
        else:
            usual = self._usual.restart(replace(state.usual, phase=state.base), budget)
        return self._advanced(State(usual, state.sides, searched=state.searched))

    def start_from(self, proposal: dict[str, Any], budget: int) -> State:
        if self._job.distribution:
            self.refuse("samples a distribution as it is, and has no use for a warm_start. Leave that out.")
        return self._advanced(State(self._usual.start_from(proposal, budget), self._sides))

    def plan(self, state: State) -> Stage | None:
        if work := state.search or self._round(state):
            return work.stage(self.problem)
        return self._usual.plan(state.usual)

    def for_sampling(self, state: State) -> Any:
        sampling = self._usual.for_sampling(state.usual)
        work = state.search.for_sampling(self.problem) if state.search else self._round(state)
        return replace(sampling, work=work or sampling.work)

    def sample(self, state: Any, batch: Batch) -> Any:
        return self._usual.sample(self.for_sampling(state) if isinstance(state, State) else state, batch)

    def update(self, state: State, tally: Any, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        if state.search:
            return self._advanced(self._with_search(state, state.search.updated(self.problem, tally))), None
        round_ = self._round(state)
        if not round_:
            usual, estimate = self._usual.update(state.usual, tally, rng)
            return self._advanced(replace(state, usual=usual)), estimate
        samples = [own.draws() for own in tally]
        state = replace(state, room=state.room - round_.size, spent=state.spent + round_.size)
        return self._advanced(
            self._fitted(state, samples[0]) if state.aim else self._climbed(state, samples, rng)
        ), None

    def report(self, state: State) -> Report:
        assert state.base and state.aim
        rungs = sum(np.count_nonzero(side.ladder.served()) for side in state.sides)
        diagnostics: dict[str, Any] = {"tail_levels": int(rungs)}
        if state.takes_uniform_points or self._job.distribution:
            diagnostics |= {"chosen": "uniform", "reason": "It spreads the points evenly over the bins or quantiles."}
        report = self._usual.report(replace(state.usual, spent=state.usual.spent + state.spent))
        of_base = self._usual.report(replace(state.usual, phase=state.base))
        may_lack_ways = any(side.ways.unfinished for side in state.sides) and not state.aim.ladders_suffice
        message = "The budget ran out with signs of more ways into a far tail than were found. Raise evaluations."
        own = Report(diagnostics).warn_if(may_lack_ways, "not_converged", message)
        return replace(joined([report, own]), proposal=of_base.proposal)

    @property
    def _ample_round(self) -> int:
        dimension = self.problem.dimension
        by_budget = np.clip(_ROUND_SHARE * self._job.evaluations, _USUAL_ROUND, _LARGEST_ROUND)
        return int(min(max(by_budget, _ROUND_POINTS_A_DIMENSION * dimension), _MOST_NUMBERS_A_ROUND // dimension))

    @property
    def _expected_rounds(self) -> int:
        return sum(
            int(2 - np.log10(tails.min()) / _DECADES_A_ROUND) if tails.size else _ROUNDS_A_HISTOGRAM
            for tails in (side.ladder.tails for side in self._sides)
        )

    @property
    def _search_budget(self) -> int:
        if not any(side.quantity.histogram or side.way_search(self._job, 0) for side in self._sides):
            return 0
        return int(min(_SEARCH_SHARE * self._job.evaluations, _SEARCH_GRADIENTS * (self.problem.dimension + 8)))

    def _round(self, state: State) -> Round | None:
        if not state.base or state.is_aimed:
            return None
        if state.aim:
            return Round([ImportanceSampler.in_proportion(state.aim.proposal, self._fitting_size(state), 1)])
        ladders = [side.ladder for side in state.sides if not side.ladder.has_ended]
        proposals = [ladder.next_proposal(state.base.whole.proposal) for ladder in ladders]
        return Round([ImportanceSampler.in_proportion(proposal, state.round_size, 1) for proposal in proposals])

    def _fitting_size(self, state: State) -> int:
        assert state.base and state.aim
        size = max(state.round_size, len(state.aim.proposal.wanted_shares()))
        if not self._job.histograms:
            return size
        return max(size, int(min(_EVENING_SHARE * state.base.whole.evaluations, 2 * self._ample_round)))

    def _advanced(self, state: State) -> State:
        """Begin to aim once the usual method is about to count, and go on to whichever step is due."""
        if state.is_aimed or state.search or not isinstance(state.usual.phase, Counting):
            return state
        if not state.base:
            state = self._begun(state)
        assert state.base
        whole = state.base.whole
        if not state.aim:
            if 0 < state.round_size * sum(not side.ladder.has_ended for side in state.sides) <= state.room:
                return state
            if state.budget and (self._job.distribution or state.takes_uniform_points):
                return self._advanced(self._searching(state))
            aim = Aim.of(Uniform() if state.takes_uniform_points else whole.proposal, state.sides)
            state = replace(state, aim=aim, fits=1 + _ROUNDS_OF_EVENING if self._job.histograms else int(aim.has_ways))
        if state.fits and self._fitting_size(state) <= (whole.evaluations - state.spent) // 4:
            return state
        return replace(state, usual=replace(state.usual, phase=self._counting(state)), is_aimed=True)

    def _begun(self, state: State) -> State:
        left = state.usual.phase.whole.evaluations
        budget = min(self._search_budget, int(_SEARCH_SHARE_OF_A_RUN * left))
        if budget <= 2 * state.searched:  # an earlier run's ways will do
            budget = 0
        left -= budget
        room = (
            max(_SHARE_OF_A_PILOT * left, left - _PLACING_POINTS) if self._is_pilot(state) else _CLIMBING_SHARE * left
        )
        size = int(np.clip(room // max(self._expected_rounds, 1), _SMALLEST_ROUND, self._ample_round))
        return replace(state, base=state.usual.phase, room=int(room), round_size=size, budget=budget)

    def _climbed(self, state: State, samples: list[Draws], rng: np.random.Generator) -> State:
        is_first = all(side.ladder.bulk is None for side in state.sides)
        if is_first and _suits_uniform_points(samples[0], state.round_size):
            state = replace(state, takes_uniform_points=True)
        waiting = iter(samples)
        sides = [own if own.ladder.has_ended else own.climbed(self.problem, next(waiting), rng) for own in state.sides]
        return replace(state, sides=sides)

    def _searching(self, state: State) -> State:
        rng = np.random.default_rng([self._job.seed or 0, state.budget])
        search = StagedSearch.unbegun(WaySearches.of(self._job, state.sides, state.budget), rng)
        return replace(state, search=search, searched=state.budget, budget=0, room=0)

    def _with_search(self, state: State, search: StagedSearch) -> State:
        if search.queries:
            return replace(state, search=search)
        sides = [replace(side, ways=ways) for side, ways in zip(state.sides, search.result, strict=True)]
        # A pilot leaves what the search did not need to the run that counts.
        spent = state.searched if self._job.distribution else search.evaluations
        return replace(state, sides=sides, search=None, spent=state.spent + spent)

    def _fitted(self, state: State, draws: Draws) -> State:
        assert state.aim
        interest = np.sum([side.interest(self.problem, draws) for side in state.sides], axis=0)
        if np.count_nonzero(interest) < _FEWEST_POINTS:
            return replace(state, fits=0)
        aim = state.aim.evened(draws, interest) if state.fits > 1 else state.aim.weighed(draws, interest)
        return replace(state, aim=aim, fits=state.fits - 1)

    def _counting(self, state: State) -> Counting:
        """Return the counted run. It is on Sobol' points, since the edges of bins and knots are steps."""
        assert state.base and state.aim
        left = state.base.whole.evaluations - state.spent
        sampler = ImportanceSampler.in_powers_of_two(state.aim.proposal, left, self._sets)
        counting = Counting.of(self.problem, replace(sampler, dithered_axes=axes_with_steps(self.problem)))
        return replace(counting, unseen=state.base.unseen, tail_error=state.base.tail_error)

    def _is_pilot(self, state: State) -> bool:
        return self._job.distribution is not None and all(side.ladder.bulk is None for side in state.sides)


def _suits_uniform_points(draws: Draws, count: int) -> bool:
    """Return whether ∫f² is little above the same moment of these draws' weights.

    The usual method may have chosen for what lattices and controls gain on the whole, which no bin shares.
    """
    if not draws.count:
        return False
    log_masses = draws.logs[0] + draws.log_volumes
    own = log_sum_exp(2 * log_masses) + np.log(count)
    return bool(log_sum_exp(2 * log_masses - draws.log_volumes) < own + np.log(_UNIFORM_LEEWAY))
