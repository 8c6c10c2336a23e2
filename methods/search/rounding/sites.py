"""The places that ladders of points approach: the ends of ranges, and each side of a singular point within one."""

from dataclasses import dataclass

import numpy as np

from integray.methods.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Sites:
    axes: Ints
    centres: Floats
    """As lower tail probabilities."""
    sides: Floats
    """1 for the side above the centre, and −1 for that below."""

    @classmethod
    def of(cls, ends: Ints, inner_axes: Ints, inner_centres: Floats) -> "Sites":
        """Return both ends of some axes, and then both sides of some points."""
        axes = np.repeat(np.r_[ends, inner_axes], 2).astype(int)
        centres = np.r_[np.tile([0.0, 1.0], len(ends)), np.repeat(inner_centres, 2)]
        return cls(axes, centres, np.resize([1.0, -1.0], len(axes)))

    def take(self, chosen: Bools | Ints) -> "Sites":
        return Sites(self.axes[chosen], self.centres[chosen], self.sides[chosen])

    @property
    def are_inside(self) -> Bools:
        return self.centres % 1 > 0

    @property
    def room(self) -> Floats:
        """The depth that a ladder's rungs are shares of."""
        return np.where(self.are_inside, 2 * np.minimum(self.centres, 1 - self.centres), 1.0)

    def tails(self, depths: Floats) -> tuple[Floats, Floats]:
        """Return both tail probabilities at these depths, which have a row for each site."""
        offsets = self.sides[:, None] * depths
        return self.centres[:, None] + offsets, (1 - self.centres)[:, None] - offsets

    def depths(self, lower: Floats, upper: Floats) -> Floats:
        """Return each point's depth at each site, which is negative on the other side."""
        centres = self.centres[:, None]
        return self.sides[:, None] * np.where(centres < 1, lower[self.axes] - centres, -upper[self.axes])
