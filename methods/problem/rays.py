"""Lines along the axes of the cube, each of which closes in on an end of a range or on a point within one.

They go by decades, so an integrand's own scale is somewhere among their rungs, whatever its units.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from integray.methods.numerics.arrays import Bools, Floats, Ints

RUNGS = np.r_[1:10, 10:40:3, 40, 55, 75, 100, 145].astype(float)
"""In decades of the odds, from the middle of a ray."""


@dataclass(frozen=True, eq=False)
class Rays:
    """Places are lower tail probabilities. A depth is the share of the way back from the end to the start."""

    axes: Ints
    ends: Floats
    starts: Floats

    @classmethod
    def towards(cls, outer_axes: Ints, inner_axes: Ints | tuple[()] = (), centres: Floats | tuple[()] = ()) -> "Rays":
        """Return rays to both ends of some axes, and then to both sides of some points."""
        axes = np.repeat(np.r_[outer_axes, inner_axes], 2).astype(int)
        ends = np.r_[np.tile([0.0, 1.0], len(outer_axes)), np.repeat(centres, 2)]
        lengths = np.where(ends % 1 > 0, 2 * np.minimum(ends, 1 - ends), 1.0)
        return cls(axes, ends, ends + np.resize([1.0, -1.0], len(axes)) * lengths)

    def take(self, chosen: Bools | Ints) -> "Rays":
        return Rays(self.axes[chosen], self.ends[chosen], self.starts[chosen])

    @property
    def are_inside(self) -> Bools:
        return self.ends % 1 > 0

    @property
    def lengths(self) -> Floats:
        return abs(self.starts - self.ends)

    def tails(self, depths: Floats) -> Floats:
        """Return both tail probabilities along each ray's own axis, as (2, rays, depths)."""
        offsets = (self.starts - self.ends)[:, None] * depths
        return np.array([self.ends[:, None] + offsets, (1 - self.ends)[:, None] - offsets])

    def walk(self, base: Floats, decades: Floats) -> tuple[Floats, Floats]:
        """Return the tails (2, dimension, rays, rungs) on lines through those of `base`, and each rung's log volume."""
        depths, rests = special.expit(np.outer([-1, 1], decades * np.log(10)))
        tails = np.tile(base[..., None, None], (len(self.axes), len(decades)))
        own = np.where(decades < 0, self._reversed.tails(rests), self.tails(depths))
        tails[:, self.axes, np.arange(len(self.axes))] = own
        return tails, np.log(depths * rests)

    def depths(self, tails: Floats) -> Floats:
        """Return the depth of each point on each ray, which is negative past the end."""
        ends = self.ends[:, None]
        return np.where(ends < 1, tails[0, self.axes] - ends, -tails[1, self.axes]) / (self.starts[:, None] - ends)

    def decades(self, tails: Floats) -> Floats:
        """Return the same as `walk` takes it, or NaN for a point that is not between the start and the end."""
        return np.log10(self._reversed.depths(tails)) - np.log10(self.depths(tails))

    @property
    def _reversed(self) -> "Rays":
        return Rays(self.axes, self.starts, self.ends)
