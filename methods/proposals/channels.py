"""Multi-channel sampling (Kleiss and Pittau 1994): one channel for each resonance or pole of a formula.

A channel draws the coordinates in order. Where the earlier ones fix a point of a singular surface on the next axis,
it draws the distance from that point, from a learned distribution that reaches every scale. Other axes are uniform.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from integray.methods.estimation.importance_weights import effective_size, normalised
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.points import Points, ScorePoints, UniformPoints
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.fits.marginals import corrected_scores
from integray.methods.proposals.gaussian import GRID
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.mixture import Mixture, fitted_shares
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.proposals.transforms.spline import Spline
from integray.methods.proposals.zoom import Zoom

_KNOTS = np.linspace(-6, 6, 97)
_LOG_DISTANCES = -np.geomspace(600, 1e-3, 1200)
_DEFENSIVE_DEPTH = 8.0  # the mean of minus the log distance: a density of t^(-7/8)
_DEFENSIVE_SHARE = 0.05
_RESOLUTION = 2e-15  # of a root's tail probability. Within it doubles are too coarse for anything but a flat density
_STRONGEST_POWER = -0.95
_MOST_OBLIQUITY = 300.0
_LEAST_SIDE = 0.01
_FEWEST_POINTS = 10
_SCATTER = 1.5  # a power of the weights, between that for the mass and that for the variance


@dataclass(frozen=True)
class Surface:
    """The points where v′ F v = 0, with v = 1 followed by the coordinates in `rows`. The last is solved for."""

    rows: Ints
    form: Floats

    @property
    def is_curved(self) -> bool:
        return len(self.rows) > 1 and bool(self.form[1:, 1:].any())

    def turned(self) -> "Surface":
        """Return the same surface, solved for its last coordinate but one."""
        order = np.r_[: len(self.rows) - 1, -1, -2]
        return Surface(np.r_[self.rows[:-2], self.rows[-1], self.rows[-2]], self.form[np.ix_(order, order)])

    def roots(self, earlier: Floats) -> Floats:
        """Return one or two rows of roots, given the other coordinates. Complex roots give their real part."""
        vectors = np.vstack([np.ones(earlier.shape[1]), earlier])
        square = self.form[-1, -1]
        half_slope = self.form[-1, :-1] @ vectors
        constant = np.einsum("in,in->n", vectors, self.form[:-1, :-1] @ vectors)
        if not square:
            return np.nan_to_num(-constant / (2 * half_slope))[None]
        discriminant = half_slope**2 - square * constant
        larger = -(half_slope + np.copysign(np.sqrt(np.maximum(discriminant, 0)), half_slope))
        return np.nan_to_num([larger / square, np.where(discriminant > 0, constant / larger, larger / square)])

    def obliquity(self, earlier: Floats, root: Floats) -> Floats:
        """Return how many times longer a step along the last axis is than the distance that it moves from a curve."""
        if not self.is_curved:
            return np.ones(1)
        gradient = self.form[1:] @ np.vstack([np.ones(len(root)), earlier, root])
        return np.fmin(np.linalg.norm(gradient, axis=0) / abs(gradient[-1]), _MOST_OBLIQUITY)


@dataclass(frozen=True)
class Conditional:
    """The density of one coordinate of the cube: the sum, over the roots, of one density of the distance."""

    axis: int
    surfaces: list[Surface]
    profile: Spline
    """The map from a normal score to the logarithm of the distance."""
    sides: Floats
    """The weights on the density below a root and above it, which differ at a step."""

    @classmethod
    def unfitted(cls, axis: int, surfaces: list[Surface]) -> "Conditional":
        return cls(axis, surfaces, _profile(np.exp(_LOG_DISTANCES), defensive_share=0.5), np.ones(2))

    def following(self, log_distances: Floats, log_densities: Floats, sides: Floats) -> "Conditional":
        """Return one whose profile has these densities, up to a factor. Nearer distances continue their power law."""
        slope = max((log_densities[1] - log_densities[0]) / (log_distances[1] - log_distances[0]), _STRONGEST_POWER)
        logs = np.interp(_LOG_DISTANCES, log_distances, log_densities)
        logs += slope * np.minimum(_LOG_DISTANCES - log_distances[0], 0)
        probabilities = np.cumsum(normalised(logs + _LOG_DISTANCES + np.log(-_LOG_DISTANCES)))
        return replace(self, profile=_profile(probabilities, _DEFENSIVE_SHARE), sides=np.maximum(sides, _LEAST_SIDE))

    def roots(self, coordinates: Coordinates, tails: Floats) -> Floats:
        """Return u, 1 − u and the obliquity at the roots, as (3, roots, n), given the points' tails."""
        found = []
        for surface in self.surfaces:
            rows = surface.rows[:-1]
            earlier = np.empty((0, 1))
            if rows.size:
                earlier = Coordinates(coordinates.kinds[rows]).of(UniformPoints(*tails[:, rows]))
            for root in surface.roots(earlier):
                lower, upper = coordinates.nearest_tails(self.axis, root)
                found.append(np.array(np.broadcast_arrays(lower, upper, surface.obliquity(earlier, root))))
        return np.stack(np.broadcast_arrays(*found), axis=1)

    def draw(self, roots: Floats, uniforms: Floats) -> Floats:
        """Return u and 1 − u. The uniform runs through each root in turn, from the axis's lower end to its upper."""
        reach = np.broadcast_to(self._reach(roots), (2, roots.shape[1], len(uniforms)))
        roots = np.broadcast_to(roots, (3, *reach.shape[1:]))
        ends = np.cumsum(reach.sum(axis=0), axis=0)
        position = uniforms * ends[-1]
        chosen = (position >= ends[:-1]).sum(axis=0), np.arange(len(uniforms))
        root = roots[:, *chosen]
        offset = position - (ends[chosen] - reach[1][chosen])
        distances = np.copysign(self._quantile(abs(offset) / self.sides[1 * (offset > 0)], root), offset)
        return np.clip([root[0] + distances, root[1] - distances], normal.SMALLEST_TAIL, 1.0)

    def log_density(self, roots: Floats, tails: Floats) -> Floats:
        offsets = self._offsets(roots, tails)
        distances = abs(offsets)
        resolution = _resolution(roots)
        logs = np.log(np.maximum(distances, resolution))
        scores, slopes = self._solved(logs - np.log(roots[2]))
        densities = np.exp(-(scores**2) / 2 - normal.LOG_ROOT_TWO_PI - logs) / slopes
        if (flat := distances < resolution).any():
            densities[flat] = normal.tails(scores[flat])[0] * np.exp(-logs[flat])
        densities *= np.where(distances > 0, self.sides[1 * (offsets > 0)], self.sides.mean())
        return np.log(densities.sum(axis=0) / self._reach(roots).sum(axis=(0, 1)))

    def refitted(self, coordinates: Coordinates, tails: Floats, target: Floats, model: Floats) -> "Conditional":
        """Correct the profile and the sides by the ratio of the target's weights to the model's own."""
        roots = self.roots(coordinates, tails)
        offsets = self._offsets(roots, tails)
        nearest = (np.maximum(abs(offsets), _resolution(roots)) / roots[2]).min(axis=0)
        above = 1 * (np.take_along_axis(offsets, abs(offsets).argmin(axis=0)[None], axis=0)[0] > 0)
        doubt = target @ target
        sides = self.sides * (np.bincount(above, target, 2) + doubt) / (np.bincount(above, model, 2) + doubt)
        corrected = corrected_scores(
            self._solved(np.log(nearest))[0][None], target, model, has_cliffs=not target.all()
        )[0]
        scores = np.interp(_LOG_DISTANCES, self.profile.at(GRID[None])[0][0], corrected, -12, 12)
        return replace(
            self,
            profile=_profile(normal.tails(scores)[0], _DEFENSIVE_SHARE),
            sides=np.maximum(sides / sides.max(), _LEAST_SIDE),
        )

    def _reach(self, roots: Floats) -> Floats:
        """Return the weight of each side of each root, out to the ends of the axis."""
        return self._probability(roots[:2], roots) * self.sides[:, None, None]

    def _offsets(self, roots: Floats, tails: Floats) -> Floats:
        lower, upper = tails[:, self.axis]
        return np.where(roots[0] < 0.5, lower - roots[0], roots[1] - upper)

    def _solved(self, logs: Floats) -> tuple[Floats, Floats]:
        scores, slopes = self.profile.solved(logs.reshape(1, -1))
        return scores.reshape(logs.shape), slopes.reshape(logs.shape)

    def _probability(self, distances: Floats, roots: Floats) -> Floats:
        held = np.maximum(distances, _resolution(roots))
        return normal.tails(self._solved(np.log(held / roots[2]))[0])[0] * (distances / held)

    def _quantile(self, probabilities: Floats, roots: Floats) -> Floats:
        distances = roots[2] * np.exp(self.profile.at(normal.quantile(probabilities[None]))[0][0])
        resolution = _resolution(roots)
        if (flat := distances < resolution).any():
            within = self._probability(resolution[flat], roots[:, flat])
            distances[flat] = resolution[flat] * probabilities[flat] / within
        return distances


