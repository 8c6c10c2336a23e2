"""Keeping clear of the noise that cancellation makes at an interval's end.

Near 0, (exp(x) - 1 - x)/x**2 is rounding error divided by x². Ordinary points never go there, but a sampler
that looks for mass finds that noise and integrates it faithfully. So the ends are inspected for outputs that are
level and then turn erratic and large. At a point beyond, such an output keeps its last smooth value, but only if it
is level there too: in another region of the domain it may have a true singularity.

The same lines show a true pole at a face, however faint. Their points then test each proposal's reach.
"""

from dataclasses import dataclass, field

import numpy as np

from integray.methods.domain import Placement
from integray.methods.domain.interval import Interval
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Array, Floats
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.problem.ledger import Counts
from integray.methods.proposals.draws import MOST_STEERING_ROWS, Draws
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.axes import MOST_NUMBERS_A_QUERY
from integray.methods.search.objective import Objective
from integray.methods.search.queries import LOGS, PIECES, Search

CALLS_A_POINT = 3
"""The most evaluations that one point may take once there are clipping bounds."""

_DEPTHS = 10.0 ** -np.arange(3, 14)
_TRIPLE = np.array([1, 1.0013, 1.0026])
_ERRATIC = 1e-3  # in the second difference of the logarithm
_LEVEL = 0.3  # the most that the logarithm may change over the last smooth decade
_RISE = 2.0
_LARGEST_ERROR = 1e-6
_MOST_AXES = 24
_MOST_LINES = 5
_MOST_PIECES = 32
_BUDGET_SHARE = 1 / 20
_COST_A_LINE = 2 * len(_DEPTHS) * len(_TRIPLE)


@dataclass(frozen=True)
class ClippingBounds:
    """The tail probabilities beyond which some outputs are not to be believed."""

    depths: Floats
    """For the lower and the upper end of each axis, as (2, dimension); 0 where there is no noise."""
    errors: Floats
    """Each steering row's relative error from being taken as level. It is 0 for those that are left alone."""

    def row_errors(self, rows: int) -> Floats:
        if len(self.errors) == MOST_STEERING_ROWS:  # the others were not inspected
            return np.full(rows, self.errors.max())
        return np.pad(self.errors, (0, max(rows - len(self.errors), 0)))[:rows]

    def mend(self, problem: Problem, placement: Placement, raw: Array) -> Array:
        """Return the integrand's values with the noise replaced."""
        points = problem.domain.locate(placement.values)
        depths = np.where(self.depths > 0, self.depths, -np.inf)[..., None]
        beyond = np.flatnonzero((np.array(points.tails()) < depths).any(axis=(0, 1)))
        if not beyond.size:
            return raw
        problem.charge(Counts((CALLS_A_POINT - 1) * len(beyond)))
        scores = points.take(beyond).scores()
        log_jacobian = np.broadcast_to(placement.log_jacobian, points.count)[beyond]
        held, inner = (self._held(problem, scores, factor, log_jacobian) for factor in (1, 10))
        is_logarithmic = problem.job.log_integrand is not None
        change = held - inner if is_logarithmic else np.log(abs(held / inner))
        parts = 1 + np.iscomplexobj(raw)
        is_noisy = self.row_errors(parts * len(raw)).reshape(-1, parts).sum(axis=1) > 0
        raw = raw.copy()
        raw[:, beyond] = np.where(is_noisy[:, None] & (abs(change) < _LEVEL), held, raw[:, beyond])
        return raw

    def _held(self, problem: Problem, scores: Floats, factor: float, log_jacobian: Floats) -> Array:
        """Return the values that make the integrand on the cube what it is at `factor` times the depths."""
        bounds = np.where(self.depths > 0, normal.quantile(self.depths), -np.inf)[..., None]
        goals = normal.quantile(factor * self.depths)[..., None]
        moved = np.where(scores < bounds[0], goals[0], np.where(-scores < bounds[1], -goals[1], scores))
        placement = problem.domain.place(ScorePoints(moved))
        values = problem.integrand.rows(placement.values, placement.count)
        if problem.job.log_integrand is not None:
            return values + (placement.log_jacobian - log_jacobian)
        return values * np.exp(placement.log_jacobian - log_jacobian)


@dataclass(frozen=True)
class Ends:
    """What the inspection found."""

    clipping: ClippingBounds | None = None
    poles: list[Draws] = field(default_factory=list)
    """Points at which the integrand rises towards a face."""


