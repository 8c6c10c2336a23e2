"""Looking for further modes where the known ones suggest them.

A posterior's modes are seldom unrelated, and an optimiser or a tempered run finds some and misses their like.

- A spike may stand on a mode's slopes, where a climb steps over it, so the best mode is sampled from within.
- Aliases and wells lie along one axis from the best mode, so each axis is swept.
- Wells along several axes combine, so a jump from the best mode is tried from the others too.
  So is one in any direction that joins two pairs of modes.
- Labels switch and signs flip, so the exchanges that are measured, that a vector allows, or that relate two modes,
  are tried on all.

An image that falls away as its source does takes over that one's Gaussian, for a few evaluations.
"""

import itertools
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Bools, Floats, Ints, highest
from integray.methods.problem import Problem
from integray.methods.proposals.gaussian import Gaussian, as_matrix, times
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.exchanges import exchanges
from integray.methods.search.modes import Mode, curvature_cost, distinct, find_modes
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search
from integray.methods.search.survey import Found

_SWEEP_SHARE = 1 / 4  # of the budget
_MOST_POINTS_A_LINE = 1024
_MOST_SWEPT_STARTS = 24
_FEWEST_POINTS_A_LINE = 16
_VALLEY_DEPTH = 1.0
_NEGLIGIBLE = 14.0  # in log height, against the best mode
_HOPEFUL_STARTS = 4  # climbed from however low they are, since the other coordinates have yet to adapt
_SAME_HEIGHT = 0.1
_APART = 3.0  # deviations
_COPY_COST = 6
_MOST_NUMBERS = 2**11  # modes times dimensions
_MOST_IMAGES = 2**13  # in a wave
_STEP = 0.01  # in deviations
_MOST_INNER_POINTS = 2**14
_INNER_SCALES = (0.1, 0.8)  # of the mode's own
_MOST_EXCHANGES = 64
_MOST_JUMPS = 32
_MOST_MOVED_AXES = 2
_MOST_PAIRED_MODES = 32


Move = Callable[[Floats], Floats]
"""A map of points that may take one mode to another. It gives NaN where it leaves the domain."""