def draw_channel(channel: list[Conditional], coordinates: Coordinates, uniforms: Floats) -> Floats:
    """Return u and 1 − u, as (2, dimension, n)."""
    tails = np.array([uniforms, 1 - uniforms])
    for conditional in channel:
        tails[:, conditional.axis] = conditional.draw(conditional.roots(coordinates, tails), uniforms[conditional.axis])
    return tails


def channel_log_density(channel: list[Conditional], coordinates: Coordinates, tails: Floats) -> Floats:
    return np.sum([own.log_density(own.roots(coordinates, tails), tails) for own in channel], axis=0)


def _resolution(roots: Floats) -> Floats:
    return _RESOLUTION * roots[:2].min(axis=0) + 1e-250


def _profile(probabilities: Floats, defensive_share: float) -> Spline:
    """Return the spline of a distribution of the distance, given at _LOG_DISTANCES, mixed with the defensive one."""
    defensive = np.exp(_LOG_DISTANCES / _DEFENSIVE_DEPTH)
    mixed = (1 - defensive_share) * probabilities / probabilities[-1] + defensive_share * defensive
    # No distance exceeds 1. Leaving room beyond it keeps the density from falling to 0 there.
    scores = np.maximum.accumulate(normal.quantile(0.8 * mixed))
    beyond = np.maximum(_KNOTS - scores[-1], 0) * (_LOG_DISTANCES[-1] - _LOG_DISTANCES[-2]) / (scores[-1] - scores[-2])
    return Spline.through(_KNOTS, (np.interp(_KNOTS, scores, _LOG_DISTANCES) + np.minimum(beyond, 5 * _KNOTS**2))[None])


