"""Fitting zooms to a summand of a formula whose resonances lie on surfaces that have no closed form.

A resonance is a number that is squared, or whose size is taken, and near whose zeros the summand is concentrated. Its
width is read from the graph, with that number set free of the variables.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from integray.methods.estimation.importance_weights import effective_size, normalised, tempered_weights, tempering_power
from integray.methods.graph import GraphError, Node, walk
from integray.methods.graph.formula import Formula
from integray.methods.graph.loops import substituted
from integray.methods.graph.portable import packed
from integray.methods.numerics.arrays import Floats, Ints, log_sum_exp
from integray.methods.numerics.points import UniformPoints
from integray.methods.problem import Problem
from integray.methods.proposals.transforms.coordinates import SEGMENT, Coordinates
from integray.methods.proposals.zoom import FIRST_CELLS, Zoom, evaluator
from integray.methods.search import derived
from integray.methods.search.queries import Search
from integray.methods.search.summands.summand import LocatedSummand, SummandObjective
from integray.methods.search.summands.surfaces import polynomial

_MOST_DIMENSIONS = 100
_MOST_ZOOMED_DIMENSIONS = 24
_MOST_WORK = 5000  # numbers, for one point
_MOST_CANDIDATES = 64
_PROBES = 1024
_PROFILES = 16
_SCALES = np.geomspace(1e-7, 1, 57)  # of an argument's spread
_NARROW = 0.03
_FINEST_CELL = 2.0  # in widths
_STEP = 1e-6
_ROUNDS = 3
_ROUND_POINTS = range(256, 4097)
_FITTED_POINTS = 100
_USABLE_FIT = 0.003  # effective points over points
_OFFSET = "<argument>"


class Resonances(NamedTuple):
    arguments: bytes | None
    """The graph of their arguments over their widths, if zooms can follow it."""
    is_extended: bool
    """Whether their zeros meet in more than single points, so that no Gaussian can describe the summand."""

    def can_zoom(self, budget: int) -> bool:
        return self.arguments is not None and _round_size(budget) in _ROUND_POINTS


def _round_size(budget: int) -> int:
    return min(budget // (_ROUNDS + 1), _ROUND_POINTS[-1])


def fit_zooms(
    objective: SummandObjective, found: Resonances, rng: np.random.Generator
) -> Search[LocatedSummand | None]:
    """Return None if the summand is narrow in some other way too."""
    dimension, size, arguments = objective.problem.dimension, _round_size(objective.left), found.arguments
    assert arguments
    zooms = _zooms_through(arguments, rng.random((dimension, _PROBES)), np.ones(_PROBES))
    for _ in range(_ROUNDS):
        cube = np.hstack([zoom.draw(rng.random((dimension, size // len(zooms)))) for zoom in zooms])
        log_intensities = log_sum_exp(np.array([zoom.log_density(cube) for zoom in zooms])) + np.log(size // len(zooms))
        points, log_jacobians = objective.coordinates.inverse(UniformPoints(cube))
        logs, margins = yield from objective.read(points, objective.summand)
        log_masses = np.where(margins >= 0, logs - log_jacobians - log_intensities, -np.inf)
        if np.count_nonzero(log_masses > -np.inf) < _FITTED_POINTS / 10:
            return None
        weights = tempered_weights(log_masses, 0.0, tempering_power(log_masses, 0.0, _FITTED_POINTS))
        zooms = [zoom.refitted(cube, weights) for zoom in _zooms_through(arguments, cube, weights)]
    if effective_size(normalised(log_masses)) < max(_USABLE_FIT * size, 4):
        return None
    return replace((yield from objective.located_by_sample(points, logs, log_masses)), zooms=zooms)


def resonances(problem: Problem, summand: int) -> Resonances | None:
    """Return those of a summand, if there are few and one of them is no quadric."""
    summands = problem.parts.logs_and_margins
    if not summands or problem.dimension > _MOST_DIMENSIONS:
        return None
    probes = np.random.default_rng(0).random((problem.dimension, _PROBES))  # so that like summands get like widths
    cube = Coordinates(np.full(problem.dimension, SEGMENT))
    try:
        with problem.domain.names.graph.unlimited():
            own = derived.in_coordinates(problem, cube, summands.results[2 * summand : 2 * summand + 2])[1]
            candidates = list(dict.fromkeys(node.inputs[0] for node in walk(own) if _is_even(node)))
            if not 0 < len(candidates) <= _MOST_CANDIDATES or Formula(own).program.work > _MOST_WORK:
                return None
            rows = dict(zip(candidates, _at(candidates, probes), strict=True))
            widths = {node: _width(own, node, probes, row) for node, row in rows.items()}
            narrow = [node for node, width in widths.items() if width]
            within = set(walk(part for node in narrow for part in node.inputs))  # narrow only through the outer one
            narrow = [node for node in narrow if node not in within]
            if len(narrow) not in FIRST_CELLS or len(narrow) >= problem.dimension:
                return None
            axes = [_axes_of(node, probes) for node in narrow]
            if all(_has_closed_form(problem, node, own, probes) for node, own in zip(narrow, axes, strict=True)):
                return None
            is_extended = len(np.unique(np.concatenate(axes))) > len(narrow)
            return Resonances(_zoomable([node / widths[node] for node in narrow], problem.dimension), is_extended)
    except GraphError:
        return None


def _zoomable(arguments: list[Node], dimension: int) -> bytes | None:
    try:
        return packed(arguments) if dimension <= _MOST_ZOOMED_DIMENSIONS else None
    except GraphError:
        return None


def _is_even(node: Node) -> bool:
    is_even = node.op.name in ("square", "absolute") or (node.op.name == "multiply" and len(set(node.inputs)) == 1)
    return is_even and not node.shape and node.constant is None


def _at(nodes: list[Node], points: Floats, **others: Floats) -> Floats:
    return Formula(nodes).rows({derived.POINT: points, **others}, points.shape[1])


def _width(summand: list[Node], argument: Node, probes: Floats, values: Floats) -> float | None:
    """Return the size of the argument within which the summand has half its mass, if that is small."""
    if not np.nanmin(values) < 0 < np.nanmax(values):
        return None
    sizes = np.nanmedian(abs(values)) * _SCALES
    freed = substituted(summand, {argument: argument.graph.input(_OFFSET, ())})
    logs, margins = _at(freed, probes, **{_OFFSET: np.full(probes.shape[1], sizes[0])})
    least = 0.0 if np.any(margins >= 0) else -np.inf  # a rare condition beside it does not make it less narrow
    inside = probes[:, (margins >= least) & np.isfinite(logs)][:, :_PROFILES]
    if not inside.size:
        return None
    logs, margins = _at(freed, np.repeat(inside, len(sizes), axis=1), **{_OFFSET: np.tile(sizes, inside.shape[1])})
    logs = np.where(margins >= least, np.fmax(logs, -np.inf), -np.inf).reshape(-1, len(sizes)) + np.log(sizes)
    halves = [np.argmax(np.cumsum(normalised(own)) >= 0.5) for own in logs]
    half = int(np.median(halves))
    return float(sizes[half]) if half and _SCALES[half] < _NARROW else None


def _axes_of(argument: Node, probes: Floats) -> Ints:
    return np.flatnonzero(np.any(_slopes(lambda points: _at([argument], points), probes[:, :_PROFILES]), axis=(0, 1)))


def _has_closed_form(problem: Problem, argument: Node, rows: Ints, probes: Floats) -> bool:
    """Say whether it is a quadric or a function of one coordinate, which the other channels solve."""
    values = Coordinates.values(problem.domain).of(UniformPoints(probes))
    return len(rows) < 2 or polynomial(rows, values[rows], _at([argument], probes)[0]) is not None


def _slopes(function: Callable[[Floats], Floats], points: Floats) -> Floats:
    """Return the Jacobians, as (points, rows, coordinates)."""
    steps = _STEP * np.eye(len(points) + 1, len(points)).T
    values = function((points[:, None] * (1 - _STEP) + steps[:, :, None]).reshape(len(points), -1))
    values = values.reshape(len(values), len(points) + 1, -1)
    return np.nan_to_num((values[:, :-1] - values[:, -1:]) / _STEP, posinf=0, neginf=0).transpose(2, 0, 1)


def _zooms_through(arguments: bytes, points: Floats, weights: Floats) -> list[Zoom]:
    """Return one along the axes that cross the surfaces most squarely, and one for where those only graze them."""
    kept = np.argsort(-weights, kind="stable")[: _PROBES // 2]
    slopes, weights = _slopes(evaluator(arguments), points[:, kept]), weights[kept]
    count, dimension = slopes.shape[1:]
    choices: Ints = np.array(list(itertools.combinations(range(dimension), count)))
    volumes = np.array([abs(np.linalg.det(slopes[:, :, axes])) for axes in choices])
    covered = np.median(volumes.max(axis=0)) / 100 + 1e-300
    zooms = []
    for _ in range(2):
        best = np.argmin((1 / (covered + volumes)) @ weights)  # a draw's weight goes as one over the volume
        covered = covered + volumes[best]
        steepest = np.median(abs(slopes[:, :, choices[best]]).max(axis=(1, 2)))
        halvings = int(np.ceil(np.log2(max(steepest / (FIRST_CELLS[count] * _FINEST_CELL), 1))))
        zooms.append(Zoom.unfitted(arguments, choices[best], halvings, dimension))
        volumes[best] = 0
    return zooms
