"""Where to estimate a distribution function in order to find a quantile, judged from a weighted pilot sample."""

import numpy as np

from integray.methods.numerics.arrays import Floats, Ints

KNOTS = 12
"""How many are placed about each quantile."""
_REACH = 5.0  # of the knots on either side, in the pilot's standard errors
_OUTERMOST_VALUES = 8  # their spread sets the stride of the knots that lie beyond the pilot
_LONGEST_STRIDE = 16


def just_below(values: Floats) -> Floats:
    return np.nextafter(values, -np.inf)


class Tail:
    """One tail of a pilot's values, from the outside in. An upper tail is the lower tail of their negatives."""

    def __init__(self, rising_values: Floats, weights: Floats) -> None:
        self.values = rising_values
        self._weights = weights
        self._mass = np.cumsum(weights)

    def quantile(self, mass: Floats | float) -> Floats:
        return self.values[self._position(mass)]

    def mass_below(self, values: Floats) -> Floats:
        return np.append(0.0, self._mass)[np.searchsorted(self.values, values)]

    def knots_about(self, mass: float) -> tuple[Floats, bool]:
        """Return knots about a quantile, and whether values repeat among them, as they do at atoms."""
        inside = self._weights[: int(self._position(mass)) + 1]
        # The root of a sum of weights has much the same error everywhere, however few they are.
        root_error = np.sqrt(inside @ inside / inside.sum() * (1 - mass)) / 2
        roots = np.sqrt(mass) + root_error * np.linspace(-_REACH, _REACH, KNOTS)
        positions = self._position(np.maximum(roots, 0) ** 2)
        knots = self.values[positions]
        has_atoms = bool((np.diff(self.values[positions[0] : positions[-1] + 2]) == 0).any())
        # Knots that fall off the pilot's outermost value go on beyond it, in growing strides.
        spare = int((positions == 0).sum()) - 1
        spread = self.values[: _OUTERMOST_VALUES + 1][-1] - self.values[0]
        if spare == 1:
            knots[0] -= spread
        elif spare > 1:
            knots[:spare] -= spread * np.geomspace(_LONGEST_STRIDE, 1 / 4, spare)
        return knots, has_atoms

    def _position(self, mass: Floats | float) -> Ints:
        return np.minimum(np.searchsorted(self._mass, mass), len(self.values) - 1)


class PilotSample:
    """Values of one quantity, with positive weights that add up to about 1."""

    def __init__(self, values: Floats, weights: Floats) -> None:
        order = np.argsort(values)
        self._weights = weights[order]
        self.lower = Tail(values[order], weights[order])
        self.upper = Tail(-values[order[::-1]], weights[order[::-1]])

    def mass_within(self, low: float, high: float) -> float:
        return float(self._weights[(low <= self.lower.values) & (self.lower.values <= high)].sum())

    def knots_about(self, level: float) -> tuple[Floats, bool]:
        """Return rising knots that bracket a quantile, and whether the distribution has atoms there."""
        if level > 0.5:
            knots, has_atoms = self.upper.knots_about(1 - level)
            knots = -knots[::-1]
        else:
            knots, has_atoms = self.lower.knots_about(level)
        if has_atoms:  # a repeated knot is better spent just below its atom, to measure the jump
            knots = np.where(np.append(np.diff(knots) == 0, False), just_below(knots), knots)
        return knots, has_atoms
