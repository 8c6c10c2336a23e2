"""The calls made so far, and the ways in which a surrogate could read them."""

from dataclasses import dataclass

import numpy as np
import scipy  # it loads `spatial` at first use

from integray.methods.numerics.arrays import Bools, Floats
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.search.design_points import margin_units
from integray.methods.surrogates.emulator import Reading

_LARGEST_LOG = 300.0
_STEEPEST = 1.0  # a cut margin's slope, over the median one
_NEAREST = 1e-9
_UNDERFLOWING = 20.0  # logarithms that span more than this make a zero look like one more small value


@dataclass(frozen=True)
class Observations:
    """Every field has one column for each point."""

    scores: Floats
    logs: Floats
    """The logarithm of |integrand on the cube|, for each row of the problem."""
    signs: Floats
    margins: Floats
    """An event's margins; no rows otherwise."""
    log_jacobians: Floats
    errors: Bools
    """Where the model met an error that the job tolerates."""

    @classmethod
    def at(cls, problem: Problem, scores: Floats, log_weights: Floats) -> "Observations":
        """Call the function. The weights are for the problem's ledger, and do not enter the fields."""
        placement = problem.domain.place(ScorePoints(scores))
        values = problem.evaluate_placed(placement, log_weights)
        logs = np.array([values.logs(row) for row in range(len(values.rows))]) - log_weights
        margins = np.empty((0, values.count)) if values.margins is None else values.margins
        log_jacobians = placement.log_jacobian + np.zeros(values.count)
        errors = np.zeros(values.count, bool) if problem.caller.errors is None else problem.caller.errors
        return cls(scores, logs, np.copysign(1.0, values.rows), margins, log_jacobians, errors)

    def take(self, columns: Bools) -> "Observations":
        return Observations(*(array[..., columns] for array in vars(self).values()))

    def merge(self, other: "Observations") -> "Observations":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Observations(*(np.concatenate(pair, axis=-1) for pair in pairs))

    @property
    def count(self) -> int:
        return self.scores.shape[1]

    @property
    def log_unit(self) -> float:
        """The logarithm of the largest size that the integrand is known to reach."""
        if len(self.margins) and np.isfinite(self.log_jacobians).any():
            return float(self.log_jacobians[np.isfinite(self.log_jacobians)].max())
        if self.logs[0].max() == -np.inf:
            return 0.0
        return float(self.logs[0].max())

    def heights(self, log_unit: float) -> Floats:
        """Return each row on the cube over exp(log_unit)."""
        return self.signs * np.exp(np.minimum(self.logs - log_unit, _LARGEST_LOG))

    def readings(self, problem: Problem, is_cut: bool) -> list[Reading]:
        """`is_cut` bounds an event's margin by the distance to the other side, which takes away its jumps."""
        if problem.event and np.ptp(self.log_jacobians) == 0:
            return [Reading("margin", self._margin(problem, is_cut))]
        heights = self.heights(self.log_unit)[0]
        readings = [Reading("value", heights)]
        is_live = np.isfinite(self.logs[0] - self.log_jacobians)
        if is_live.sum() < 2 or self.signs[0, is_live].min() < 0:
            return readings
        logs = self.logs[0] - self.log_jacobians
        if not is_live.all() and np.ptp(logs[is_live]) < _UNDERFLOWING:
            return readings
        logs = np.where(is_live, logs, logs[is_live].min())
        log_heights = np.where(is_live, self.logs[0], self.logs[0, is_live].min()) - self.log_unit
        return [*readings, Reading("logarithm", logs - logs.max(), -float(log_heights.sum()), float(logs.max()))]

    def _margin(self, problem: Problem, is_cut: bool) -> Floats:
        """Return one finite number for each point, which is positive just where the event occurred."""
        assert problem.event
        units = margin_units(self.margins) if len(self.margins) > 1 else np.ones(1)
        sizes = abs(problem.event.score(self.margins / units[:, None]))
        occurred = self.logs[0] > -np.inf
        is_telling = np.isfinite(sizes) & (sizes > 0)
        distances = signed_distances(self.scores, occurred)
        if len(np.unique(sizes[is_telling])) <= 2:
            return distances
        sizes = np.where(is_telling, sizes, np.median(sizes[is_telling]))
        if is_cut:
            sizes = np.minimum(sizes, _STEEPEST * np.median(sizes / abs(distances)) * abs(distances))
        return np.sign(distances) * sizes


def signed_distances(scores: Floats, is_inside: Bools) -> Floats:
    """Return a margin for points known only as inside or outside: the distance to the nearest on the other side.

    A process fitted to the bare step would take the jump for roughness everywhere.
    """
    if is_inside.all() or not is_inside.any():
        return np.where(is_inside, 1.0, -1.0)
    distances = scipy.spatial.distance.cdist(scores[:, is_inside].T, scores[:, ~is_inside].T) + _NEAREST
    margins = np.empty(len(is_inside))
    margins[is_inside] = distances.min(axis=1)
    margins[~is_inside] = -distances.min(axis=0)
    return margins
