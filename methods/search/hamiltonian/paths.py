"""Choosing the path from a flow to the posterior, by trials that anneal there and back.

Chains that set out from the flow cannot show what they never reach. Those that come back from the posterior can: their
weights are those that the posterior's own draws would have had (Grosse, Ghahramani and Adams 2015).
"""

from dataclasses import dataclass

import numpy as np

from integray.methods.estimation.tallies import Fieldwise
from integray.methods.numerics.arrays import Bools, Floats, log_sum_exp
from integray.methods.problem import Problem
from integray.methods.proposals.transforms.flow import Flow
from integray.methods.search.hamiltonian.chains import MOST_LEAPS, chains_of, leaps_for
from integray.methods.search.smc.chains import QUARTER_TURN, Chains
from integray.methods.solvers.resampling import resample

CHAINS = 32
_SETTLING_MOVES = 16
_ACCEPTANCE = 0.75
_NEARLY_ALL = (0.97, 0.995)
_EVEN_SHARE = 0.2  # of the steps are spread evenly


@dataclass(frozen=True)
class Trial(Fieldwise):
    """What some groups of chains found. Each list has an entry for each group."""

    forward: list[Floats]
    backward: list[Floats]
    """Log weights."""
    powers: list[Floats]
    spreads: list[Floats]
    """Of log p/q, at each power."""
    angles: list[Floats]
    gradients: int

    @property
    def log_mass(self) -> float:
        log_weights = np.concatenate(self.forward)
        return float(log_sum_exp(log_weights) - np.log(len(log_weights)))

    @property
    def log_weights(self) -> Floats:
        """Those of the posterior's draws, over the mean weight."""
        return np.nan_to_num(np.concatenate(self.backward) - self.log_mass, nan=0.0)

    @property
    def unevenness(self) -> float:
        """The log weight that nearly all the posterior's draws stay below. The very largest may have twice that."""
        return float(np.max(np.quantile(self.log_weights, _NEARLY_ALL) / [1, 2]))


@dataclass(frozen=True)
class Path:
    """Powers from 0 to 1, and the angle of a leap at each. With one step, annealing is importance sampling."""

    powers: Floats
    angles: Floats

    @classmethod
    def direct(cls) -> "Path":
        return cls(np.array([0.0, 1.0]), np.array([QUARTER_TURN, QUARTER_TURN / 3]))

    @property
    def steps(self) -> int:
        return len(self.powers) - 1

    @property
    def gradients(self) -> int:
        """Those that one chain takes."""
        return 0 if self.steps == 1 else 1 + sum(map(leaps_for, self.angles[1:-1]))

    @property
    def gradients_a_step(self) -> float:
        return float(np.mean([leaps_for(angle) for angle in self.angles[1:]]))

    @property
    def least_trial(self) -> int:
        """About the gradients of a trial."""
        return CHAINS * (2 * self.gradients + 2 + _SETTLING_MOVES * leaps_for(self.angles[-1]))

    def annealed(self, chains: Chains, rng: np.random.Generator) -> Floats:
        """Take draws of the flow along the path, and return their log weights (Neal 2001)."""
        log_weights = self.powers[1] * chains.log_ratios
        for power, rise, angle in zip(self.powers[1:], np.diff(self.powers[1:]), self.angles[1:], strict=False):
            _move(chains, power, angle, rng)
            log_weights += rise * chains.log_ratios
        return log_weights

    @np.errstate(all="ignore")
    def tried(self, problem: Problem, flow: Flow, budget: int, rng: np.random.Generator) -> Trial:
        """Try one group of chains. The angles adapt as they go, which only a trial may let them do."""
        chains = chains_of(problem, flow, rng.standard_normal((problem.dimension, CHAINS)))
        angles, spreads, rises = self.angles.copy(), np.zeros(len(self.powers)), np.diff(self.powers)
        left, factor = budget // CHAINS - 1, 1.0

        def move(place: int) -> None:
            nonlocal left, factor
            angles[place] = np.clip(factor * self.angles[place], QUARTER_TURN / MOST_LEAPS**2, QUARTER_TURN)
            if left >= leaps_for(angles[place]):
                left -= leaps_for(angles[place])
                acceptance = _move(chains, self.powers[place], angles[place], rng).mean()
                factor = angles[place] / self.angles[place] * np.exp(acceptance - _ACCEPTANCE)

        forward = np.zeros(CHAINS)
        for place, rise in enumerate(rises):
            if place:
                move(place)
            forward += rise * chains.log_ratios
            spreads[place] = _spread(chains.log_ratios)
        chains.keep(resample(forward[None] / 2, CHAINS, rng))
        visited = []
        for _ in range(_SETTLING_MOVES):
            move(self.steps)
            visited.append(chains.log_ratios)
        spreads[-1] = _spread(chains.log_ratios)
        backward = np.concatenate(visited[_SETTLING_MOVES // 2 :]) if self.steps == 1 else rises[-1] * chains.log_ratios
        for place in range(self.steps - 1, 0, -1):
            move(place)
            backward += rises[place - 1] * chains.log_ratios
        return Trial([forward], [backward], [self.powers], [spreads], [angles], CHAINS * (budget // CHAINS - left))

    @classmethod
    def after(cls, trial: Trial, steps: int) -> "Path":
        """Return a path whose steps each add as much variance to the log weights (Syed et al. 2022)."""
        spreads, angles = np.median(trial.spreads, axis=0), np.median(trial.angles, axis=0)
        tried = trial.powers[0]
        lengths = np.diff(tried) * np.sqrt(spreads[1:] * spreads[:-1])
        lengths += _EVEN_SHARE * lengths.mean() + 1e-9
        marks = np.r_[0, np.cumsum(lengths)]
        powers = np.interp(np.linspace(0, marks[-1], steps + 1), marks, tried)
        return cls(powers, np.interp(powers, tried[1:], angles[1:]))


def _move(chains: Chains, power: float, angle: float, rng: np.random.Generator) -> Bools:
    return chains.move(power, angle * rng.uniform(0.7, 1.1, len(chains.log_ratios)), leaps_for(angle), rng)


def _spread(values: Floats) -> float:
    """Return their deviation, as the middle two thirds of the finite ones show it."""
    finite = values[np.isfinite(values)]
    return float(np.ptp(np.quantile(finite, [0.16, 0.84]))) / 2 if finite.size else 0.0
