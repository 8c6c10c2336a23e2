"""Choosing the direction, the root-finding steps and the nodes of a preintegration, on a few pilot lines."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.problem import Problem
from integray.methods.proposals.estimator import Estimator
from integray.methods.proposals.rotated import Rotated
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.proposals.transforms.transform import Rotation
from integray.methods.search.approximation import active_subspace
from integray.methods.search.approximation.preintegration import Lines, Preintegrated, switch_values
from integray.methods.search.approximation.validation import Scaled, Validation
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search

_PILOT_LINES = 128
_MOST_STEPS = 8
_FITTING_NODES = 6
_MOST_NODES = 12
_MOST_CALLS = 3 * _MOST_STEPS + 4 * _MOST_NODES
_GRID = np.linspace(-6, 6, 25)
_FARTHEST_SHIFT = 20.0
_WIDENING = 1.3  # so that the weights fall faster in t than the polynomials' errors grow
_UNSURE_ROOTS = 1e-3  # of the integral: roots that two more steps move by this much are not being found
_ROOT_SHARE = 3e-5  # of the error at one point: sampling will not find a root's error, so it must be far smaller
_NODE_SHARE = 0.5
_WORTHWHILE = 0.5  # the relative error at one point
_ROUNDING = 5e-15  # of the normal's tail masses


@dataclass(frozen=True)
class LineDesign:
    problem: Problem
    validation: Validation
    objective: Objective
    rng: np.random.Generator

    @staticmethod
    def least_budget(dimension: int) -> int:
        return 2 * _PILOT_LINES * _MOST_CALLS + 64 * (dimension + 1)

    def search(self) -> Search[Estimator | None]:
        base = yield from self._proposal()
        if base is None or (crossed := (yield from self._crossings(base))) is None:
            return None
        pilot = self.rng.normal(size=(self.problem.dimension, _PILOT_LINES))
        lines = replace(crossed, sizes=(yield from self._sizes(crossed, pilot)))
        sure = (yield from self._integrals(lines, pilot))[0]
        size = np.maximum(abs(sure).mean(axis=1, keepdims=True), 1e-300)
        nearly = (yield from self._integrals(replace(lines, steps=_MOST_STEPS - 2), pilot))[0]
        spread = float((sure / size).std(axis=1).max())
        if np.mean(abs(nearly - sure) / size) > _UNSURE_ROOTS or spread > _WORTHWHILE:
            return None

        rough, _ = yield from self._fewest_steps(lines, pilot, sure / size, size, _ROOT_SHARE * spread)

        def along(scores: Floats) -> Search[Floats]:
            return (yield from self._integrals(rough, scores))[0]

        most_points = self.objective.left // (3 * rough.calls)
        outer = yield from active_subspace.fitted_polynomial(along, base.rotation, 1, most_points, self.rng)
        error = max(np.sqrt(np.mean(((sure - outer.at_scores(pilot)) / size) ** 2)), _ROUNDING)
        lines, bias = yield from self._fewest_steps(lines, pilot, sure / size, size, _ROOT_SHARE * error)
        lines = yield from self._fewest_nodes(lines, base, pilot, size, _NODE_SHARE * error)
        surrogate = Preintegrated(lines, outer, base)
        if (affordable := self.objective.left // lines.calls) < _PILOT_LINES:
            return None
        validation = self.validation.thinned(affordable, self.rng)
        scores = validation.draws.scores
        self.objective.left -= lines.calls * scores.shape[1]
        residuals = validation.values - (yield from surrogate.at_scores(self.problem, scores))
        bias += _ROUNDING + self.problem.domain.rounding(np.ones(self.problem.dimension, bool))
        control = validation.control(self.problem, surrogate, residuals, bias)
        # The residual carries the proposal's density along the line, so it is measured under that proposal.
        squares = np.square(residuals) @ np.exp(validation.draws.log_volumes - base.log_density(scores, np.ones(1)))
        return Estimator(base, replace(control, error=float(np.sqrt(squares.max()))))

    def _switches(self, scores: Floats) -> Search[Floats]:
        self.objective.left -= scores.shape[1]
        return switch_values(self.problem, scores)

    def _integrals(self, lines: Lines, scores: Floats) -> Search[tuple[Floats, Floats]]:
        self.objective.left -= lines.calls * scores.shape[1]
        return lines.integrals(self.problem, scores)

    def _proposal(self) -> Search[Rotated | None]:
        """Turn the axes by the gradients of the switches and of the integrand, where its mass is."""
        dimension = self.problem.dimension
        validation = self.validation
        count = active_subspace.gradient_count(dimension, self.objective.left // 8)
        scores = validation.draws.scores[:, validation.typical(count, self.rng, power=1.0)]
        slopes = yield from active_subspace.gradients(self._switches, scores)
        if not self.problem.event:
            own = yield from active_subspace.integrand_gradients(self.objective, validation.exponent, scores)
            slopes = np.concatenate([slopes, own])
        rotation = Rotation.onto(active_subspace.principal_axes(slopes)[0])
        masses = abs(validation.values).sum(axis=0) * validation.volumes
        shift = rotation.axes[:, 0] @ validation.draws.scores @ masses / masses.sum()
        if not abs(shift) < _FARTHEST_SHIFT:
            return None
        return Rotated(rotation, float(shift), _WIDENING)

    def _crossings(self, base: Rotated) -> Search[Lines | None]:
        """Find the switches that change sign once on a typical line. Give up if one does so more often."""
        direction = base.rotation.axes[:, 0]
        through = self.rng.normal(size=len(direction))
        places = base.shift + _GRID
        values = yield from self._switches(through[:, None] + np.outer(direction, places - direction @ through))
        changes = np.diff(values > 0, axis=1)
        if changes.sum(axis=1).max() != 1 or not np.isfinite(values[changes.any(axis=1)]).all():
            return None
        switches, cells = np.nonzero(changes)
        slopes = np.diff(values)[switches, cells] / np.diff(places)[cells]
        roots = places[cells] - values[switches, cells] / slopes
        sizes = np.full(len(roots) + 1, _FITTING_NODES)
        return Lines(direction, switches, roots, slopes, _MOST_STEPS, sizes, self.validation.exponent)

    def _sizes(self, lines: Lines, pilot: Floats) -> Search[Ints]:
        """Return no nodes for a stretch where the integrand is 0, and one where it is constant along the lines."""
        pilot = pilot[:, : _PILOT_LINES // 4]
        self.objective.left -= (lines.calls) * pilot.shape[1]
        roots = np.sort((yield from lines.roots_through(self.problem, pilot)), axis=0)
        edges = np.vstack([roots[0] - 3, roots, roots[-1] + 3])
        sizes = []
        for low, high in itertools.pairwise(edges):
            values = yield from lines.values_at(pilot, low + np.outer([0.1, 0.5, 0.9], high - low))
            varies = np.mean((values != values[:, :1]).any(axis=(0, 1))) > 0.1
            sizes.append(_FITTING_NODES if varies else int(np.mean(values.any(axis=(0, 1))) > 0.1))
        return np.array(sizes)

    def _fewest_steps(
        self, lines: Lines, pilot: Floats, sure: Floats, size: Floats, tolerance: float
    ) -> Search[tuple[Lines, float]]:
        """Return the lines with as few steps as will do, and the relative error that their roots then cause."""
        error = 0.0
        for steps in range(1, _MOST_STEPS):
            if self.objective.left < 4 * lines.calls * _PILOT_LINES:
                break
            fewer = replace(lines, steps=steps)
            error = float(np.mean(abs((yield from self._integrals(fewer, pilot))[0] / size - sure), axis=1).max())
            if error <= max(tolerance, _ROUNDING):
                return fewer, error
        return lines, error

    def _fewest_nodes(
        self, lines: Lines, base: Rotated, pilot: Floats, size: Floats, tolerance: float
    ) -> Search[Lines]:
        """Add nodes until the polynomials are within the tolerance at drawn points, or stop gaining."""
        if lines.sizes.max() <= 1:
            return lines
        places = base.shift + base.scale * self.rng.standard_normal(pilot.shape[1:])
        points = pilot + np.outer(lines.direction, places - lines.direction @ pilot)
        values = yield from Scaled(self.objective, lines.exponent).at(Coordinates.scores(len(points)), points)
        weights = np.exp(-base.log_density_along(places)) / size
        best = lines
        least = np.inf
        for nodes in range(2, _MOST_NODES + 1):
            trial = replace(lines, sizes=np.where(lines.sizes > 1, nodes, lines.sizes))
            if least <= tolerance or self.objective.left < 4 * trial.calls * _PILOT_LINES:
                break
            error = np.sqrt(np.mean(((values - (yield from self._integrals(trial, points))[1]) * weights) ** 2))
            if error < least / 2:
                best, least = trial, error
        return best