@dataclass(frozen=True)
class Inspection:
    """Looks along a few lines towards both ends of each interval."""

    budget: int

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[Ends]:
        domain = problem.domain
        spans = [domain.rows[name] for name, variable in domain.variables.items() if isinstance(variable, Interval)]
        affordable = int(_BUDGET_SHARE * self.budget) // _COST_A_LINE
        axes = [axis for span in spans for axis in range(span.start, span.stop)][: min(affordable, _MOST_AXES)]
        if problem.event or not axes:
            return Ends()
        lines = int(np.clip(affordable // (4 * len(axes)), 1, _MOST_LINES if problem.dimension > 1 else 1))
        lines = min(lines, max(MOST_NUMBERS_A_QUERY // (problem.dimension * len(axes) * _COST_A_LINE), 1))
        strata = rng.permuted(np.tile(np.arange(lines), (problem.dimension, 1)), axis=1)
        reach = -normal.quantile(np.outer(_DEPTHS, _TRIPLE))
        scores = np.empty((problem.dimension, len(axes), 2, lines, *reach.shape))
        scores[:] = normal.quantile((strata + rng.uniform(0.3, 0.7, strata.shape)) / lines)[
            :, None, None, :, None, None
        ]
        scores[axes, np.arange(len(axes))] = np.array([-reach, reach])[:, None]
        objective = Objective(problem, Coordinates.scores(problem.dimension), self.budget)
        log_jacobians = normal.log_density(scores.reshape(len(scores), -1)).reshape(scores.shape[1:])
        heights = (yield from objective.read(scores, LOGS)) - log_jacobians
        depths, errors = _noise(heights)
        pieces = problem.parts.pieces
        if 1 < len(pieces) <= _MOST_PIECES:  # on these lines, other pieces or an underflow may hide one's noise
            first = scores[:, :, :, :1]
            logs = (yield from objective.read(first, PIECES))[::2] - log_jacobians[:, :, :1]
            rows = np.minimum([piece.output for piece in pieces], len(depths) - 1)
            for found, own in zip((depths, errors), _noise(logs), strict=True):
                np.maximum.at(found, rows, own)
        last_smooth = depths.max(axis=(0, 3))
        is_noise = last_smooth[..., None, None] > _DEPTHS
        poles = [_rising(scores[..., 0], np.where(is_noise, -np.inf, heights[..., 0]))]
        if not depths.any():
            return Ends(poles=poles)
        bounds = np.zeros((2, problem.dimension))
        bounds[:, axes] = last_smooth.T
        return Ends(ClippingBounds(bounds, errors.max(axis=3).sum(axis=(1, 2))), poles)


def _rising(scores: Floats, logs: Floats) -> Draws:
    """Return the points well above the start of their line. Each stands for that line's share of a decade of depth.

    Both arrays end in the lines and then the depths.
    """
    is_rising = (logs > logs[..., :1] + np.log(_RISE)).any(axis=0)
    volumes = np.broadcast_to(_DEPTHS * (10**0.5 - 10**-0.5) / logs.shape[-2], is_rising.shape)[is_rising]
    kept = logs[:, is_rising]
    no_margins = np.empty((0, len(volumes)))
    return Draws(scores[:, is_rising], kept, np.ones_like(kept), no_margins, -np.log(volumes), np.zeros(len(volumes)))


def _noise(logs: Floats) -> tuple[Floats, Floats]:
    """Return, for each line that turns to noise, its last smooth depth and the error of stopping there; else zeros."""
    is_smooth = np.logical_and.accumulate(abs(logs @ [1, -2, 1]) < _ERRATIC, axis=-1)
    last = is_smooth.sum(axis=-1, keepdims=True) - 1
    level, before = (np.take_along_axis(logs[..., 0], index, axis=-1)[..., 0] for index in (last, last - 1))
    last = last[..., 0]
    grows = np.where(is_smooth, -np.inf, logs.max(axis=-1)).max(axis=-1) > level + np.log(10)
    errors = _DEPTHS[last] * np.exp(level - logs[..., 0, 0]) * (abs(np.expm1(before - level)) + _ERRATIC)
    is_noise = (last > 0) & grows & (errors < _LARGEST_ERROR) & (abs(before - level) < _LEVEL)
    return np.where(is_noise, _DEPTHS[last], 0.0), np.where(is_noise, errors, 0.0)
