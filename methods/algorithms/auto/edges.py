"""Keeping clear of the noise that cancellation makes at an interval's end, where more bits cannot be had.

Near 0, (exp(x) - 1 - x)/x**2 is rounding error divided by x², and (1 - cos(x))/x**2.9 rounds to 0 where a sixth of its
mass lies. So the ends are inspected for outputs that follow a power of the depth and then turn erratic. Beyond that,
such an output is extrapolated, but only if it has that power there too: elsewhere it may have a true singularity.

The same lines show a true pole at a face, however faint. Their points then test each proposal's reach.
"""

from dataclasses import dataclass, field

import numpy as np

from integray.methods.domain import Placement
from integray.methods.domain.interval import Interval
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Array, Floats, Ints
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.problem.ledger import Counts
from integray.methods.proposals.draws import MOST_STEERING_ROWS, Draws
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.objective import Objective
from integray.methods.search.queries import LOGS, PIECES, Search
from integray.methods.solvers.differences import MOST_NUMBERS_A_QUERY

CALLS_A_POINT = 3
"""The most evaluations that one point may take once there are clipping bounds."""

_DEPTHS = 10.0 ** -np.arange(3, 18)
_DEPTHS_OF_A_GRAPH = 11  # it is evaluated again in more bits, or has its poles read
_TRIPLE = 1.0013 ** np.arange(3)
_DECADE = np.log(10)
_AUDIBLE = 1e-8
_ROUGHNESS_OF_A_BEND = 3e-5  # ten times what a smooth function has
_LEAST_MASS = 1e-9
_LEAST_DECAY = 1e-3
_ERRATIC = 1e-3  # in the second difference of the logarithm
_LEVEL = 0.3  # the most that the logarithm may change over the last smooth decade
_RISE = 2.0
_LARGEST_ERROR = 1e-6
_MOST_AXES = 24
_MOST_LINES = 5
_MOST_PIECES = 32
_BUDGET_SHARE = 1 / 20