@dataclass(frozen=True)
class Tails:
    """The transform from u stacked on 1 − u to the cube, which loses no digit on the way."""

    def forward(self, values: Floats) -> tuple[Points, float]:
        return UniformPoints(*np.split(values, 2)), 0.0

    def inverse(self, points: Points) -> tuple[Floats, float]:
        return np.concatenate(points.tails()), 0.0


@dataclass(frozen=True)
class Channels(Mixture):
    """Its parts are the channels, the zooms, a mixture at any peaks, and the nominal distribution."""

    values: Coordinates
    """Those in which the surfaces are given."""
    channels: list[list[Conditional]]
    peaks: GaussianMixture | None
    shares: Floats
    zooms: list[Zoom] = field(default_factory=list)

    coordinates = Tails()

    @classmethod
    def of(
        cls,
        values: Coordinates,
        channels: list[list[Conditional]],
        peaks: GaussianMixture | None,
        zooms: Sequence[Zoom] = (),
    ) -> "Channels":
        shares = np.ones(len(channels) + len(zooms) + 1)
        if peaks:
            shares = np.insert(shares, -1, peaks.wanted_shares()[:-1] * len(peaks.gaussians))
        return cls(values, channels, peaks, shares / shares.sum(), list(zooms))

    @property
    def is_smooth(self) -> bool:
        """All the scales near a root fit in a cell or two, which most shifts of a lattice miss alike."""
        return False

    @property
    def _first_peak(self) -> int:
        return len(self.channels) + len(self.zooms)

    def wanted_shares(self) -> Floats:
        return self.shares

    def place(self, component: int, uniforms: Floats) -> tuple[Floats, float]:
        if component >= self._first_peak:
            assert self.peaks
            values = self.peaks.place(component - self._first_peak, uniforms)[0]
            return self.coordinates.inverse(self.peaks.coordinates.forward(values)[0])
        if component >= len(self.channels):
            return self.coordinates.inverse(UniformPoints(self.zooms[component - len(self.channels)].draw(uniforms)))
        return np.concatenate(draw_channel(self.channels[component], self.values, uniforms)), 0.0

    def fill_log_densities(self, values: Floats, out: Floats) -> None:
        tails = values.reshape(2, len(values) // 2, -1)
        for row, channel in zip(out, self.channels, strict=False):
            row[:] = channel_log_density(channel, self.values, tails)
        for row, zoom in zip(out[len(self.channels) :], self.zooms, strict=False):
            row[:] = zoom.log_density(tails[0])
        if self.peaks:
            at, log_uniform = self.peaks.coordinates.inverse(UniformPoints(*tails))
            self.peaks.fill_log_densities(at, out[self._first_peak :])
            out[self._first_peak :] -= log_uniform

    def refitted(self, draws: Draws, log_masses: Floats) -> "Channels":
        """Refit the shares, and correct each channel where it is responsible for the mass."""
        log_reference, table = self.densities(draws.scores, self.shares)
        tails = np.array(ScorePoints(draws.scores).tails())
        target = normalised(log_masses)
        # A zoom's weights scatter far more than a channel's, so it needs more points than its mass would get it.
        shares = fitted_shares(self.shares, table, normalised(_SCATTER * log_masses) if self.zooms else target)
        channels = []
        for ratios, channel in zip(table, self.channels, strict=False):
            wanted = target * ratios / (shares @ table)
            present = normalised(np.log(ratios) + log_reference + draws.log_volumes)
            if min(effective_size(wanted), effective_size(present)) > _FEWEST_POINTS:
                channel = [own.refitted(self.values, tails, wanted / wanted.sum(), present) for own in channel]
            channels.append(channel)
        return replace(self, channels=channels, shares=shares)
