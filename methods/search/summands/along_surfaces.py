"""Fitting a channel to one summand of a formula.

The summand is first read at every scale of distance from each surface, which gives the exact profiles if it is a
product over them. Rounds of the cross-entropy method then correct for whatever it is not.
"""

from dataclasses import replace

import numpy as np

from integray.methods.estimation.importance_weights import effective_size, normalised, tempered_weights, tempering_power
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Bools, Floats
from integray.methods.numerics.points import UniformPoints
from integray.methods.point_sets.sobol import SobolPoints
from integray.methods.proposals.channels import Conditional, Surface, channel_log_density, draw_channel
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.queries import Search, together
from integray.methods.search.summands.summand import LocatedSummand, SummandObjective
from integray.methods.search.summands.surfaces import plane

_BELOW_ANY_VALUE = -1e100
_MOST_ROUNDS = 14
_PATIENCE = 3
_ELITE_SHARE = 1 / 5
_GOOD_FIT = 0.3  # effective points over points
_USABLE_FIT = 0.04
_BESIDE = 1e-9
_LOG_DISTANCES = np.log(10) * np.r_[-13:-6:2, np.linspace(-6, 0, 19)]
_NODES_AT_A_CLIFF = 8
_NEAREST_CLEAR = 2  # nearer nodes may be on the wrong side of a root that is known only to rounding
_CLIFF = 4.0  # a fall in the logarithm between two nodes


def channel_through(surfaces: list[Surface], is_narrow: bool = False) -> list[Conditional]:
    """A narrow summand may be confined in the coordinates that its surfaces start from, so those are learned too."""
    solved = {int(surface.rows[-1]) for surface in surfaces}
    given = {row for surface in surfaces for row in surface.rows.tolist() if is_narrow} - solved
    surfaces = surfaces + [plane(axis, _BELOW_ANY_VALUE) for axis in sorted(given)]
    axes = sorted(solved | given)
    return [Conditional.unfitted(axis, [own for own in surfaces if own.rows[-1] == axis]) for axis in axes]


def crossing_channels(channel: list[Conditional]) -> list[list[Conditional]]:
    """Return a channel along another axis for each curved surface, to cover where the first axis only grazes it.

    A profile is of the distance from the surface, whichever axis crosses it, so it need not be learned again.
    """
    return [
        [Conditional(int(surface.rows[-2]), [surface.turned()], own.profile, np.ones(2))]
        for own in channel
        for surface in own.surfaces
        if surface.is_curved
    ]


def beside(
    channel: list[Conditional], values: Coordinates, uniforms: Floats, offsets: Floats
) -> tuple[UniformPoints, Bools]:
    """Return points at these offsets from the surfaces, and which of them fell outside the cube.

    The uniforms place the other coordinates, and choose among roots.
    """
    tails = np.array([uniforms, 1 - uniforms])
    is_outside = np.zeros(uniforms.shape[1], bool)
    for own in channel:
        if not _is_free(own):
            roots = own.roots(values, tails)
            chosen = (uniforms[own.axis] * roots.shape[1]).astype(int), np.arange(len(is_outside)) % roots.shape[2]
            moved = roots[:2, *chosen] + roots[2, *chosen] * [offsets[own.axis], -offsets[own.axis]]
            is_outside |= moved.min(axis=0) <= 0
            tails[:, own.axis] = np.clip(moved, normal.SMALLEST_TAIL, 1)
    return UniformPoints(*tails), is_outside


