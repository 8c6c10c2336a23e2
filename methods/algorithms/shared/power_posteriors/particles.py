"""Particles on the tempered densities φ(z)·|f(z)|^β in normal scores z, and the moves that keep those densities."""

from dataclasses import dataclass, replace

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.solvers.metropolis import accepts

_STEP_FACTORS = np.array([1 / 4, 1.0, 1.0, 2.0])  # modes of different widths each find a step that suits
_WANTED_ACCEPTANCE = 0.35
_FREEDOM = 8.0
_MOVES_A_JUMP = 3


@dataclass(frozen=True)
class Particles:
    """`logs` and `signs` are those of the problem's rows."""

    scores: Floats
    logs: Floats
    signs: Floats

    @classmethod
    def at(cls, problem: Problem, scores: Floats) -> "Particles":
        logs = []
        signs = []
        for start in range(0, scores.shape[1], problem.block_size):
            values = problem.evaluate(ScorePoints(scores[:, start : start + problem.block_size]))
            logs.append([values.logs(row) for row in range(len(values.rows))])
            signs.append(np.copysign(1.0, values.rows))
        particles = cls(scores, np.concatenate(logs, axis=1), np.concatenate(signs, axis=1))
        if (particles.logs[1:, particles.logs[0] == -np.inf] > -np.inf).any():
            raise JobFailed(
                "too_many_outputs",
                "Tempering follows the first output, which is 0 where another is not. Use auto, or one job for each.",
            )
        return particles

    def log_density(self, power: float) -> Floats:
        """Return the logarithm of the tempered density, before it is normalised."""
        return power * self.logs[0] + normal.log_density(self.scores)

    @property
    def height(self) -> float:
        return float(self.log_density(1.0).max())

    def take(self, which: Ints) -> "Particles":
        return Particles(self.scores[:, which], self.logs[:, which], self.signs[:, which])


@dataclass(frozen=True)
class Kernel:
    """Metropolis moves that are autoregressive about a Student t, and jumps between modes if there are several.

    At small steps a move is a random walk, and at 1 a fresh draw. Chains would stick in a Gaussian's light tails.
    """

    shape: Gaussian
    step: float
    modes: GaussianMixture | None = None

    def crank_nicolson(self, scores: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return proposals, and the log of the chance of proposing the way back over that of the way there."""
        white = self.shape.whiten(scores)
        power = (_FREEDOM + len(scores)) / 2
        steps = np.minimum(self.step * _STEP_FACTORS[rng.integers(len(_STEP_FACTORS), size=white.shape[1])], 1.0)
        spread = _FREEDOM + np.einsum("in,in->n", white, white)
        scales = np.sqrt(spread / (2 * rng.standard_gamma(power, len(spread))))
        white = np.sqrt(1 - steps**2) * white + steps * scales * rng.standard_normal(white.shape)
        return self.shape.place(white), power * np.log((_FREEDOM + np.einsum("in,in->n", white, white)) / spread)

    def jump(self, scores: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Do as `crank_nicolson` does, with independent draws from the mixture of the modes."""
        assert self.modes
        proposed = rng.standard_normal(scores.shape)
        chosen = np.searchsorted(np.cumsum(self.modes.masses)[:-1], rng.random(scores.shape[1]))
        for index, gaussian in enumerate(self.modes.gaussians):
            proposed[:, chosen == index] = gaussian.place(proposed[:, chosen == index])
        return proposed, self.modes.log_model(scores) - self.modes.log_model(proposed)


@dataclass(frozen=True)
class Walk:
    particles: Particles
    """Every state of every chain, chain after chain."""
    kernel: Kernel
    height: float
    """The log density of the best point proposed."""


def walk(
    problem: Problem, start: Particles, power: float, kernel: Kernel, length: int, rng: np.random.Generator, tune: bool
) -> Walk:
    """Run chains of `length` states. Only a pilot may `tune` the step as they go: it disturbs their distribution."""
    states = [start]
    height = -np.inf
    for move in range(length - 1):
        now = states[-1]
        jumps = kernel.modes is not None and move % _MOVES_A_JUMP == 0
        propose = kernel.jump if jumps else kernel.crank_nicolson
        scores, log_odds_back = propose(now.scores, rng)
        proposed = Particles.at(problem, scores)
        accepted = accepts(proposed.log_density(power) + log_odds_back - now.log_density(power), rng)
        parts = zip(_parts(proposed), _parts(now), strict=True)
        states.append(Particles(*(np.where(accepted, new, old) for new, old in parts)))
        height = max(height, proposed.height)
        if tune and not jumps:
            step = kernel.step * np.exp(accepted.mean() - _WANTED_ACCEPTANCE)
            kernel = replace(kernel, step=min(step, 1 / _STEP_FACTORS.min()))
    joined = (np.stack(part, axis=2).reshape(len(part[0]), -1) for part in zip(*map(_parts, states), strict=True))
    return Walk(Particles(*joined), kernel, height)


def _parts(particles: Particles) -> tuple[Floats, Floats, Floats]:
    return particles.scores, particles.logs, particles.signs


def chains_for(particles: int) -> tuple[int, int]:
    """Return the number of chains and their length. Every state is kept, as in Dau and Chopin (2022)."""
    length = max(int(np.sqrt(particles)), 2)
    return max(particles // length, 1), length
