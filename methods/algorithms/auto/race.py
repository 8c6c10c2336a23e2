"""The race, by successive halving: rounds that try and refit each estimator, and a last that picks the point set."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from integray.methods.algorithms.auto.candidate import rests_on_points
from integray.methods.algorithms.auto.forecast import Forecast, Pilot
from integray.methods.estimation.estimate import Estimate
from integray.methods.numerics.arrays import Floats
from integray.methods.point_sets.lattice import LatticePoints
from integray.methods.point_sets.point_set import PointSet, is_periodised
from integray.methods.point_sets.sobol import SobolPoints
from integray.methods.problem import Problem
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.estimator import Estimator
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.proposal import Uniform
from integray.methods.search.adaptation import validation_points
from integray.methods.search.effort import Effort
from integray.methods.search.summands.poles import Pole
from integray.methods.search.survey import Survey
from integray.methods.search.target import Target

_OPENING_ROUNDS = 2
_HOPEFUL_REACH = 30  # times the leader's variance
_SECOND_PLACE_REACH = 20
_UNIFORM_REACH = 300
_MOST_TIGHT_ENTRIES = 4
_GOOD_ENOUGH = 1e-22
_FAST_RATE = 1.4
_LARGE_BUDGET = 2**17
_MANY_DIMENSIONS = 32
_SLIGHT_SHARE = 0.05
_LONGER_TRIAL = 4
_TRIALS_A_BUDGET = 16
_MEETS_THE_MASS = 0.05  # a relative error
_PERIODISED = " on a Korobov lattice"
_MOST_CUBIC_AXES = 4  # in more, the variance of the weight of order 3 outweighs its rate
_MOST_KOROBOV_AXES = 6


@dataclass(frozen=True)
class Entry:
    """One candidate's progress."""

    name: str
    best: Estimator
    untried: Estimator | None
    forecast: Forecast | None = None
    improving: bool = True

    @classmethod
    def of(cls, name: str, estimator: Estimator) -> "Entry":
        return cls(name, estimator, estimator)

    @property
    def variance(self) -> float:
        if self.forecast is None:
            return np.inf
        return self.forecast.variance

    def after(self, forecast: Forecast, progress: float, patient: bool) -> "Entry":
        """A refitted proposal is probably the better one, unless its pilot says clearly otherwise."""
        improving = forecast.variance < self.variance / progress or (forecast.has_outliers and patient)
        if forecast.variance > progress * self.variance:
            return replace(self, untried=None, improving=improving)
        assert self.untried
        return Entry(self.name, self.untried, None, forecast, improving)


