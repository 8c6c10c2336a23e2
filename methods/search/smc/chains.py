"""The Markov kernel of `transport` and `annealed`, in the scores of a map that makes the target nearly normal.

The target is q^(1 − β) p^β, where q is the map's density. Hamiltonian motion under q alone is an exact rotation.
Only the pull of log p/q is taken in leaps, so the better the map the longer those can be (Shahbaba et al. 2014). With
no gradients there is no pull, and a move is the preconditioned Crank–Nicolson step (Cotter et al. 2013).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.solvers.metropolis import accepts

QUARTER_TURN = math.pi / 2
"""The angle that gives a fresh draw of q."""


class Measured(NamedTuple):
    """Chains are on the last axis."""

    scores: Floats
    log_ratios: Floats
    """log p/q."""
    pulls: Floats | None = None
    """Its gradient by the scores, if that is known."""
    notes: Floats | None = None
    """Whatever else should move with a chain."""


class Chains:
    def __init__(self, measure: Callable[[Floats], Measured], start: Measured) -> None:
        self._measure = measure
        self.now = start

    @property
    def log_ratios(self) -> Floats:
        return self.now.log_ratios

    def move(self, power: float, angles: Floats, leaps: int, rng: np.random.Generator) -> Bools:
        """Make one move that leaves the target as it is. Return which chains took it."""
        return self.offer(power, *self.proposed(power, angles, leaps, rng), rng)

    @np.errstate(all="ignore")
    def proposed(self, power: float, angles: Floats, leaps: int, rng: np.random.Generator) -> tuple[Measured, Floats]:
        """Return where the leaps end, and the energy that the pulls took. An angle is a chain's, or one score's."""
        cosine, sine, kick = np.cos(angles), np.sin(angles), power * angles / 2
        here, momenta = self.now, rng.standard_normal(self.now.scores.shape)
        before = _energy(here.scores, momenta)
        for leap in range(leaps):
            if here.pulls is not None:
                momenta += (2 * kick if leap else kick) * here.pulls
            scores, momenta = cosine * here.scores + sine * momenta, cosine * momenta - sine * here.scores
            here = self._measure(scores)
        if here.pulls is None:
            return here, np.zeros(len(before))
        return here, before - _energy(here.scores, momenta + kick * here.pulls)

    @np.errstate(invalid="ignore")
    def offer(self, power: float, proposed: Measured, log_odds: Floats, rng: np.random.Generator) -> Bools:
        """Apply Metropolis's rule. `log_odds` is 0 for a proposal that is reversible under q."""
        gain = power * (proposed.log_ratios - self.log_ratios) + log_odds
        taken = accepts(gain, rng)
        pairs = zip(proposed, self.now, strict=True)
        self.now = Measured._make(
            None if new is None or old is None else np.where(taken, new, old) for new, old in pairs
        )
        return taken

    def keep(self, which: Ints) -> None:
        self.now = Measured._make(None if own is None else own[..., which] for own in self.now)


def _energy(scores: Floats, momenta: Floats) -> Floats:
    return (np.einsum("ij,ij->j", scores, scores) + np.einsum("ij,ij->j", momenta, momenta)) / 2
