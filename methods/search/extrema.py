"""The least and greatest values of the first output in many boxes at once.

All the searches move in step, so each iteration is one call of the integrand. A position is given as
fractions of the way across its box, (dimension, ..., boxes).
"""

import numpy as np

from integray.methods.numerics.arrays import Floats
from integray.methods.point_sets.strata.boxes import Boxes
from integray.methods.problem import Problem
from integray.methods.solvers.newton import ascent, stencil

MARGIN = 1e-6  # kept from the walls, where the integrand may be infinite
_STEPS = (0.1, 0.03, 0.01, 0.003)
_REACHES = (0.6, 0.4, 0.2, 0.1)  # the longest move after each


class Prober:
    """The first output within some boxes, as heights: sign(f) × exp(asinh(log|f| − origin)).

    Heights keep the order of the values and neither under- nor overflow, so a search can climb from exp(−10⁶).
    """

    def __init__(self, problem: Problem, boxes: Boxes) -> None:
        self.problem = problem
        self.boxes = boxes
        self._origin = -np.inf

    def __call__(self, fractions: Floats) -> Floats:
        points = self.boxes.points(fractions.reshape(len(fractions), -1, len(self.boxes)))
        values = self.problem.evaluate(points, probe=True)
        logs = values.logs()
        if self._origin == -np.inf:
            self._origin = float(logs.max())
        sizes = np.exp(np.arcsinh(np.subtract(logs, self._origin, out=logs, where=logs > -np.inf)))
        return np.copysign(sizes, values.rows[0]).reshape(fractions.shape[1:])

    def logs(self, heights: Floats) -> Floats:
        """Return log|f| at these heights."""
        return self._origin + _logs_from_origin(heights)


def _logs_from_origin(heights: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.sinh(np.log(abs(heights)))


def in_units_of(unit: Floats, heights: Floats) -> Floats:
    """Return the values behind the heights, over the size of the value behind `unit`."""
    logs = _logs_from_origin(heights) - _logs_from_origin(np.where(unit == 0, 1.0, unit))
    return np.sign(heights) * np.exp(np.minimum(logs, 600))


def along_axes(centres: Floats, targets: Floats) -> Floats:
    """Return the centres with one coordinate moved to each of its k targets, as (dimension, k, dimension, ...)."""
    dimension = len(centres)
    moved = np.broadcast_to(centres[:, None, None], (dimension, *targets.shape)).copy()
    moved[np.arange(dimension), :, np.arange(dimension)] = targets.swapaxes(0, 1)
    return moved


def pick(candidates: Floats, scores: Floats) -> Floats:
    """Return, of candidates (dimension, k, ...), those with the highest scores (k, ...)."""
    return np.take_along_axis(candidates, scores.argmax(axis=0)[None, None], axis=1)[:, 0]


def climb(probe: Prober, starts: Floats, heights: Floats, signs: Floats) -> tuple[Floats, Floats]:
    """Climb from starts (dimension, k, boxes), up where the sign (k, boxes) is 1 and down where it is −1.

    The best place seen and its height are kept, so a step that fails, as at a kink, costs only its evaluations.
    """
    dimension = len(starts)
    shape = stencil(dimension).T[:, :, None, None]
    best = centre = starts
    best_score = heights * signs
    for step, reach in zip(_STEPS, _REACHES, strict=True):
        steps = np.where(centre < 0.5, step, -step)
        tried = centre[:, None] + shape * steps[:, None]
        scores = probe(tried) * signs
        limits = np.maximum(MARGIN - centre, -reach), np.minimum(1 - MARGIN - centre, reach)
        by_search = (part.reshape(len(part), -1).T for part in (_to_fit(scores), steps, *limits))
        newton = centre + ascent(*by_search).T.reshape(dimension, *signs.shape)
        failed = scores.max(axis=0) < best_score
        best = np.where(failed, best, pick(tried, scores))
        best_score = np.maximum(best_score, scores.max(axis=0))
        centre = np.where(failed, (best + centre) / 2, newton)
    return best, best_score * signs


def climb_cost(dimension: int) -> int:
    return len(_STEPS) * len(stencil(dimension))


def _to_fit(scores: Floats) -> Floats:
    """Return logarithms, which make a Gaussian peak a quadratic, where a stencil has one sign; else the values."""
    one_sign = (np.sign(scores) * np.sign(scores[0]) > 0).all(axis=0)
    logs = np.sign(scores) * _logs_from_origin(np.where(one_sign, scores, 1.0))
    return np.where(one_sign, logs, in_units_of(abs(scores).max(axis=0), scores))
