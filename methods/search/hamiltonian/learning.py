"""Learning a flow for each of a posterior's modes, in stages.

1. Read the Hessian's pattern, and the exchanges of labels under which one flow serves several modes.
2. Fit a normal density from each of several starts.
3. Train a flow from the best fit that no flow reaches yet, until none is left.
4. Sweep the hyperparameters of the best mode, for aliases that a random start would seldom meet.
5. Go back to 2 while further starts are likely to find another mode (Boender and Rinnooy Kan 1987).
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from integray.methods.estimation.importance_weights import normalised
from integray.methods.method import Batch, Stage
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.problem import Problem
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.transforms.flow import Flow
from integray.methods.search.derived import COST
from integray.methods.search.emulation import Family
from integray.methods.search.exchanges import exchanges, group
from integray.methods.search.hamiltonian.curvature import Pattern
from integray.methods.search.hamiltonian.density import coordinates_of, slopes_at
from integray.methods.search.hamiltonian.fitting import Fit, Fitter
from integray.methods.search.hamiltonian.training import Training
from integray.methods.search.images import along_axes
from integray.methods.search.modes import Mode as Peak
from integray.methods.search.objective import Objective
from integray.methods.search.queries import run_search

_STARTS_SHARE = 0.3  # of what is left, for one stage of starts
_STARTS_A_STAGE = 12
_MOST_STARTS = 120
_STEPS_A_START = 40
_RADII = (1.0, 2.0, 4.0)
_PROBES = 8
_REACH = 5.0  # in the log weight
_FARTHEST_REACH = 15.0
_NEGLIGIBLE = 25.0  # in the lower bound, which is rough
_LIGHT = 1e-3
_UNSEEN_SHARE = 0.016
_DOUBTFUL_SHARE = 0.1
_MOST_MODES = 32
_MOST_IMAGES = 120
_STEPS_A_STAGE = 8
_LEAST_TRAINING = 128


@dataclass(frozen=True)
class Landing:
    """Where a start led, with a few draws of its fit and the log density there."""

    fit: Fit
    points: Floats
    logs: Floats


@dataclass(frozen=True)
class Mode(Family):
    objective: float
    """That of its training."""
    starts: int = 1
    """How many led to it."""
    reach: float = _REACH
    """The greatest `excess` of a landing that is known to lead to it."""

    @np.errstate(all="ignore")
    def excess(self, points: Floats, logs: Floats) -> float:
        """Return the points' typical log weight under the nearest flow, over the mean weight."""
        return float(np.median(logs - self.table(points).max(axis=0)))