@dataclass(frozen=True)
class Images:
    log_scales: Floats
    budget: int
    known: list[Mode]
    """Heaviest first."""
    most: int
    """The modes that can be kept."""

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[Found]:
        objective = Objective(problem, Coordinates.unbounded(problem.domain), self.budget, self.log_scales)
        modes, most = self.known.copy(), min(self.most, _MOST_NUMBERS // problem.dimension)
        anywhere = modes[0].gaussian.place(rng.standard_normal((problem.dimension, 1)))[:, 0]
        orders = yield from exchanges(objective, anywhere)
        if not any(mode.is_imaged and mode.log_mass > modes[0].log_mass - _VALLEY_DEPTH for mode in modes):
            budget = int(_SWEEP_SHARE * objective.left)
            spikes = yield from _on_its_slopes(objective, modes, budget, rng)
            wells = yield from along_axes(objective, modes, np.arange(problem.dimension), budget, rng)
            starts = np.hstack([spikes, wells])
            modes += yield from _new_modes(objective, modes, starts[:, : _affordable(objective) // 2])
        latest, has_more = [mode for mode in modes if not mode.is_imaged], False
        while latest and len(modes) <= most:
            modes.sort(key=lambda mode: -mode.log_mass)
            moves = _moves(problem, objective.coordinates, modes, orders)
            images = yield from _high_images(objective, modes, latest, moves, most + 1, rng)
            has_more |= len(images) * _COPY_COST > objective.left
            copies, others = yield from _copies(objective, images[: objective.left // _COPY_COST], rng)
            copies = distinct(copies, len(copies), beside=modes)
            starts = _unexplained(others, copies)
            has_more |= starts.shape[1] > _affordable(objective)
            latest = copies + (yield from _new_modes(objective, modes + copies, starts[:, : _affordable(objective)]))
            modes += latest
        new = [mode for mode in modes if not any(mode is known for known in self.known)]
        return Found(new, has_more=has_more or bool(latest), symmetries=orders)


class _Image(NamedTuple):
    source: Mode
    move: Move
    place: Floats


def _high_images(
    objective: Objective, modes: list[Mode], latest: list[Mode], moves: list[Move], most: int, rng: np.random.Generator
) -> Search[list[_Image]]:
    """Return the images of the latest modes that are signs of further ones, highest first."""
    means = _means(latest)
    places = np.hstack([np.empty((len(means), 0)), *(move(means) for move in moves)])
    cells = np.round(places / modes[0].gaussian.deviations[:, None])
    which = rng.permutation(np.unique(cells, axis=1, return_index=True)[1])[:_MOST_IMAGES]
    which = which[_is_unexplained(places[:, which], modes)][: objective.left // 4]
    if not which.size:
        return []
    heights = yield from objective.log_density(places[:, which])
    # An image that is no higher than a known mode's own slope there is no sign of another.
    is_high = heights > np.maximum(_slopes(modes, places[:, which]) + _VALLEY_DEPTH, modes[0].log_height - _NEGLIGIBLE)
    which = which[is_high][np.argsort(-heights[is_high], kind="stable")]
    which = which[_apart(places[:, which], modes[0], most)]
    return [_Image(latest[index % len(latest)], moves[index // len(latest)], places[:, index]) for index in which]


def _copies(objective: Objective, images: list[_Image], rng: np.random.Generator) -> Search[tuple[list[Mode], Floats]]:
    """Return the images that have their sources' shape, and so need no climb; and the places of the others."""
    dimension = objective.problem.dimension
    if not images:
        return [], np.empty((dimension, 0))
    # The mean, a draw, and the one opposite.
    scores = rng.standard_normal((dimension, 1)) * np.array([0, 1, -1])
    around = [image.source.gaussian.place(scores) for image in images]
    pairs = [np.hstack([own, image.move(own)]) for image, own in zip(images, around, strict=True)]
    before, after = np.hsplit((yield from objective.log_density(np.stack(pairs, axis=1))), 2)
    with np.errstate(invalid="ignore"):
        is_copy = np.ptp(after - before, axis=1) < _SAME_HEIGHT
    copies = [_carried(images[index], after[index, 0] - before[index, 0]) for index in np.flatnonzero(is_copy)]
    others = [image.place for image, own in zip(images, is_copy, strict=True) if not own]
    return [copy for copy in copies if copy], np.array(others).reshape(-1, dimension).T


def _carried(image: _Image, rise: float) -> Mode | None:
    source = image.source.gaussian
    root = (image.move(source.mean[:, None] + _STEP * as_matrix(source.root)) - image.place[:, None]) / _STEP
    gaussian = Gaussian.if_regular(image.place, root)
    return Mode(gaussian, float(image.source.log_height + rise + gaussian.log_normaliser)) if gaussian else None


def _on_its_slopes(objective: Objective, modes: list[Mode], budget: int, rng: np.random.Generator) -> Search[Floats]:
    """Return the point that stands highest above the best mode, if any does, of draws at all distances within it."""
    best, dimension = modes[0], objective.problem.dimension
    count = min(budget, _MOST_INNER_POINTS)
    if not count:
        return np.empty((dimension, 0))
    points = best.gaussian.place(rng.standard_normal((dimension, count)) * np.geomspace(*_INNER_SCALES, count))
    excess = (yield from objective.log_density(points)) - np.maximum(_slopes(modes, points), best.log_height)
    return points[:, [excess.argmax()] if excess.max() > _SAME_HEIGHT else []]


def _slopes(modes: list[Mode], points: Floats) -> Floats:
    return np.max([mode.log_mass + mode.gaussian.log_density(points) for mode in modes], axis=0)


def jumps_between(means: Floats, deviations: Floats) -> Floats:
    """Return, as columns, the ways from the first mode to those others that differ from it along few axes."""
    jumps = means[:, 1:] - means[:, :1]
    moves = abs(jumps) > _APART * deviations[:, None]
    counts = moves.sum(axis=0)
    return (jumps * moves)[:, (counts > 0) & (counts <= min(_MOST_MOVED_AXES, len(means) - 1))][:, :_MOST_JUMPS]


def _repeated_jumps(modes: list[Mode]) -> Floats:
    """Return the shortest ways, in any direction, that join two pairs of the best modes: the steps of a lattice."""
    means = _means(modes[:_MOST_PAIRED_MODES])
    first, second = np.triu_indices(means.shape[1], 1)
    jumps = means[:, first] - means[:, second]
    white = times(modes[0].gaussian.whitener, jumps)
    squares = np.sum(white**2, axis=0)
    is_same = squares[:, None] + squares - 2 * abs(white.T @ white) < 1
    is_repeated = (is_same.sum(axis=0) > 1) & (squares > _APART**2)
    is_first = ~np.triu(is_same, 1).any(axis=0)
    chosen = np.flatnonzero(is_repeated & is_first)
    return jumps[:, chosen[highest(-squares[chosen], _MOST_JUMPS)]]


def _means(modes: list[Mode]) -> Floats:
    return np.array([mode.gaussian.mean for mode in modes]).T


def _affordable(objective: Objective) -> int:
    """Return how many modes the budget can still describe, from starts that are nearly on them."""
    return objective.left // (2 * curvature_cost(len(objective.coordinates.kinds)) + 100)


def _new_modes(objective: Objective, modes: list[Mode], starts: Floats) -> Search[list[Mode]]:
    climbed = [mode for mode in (yield from find_modes(objective, starts)) if not mode.is_collapsed]
    return distinct(climbed, len(climbed), beside=modes)


def along_axes(
    objective: Objective, modes: list[Mode], axes: Ints, budget: int, rng: np.random.Generator
) -> Search[Floats]:
    """Return the other tops on these lines through the best mode, highest first."""
    best = modes[0]
    centre = best.gaussian.mean
    dimension = len(centre)
    quarter = min(budget // len(axes), _MOST_POINTS_A_LINE) // 4
    if 4 * quarter < _FEWEST_POINTS_A_LINE:
        return np.empty((dimension, 0))
    strata = (np.arange(2 * quarter - 1) + rng.random((dimension, 1))) / (2 * quarter - 1)
    across = objective.coordinates.of_scores(normal.quantile(strata))
    near = best.gaussian.deviations[:, None] * np.geomspace(2, 300, quarter)
    lines = np.sort(np.hstack([across, centre[:, None] + np.hstack([near, -near]), centre[:, None]]), axis=1)
    lines = lines[axes]
    heights = np.empty_like(lines)
    # Each query is kept to a size that can be sent to the workers.
    for some in np.array_split(np.arange(len(axes)), min(1 + dimension * lines.size // 2**21, len(axes))):
        points = np.broadcast_to(centre[:, None, None], (dimension, len(some), lines.shape[1])).copy()
        points[axes[some], np.arange(len(some))] = lines[some]
        heights[some] = yield from objective.log_density(points)
    tops = []
    for axis, line, height in zip(axes.tolist(), lines, heights, strict=True):
        middle = int(np.searchsorted(line, centre[axis]))
        for way in (np.arange(middle, len(line)), np.arange(middle, -1, -1)):
            profile = height[way]
            is_top = (profile >= np.r_[profile[1:], -np.inf]) & (profile > np.r_[np.inf, profile[:-1]])
            is_top &= profile > np.minimum.accumulate(profile) + _VALLEY_DEPTH
            tops += [(height[index], axis, line[index]) for index in way[is_top]]
    tops.sort(reverse=True)
    high = sum(height > best.log_height - _NEGLIGIBLE for height, _, _ in tops)
    tops = tops[: high + len(modes) + _HOPEFUL_STARTS + _MOST_SWEPT_STARTS // dimension]
    starts = np.tile(centre[:, None], len(tops))
    for column, (_, axis, value) in enumerate(tops):
        starts[axis, column] = value
    return _unexplained(starts, modes)


def _unexplained(points: Floats, modes: list[Mode]) -> Floats:
    return points[:, _is_unexplained(points, modes)]


def _is_unexplained(points: Floats, modes: list[Mode]) -> Bools:
    """Say which points are in the domain, and not at a known mode."""
    is_new = np.isfinite(points.sum(axis=0))
    for mode in modes:
        is_new[is_new] = np.sum(mode.gaussian.whiten(points[:, is_new]) ** 2, axis=0) > _APART**2
    return is_new


def _apart(points: Floats, typical: Mode, most: int) -> list[int]:
    """Return the first so many points that are no repeats."""
    scaled = points / typical.gaussian.deviations[:, None]
    kept: list[int] = []
    for column in range(points.shape[1]):
        if not kept or abs(scaled[:, kept] - scaled[:, column, None]).max(axis=0).min() > 1:
            kept.append(column)
        if len(kept) == most:
            break
    return kept


def _moves(problem: Problem, coordinates: Coordinates, modes: list[Mode], symmetries: list[Ints]) -> list[Move]:
    """Return the exchanges, changes of sign and jumps that are worth trying, the surest first."""
    variables, dimension = problem.domain.variables.values(), problem.dimension
    sizes = [variable.size or 1 for variable in variables]
    level = [mode for mode in modes if abs(mode.log_mass - modes[0].log_mass) < _SAME_HEIGHT]
    orders = itertools.chain(_matchings(_values(problem, coordinates, _means(level))), _transpositions(sizes))
    of_values: list[Move] = [operator.itemgetter(order) for order in itertools.islice(orders, _MOST_EXCHANGES)]
    if sizes == [variable.width for variable in variables]:
        signs = 1 - 2 * np.vstack([np.ones(dimension), np.eye(min(dimension, _MOST_EXCHANGES), dimension)])
        of_values += [partial(np.multiply, sign[:, None]) for sign in signs]
    jumps = np.hstack([jumps_between(_means(modes), modes[0].gaussian.deviations), _repeated_jumps(modes)])
    return [
        *map(operator.itemgetter, symmetries),
        *(partial(_in_values, problem, coordinates, move) for move in of_values),
        *(partial(np.add, jump[:, None]) for jump in [*jumps.T, *-jumps.T]),
    ]


def _values(problem: Problem, coordinates: Coordinates, points: Floats) -> Floats:
    return np.vstack(list(problem.domain.place(coordinates.forward(points)[0]).values.values()))


def _in_values(problem: Problem, coordinates: Coordinates, move: Move, points: Floats) -> Floats:
    """Move the variables' own values, since a symmetry of theirs need not be one of the cube."""
    variables = problem.domain.variables
    ends = np.cumsum([variable.size or 1 for variable in variables.values()])
    parts = zip(variables.items(), np.split(move(_values(problem, coordinates, points)), ends[:-1]), strict=True)
    moved = problem.domain.locate({name: part if variable.size else part[0] for (name, variable), part in parts})
    return np.where((np.minimum(*moved.tails()) > 0).all(axis=0), coordinates.of(moved), np.nan)


def _transpositions(sizes: list[int]) -> Iterator[Ints]:
    """Yield the orders that exchange two neighbouring entries in all the vectors of one length."""
    firsts = np.cumsum([0, *sizes[:-1]])
    for size in sorted(set(sizes)):
        for entry in range(size - 1):
            order = np.arange(sum(sizes))
            rows = firsts[np.array(sizes) == size] + entry
            order[rows], order[rows + 1] = rows + 1, rows
            yield order


def _matchings(values: Floats) -> list[Ints]:
    """Return the orders that turn one column into another with the same values, whatever the variables are called."""
    orders = {}
    for first, second in itertools.islice(itertools.permutations(values.T, 2), _MOST_EXCHANGES):
        order = np.empty(len(values), int)
        order[np.argsort(second)] = np.argsort(first)
        if abs(first[order] - second).max() < abs(first - second).max() / 10:
            orders[order.tobytes()] = order
    return list(orders.values())
