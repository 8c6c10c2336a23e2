"""A mixture of Gaussians, perhaps with their inflated components, and the nominal distribution."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from integray.methods.estimation.importance_weights import effective_size, normalised
from integray.methods.graph.elementwise import maximum
from integray.methods.graph.layout import concatenate, select
from integray.methods.graph.points import PointNodes
from integray.methods.graph.reductions import reduce
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem.source import Recorded
from integray.methods.proposals import gaussian_nodes
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.fits.fisher_scoring import refine
from integray.methods.proposals.fits.growth import grow
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.mixture import Mixture
from integray.methods.proposals.transforms.coordinate_nodes import coordinates_of, points_at
from integray.methods.proposals.transforms.coordinates import Coordinates

_ROUGH_FIT = 0.6  # effective points over points
_MOST_CONTROLS = 100


@dataclass(frozen=True)
class GaussianMixture(Mixture):
    """Its parts are the inflated components if they have a share, then the Gaussians, then the nominal distribution."""

    coordinates: Coordinates
    gaussians: list[Gaussian]
    masses: Floats
    inflated_share: float = 0.12
    defensive_share: float = 0.04
    evenness: float = 0.75
    """Shares follow this power of the masses, so that light components are measured too."""
    refines: bool = False
    """Whether a refit moves the Gaussians by Fisher scoring."""
    grows: bool = False
    """Whether a refit adds Gaussians while the weights are uneven."""

    def wanted_shares(self) -> Floats:
        shares = self.masses**self.evenness
        shares /= shares.sum()
        inflated_count = shares[: self._inflated_count] * self.inflated_share
        return np.r_[inflated_count, shares * (1 - self.inflated_share - self.defensive_share), self.defensive_share]

    def first_control(self) -> int:
        if len(self.gaussians) > _MOST_CONTROLS:
            return self._inflated_count + len(self.gaussians)
        return self._inflated_count

    @property
    def _inflated_count(self) -> int:
        return len(self.gaussians) * (self.inflated_share > 0)

    @functools.cached_property
    def _unit_means(self) -> Floats | None:
        """The means, one a row, if the Gaussians are standard normals shifted: one product then serves them all."""
        if self._inflated_count or not all(
            g.root.ndim == 1 and np.all(g.root == 1) and not g.radial for g in self.gaussians
        ):
            return None
        return np.array([gaussian.mean for gaussian in self.gaussians])

    def place(self, component: int, uniforms: Floats) -> tuple[Floats, float]:
        gaussian = self.gaussians[component % len(self.gaussians)]
        return gaussian.place(normal.quantile(uniforms), is_inflated=component < self._inflated_count), 0.0

    def fill_log_densities(self, values: Floats, out: Floats) -> None:
        if (means := self._unit_means) is not None:
            np.matmul(means, values, out=out)
            out -= np.sum(means**2, axis=1, keepdims=True) / 2
            out += normal.log_density(values)
            return
        inflated_count = self._inflated_count
        for index, gaussian in enumerate(self.gaussians):
            logs = gaussian.log_radii(values)
            gaussian.log_density_by_radius(logs, out[inflated_count + index])
            if inflated_count:
                gaussian.inflated_log_density_by_radius(logs, out[index])

    def record(self, points: PointNodes, part: int, shares: Floats) -> Recorded:
        if part == len(shares) - 1:
            values = coordinates_of(self.coordinates, points)
        else:
            values = gaussian_nodes.placed(
                self.gaussians[part % len(self.gaussians)], points.scores, part < self._inflated_count
            )
        drawn, log_uniform = points_at(self.coordinates, values)
        inflated, own = gaussian_nodes.log_densities(self.gaussians, values)
        table = concatenate([inflated, own, log_uniform] if self._inflated_count else [own, log_uniform])
        top = reduce("max", table)
        densities = np.exp(maximum(table - top, -200))
        total = reduce("sum", densities * shares)
        controls = select(densities, range(self.first_control(), len(shares))) / total
        return Recorded(drawn, log_uniform - (top + np.log(total)), None, controls)

    def log_model(self, values: Floats) -> Floats:
        """Return the log density, in the coordinates, of the Gaussians alone weighted by their masses."""
        table = np.array([gaussian.log_density(values) for gaussian in self.gaussians])
        return log_sum_exp(table + np.log(self.masses)[:, None])

    def refitted(self, draws: Draws, log_masses: Floats) -> "GaussianMixture | None":
        if self.grows and effective_size(normalised(log_masses)) < _ROUGH_FIT * draws.count:
            fit = grow
        elif self.refines:
            fit = refine
        else:
            return None
        values, log_uniform = self.coordinates.inverse(ScorePoints(draws.scores))
        gaussians, masses = fit(self.gaussians, self.masses, values, log_masses, draws.log_volumes - log_uniform)
        return replace(self, gaussians=gaussians, masses=masses)
