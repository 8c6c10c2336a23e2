"""The textbook cross-entropy method: one exponential tilt, moved through rising levels."""

from dataclasses import dataclass, field, replace

import numpy as np

from integray.api_schemas.options.auto import CrossEntropyOptions
from integray.methods.algorithms.shared.staged import Staged
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.importance_weights import normalised, tempered_weights, tempering_power
from integray.methods.estimation.tallies import Moments, merge_all
from integray.methods.method import Batch, Stage
from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.tilt import Tilt
from integray.methods.search.design_points import DesignPointSearch, margin_units
from integray.methods.search.modes import Mode
from integray.methods.search.staged import StagedSearch

_MOST_LEVELS = 20
_LEVEL_SHARE = 1 / 40
_SEARCH_SHARE = 1 / 20
_LARGEST_SEARCH = 2**15
_MOST_KEPT_NUMBERS = 2**21
_MISSED_SHARE = 0.01
_FEWEST_HITS = 30
_ONE_PART = np.ones(1)

Tally = tuple[Moments, list[Draws]]


@dataclass(frozen=True)
class State:
    budget: int
    tilt: Tilt
    levels: int = 0
    arrived: bool = False
    stages_done: int = 0
    units: Floats | None = None
    search: StagedSearch | None = None
    modes: list[Mode] = field(default_factory=list)
    """The design points, found only to know when to warn: sampling them would not be the textbook's method."""


class SingleTilt(Staged[CrossEntropyOptions, State, Tally]):
    def smallest_budget(self) -> int:
        return max(1000, 50 * self.options.stages)

    def start(self, budget: int) -> State:
        return State(budget, Tilt.none(self.problem.domain))

    def plan(self, state: State) -> Stage | None:
        if state.search:
            return state.search.stage(self.problem)
        level_size = min(int(state.budget * _LEVEL_SHARE), self._most_kept)
        if not state.arrived:
            return Stage(level_size, self.problem.batch_size(level_size), 0.0)
        if state.stages_done == self.options.stages:
            return None
        size = self.stage_size(state.budget - state.levels * level_size - self._search_budget(state))
        return Stage(size, self.problem.batch_size(size), self.weights[state.stages_done])

    def sample(self, state: State, batch: Batch) -> Tally:
        if state.search:
            return state.search.sample(self.problem, batch)
        return merge_all(self._block(state.tilt, batch, *ends) for ends in batch.blocks(self.problem.block_size))

    def update(self, state: State, tally: Tally, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        if state.search:
            return _with_search(state, state.search.updated(self.problem, tally)), None
        moments, blocks = tally
        draws = Draws.joined(blocks)
        logs = draws.logs[0] + draws.log_volumes
        elite = max(int(self.options.elite * draws.count), 2)
        if state.arrived:
            state = replace(state, stages_done=state.stages_done + 1)
            weights = normalised(logs)
        elif self.problem.event:
            if state.units is None:
                state = self._searching(state, draws, rng)
            assert state.units is not None
            scores = np.where(logs > -np.inf, np.inf, self.problem.event.score(draws.margins / state.units[:, None]))
            level = np.sort(scores)[-elite]
            is_stuck = level == scores.min() < scores.max()
            weights = normalised(np.where(scores > level if is_stuck else scores >= level, draws.log_volumes, -np.inf))
            state = _after_level(state, arrived=bool(level == np.inf))
        else:
            power = tempering_power(logs, 0.0, elite / 2)
            weights = tempered_weights(logs, 0.0, power)
            state = _after_level(state, arrived=power == 1)
        return replace(state, tilt=state.tilt.fitted(draws.scores, weights)), moments.estimate()

    def report(self, state: State) -> Report:
        marginals = ImportanceSampler.in_powers_of_two(state.tilt, 2, 1).marginals(self.problem)
        found = Report({"levels": state.levels, "tilted_means": state.tilt.means[:100], "marginals": marginals})
        if not _misses_a_mode(state):
            return found
        message = 'The event can happen in several ways, and one tilt does not reach them all. Use "family": "mixture".'
        return joined([found, Report.warning("not_converged", message)])

    @property
    def _most_kept(self) -> int:
        return max(_MOST_KEPT_NUMBERS // self.problem.dimension, 1000)

    def _block(self, tilt: Tilt, batch: Batch, start: int, stop: int) -> Tally:
        count = stop - start
        drawn = tilt.draw(batch.rng.random((self.problem.dimension, count)), np.array([count]), _ONE_PART)
        values = self.problem.evaluate(drawn.points, drawn.log_weight)
        if start >= self._most_kept:
            return Moments.of(values), []
        return Moments.of(values), [
            Draws.of(drawn.points.scores(), values, np.arange(1), np.array(drawn.log_weight), 1)
        ]

    def _search_budget(self, state: State) -> int:
        return min(int(_SEARCH_SHARE * state.budget), _LARGEST_SEARCH) * bool(self.problem.event)

    def _searching(self, state: State, draws: Draws, rng: np.random.Generator) -> State:
        units = margin_units(draws.margins)
        plan = DesignPointSearch.among(draws, self._search_budget(state), units)
        return _with_search(replace(state, units=units), StagedSearch.begun(self.problem, plan, rng))


def _with_search(state: State, search: StagedSearch) -> State:
    if search.queries:
        return replace(state, search=search)
    return replace(state, search=None, modes=search.result.modes)


def _after_level(state: State, arrived: bool) -> State:
    return replace(state, levels=state.levels + 1, arrived=arrived or state.levels + 1 == _MOST_LEVELS)


def _misses_a_mode(state: State) -> bool:
    if len(state.modes) < 2:
        return False
    log_masses = np.array([mode.log_mass for mode in state.modes])
    log_densities = state.tilt.log_density(np.array([mode.top for mode in state.modes]).T, _ONE_PART)
    log_hits = np.log(state.budget / 2) + log_masses + log_densities
    return bool(normalised(log_masses)[log_hits < np.log(_FEWEST_HITS)].sum() > _MISSED_SHARE)
