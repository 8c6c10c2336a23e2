"""One coordinate integrated out for each sample of the others.

The rule is the trapezoid's with a random shift, after Sidi's (1993) change of variable that flattens both ends.
It converges fast on smooth integrands and is unbiased on all, so its error shows in the sample variance.
An event's indicator is not smooth: its first and last steps are found by bisection, and the rule runs between them.
"""

import numpy as np

from integray.api_schemas.options.conditioning import ConditionalOptions
from integray.methods.algorithms.shared.own_audit import AuditedMoments, audit_rare_event
from integray.methods.algorithms.shared.single_stage import SingleStage
from integray.methods.diagnostics.report import Report, joined
from integray.methods.domain.named_coordinates import rows_of
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.tallies import merge_all
from integray.methods.method import Batch, Stage
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Bools, Floats
from integray.methods.numerics.points import UniformPoints
from integray.methods.numerics.scaled import Values
from integray.methods.problem import Problem
from integray.methods.solvers.bisection import bisect

_USUAL_NODES = 16
_SCAN = np.array([-36, -16, -8, -5, -3, -2, -1, 0, 1, 2, 3, 5, 8, 16, 36.0])  # normal scores
_BISECTIONS = 16
_PIECES = 3


def _flattened(t: Floats) -> Floats:
    """Return t − sin(2πt)/2π, by its series where the two would cancel."""
    angle = 2 * np.pi * t
    return np.where(angle < 1e-2, angle**3 / 6 * (1 - angle**2 / 20), angle - np.sin(angle)) / (2 * np.pi)


class InnerQuadrature(SingleStage[ConditionalOptions, AuditedMoments]):
    def __init__(self, problem: Problem, options: ConditionalOptions) -> None:
        super().__init__(problem, options)
        if problem.dimension == 1:
            self.refuse("needs a second coordinate to sample. For one coordinate use cubature.")
        self._row = problem.dimension - 1
        if options.variable is not None:
            rows = rows_of(problem.domain, options.variable, "/method/variable")
            if len(rows) > 1:
                self.refuse(f'integrates out one coordinate. Name one, as "{options.variable}[0]".', "variable")
            self._row = int(rows[0])
        self._nodes = self._cost = options.nodes or _USUAL_NODES
        if problem.job.is_event:
            self._nodes = max(self._nodes // _PIECES, 2)  # in each piece
            self._cost = len(_SCAN) + 2 * _BISECTIONS + _PIECES * self._nodes

    def smallest_budget(self) -> int:
        return 2 * self._cost

    def stage(self, budget: int) -> Stage:
        return Stage.of(self.problem, budget // self._cost, self._cost)

    def tally(self, budget: int, batch: Batch) -> AuditedMoments:
        return merge_all(
            AuditedMoments.of(self._inner_integrals(batch.rng, stop - start), self.problem)
            for start, stop in batch.blocks(self.problem.block_size, self.options.nodes or _USUAL_NODES)
        )

    def estimate(self, budget: int, tally: AuditedMoments) -> Estimate:
        return tally.moments.estimate()

    def findings(self, budget: int, tally: AuditedMoments) -> Report:
        found = Report({"outer_samples": tally.moments.count})
        return joined([tally.audit(self.problem), found, audit_rare_event(tally.moments, self.problem)])

    def _inner_integrals(self, rng: np.random.Generator, count: int) -> Values:
        outer = rng.random((self.problem.dimension, count))
        below, above = self._ends(outer)
        lengths = np.where(below[:-1] < 0.5, np.diff(below, axis=0), -np.diff(above, axis=0)).clip(0)
        t = (np.arange(self._nodes)[:, None, None] + rng.random(lengths.shape)) / self._nodes
        lower = below[:-1] + lengths * _flattened(t)
        upper = above[1:] + lengths * _flattened(1 - t)
        with np.errstate(divide="ignore"):
            log_weights = np.log(2 * np.sin(np.pi * t) ** 2 * lengths * len(lengths))
        values = self.problem.evaluate(self._points(outer, lower, upper), log_weights.ravel())
        return Values(values.rows.reshape(len(values.rows), -1, count).mean(axis=1), values.exponent)

    def _ends(self, outer: Floats) -> tuple[Floats, Floats]:
        """Return the pieces' ends, (pieces + 1, samples), as u and as 1 − u."""
        below = np.repeat([[0.0], [1.0]], outer.shape[1], axis=1)
        if self.problem.event is None:
            return below, 1 - below
        lower, upper = normal.tails(self._steps(outer))
        return np.insert(below, 1, lower, axis=0), np.insert(1 - below, 1, upper, axis=0)

    def _steps(self, outer: Floats) -> Floats:
        """Return the scores, (2, samples), at which the event first and last changes. If it does not, any will do."""
        occurs = self._occurs(outer, np.repeat(_SCAN[:, None], outer.shape[1], axis=1))
        changes = occurs[1:] != occurs[:-1]
        cells = np.stack([changes.argmax(axis=0), len(changes) - 1 - changes[::-1].argmax(axis=0)])
        steps = np.repeat([[-0.5], [0.5]], outer.shape[1], axis=1)
        found = changes.any(axis=0)
        twice = found & (cells[0] < cells[1])
        which, sample = np.nonzero([found, twice])
        if sample.size:
            cell = cells[which, sample]

            def is_unchanged(scores: Floats) -> Bools:
                return self._occurs(outer[:, sample], scores[None])[0] == occurs[cell, sample]

            low, high = bisect(is_unchanged, _SCAN[cell], _SCAN[cell + 1], _BISECTIONS)
            steps[which, sample] = (low + high) / 2
        steps[1] = np.where(found & ~twice, steps[0] + 0.5, steps[1])
        return steps

    def _occurs(self, outer: Floats, scores: Floats) -> Bools:
        values = self.problem.evaluate(self._points(outer, *normal.tails(scores)), probe=True)
        return values.rows[0].reshape(scores.shape) != 0

    def _points(self, outer: Floats, lower: Floats, upper: Floats) -> UniformPoints:
        """Return the outer samples, repeated for each of the inner coordinate's values (..., samples)."""
        points = np.tile(outer, lower.size // outer.shape[1])
        complements = 1 - points
        points[self._row] = lower.ravel()
        complements[self._row] = upper.ravel()
        return UniformPoints(points, complements)
