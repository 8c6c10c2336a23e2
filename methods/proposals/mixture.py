"""The deterministic mixture of Owen and Zhou (2000): q = Σ αⱼ qⱼ, with a fixed share αⱼ of the points from each qⱼ.

With the ratios qⱼ/q as control variates it is never much worse than its best component. The last part is the
job's own distribution, which bounds the weights (Hesterberg 1995).
"""

from abc import abstractmethod

import numpy as np

from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.points import Points, ScorePoints, UniformPoints
from integray.methods.proposals import kernels
from integray.methods.proposals.proposal import Drawn, Proposal
from integray.methods.proposals.transforms.transform import LogJacobian, Transform

_SHARE_STEPS = 5
_EVEN_SHARE = 0.1


def mix(table: Floats, shares: Floats) -> Floats:
    """Return the mixture's log density, given each part's. The table becomes each part's density over the mixture's."""
    log_density = np.empty(table.shape[1])
    kernels.mix(table, shares, np.empty(kernels.CHUNK), log_density)
    return log_density


def fitted_shares(shares: Floats, ratios: Floats, target: Floats) -> Floats:
    """Return better shares, by expectation-maximisation, given each part's density at weighted points.

    The densities may be over any common factor. Every part keeps a share, so that it is still measured.
    """
    for _ in range(_SHARE_STEPS):
        shares = shares * (ratios @ (target / (shares @ ratios)))
    return (1 - _EVEN_SHARE) * shares + _EVEN_SHARE / len(shares)


class Mixture(Proposal):
    """A subclass supplies the components, as densities in some coordinates."""

    coordinates: Transform[Points]

    @abstractmethod
    def place(self, component: int, uniforms: Floats) -> tuple[Floats, Floats | float]:
        """Return draws from one component, and the log of a weight that makes them exact if they are approximate."""

    @abstractmethod
    def fill_log_densities(self, values: Floats, out: Floats) -> None:
        """Write each component's log density at these coordinates into a row of `out`."""

    def first_control(self) -> int:
        """Return the first part whose density is worth its cost as a control variate."""
        return 0

    def draw(self, uniforms: Floats, counts: Ints, shares: Floats) -> Drawn:
        ends = np.cumsum(counts)
        pieces = []
        log_correction = np.zeros(uniforms.shape[1])
        for part in np.flatnonzero(counts).tolist():
            own = slice(ends[part] - counts[part], ends[part])
            if part == len(counts) - 1:
                pieces.append(self.coordinates.inverse(UniformPoints(uniforms[:, own]))[0])
            else:
                piece, log_correction[own] = self.place(part, uniforms[:, own])
                pieces.append(piece)
        values = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)
        points, log_uniform = self.coordinates.forward(values)
        log_density, controls = self._mixed(values, log_uniform, shares)
        if log_correction.any():
            controls *= np.exp(log_correction)
            log_density -= log_correction
        return Drawn(points, log_uniform - log_density, controls)

    def log_density(self, scores: Floats, shares: Floats) -> Floats:
        return self.densities(scores, shares)[0]

    def densities(self, scores: Floats, shares: Floats) -> tuple[Floats, Floats]:
        """Return the log density on the cube at these normal scores, and the control variates there."""
        values, log_uniform = self.coordinates.inverse(ScorePoints(scores))
        log_density, controls = self._mixed(values, log_uniform, shares)
        return log_density - log_uniform, controls

    def shares_fitted_to(self, scores: Floats, weights: Floats) -> Floats:
        """Return the shares that suit weighted points of any origin. It needs every part to be a control."""
        shares = self.wanted_shares()
        return fitted_shares(shares, self.densities(scores, shares)[1], weights)

    def _mixed(self, values: Floats, log_uniform: LogJacobian, shares: Floats) -> tuple[Floats, Floats]:
        table = np.empty((len(shares), values.shape[1]))
        self.fill_log_densities(values, table[:-1])
        table[-1] = log_uniform
        return mix(table, shares), table[self.first_control() :]
