"""Looking for further modes where the known ones suggest them.

A posterior's modes are seldom unrelated, and an optimiser or a tempered run finds some and misses their like.

- Aliases and wells lie along one axis from the best mode, so each axis is swept.
- Wells along several axes combine, so a jump from the best mode is tried from the others too.
  So is one in any direction that joins two pairs of modes.
- Labels switch and signs flip, so the exchanges that a vector allows, or that relate two modes, are tried on all.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints, highest
from integray.methods.problem import Problem
from integray.methods.proposals.gaussian import times
from integray.methods.proposals.transforms.coordinates import Coordinates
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
_MOST_WAVES = 12
_MOST_EXCHANGES = 64
_MOST_JUMPS = 32
_MOST_MOVED_AXES = 2
_MOST_PAIRED_MODES = 32


@dataclass(frozen=True)
class Images:
    log_scales: Floats
    budget: int
    known: list[Mode]
    """Heaviest first."""

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[Found]:
        objective = Objective(problem, Coordinates.unbounded(problem.domain), self.budget, self.log_scales)
        modes = self.known.copy()
        starts = yield from _along_axes(objective, modes, int(_SWEEP_SHARE * self.budget), rng)
        modes += yield from _new_modes(objective, modes, starts[:, : _affordable(objective) // 2])
        latest = modes
        for _ in range(_MOST_WAVES):
            modes.sort(key=lambda mode: -mode.log_mass)
            images = _unexplained(_images(problem, objective.coordinates, modes, latest), modes)
            images = images[:, rng.permutation(images.shape[1])[: objective.left // 4]]
            if not images.size:
                break
            heights = yield from objective.log_density(images)
            # An image that is no higher than a known mode's own slope there is no sign of another.
            slopes = np.max([mode.log_mass + mode.gaussian.log_density(images) for mode in modes], axis=0)
            is_high = heights > np.maximum(slopes + _VALLEY_DEPTH, modes[0].log_height - _NEGLIGIBLE)
            starts = _apart(images[:, is_high], modes[0])
            if starts.shape[1] > _affordable(objective):
                return Found(self._new(modes), has_more=True)
            latest = yield from _new_modes(objective, modes, starts)
            if not latest:
                break
            modes += latest
        return Found(self._new(modes))

    def _new(self, modes: list[Mode]) -> list[Mode]:
        return [mode for mode in modes if not any(mode is known for known in self.known)]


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
    climbed = yield from find_modes(objective, starts)
    return distinct(climbed, len(climbed), beside=modes)


def _along_axes(objective: Objective, modes: list[Mode], budget: int, rng: np.random.Generator) -> Search[Floats]:
    """Return the other tops on the lines through the best mode, highest first."""
    best = modes[0]
    centre = best.gaussian.mean
    dimension = len(centre)
    quarter = min(budget // dimension, _MOST_POINTS_A_LINE) // 4
    if 4 * quarter < _FEWEST_POINTS_A_LINE:
        return np.empty((dimension, 0))
    strata = (np.arange(2 * quarter - 1) + rng.random((dimension, 1))) / (2 * quarter - 1)
    across = objective.coordinates.of_scores(normal.quantile(strata))
    near = best.gaussian.deviations[:, None] * np.geomspace(2, 300, quarter)
    lines = np.sort(np.hstack([across, centre[:, None] + np.hstack([near, -near]), centre[:, None]]), axis=1)
    heights = np.empty_like(lines)
    # Each query is kept to a size that can be sent to the workers.
    for axes in np.array_split(np.arange(dimension), min(1 + dimension * lines.size // 2**21, dimension)):
        points = np.broadcast_to(centre[:, None, None], (dimension, len(axes), lines.shape[1])).copy()
        points[axes, np.arange(len(axes))] = lines[axes]
        heights[axes] = yield from objective.log_density(points)
    tops = []
    for axis, (line, height) in enumerate(zip(lines, heights, strict=True)):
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
    """Return the points that are not at a known mode."""
    for mode in modes:
        points = points[:, np.sum(mode.gaussian.whiten(points) ** 2, axis=0) > _APART**2]
    return points


def _apart(points: Floats, typical: Mode) -> Floats:
    """Return the points without their repeats."""
    scaled = points / typical.gaussian.deviations[:, None]
    kept: list[int] = []
    for column in range(points.shape[1]):
        if not kept or abs(scaled[:, kept] - scaled[:, column, None]).max(axis=0).min() > 1:
            kept.append(column)
    return points[:, kept]


def _images(problem: Problem, coordinates: Coordinates, modes: list[Mode], latest: list[Mode]) -> Floats:
    """Return where the jumps, exchanges and changes of sign take the latest modes."""
    dimension = problem.dimension
    means = _means(latest)
    jumps = np.hstack([jumps_between(_means(modes), modes[0].gaussian.deviations), _repeated_jumps(modes)])
    images = [(means[:, :, None] + sign * jumps[:, None]).reshape(dimension, -1) for sign in (1, -1)]
    if any((variable.size or 1) != variable.width for variable in problem.domain.variables.values()):
        exchanged = _exchanged(problem, coordinates, modes, latest, [])
    else:
        signs = 1 - 2 * np.vstack([np.ones(dimension), np.eye(min(dimension, _MOST_EXCHANGES), dimension)])
        exchanged = _exchanged(problem, coordinates, modes, latest, list(signs))
    return np.hstack([*images, exchanged])


def _exchanged(
    problem: Problem, coordinates: Coordinates, modes: list[Mode], latest: list[Mode], signs: list[Floats]
) -> Floats:
    """Exchange the variables' own values, since a symmetry of theirs need not be one of the cube."""
    domain = problem.domain
    sizes = [variable.size or 1 for variable in domain.variables.values()]

    def values_at(some: list[Mode]) -> Floats:
        return np.vstack(list(domain.place(coordinates.forward(_means(some))[0]).values.values()))

    level = [mode for mode in modes if abs(mode.log_mass - modes[0].log_mass) < _SAME_HEIGHT]
    orders = list(
        itertools.islice(
            itertools.chain(_matchings(values_at(level)), transpositions(sizes, max(sizes))), _MOST_EXCHANGES
        )
    )
    values = values_at(latest)
    moved = [values[order] for order in orders] + [values * sign[:, None] for sign in signs[:_MOST_EXCHANGES]]
    if not moved:
        return np.empty((problem.dimension, 0))
    parts = zip(domain.variables.items(), np.split(np.hstack(moved), np.cumsum(sizes)[:-1]), strict=True)
    points = domain.locate({name: part if variable.size else part[0] for (name, variable), part in parts})
    inside = np.flatnonzero((np.minimum(*points.tails()) > 0).all(axis=0))
    return coordinates.of(points.take(inside))


def transpositions(sizes: list[int], longest: int) -> Iterator[Ints]:
    """Yield the orders that exchange two neighbouring entries in all the vectors of one length."""
    firsts = np.cumsum([0, *sizes[:-1]])
    for size in sorted({size for size in sizes if size <= longest}):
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
