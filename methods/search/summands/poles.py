"""How fast the integrand grows towards a surface: too fast to have an integral, or as a pole that points may miss.

A faint pole adds little to any sample, however wrong it makes the answer. Close to its surface it stands out.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.proposals.channels import Surface
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.objective import Objective
from integray.methods.search.queries import LOGS, Search
from integray.methods.search.summands.along_surfaces import beside, channel_through

_DISTANCES = np.array([1e-9, 1e-10, 1e-11, 1e-12])  # nearer, the error of the surface itself would show
_POWER_TOLERANCE = 0.01
_PLACES = 2  # on each surface
_ON_THE_SURFACE = 1e-9  # relative to the terms of its equation
COST = 2 * _PLACES * len(_DISTANCES)


@dataclass(frozen=True)
class Pole:
    """One line to a surface, on which a row's slope against the logarithm of the distance d is a multiple of d^−power.

    The rest of the integrand has no such slope, however large it is. A logarithmic pole has a power of 0.
    """

    row: int
    axes: Ints
    """Those of the surface."""
    power: float
    log_slope: float
    """At a distance of 1."""
    scores: Floats
    """The line's outermost and innermost points."""
    extent: float
    """The volume within a distance d of the whole surface is d times this."""
    share: float
    """The part of that volume for which the line stands."""

    def log_excess(self, log_volumes: Floats) -> Floats:
        """Return the line's log mass in these volumes around the surface, above its value at their edge."""
        log_distances = np.minimum(log_volumes - np.log(self.extent), 0)
        return self.log_slope + (1 - self.power) * log_distances + np.log(self.extent * self.share / (1 - self.power))


@dataclass(frozen=True)
class Approach:
    """What the lines to one surface showed."""

    diverges: bool
    poles: list[Pole]


def approach(surface: Surface, objective: Objective, values: Coordinates, uniforms: Floats) -> Search[Approach]:
    is_crossed = _crosses(surface, values, uniforms)
    places = uniforms[:, np.argsort(~is_crossed, kind="stable")[:_PLACES]]
    places = np.repeat(places, 2 * len(_DISTANCES), axis=1)
    offsets = np.broadcast_to(np.resize(np.r_[_DISTANCES, -_DISTANCES], places.shape[1]), places.shape)
    on_cube, is_outside = beside(channel_through([surface]), values, places, offsets)
    points, log_jacobians = objective.coordinates.inverse(on_cube)
    logs = np.where(is_outside, np.nan, (yield from objective.read(points, LOGS)) - log_jacobians)
    logs = logs.reshape(len(logs), -1, len(_DISTANCES))
    scores = on_cube.scores().reshape(len(places), -1, len(_DISTANCES))[..., [0, -1]]
    diverges = bool(np.any(_power(logs) > 1 - _POWER_TOLERANCE))
    return Approach(diverges, _poles(logs, scores, surface.rows, 2 * float(is_crossed.mean())))


def _crosses(surface: Surface, values: Coordinates, uniforms: Floats) -> Bools:
    """Say which of the lines through these points, along the surface's last axis, meet it within the domain."""
    on_cube, is_outside = beside(channel_through([surface]), values, uniforms, np.zeros_like(uniforms))
    vectors = np.vstack([np.ones(uniforms.shape[1]), values.of(on_cube)[surface.rows]])
    residuals = np.einsum("in,in->n", vectors, surface.form @ vectors)
    sizes = np.einsum("in,in->n", abs(vectors), abs(surface.form) @ abs(vectors))
    return ~is_outside & (abs(residuals) <= _ON_THE_SURFACE * (1 + sizes))


def _poles(logs: Floats, scores: Floats, axes: Ints, extent: float) -> list[Pole]:
    """Both arrays end in the lines and then the distances."""
    log_rises = np.maximum(logs[..., 1:], logs[..., :-1]) + np.log(-np.expm1(-abs(np.diff(logs))))
    powers = _power(log_rises)
    poles = []
    for row, line in np.argwhere((powers > -_POWER_TOLERANCE) & (powers <= 1 - _POWER_TOLERANCE) & (extent > 0)):
        power = max(float(powers[row, line]), 0.0)
        rise_of_a_unit_slope = _DISTANCES[0] ** -power * np.log(10) * special.exprel(power * np.log(10))
        log_slope = float(log_rises[row, line, 0] - np.log(rise_of_a_unit_slope))
        poles.append(Pole(int(row), axes, power, log_slope, scores[:, line], extent, 1 / logs.shape[1]))
    return poles


def _power(logs: Floats) -> Floats:
    """Return a, where values a decade apart go as d^−a. It is NaN for rounding noise, which follows no one power."""
    powers = np.diff(logs) / np.log(10)
    return np.where(np.ptp(powers, axis=-1) < _POWER_TOLERANCE, powers.min(axis=-1), np.nan)
