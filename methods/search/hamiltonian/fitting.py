"""Fitting a normal density from one start, by natural gradients of the evidence lower bound (Khan and Rue 2023).

The precision moves towards the mean curvature at the density's own draws, and the mean takes a Newton step on their
mean height. Unlike a climb to the mode, this does not run down the neck of a funnel.
"""

from dataclasses import dataclass, replace

import numpy as np

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem
from integray.methods.proposals.transforms.flow import Flow
from integray.methods.search.hamiltonian.curvature import Pattern
from integray.methods.search.hamiltonian.density import slopes_at
from integray.methods.search.hamiltonian.factor import Factor

_STRIDES = np.array([2, 1, 0.4, 0.1, 0.01, 1e-3])
_FIRST_PRECISION = 25.0
_TOP_STEP = 1e-4
_RATE = 0.6
_KEPT_PRECISION = 0.25  # in every direction, from one step to the next
_WINDOW = 4
_GAIN = 0.3


@dataclass(frozen=True)
class Fit:
    mean: Floats
    factor: Factor
    entries: Floats
    """Of its precision, in the pattern."""
    bound: float = -np.inf
    """The evidence lower bound."""
    gradients: int = 0
    """Those that it took."""

    @classmethod
    def around(cls, point: Floats, pattern: Pattern) -> "Fit":
        entries = _FIRST_PRECISION * (pattern.rows == pattern.columns)
        factor = Factor.of(pattern.matrix(entries), pattern.order)
        assert factor
        return cls(point, factor, entries)

    def place(self, scores: Floats) -> Floats:
        return self.factor.colour(scores) + self.mean[:, None]

    def as_flow(self, rng: np.random.Generator) -> Flow:
        spreads = self.factor.colour(rng.standard_normal((len(self.mean), 128))).std(axis=1)
        return Flow.of_normal(self.factor.order[::-1].copy(), self.mean, spreads, *self.factor.regressions())

    def deviations(self, pattern: Pattern) -> Floats:
        return self.entries[pattern.rows == pattern.columns] ** -0.5

    def towards(self, curvature: Floats, pattern: Pattern, rate: float) -> "Fit":
        """Move the precision as far as it can go and stay well within the positive definite matrices."""
        for _ in range(12):
            entries = self.entries + rate * (curvature - self.entries)
            margin = pattern.matrix(entries - _KEPT_PRECISION * self.entries)
            if Factor.of(margin, pattern.order) and (factor := Factor.of(pattern.matrix(entries), pattern.order)):
                return replace(self, factor=factor, entries=entries)
            rate /= 3
        return self


@dataclass(frozen=True)
class Fitter:
    pattern: Pattern
    pairs: int
    """Of opposite draws, in a step."""

    @property
    def step_cost(self) -> int:
        """In gradients."""
        return 2 * self.pairs + self._curvature_points * self.pattern.gradients + self._judges * len(_STRIDES)

    def at_a_top(self, problem: Problem, point: Floats) -> Fit:
        """Begin with Laplace's approximation if there is one, since a wider density would slide off a narrow mode."""
        pattern, fit = self.pattern, replace(Fit.around(point, self.pattern), gradients=self.pattern.gradients)
        entries = pattern.measure(problem, point[:, None], np.full(len(point), _TOP_STEP))
        entries += _FIRST_PRECISION * (pattern.rows == pattern.columns)
        factor = Factor.of(pattern.matrix(entries), pattern.order)
        return replace(fit, factor=factor, entries=entries) if factor else fit

    def fitted(self, problem: Problem, fit: Fit, gradients: int, rng: np.random.Generator) -> Fit:
        bounds: list[float] = []
        while fit.gradients + self.step_cost <= gradients and not _has_stalled(bounds):
            fit = replace(self._stepped(problem, fit, rng), gradients=fit.gradients + self.step_cost)
            bounds.append(fit.bound)
        return fit

    @property
    def _curvature_points(self) -> int:
        return 2 * int(np.clip(3 * self.pairs // self.pattern.gradients, 1, self.pairs))

    @property
    def _judges(self) -> int:
        return 2 * max(self.pairs // 4, 1)

    def _stepped(self, problem: Problem, fit: Fit, rng: np.random.Generator) -> Fit:
        pattern, dimension = self.pattern, problem.dimension
        half = rng.standard_normal((dimension, self.pairs))
        scores = np.stack([half, -half], axis=-1).reshape(dimension, -1)
        points = fit.place(scores)
        logs, slopes = slopes_at(problem, points)
        if not np.isfinite(logs).all():
            return fit.towards(4 * fit.entries, pattern, 1.0)
        bound = float(np.mean(logs - normal.log_density(scores))) - fit.factor.log_determinant
        curvature = pattern.measure(problem, points[:, : self._curvature_points], fit.deviations(pattern))
        fit = replace(fit.towards(curvature, pattern, _RATE), bound=bound)
        move = fit.factor.colour(fit.factor.pull(slopes.mean(axis=1, keepdims=True)))
        tries = points[:, None, : self._judges] + (move * _STRIDES)[:, :, None]
        heights = slopes_at(problem, tries.reshape(dimension, -1)).logs.reshape(len(_STRIDES), -1).mean(axis=1)
        if heights.max() > logs[: self._judges].mean():
            return replace(fit, mean=fit.mean + _STRIDES[heights.argmax()] * move[:, 0])
        return fit


def _has_stalled(bounds: list[float]) -> bool:
    if len(bounds) < 2 * _WINDOW:
        return False
    return not np.median(bounds[-_WINDOW:]) > np.median(bounds[-2 * _WINDOW : -_WINDOW]) + _GAIN
