"""Fitting the reference from one start, by natural gradients of the evidence lower bound (Khan and Rue 2023).

The precision moves towards the mean curvature at the reference's own draws, and the mean takes a Newton step on their
mean height. Unlike a climb to the mode, this does not run down the neck of a funnel.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem
from integray.methods.search.hamiltonian.curvature import Pattern
from integray.methods.search.hamiltonian.density import slopes_at
from integray.methods.search.hamiltonian.reference import Factor, Reference

_DRAWS = 32
_JUDGING_DRAWS = 8
_STRIDES = np.array([2, 1, 0.4, 0.1, 0.01, 1e-3])
_GRADIENTS_FOR_CURVATURE = 96
_FIRST_PRECISION = 25.0
_RATE = 0.6
_KEPT_PRECISION = 0.25  # in every direction, from one step to the next
_MOST_STEPS = 150
_PATIENCE = 6
_GAIN = 0.3


@dataclass(frozen=True)
class Fit:
    reference: Reference
    entries: Floats
    """Of its precision, in the pattern."""
    bound: float = -np.inf
    """The evidence lower bound, less a constant."""

    @classmethod
    def around(cls, point: Floats, pattern: Pattern) -> "Fit":
        entries = _FIRST_PRECISION * (pattern.rows == pattern.columns)
        factor = Factor.of(pattern.matrix(entries), pattern.order)
        assert factor
        return cls(Reference(point, factor), entries)

    def deviations(self, pattern: Pattern) -> Floats:
        return self.entries[pattern.rows == pattern.columns] ** -0.5

    def towards(self, curvature: Floats, pattern: Pattern, rate: float) -> "Fit":
        """Move the precision as far as it can go and stay well within the positive definite matrices."""
        for _ in range(12):
            entries = self.entries + rate * (curvature - self.entries)
            margin: sparse.csr_array = pattern.matrix(entries - _KEPT_PRECISION * self.entries)
            if Factor.of(margin, pattern.order) and (factor := Factor.of(pattern.matrix(entries), pattern.order)):
                return replace(self, reference=Reference(self.reference.mean, factor), entries=entries)
            rate /= 3
        return self


def curvature_points(pattern: Pattern) -> int:
    return 2 * int(np.clip(_GRADIENTS_FOR_CURVATURE // (2 * pattern.gradients), 1, _DRAWS // 2))


def step_cost(pattern: Pattern) -> int:
    """In gradients."""
    return _DRAWS + curvature_points(pattern) * pattern.gradients + _JUDGING_DRAWS * len(_STRIDES)


def fitted(problem: Problem, pattern: Pattern, start: Floats, gradients: int, rng: np.random.Generator) -> Fit:
    fit, best, idle = Fit.around(start, pattern), -np.inf, 0
    for _ in range(min(gradients // step_cost(pattern), _MOST_STEPS)):
        half = rng.standard_normal((len(start), _DRAWS // 2))
        scores = np.stack([half, -half], axis=-1).reshape(len(start), -1)
        points = fit.reference.place(scores)
        logs, slopes = slopes_at(problem, points)
        if not np.isfinite(logs).all():
            fit = fit.towards(4 * fit.entries, pattern, 1.0)
            continue
        bound = float(np.mean(logs + np.sum(scores**2, axis=0) / 2)) + fit.reference.log_volume
        curvature = pattern.measure(problem, points[:, : curvature_points(pattern)], fit.deviations(pattern))
        fit = replace(fit.towards(curvature, pattern, _RATE), bound=bound)
        move = fit.reference.factor.colour(fit.reference.pull(slopes.mean(axis=1, keepdims=True)))
        tries = points[:, None, :_JUDGING_DRAWS] + (move * _STRIDES)[:, :, None]
        heights = slopes_at(problem, tries.reshape(len(start), -1)).logs.reshape(len(_STRIDES), -1).mean(axis=1)
        if heights.max() > logs[:_JUDGING_DRAWS].mean():
            mean = fit.reference.mean + _STRIDES[heights.argmax()] * move[:, 0]
            fit = replace(fit, reference=replace(fit.reference, mean=mean))
        best, idle = (bound, 0) if bound > best + _GAIN else (best, idle + 1)
        if idle == _PATIENCE:
            break
    return fit
