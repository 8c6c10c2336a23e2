"""Training a flow on its own draws, by variational inference.

The objective is E log p − E log q − (κ − 1) E log q(θ), where θ are the hyperparameters. So the flow's marginal of θ
tends to the posterior's to the power 1/κ, and the rest to their posterior given θ. The wider marginal bounds the
weights, and shows the other rows the necks and tails that they must follow.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.problem import Problem
from integray.methods.proposals.fits.flow_step import Sample, improved
from integray.methods.proposals.transforms.flow import Flow
from integray.methods.search.hamiltonian.density import slopes_at

_FLATTENING = 1.1  # κ − 1, for one hyperparameter
_DRAWS_RANGE = (32, 256)
_STEPS_PLANNED = 80
_MOST_STEPS = 60  # of a phase
_WINDOW_DRAWS = 1024  # the objective is judged on windows of steps with at least so many draws
_WINDOW_RANGE = (4, 8)
_KEPT = 16
_LOST = 30.0  # spreads below the median, beyond which a draw's pull says nothing of the rest


@dataclass(frozen=True)
class Phase:
    draws: int
    """As a multiple of the first phase's."""
    rate: float
    least_gain: float
    """Over a window of steps."""
    share: float
    """Of the budget, by which it must end."""
    is_rigid: bool = False
    """Whether the hyperparameters stay normal. A free shape would pile up against the other rows' passing misfit."""


_PHASES = (Phase(1, 0.8, 0.08, 0.55, is_rigid=True), Phase(1, 0.8, 0.02, 0.8), Phase(3, 0.5, 0.005, 1.0))


@dataclass(frozen=True)
class Training:
    flow: Flow
    hubs: int
    budget: int
    """In gradients, as is `spent`."""
    spent: int = 0
    phase: int = 0
    objectives: list[float] = field(default_factory=list)
    """At each step of this phase."""
    log_mass: float = -np.inf
    """By importance sampling on the latest draws."""
    objective: float = -np.inf
    latest: tuple[Floats, Floats] | None = None
    """A few of those draws, and the log density there."""
    before: Flow | None = None
    """The flow before the latest step, in case that went wrong."""
    floor: float = -np.inf
    """The objective below which it did."""
    caution: float = 1.0

    @property
    def is_done(self) -> bool:
        return self.phase == len(_PHASES) or self.spent + self._draws > self.budget

    @property
    def is_starved(self) -> bool:
        return self.spent > _PHASES[0].share * self.budget

    @property
    def trained(self) -> Flow:
        """The latest flow that was seen to be sound."""
        return self.before or self.flow

    @np.errstate(all="ignore")
    def stepped(self, problem: Problem, rng: np.random.Generator) -> "Training":
        sample, logs, log_ratios, gains = self._measured(problem, rng)
        low, middle = np.quantile(np.maximum(gains, -1e300), [0.16, 0.5])
        spread = middle - low if low > -1e300 else 1.0  # a hard constraint may cut off many draws
        objective = float(np.maximum(gains, middle - 10 * spread - 3).mean())
        done = replace(self, spent=self.spent + len(gains))
        if not objective > max(self.floor, -1e200):
            floor = self.floor - 0.2 * min(spread, 1.0)
            return replace(done, flow=self.trained, floor=floor, caution=self.caution / 2)._judged(floor)
        phase, kept = _PHASES[self.phase], gains > middle - _LOST * (spread + 1)
        sample = Sample(sample.points[:, kept], sample.scores[:, kept], sample.pulls[:, kept])
        return replace(
            done,
            flow=improved(self.flow, sample, phase.rate * self.caution, self.hubs if phase.is_rigid else 0),
            objective=objective,
            latest=(sample.points[:, :_KEPT], logs[kept][:_KEPT]),
            before=self.flow,
            floor=objective - spread / 2 - 0.1,
            caution=min(1.3 * self.caution, 1.0),
            log_mass=float(log_sum_exp(log_ratios) - np.log(len(log_ratios))),
        )._judged(objective)

    @property
    def _draws(self) -> int:
        return 2 * int(np.clip(self.budget / _STEPS_PLANNED, *_DRAWS_RANGE) / 2) * _PHASES[self.phase].draws

    def _measured(self, problem: Problem, rng: np.random.Generator) -> tuple[Sample, Floats, Floats, Floats]:
        """Return the draws, their log p and log p/q, and their terms of the objective."""
        hubs, flattening = self.hubs, _FLATTENING / np.sqrt(self.hubs)
        half = rng.standard_normal((problem.dimension, self._draws // 2))
        # A pair shares its hyperparameters, so that a row's shift and its stretch do not blur each other.
        opposite = np.vstack([half[:hubs], -half[hubs:]]) if hubs < problem.dimension else -half
        passed = self.flow.forward(np.hstack([half, opposite]))
        logs, gradients = slopes_at(problem, passed.points)
        log_ratios, pulls = logs - passed.log_density, self.flow.pull(passed, gradients)
        surprises, pushes = self.flow.leading(passed, hubs)
        pulls[:hubs] = (pulls[:hubs] + flattening * pushes) / (1 + flattening)
        gains = log_ratios + flattening * surprises
        is_lost = ~np.isfinite(gains + pulls.sum(axis=0))
        log_ratios[is_lost] = gains[is_lost] = -np.inf
        return Sample(passed.points, passed.scores, pulls), logs, log_ratios, gains

    def _judged(self, objective: float) -> "Training":
        phase, objectives = _PHASES[self.phase], [*self.objectives, objective]
        window = int(np.clip(_WINDOW_DRAWS / self._draws, *_WINDOW_RANGE))
        latest, earlier = objectives[-window:], objectives[-2 * window : -window]
        has_stalled = len(earlier) == window and not np.mean(latest) > np.mean(earlier) + phase.least_gain
        if has_stalled or len(objectives) == _MOST_STEPS or self.spent >= phase.share * self.budget:
            return replace(self, phase=self.phase + 1, objectives=[])
        return replace(self, objectives=objectives)