@dataclass(frozen=True)
class Race:
    entries: list[Entry]
    validation: Draws
    log_scales: Floats
    samplers: list[ImportanceSampler] = field(default_factory=list)
    """The next round's, which are those of the first entries. There are none at the end."""
    rounds: int = 0
    forecasts: dict[str, float] = field(default_factory=dict)
    """Each entry's relative error, when it was last tried."""
    is_last_round: bool = False
    poles: list[Draws] = field(default_factory=list)
    """Further validation points, beside poles at the faces."""
    inner_poles: list[Pole] = field(default_factory=list)
    may_periodise: bool = True
    """Not if the job rests on its points, since Korobov's weights leave few of them effective."""
    charges_tails: bool = False
    """Whether the mass beyond an estimator's reach counts against it. Most of a first field cannot tell theirs."""

    @classmethod
    def begun(
        cls, target: Target, survey: Survey, estimators: dict[str, Estimator], rng: np.random.Generator
    ) -> "Race":
        entries = [Entry.of(name, estimator) for name, estimator in estimators.items()]
        validation = validation_points(target, survey, rng)
        race = cls(entries, validation, survey.log_scales, poles=survey.face_poles, inner_poles=survey.structure.poles)
        return replace(race, may_periodise=not rests_on_points(target.problem.job, target.effort))

    def reopened(
        self, target: Target, survey: Survey, estimators: dict[str, Estimator], rng: np.random.Generator
    ) -> "Race":
        """Return a race of the newcomers with the leader so far, which may now have more mass to account for."""
        leaders = {entry.name: replace(entry.best, point_set=SobolPoints()) for entry in self._ranked[:1]}
        log_scales = self.log_scales
        if survey.particles and len(log_scales) == 1:
            log_scales = np.maximum(log_scales, survey.particles.draws.log_totals())
        race = Race.begun(target, survey, estimators | leaders, rng)
        return replace(race, log_scales=log_scales, forecasts=self.forecasts, charges_tails=True)

    @property
    def least_variance(self) -> float:
        """The best relative variance that any pilot has forecast for the counted run."""
        return min(self.forecasts.values(), default=np.inf) ** 2

    @property
    def is_opening(self) -> bool:
        """Whether the planned round is one of the first, so that refits may yet mend a poor pilot."""
        return self.rounds < _OPENING_ROUNDS and bool(self.samplers) and not self.is_last_round

    @property
    def leader(self) -> Entry:
        return self._ranked[0]

    @property
    def _ranked(self) -> list[Entry]:
        return sorted(self.entries, key=lambda entry: entry.variance)

    def counted_sets(self, target: Target) -> int:
        """Larger sets gain most on a periodised lattice, and where no proposal does much better than uniform points."""
        effort = target.effort
        forecast = self.leader.forecast
        if forecast and target.is_smooth and effort.dimension >= 3 and effort.budget >= _LARGE_BUDGET:
            is_close = self.forecasts.get("uniform", np.inf) < 5 * np.sqrt(forecast.variance)
            if (is_close or is_periodised(self.leader.best.point_set)) and forecast.rate > _FAST_RATE:
                return int(effort.tuning.large_sets)
        return int(effort.tuning.counted_sets)

    def with_next_round(self, effort: Effort, room: int) -> "Race":
        """Plan a round of at most `room` evaluations."""
        ended = replace(self, samplers=[])
        if not self.rounds and room < 2 * effort.pilot_size:
            return replace(ended, entries=self.entries[:1])
        if self.is_last_round or not self.entries or self.leader.variance < _GOOD_ENOUGH:
            return ended
        following = self._refitting_round(effort, room) or self._last_round(effort, room)
        return following if following and self._is_worth(following.samplers, effort, room) else ended

    def _is_worth(self, samplers: list[ImportanceSampler], effort: Effort, room: int) -> bool:
        """In many dimensions, refits seldom overtake uniform points. So they may take only a little from the count."""
        if not (self.rounds and _is_plain(self.leader.best) and effort.dimension > _MANY_DIMENSIONS):
            return True
        left = room + effort.budget - effort.training_limit
        return sum(sampler.evaluations for sampler in samplers) < _SLIGHT_SHARE * left

    def after_round(self, problem: Problem, effort: Effort, tallies: Any, left: int) -> tuple["Race", Estimate]:
        """Forecast and refit. The estimate is that of the round's best pilot."""
        pilots, forecasts = self._forecasts(problem, effort, tallies, left)
        best = pilots[np.argmin([forecast.variance for forecast in forecasts])]
        richest = max(pilots, key=lambda pilot: pilot.log_size_range()[0])
        if richest.log_size_range()[0] <= best.log_size_range()[1]:
            return self._judged(effort, pilots, forecasts)
        # A rival has found mass that the best lacks, and that no validation point stood for.
        wiser = self._with_mass_of(richest.draws)
        return wiser._judged(effort, *wiser._forecasts(problem, effort, tallies, left))

    def _forecasts(
        self, problem: Problem, effort: Effort, tallies: Any, left: int
    ) -> tuple[list[Pilot], list[Forecast]]:
        pilots = [
            Pilot(entry.untried, sampler, tally, tally.draws(), self.log_scales)
            for entry, sampler, tally in zip(self.entries, self.samplers, tallies, strict=False)
            if entry.untried
        ]
        forecasts = [
            pilot.forecast(problem, effort.tuning, left, self._validation_for(pilot), self.inner_poles)
            for pilot in pilots
        ]
        if self.charges_tails:
            pairs = zip(pilots, forecasts, strict=True)
            forecasts = [replace(forecast, tail_bias=pilot.estimator.tail_bias) for pilot, forecast in pairs]
        return pilots, forecasts

    def _with_mass_of(self, draws: Draws) -> "Race":
        validation = Draws.joined([self.validation, draws])
        return replace(self, validation=validation, log_scales=np.maximum(self.log_scales, draws.log_totals()))

    def _judged(self, effort: Effort, pilots: list[Pilot], forecasts: list[Forecast]) -> tuple["Race", Estimate]:
        tuning = effort.tuning
        entries = self.entries.copy()
        patient = self.rounds < tuning.most_rounds / 2
        for index, forecast in enumerate(forecasts):
            entries[index] = entries[index].after(forecast, tuning.progress, patient)
        order = sorted(range(len(pilots)), key=lambda index: entries[index].variance)
        for index in self._survivors(effort, entries, order):
            log_masses = pilots[index].draws.log_masses(self.log_scales)
            if np.any(log_masses > -np.inf):
                refitted = pilots[index].estimator.refitted(pilots[index].draws, log_masses)
                entries[index] = replace(entries[index], untried=refitted)
        outliers = [pilots[index].draws.take(pilots[index].outliers()) for index in order[:2]]
        following = replace(
            self,
            entries=entries,
            validation=Draws.joined([self.validation, *outliers]),
            rounds=self.rounds + 1,
            forecasts=self.forecasts | {e.name: float(np.sqrt(e.variance)) for e in entries if e.forecast},
        )
        return following, min(forecasts, key=lambda forecast: forecast.variance).estimate

    def _validation_for(self, pilot: Pilot) -> Draws:
        """Korobov's map takes the points far nearer to the faces than a weighted proposal's own density says."""
        if is_periodised(pilot.sampler.point_set) and pilot.sampler.proposal.is_weighted:
            return self.validation
        return Draws.joined([self.validation, *self.poles])

    def _survivors(self, effort: Effort, entries: list[Entry], order: list[int]) -> list[int]:
        least = min(entry.variance for entry in entries)
        if self.is_last_round or least < _GOOD_ENOUGH:
            return []
        return order[: max(int(effort.tuning.survivors) - min(self.rounds, 2), 1)]

    def _refitting_round(self, effort: Effort, room: int) -> "Race | None":
        tuning = effort.tuning
        waiting = [entry for entry in self._ranked if entry.untried]
        size = max(effort.pilot_size, min(effort.round_size, 100 * effort.dimension))
        if self.rounds >= _OPENING_ROUNDS:
            hopeful = any(e.improving and e.variance < _HOPEFUL_REACH * self.leader.variance for e in waiting)
            if not hopeful or self.rounds >= tuning.most_rounds:
                return None
            size = max(size, 2 * effort.pilot_size)
            room -= 2 * effort.pilots(tuning.final_pilots)
        if effort.is_tight:
            waiting = waiting[:_MOST_TIGHT_ENTRIES]
        size = effort.pilots(size / effort.pilot_size)
        sets = int(tuning.pilot_sets)
        samplers = [entry.untried.sampler(size, sets) for entry in waiting if entry.untried]
        if not (samplers := _affordable(samplers, room)):
            return None
        resting = [entry for entry in self._finalists() if entry.forecast and not entry.untried]
        entries = waiting[: len(samplers)] + resting
        return replace(self, entries=entries, samplers=samplers, is_last_round=effort.is_tight)

    def _finalists(self) -> list[Entry]:
        """Return the best two, and the uniform proposal if it is anywhere near: a lattice can transform it."""
        least = self.leader.variance
        return [
            entry
            for place, entry in enumerate(self._ranked)
            if (place < 2 and entry.variance < _SECOND_PLACE_REACH * least)
            or (_is_plain(entry.best) and entry.variance < _UNIFORM_REACH * least)
        ]

    def _last_round(self, effort: Effort, room: int) -> "Race | None":
        usual = effort.pilots(effort.tuning.final_pilots)
        longer = effort.pilots(effort.tuning.final_pilots * _LONGER_TRIAL)
        size = longer if len(self.forecasts) == 1 else usual  # with no rival there is room
        trials = {
            entry.name + suffix: (replace(entry.best, point_set=point_set), size)
            for place, entry in enumerate(self._finalists())
            for suffix, point_set in _point_sets(entry.best, effort.dimension, place).items()
            if self.may_periodise or not is_periodised(point_set)
        }
        if self.may_periodise and self._may_suit_korobovs_map(effort):
            periodised = Estimator(Uniform(), point_set=_periodised(effort.dimension))
            trials["uniform" + _PERIODISED] = periodised, max(usual, min(longer, effort.budget // _TRIALS_A_BUDGET))
        sets = int(effort.tuning.pilot_sets)
        samplers = _affordable([estimator.sampler(own, sets) for estimator, own in trials.values()], room)
        if len(samplers) < 2:
            return None
        entries = [Entry.of(name, estimator) for name, (estimator, _) in trials.items()][: len(samplers)]
        return replace(self, entries=entries, samplers=samplers, is_last_round=True)

    def _may_suit_korobovs_map(self, effort: Effort) -> bool:
        """However badly uniform points do, a periodised lattice may do best. Only a long run of it shows its rate."""
        has_room = effort.budget >= _LARGE_BUDGET and self.forecasts.get("uniform", np.inf) < _MEETS_THE_MASS
        is_near = any(_is_plain(entry.best) for entry in self._finalists())
        return effort.dimension <= _MOST_KOROBOV_AXES and (has_room or is_near)


def _is_plain(estimator: Estimator) -> bool:
    return not (estimator.proposal.is_weighted or estimator.control)


def _point_sets(estimator: Estimator, dimension: int, place: int) -> dict[str, PointSet]:
    """Return the point sets worth trying under the finalist in this place, by what they add to its name."""
    point_sets: dict[str, PointSet] = {"": SobolPoints()} if place < 2 else {}
    if not estimator.proposal.is_smooth:
        return point_sets
    point_sets[" on a lattice"] = LatticePoints()
    axes = estimator.proposal.active_axes(dimension)
    if axes <= _MOST_KOROBOV_AXES and place == 0:
        point_sets[_PERIODISED] = _periodised(axes)
    return {suffix: each for suffix, each in point_sets.items() if dimension <= each.most_dimensions}


def _periodised(axes: int) -> LatticePoints:
    return LatticePoints(3 if axes <= _MOST_CUBIC_AXES else 2, axes)


def _affordable(samplers: list[ImportanceSampler], room: int) -> list[ImportanceSampler]:
    return samplers[: int(np.searchsorted(np.cumsum([sampler.evaluations for sampler in samplers]), room, "right"))]