@dataclass(frozen=True)
class ClippingBounds:
    """The tail probabilities beyond which some outputs are not to be believed."""

    depths: Floats
    """For the lower and the upper end of each axis, as (2, dimension); 0 where there is no noise."""
    errors: Floats
    """Each steering row's relative error from being extrapolated. It is 0 for those that are left alone."""
    rises: Floats
    """What the logarithm gains in a decade at each end."""

    def row_errors(self, rows: int) -> Floats:
        if len(self.errors) == MOST_STEERING_ROWS:  # the others were not inspected
            return np.full(rows, self.errors.max())
        return np.pad(self.errors, (0, max(rows - len(self.errors), 0)))[:rows]

    def mend(self, problem: Problem, placement: Placement, raw: Array) -> Array:
        """Return the integrand's values with the noise replaced."""
        points = placement.points or problem.domain.locate(placement.values)
        depths = np.where(self.depths > 0, self.depths, -np.inf)[..., None]
        tails = np.array(points.tails())
        beyond = np.flatnonzero((tails < depths).any(axis=(0, 1)))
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
        is_beyond = tails[..., beyond] < depths
        decades = np.log10(
            depths / np.maximum(tails[..., beyond], 1e-300), where=is_beyond, out=np.zeros(is_beyond.shape)
        )
        gain = change * decades.sum(axis=(0, 1)) / is_beyond.sum(axis=(0, 1))
        is_alike = (abs(change) < _LEVEL) | (
            abs(change - (self.rises[..., None] * is_beyond).sum(axis=(0, 1))) < _LEVEL
        )
        raw = raw.copy()
        extrapolated = held + gain if is_logarithmic else held * np.exp(gain)
        raw[:, beyond] = np.where(is_noisy[:, None] & is_alike, extrapolated, raw[:, beyond])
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
        ladder = _DEPTHS[:_DEPTHS_OF_A_GRAPH] if problem.formula else _DEPTHS
        cost = 2 * len(ladder) * len(_TRIPLE)
        affordable = int(_BUDGET_SHARE * self.budget) // cost
        axes = [axis for span in spans for axis in range(span.start, span.stop)][: min(affordable, _MOST_AXES)]
        if problem.event or not axes:
            return Ends()
        lines = int(np.clip(affordable // (4 * len(axes)), 1, _MOST_LINES if problem.dimension > 1 else 1))
        lines = min(lines, max(MOST_NUMBERS_A_QUERY // (problem.dimension * len(axes) * cost), 1))
        strata = rng.permuted(np.tile(np.arange(lines), (problem.dimension, 1)), axis=1)
        reach = -normal.quantile(np.outer(ladder, _TRIPLE))
        scores = np.empty((problem.dimension, len(axes), 2, lines, *reach.shape))
        scores[:] = normal.quantile((strata + rng.uniform(0.3, 0.7, strata.shape)) / lines)[
            :, None, None, :, None, None
        ]
        scores[axes, np.arange(len(axes))] = np.array([-reach, reach])[:, None]
        objective = Objective(problem, Coordinates.scores(problem.dimension), self.budget)
        log_jacobians = normal.log_density(scores.reshape(len(scores), -1)).reshape(scores.shape[1:])
        heights = (yield from objective.read(scores, LOGS)) - log_jacobians
        depths, errors, rises = _noise(heights)
        pieces = problem.parts.pieces
        is_refined = problem.precision and problem.precision.sharpens(axes[0])
        # On these lines, other pieces or an underflow may hide one's noise.
        if 1 < len(pieces) <= _MOST_PIECES and not is_refined:
            first = scores[:, :, :, :1]
            logs = (yield from objective.read(first, PIECES))[::2] - log_jacobians[:, :, :1]
            rows = np.minimum([piece.output for piece in pieces], len(depths) - 1)
            for found, own in zip((depths, errors, rises), _noise(logs, may_fade=False), strict=True):
                np.maximum.at(found, rows, own)
        last_smooth = depths.max(axis=(0, 3))
        is_noise = last_smooth[..., None, None] > ladder
        poles = [_rising(scores[..., 0], np.where(is_noise, -np.inf, heights[..., 0]))]
        if not depths.any():
            return Ends(poles=poles)
        bounds = np.zeros((2, 2, problem.dimension))
        bounds[..., axes] = [last_smooth.T, rises.max(axis=(0, 3)).T]
        return Ends(ClippingBounds(bounds[0], errors.max(axis=3).sum(axis=(1, 2)), bounds[1]), poles)


def _rising(scores: Floats, logs: Floats) -> Draws:
    """Return the points well above the start of their line. Each stands for that line's share of a decade of depth.

    Both arrays end in the lines and then the depths.
    """
    is_rising = (logs > logs[..., :1] + np.log(_RISE)).any(axis=0)
    volumes = np.broadcast_to(_DEPTHS[: logs.shape[-1]] * (10**0.5 - 10**-0.5) / logs.shape[-2], is_rising.shape)[
        is_rising
    ]
    kept = logs[:, is_rising]
    no_margins = np.empty((0, len(volumes)))
    return Draws(scores[:, is_rising], kept, np.ones_like(kept), no_margins, -np.log(volumes), np.zeros(len(volumes)))


@np.errstate(all="ignore")
def _noise(logs: Floats, may_fade: bool = True) -> Floats:
    """Return the best depth to extrapolate each line from, the error, and the rise. All are 0 if it has no noise.

    A piece may not fade, since its power is not that of the output, which is what is extrapolated.
    """
    depths, heights, roughness = _DEPTHS[: logs.shape[-2]], logs[..., 0], abs(logs @ [1, -2, 1])
    rises = np.diff(heights, prepend=heights[..., :1])
    # Deep in the noise a triple lies on one stair of the rounding. It looks smooth again, but has another slope.
    slopes = (logs[..., 0] - logs[..., 1]) / np.log10(_TRIPLE[1])
    loudest = np.maximum.accumulate(roughness, axis=-1)
    is_on_a_stair = (abs(slopes - rises) > _LEVEL) & (roughness < loudest / 10) & (loudest > _AUDIBLE)
    is_smooth = np.logical_and.accumulate((roughness < _ERRATIC) & ~is_on_a_stair, axis=-1)
    last = is_smooth.sum(axis=-1, keepdims=True) - 1
    bends = abs(np.diff(rises, prepend=0))
    decades = 1 / np.maximum(_DECADE - rises, _LEAST_DECAY)  # over which the mass beyond falls by e
    # The whole integral is judged from the first two depths' power, continued inwards.
    inwards = np.clip(rises[..., 1:2], 0, _DECADE)
    log_whole = heights[..., :1] + inwards * np.log10(depths[0]) - np.log1p(-np.minimum(inwards / _DECADE, 0.9))
    masses = depths * np.exp(heights - log_whole) * _DECADE * decades
    errors = np.minimum(masses * (bends + loudest) * (1 + decades) ** 2, 1)
    errors = np.where(is_smooth & (depths < depths[0]), errors, np.inf)

    def at(values: Array, index: Ints) -> Array:
        return np.take_along_axis(values, index, axis=-1)

    expected = at(heights, last) + at(rises, last) * (np.arange(len(depths)) - last)
    grows = (~is_smooth & (logs.max(axis=-1) > expected + _DECADE)).any(axis=-1, keepdims=True)
    drops = (~is_smooth & (logs.min(axis=-1) < expected - _LEVEL)).any(axis=-1, keepdims=True)
    is_level = (abs(at(rises, last)) < _LEVEL) & (at(errors, last) < _LARGEST_ERROR)
    # A true cut-off comes with no warning, or bends first. Rounding makes itself felt for decades before it takes over.
    is_heard = loudest > _AUDIBLE + _ROUGHNESS_OF_A_BEND * bends
    is_fading = at(is_heard & (bends < _LEVEL) & (masses > _LEAST_MASS), last)
    is_noise = (last > 0) & ((grows & is_level) | ((grows | drops) & is_fading & may_fade))
    best = errors.argmin(axis=-1, keepdims=True)
    return np.where(is_noise, [depths[best], at(errors, best), at(rises, best)], 0.0)[..., 0]
