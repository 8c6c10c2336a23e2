"""Hamiltonian chains on the path q^(1 − β) p^β from a reference q to the density p.

In the reference's white coordinates its own flow is a rotation, which is exact. Only the pull of log p/q is taken in
steps, so the better the reference the longer those can be (Shahbaba et al. 2014).
"""

import math

import numpy as np

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem
from integray.methods.search.hamiltonian.density import slopes_at
from integray.methods.search.hamiltonian.reference import Reference

QUARTER_TURN = math.pi / 2
_MOST_LEAPS = 16


def leaps_for(angle: float) -> int:
    return min(math.ceil(QUARTER_TURN / angle - 0.3), _MOST_LEAPS)


class Chains:
    """One a column. Beginning them takes one gradient each, and a move one for each leap."""

    def __init__(self, problem: Problem, reference: Reference, scores: Floats) -> None:
        self._problem = problem
        self._reference = reference
        self.scores = scores
        self.log_ratios, self._pulls = self._measured(scores)

    @np.errstate(all="ignore")
    def move(self, power: float, angle: float, leaps: int, rng: np.random.Generator) -> float:
        """Make one move that leaves the density at this power as it is. Return the mean chance that it was taken."""
        angles = angle * rng.uniform(0.7, 1.1, len(self.log_ratios))
        cosine, sine, kick = np.cos(angles), np.sin(angles), power * angles / 2
        scores, momenta, pulls = self.scores, rng.standard_normal(self.scores.shape), self._pulls
        before = power * self.log_ratios - _energy(scores, momenta)
        for leap in range(leaps):
            momenta += (2 * kick if leap else kick) * pulls
            scores, momenta = scores * cosine + momenta * sine, momenta * cosine - scores * sine
            log_ratios, pulls = self._measured(scores)
        momenta += kick * pulls
        chances = np.nan_to_num(np.exp(np.minimum(power * log_ratios - _energy(scores, momenta) - before, 0)))
        taken = rng.random(len(chances)) < chances
        self.scores, self._pulls = np.where(taken, scores, self.scores), np.where(taken, pulls, self._pulls)
        self.log_ratios = np.where(taken, log_ratios, self.log_ratios)
        return float(chances.mean())

    def anneal(self, powers: Floats, angle: float, rng: np.random.Generator) -> Floats:
        """From draws of the reference, go through rising powers that end in 1. Return the log weights (Neal 2001)."""
        log_weights = powers[0] * self.log_ratios
        for power, rise in zip(powers, np.diff(powers), strict=False):
            self.move(power, angle, leaps_for(angle), rng)
            log_weights += rise * self.log_ratios
        return log_weights

    def _measured(self, scores: Floats) -> tuple[Floats, Floats]:
        logs, gradients = slopes_at(self._problem, self._reference.place(scores))
        log_ratios = logs - normal.log_density(scores) + self._reference.log_volume
        return log_ratios, self._reference.pull(gradients) + scores


def _energy(scores: Floats, momenta: Floats) -> Floats:
    return (np.einsum("in,in->n", scores, scores) + np.einsum("in,in->n", momenta, momenta)) / 2
