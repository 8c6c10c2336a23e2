"""A mixture of exponential tilts and shifted normals, for an event that can happen in ways of different kinds."""

from dataclasses import dataclass, replace

import numpy as np

from integray.methods.estimation.importance_weights import normalised
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.mixture import Mixture, fitted_shares
from integray.methods.proposals.tilt import Tilt
from integray.methods.proposals.transforms.coordinates import Coordinates

_ONE_PART = np.ones(1)


@dataclass(frozen=True)
class TiltMixture(Mixture):
    """Its parts are the tilts, then the Gaussians, then the nominal distribution."""

    coordinates: Coordinates
    tilts: list[Tilt]
    gaussians: list[Gaussian]
    shares: Floats
    exact: int = 0
    """How many of the first tilts were worked out and not fitted. A refit would only add noise to them."""

    @classmethod
    def of(cls, tilts: list[Tilt], gaussians: list[Gaussian], exact: int = 0) -> "TiltMixture":
        shares = np.r_[np.ones(len(tilts)), np.ones(len(gaussians)) / max(len(gaussians), 1), 0.05]
        return cls(Coordinates.scores(len(tilts[0].slopes)), tilts, gaussians, shares / shares.sum(), exact)

    def wanted_shares(self) -> Floats:
        return self.shares

    def place(self, component: int, uniforms: Floats) -> tuple[Floats, float]:
        if component >= len(self.tilts):
            return self.gaussians[component - len(self.tilts)].place(normal.quantile(uniforms)), 0.0
        return self.tilts[component].draw(uniforms, np.array(uniforms.shape[1:]), _ONE_PART).points.scores(), 0.0

    def fill_log_densities(self, values: Floats, out: Floats) -> None:
        log_uniform = normal.log_density(values)
        out[:] = [
            *(tilt.log_density(values, _ONE_PART) + log_uniform for tilt in self.tilts),
            *(gaussian.log_density(values) for gaussian in self.gaussians),
        ]

    def refitted(self, draws: Draws, log_masses: Floats) -> "TiltMixture":
        """Take a step of expectation-maximisation in the shares and the tilts."""
        ratios = self.densities(draws.scores, self.shares)[1]
        target = normalised(log_masses)
        shares = fitted_shares(self.shares, ratios, target)
        weights = ratios[: len(self.tilts)] * (target / (shares @ ratios))
        tilts = self.tilts.copy()
        for part in range(self.exact, len(tilts)):
            tilts[part] = tilts[part].fitted(draws.scores, weights[part] / weights[part].sum())
        return replace(self, tilts=tilts, shares=shares)
