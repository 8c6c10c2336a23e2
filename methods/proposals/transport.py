"""A mixture of triangular maps, one for each separate mode, and the nominal distribution."""

from dataclasses import dataclass

import numpy as np

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.mixture import Mixture
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.proposals.transforms.flow import Flow
from integray.methods.proposals.transforms.triangular import TriangularMap

_DEFENSIVE_SHARE = 1 / 128
_ROUND_TRIP = 1e-3
_EVENNESS = 0.75  # shares follow this power of the masses, so that light modes are measured too


@dataclass(frozen=True)
class TransportMixture(Mixture):
    coordinates: Coordinates
    maps: list[TriangularMap]
    masses: Floats

    def wanted_shares(self) -> Floats:
        shares = self.masses**_EVENNESS
        return np.r_[shares / shares.sum() * (1 - _DEFENSIVE_SHARE), _DEFENSIVE_SHARE]

    def place(self, component: int, uniforms: Floats) -> tuple[Floats, Floats | float]:
        return self.maps[component].forward(normal.quantile(uniforms))[0], 0.0

    def fill_log_densities(self, values: Floats, out: Floats) -> None:
        for row, transport in zip(out, self.maps, strict=True):
            row[:] = transport.log_density(values)


@dataclass(frozen=True)
class FlowMixture(TransportMixture):
    maps: list[Flow]  # type: ignore[assignment]

    def first_control(self) -> int:
        """Dropped draws leave a flow's density with a mean below 1, which overlapping flows would magnify."""
        return len(self.maps)

    @np.errstate(all="ignore")
    def place(self, component: int, uniforms: Floats) -> tuple[Floats, Floats]:
        """Far out a scale may collapse to rounding. The inverse then gives a false density, so the draw is dropped."""
        flow = self.maps[component]
        passed = flow.forward(normal.quantile(uniforms))
        is_sound = abs(flow.log_density(passed.points) - passed.log_density) < _ROUND_TRIP
        points = np.where(is_sound, passed.points, flow.forward(np.zeros((len(uniforms), 1))).points)
        return points, np.where(is_sound, 0.0, -np.inf)