def fit_channel(
    objective: SummandObjective, values: Coordinates, channel: list[Conditional], rng: np.random.Generator
) -> Search[LocatedSummand | None]:
    """Return None if the channel cannot describe the summand, whose mass is then narrow in some other way."""
    dimension = len(values.kinds)
    channel = yield from _probed(objective, values, channel, rng)
    size = int(np.clip(objective.left // 6, 64, 256 * len(channel)))
    best = None
    merit = (-np.inf, 0.0)
    idle_rounds = 0
    for round_ in range(_MOST_ROUNDS):
        if size > objective.left or idle_rounds == _PATIENCE or merit[1] > _GOOD_FIT:
            break
        uniforms = SobolPoints().uniforms(
            dimension, int(rng.integers(2**63)), np.array([[0, 0, size]]), np.array([size])
        )
        tails = draw_channel(channel, values, uniforms)
        points, log_jacobians = objective.coordinates.inverse(UniformPoints(*tails))
        logs, margins = yield from objective.read(points, objective.summand)
        log_ratios = logs - log_jacobians - channel_log_density(channel, values, tails)
        log_masses = np.where(margins >= 0, log_ratios - np.log(size), -np.inf)
        level = min(float(np.quantile(margins, 1 - _ELITE_SHARE, method="lower")), 0.0)
        fit = effective_size(normalised(log_masses)) / size
        idle_rounds = (idle_rounds + 1) * (level <= merit[0] and fit < 1.1 * merit[1] + 1 / size)
        if fit > max(merit[1], _USABLE_FIT, 4 / size):
            best = channel, points, logs, log_masses
        merit = (max(level, merit[0]), max(fit, merit[1]))
        log_ratios = np.where(margins >= level, log_ratios, -np.inf)
        if not np.any(log_ratios > -np.inf):
            break
        target = tempered_weights(log_ratios, 0.0, tempering_power(log_ratios, 0.0, _ELITE_SHARE * size / 2))
        model = np.full(size, 1 / size)
        spares_profiles = round_ == 0 and any(map(_is_free, channel))  # the misfit is then likelier in the free axes
        channel = [
            own if spares_profiles and not _is_free(own) else own.refitted(values, tails, target, model)
            for own in channel
        ]
    if best is None:
        return None
    return replace((yield from objective.located_by_sample(*best[1:])), channel=best[0])


def _probed(
    objective: SummandObjective, values: Coordinates, channel: list[Conditional], rng: np.random.Generator
) -> Search[list[Conditional]]:
    """Return the channel with the profiles that the summand has around one point beside all of its surfaces."""
    count = min(4 * 2 ** min(len(channel), 9), objective.left // 8)
    if not count or count + 2 * len(channel) * (len(_LOG_DISTANCES) + _NODES_AT_A_CLIFF) > objective.left:
        return channel
    line = _Line(objective, values, channel)
    uniforms = rng.random((len(values.kinds), count))
    offsets = _BESIDE * rng.choice([-1.0, 1.0], uniforms.shape)
    logs = yield from line.logs(uniforms, offsets)
    if logs.max() == -np.inf:
        return channel
    base = uniforms[:, [logs.argmax()]], offsets[:, [logs.argmax()]]
    return (yield from together(line.fitted(own, *base) for own in channel))


class _Line:
    """Reads a summand at given offsets from the surfaces of a channel."""

    def __init__(self, objective: SummandObjective, values: Coordinates, channel: list[Conditional]) -> None:
        self._objective = objective
        self._values = values
        self._channel = channel

    def logs(self, uniforms: Floats, offsets: Floats) -> Search[Floats]:
        on_cube, is_outside = beside(self._channel, self._values, uniforms, offsets)
        points, log_jacobians = self._objective.coordinates.inverse(on_cube)
        logs, margins = yield from self._objective.read(points, self._objective.summand)
        return np.where(is_outside | (margins < 0), -np.inf, logs - log_jacobians)

    def fitted(self, own: Conditional, uniforms: Floats, offsets: Floats) -> Search[Conditional]:
        def on_both_sides(log_distances: Floats) -> Search[Floats]:
            moved = np.repeat(offsets, 2 * len(log_distances), axis=1)
            moved[own.axis] = np.outer([-1, 1], np.exp(log_distances)).ravel()
            return (yield from self.logs(np.broadcast_to(uniforms, moved.shape), moved)).reshape(2, -1)

        if _is_free(own):
            return own
        nodes = _LOG_DISTANCES
        logs = yield from on_both_sides(nodes)
        top = int(np.argmax(logs.max(axis=0) + nodes))
        if (cliffs := np.flatnonzero(logs.max(axis=0)[top:] < logs[:, top].max() - _CLIFF)).size:
            end = top + cliffs[0]
            finer = np.linspace(nodes[end - 1], nodes[end], _NODES_AT_A_CLIFF + 2)[1:-1]
            logs = np.insert(logs, [end] * len(finer), (yield from on_both_sides(finer)), axis=1)
            nodes = np.insert(nodes, end, finer)
        heights = logs.max(axis=0)
        if heights.max() == -np.inf:
            return own
        heights[1:] = np.where(heights[1:] > -np.inf, heights[1:], heights[:-1])  # the cliff may be anywhere up to here
        sides = np.exp(np.fmax(logs - heights, -np.inf)[:, _NEAREST_CLEAR:].max(axis=1))
        return own.following(nodes, np.maximum(heights, heights.max() - 200), sides)


def _is_free(conditional: Conditional) -> bool:
    """Say whether a coordinate has no surface of its own."""
    return bool(conditional.surfaces[0].form[0, 0] == -_BELOW_ANY_VALUE)