@dataclass(frozen=True)
class Learning:
    """It is also its own next stage. Costs are in gradients."""

    budget: int
    seeds: Floats
    """The next starts, one a column."""
    spent: int = 0
    pattern: Pattern | None = None
    symmetries: list[Ints] = field(default_factory=list)
    starts: int = 0
    start_cost: int = 0
    """The most that one has taken."""
    best_bound: float = -np.inf
    waiting: list[Landing] = field(default_factory=list)
    """Those that no flow reaches, best first."""
    training: Training | None = None
    modes: list[Mode] = field(default_factory=list)
    swept_mass: float = -np.inf
    """The log mass of the last mode whose hyperparameters were swept."""
    was_starved: bool = False
    """Whether some training ended for want of gradients."""
    is_done: bool = False

    @property
    def hubs(self) -> int:
        return self.pattern.hubs if self.pattern else 1

    @property
    def flows(self) -> list[tuple[Flow, float]]:
        """Each with its log mass."""
        return [(flow, mode.log_mass) for mode in self.modes for flow in mode.flows]

    @property
    def _masses(self) -> Floats:
        return normalised(np.array([mode.log_mass for mode in self.modes]))

    @property
    def may_lack_modes(self) -> bool:
        counts = self._counts
        is_left = any(landing.fit.bound > self.best_bound + np.log(_LIGHT) for landing in self.waiting)
        return is_left or (len(counts) > 1 and (min(counts) == 1 or self._unseen_share > _DOUBTFUL_SHARE))

    def resumed(self, budget: int) -> "Learning":
        return replace(self, budget=budget, spent=0, is_done=False)._planned(np.random.default_rng(self.starts))

    def stage(self, problem: Problem) -> Stage:
        is_starting = self.pattern and not (self.training or self._is_to_sweep)
        return Stage(self._starts if is_starting else 1, 1, weight=0.0)

    def sample(self, problem: Problem, batch: Batch) -> Any:
        rng, dimension = batch.rng, problem.dimension
        if not self.pattern:
            point = rng.uniform(-0.5, 0.5, dimension)
            objective = Objective(problem, coordinates_of(problem), self.budget // 2)
            orders = group(run_search(problem, exchanges(objective, point)), dimension, _MOST_IMAGES)
            spent = dimension + 1 + math.ceil((self.budget // 2 - objective.left) / COST)
            return replace(
                self, pattern=Pattern.at(problem, point), symmetries=orders or [np.arange(dimension)], spent=spent
            )
        if training := self.training:
            for _ in range(_STEPS_A_STAGE):
                training = training if training.is_done else training.stepped(problem, rng)
            return training
        if self._is_to_sweep:
            return self._swept(problem, rng)
        if batch.start < self.seeds.shape[1]:
            start = self._fitter.at_a_top(problem, self.seeds[:, batch.start])
        else:
            start = Fit.around(
                _RADII[(self.starts + batch.start) % len(_RADII)] * rng.uniform(-1, 1, dimension), self.pattern
            )
        fit = self._fitter.fitted(problem, start, self._for_starts // self._starts - _PROBES, rng)
        points = fit.place(rng.standard_normal((dimension, _PROBES)))
        return [Landing(fit, points, slopes_at(problem, points).logs)]

    def updated(self, problem: Problem, tally: Any, rng: np.random.Generator) -> "Learning":
        if isinstance(tally, Learning):
            return tally._planned(rng) if tally.modes else tally
        if not isinstance(tally, Training):
            costs = [landing.fit.gradients + _PROBES for landing in tally]
            started = replace(self, spent=self.spent + sum(costs), starts=self.starts + len(tally))
            started = replace(started, seeds=self.seeds[:, len(tally) :])
            return replace(started, start_cost=max(self.start_cost, *costs))._with(tally)._planned(rng)
        if not tally.is_done:
            return replace(self, training=tally)
        done = replace(self, training=None, spent=self.spent + tally.spent, waiting=[])
        done = replace(done, was_starved=self.was_starved or tally.is_starved)
        if tally.latest:
            done = replace(done, modes=self._modes_with(tally))
        return done._with(self.waiting[1:])._planned(rng)

    def _modes_with(self, training: Training) -> list[Mode]:
        """A start may have stopped far from the bulk, and so its flow may prove to be of a mode that is known."""
        assert training.latest
        modes, landing = self.modes.copy(), self.waiting[0]
        new = Mode(training.trained, self.symmetries[:1], training.log_mass, training.objective)
        points, logs = training.latest
        for order in self.symmetries[1:]:
            if not new.excess(points[order], logs) < _REACH:
                new = replace(new, exchanges=[*new.exchanges, np.argsort(order)])
        for index, mode in enumerate(modes):
            if mode.excess(points, logs) < _REACH:
                kept = max(mode, new, key=lambda own: own.objective)
                reach = max(mode.reach, 2 * min(kept.excess(landing.points, landing.logs), _FARTHEST_REACH))
                modes[index] = replace(kept, starts=mode.starts + 1, reach=reach)
                return modes
        return [*modes, new]

    def _with(self, landings: list[Landing]) -> "Learning":
        """Credit each landing to a mode that reaches it, or let it wait."""
        modes, waiting = self.modes.copy(), self.waiting.copy()
        best_bound = max([self.best_bound, *(landing.fit.bound for landing in landings)])
        for landing in landings:
            if not landing.fit.bound > best_bound - _NEGLIGIBLE:
                continue
            index = next(
                (index for index, mode in enumerate(modes) if mode.excess(landing.points, landing.logs) < mode.reach),
                None,
            )
            if index is None:
                waiting.append(landing)
            else:
                modes[index] = replace(modes[index], starts=modes[index].starts + 1)
        waiting.sort(key=lambda landing: -landing.fit.bound)
        return replace(self, modes=modes, waiting=waiting, best_bound=best_bound)

    def _planned(self, rng: np.random.Generator) -> "Learning":
        assert self.pattern
        left = self.budget - self.spent
        if self.waiting:
            # Most fits will prove to be the first one's mode. Once that is trained, the rest are likely to be distinct.
            budget = left // (len(self.waiting) + 1) if self.modes else left * 7 // 8
            if budget < _LEAST_TRAINING or len(self.modes) == _MOST_MODES or len(self.flows) > _MOST_IMAGES:
                return replace(self, is_done=True)
            return replace(self, training=Training(self.waiting[0].fit.as_flow(rng), self.pattern.hubs, budget))
        is_affordable = self.starts < _MOST_STARTS and self._for_starts >= 2 * self.start_cost
        is_wanted = self._is_to_sweep or self.seeds.size or self._unseen_share > _UNSEEN_SHARE
        return replace(self, is_done=not (is_affordable and is_wanted))

    @property
    def _is_to_sweep(self) -> bool:
        return any(mode.log_mass > self.swept_mass + 1 for mode in self.modes)

    def _swept(self, problem: Problem, rng: np.random.Generator) -> "Learning":
        best, budget = max(self.modes, key=lambda mode: mode.log_mass), self._for_starts // 2
        objective, flow = Objective(problem, coordinates_of(problem), budget + 1), best.flow
        centre = flow.forward(np.zeros((problem.dimension, 1))).points
        gaussian = Gaussian.of(centre[:, 0], flow.spreads[np.argsort(flow.order)] ** 2)
        (height,) = run_search(problem, objective.log_density(centre))
        peak = Peak(gaussian, height + gaussian.log_normaliser)
        tops = run_search(problem, along_axes(objective, [peak], flow.order[: self.hubs], budget, rng))
        spent = self.spent + math.ceil((budget + 1 - objective.left) / COST)
        return replace(self, seeds=np.hstack([tops, self.seeds]), spent=spent, swept_mass=best.log_mass)

    @property
    def _counts(self) -> list[int]:
        """The starts that led to each mode that matters."""
        return (
            [mode.starts for mode, mass in zip(self.modes, self._masses, strict=True) if mass > _LIGHT]
            if self.modes
            else []
        )

    @property
    def _unseen_share(self) -> float:
        """The expected share of the starts that would lead to modes not yet seen."""
        modes, starts = len(self._counts), sum(self._counts)
        return modes * (modes + 1) / (starts * (starts - 1)) if starts > 1 else 1.0

    @property
    def _for_starts(self) -> int:
        return int(_STARTS_SHARE * (self.budget - self.spent))

    @property
    def _fitter(self) -> Fitter:
        assert self.pattern
        ample = Fitter(self.pattern, pairs=8)
        return ample if self.budget > 10 * _STEPS_A_START * ample.step_cost else Fitter(self.pattern, pairs=2)

    @property
    def _starts(self) -> int:
        cost = self.start_cost or _STEPS_A_START * self._fitter.step_cost
        fewest = 2 if self.seeds.shape[1] > 1 else 1
        return int(np.clip(self._for_starts // cost, fewest, _STARTS_A_STAGE))
