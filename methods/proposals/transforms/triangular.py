"""A triangular transport map (Rosenblatt 1952; Parno and Marzouk 2018), from standard normal inputs z to values x.

    yₖ = meanₖ(y₁, …, yₖ₋₁) + scaleₖ(y₁, …, yₖ₋₁) · shapeₖ(zₖ)        x = centre + axes · y

The mean and the log scale are short sums of features of the earlier coordinates. The mean may also hold powers of the
scale, which is how a hierarchical model shrinks an effect towards its group's. The shape is a spline.
"""

from dataclasses import dataclass

import numpy as np

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.proposals.transforms.spline import Spline

_BENDS = (-1.5, -0.5, 0.5, 1.5)
FEATURES_A_COORDINATE = 3 + len(_BENDS)
SQUARES = (1, 2)
"""The features of a coordinate that grow as its square. The others grow in proportion."""
CONSTANT = -1
"""The feature that is 1 everywhere. Feature j of coordinate k has the number k × FEATURES_A_COORDINATE + j."""
_REACH = 12.0  # features level off beyond it, or a chain of squares would overflow
_FARTHEST = 1e30


class Features:
    """Functions of one coordinate each, computed when they are first asked for."""

    def __init__(self, coordinates: Floats) -> None:
        self.coordinates = coordinates
        self._known = {CONSTANT: np.ones(coordinates.shape[1])}

    def __getitem__(self, number: int) -> Floats:
        if number not in self._known:
            self._known[number] = self._computed(*divmod(number, FEATURES_A_COORDINATE))
        return self._known[number]

    def rows(self, numbers: Ints) -> Floats:
        return np.array([self[number] for number in numbers.tolist()])

    def products(self, terms: Ints, scale: Floats) -> Floats:
        """Return a row for each term (a, b, p): feature a × feature b × scale^p."""
        table = np.empty((len(terms), len(scale)))
        for row, (first, second, power) in zip(table, terms.tolist(), strict=True):
            np.multiply(self[first], self[second], out=row)
            for _ in range(power):
                row *= scale
        return table

    def _computed(self, axis: int, kind: int) -> Floats:
        if kind == 0:
            return self.coordinates[axis]
        near = np.clip(self.coordinates[axis], -_REACH, _REACH)
        if kind == 1:
            return near * near
        if kind == 2:
            return near * np.sqrt(near * near + 1)
        return np.sqrt((near - _BENDS[kind - 3]) ** 2 + 0.5)


@dataclass(frozen=True)
class Regression:
    """The mean and the scale of one coordinate, given the earlier ones."""

    slopes: Floats
    """On the earlier coordinates themselves."""
    terms: Ints
    coefficients: Floats
    scale_features: Ints
    scale_coefficients: Floats
    log_scale_range: tuple[float, float]

    def at(self, features: Features) -> tuple[Floats, Floats, Floats]:
        """Return the mean, the scale and its logarithm."""
        log_scale = np.clip(self.scale_coefficients @ features.rows(self.scale_features), *self.log_scale_range)
        scale = np.exp(log_scale)
        mean = self.coefficients @ features.products(self.terms, scale)
        (parents,) = np.nonzero(self.slopes)
        if parents.size:
            span = slice(parents[0], parents[-1] + 1)
            mean += self.slopes[span] @ features.coordinates[span]
        return mean, scale, log_scale


@dataclass(frozen=True)
class Frame:
    """The axes along which a map is triangular, in their order."""

    centre: Floats
    axes: Floats
    readings: Floats
    """The inverse of `axes`."""
    log_volume: float
    kind: int
    """The rule by which it was chosen."""

    def place(self, coordinates: Floats) -> Floats:
        return self.axes @ coordinates + self.centre[:, None]

    def read(self, values: Floats) -> Floats:
        return self.readings @ (np.clip(values, -_FARTHEST, _FARTHEST) - self.centre[:, None])


@dataclass(frozen=True)
class TriangularMap:
    frame: Frame
    regressions: list[Regression]
    shapes: list[Spline]
    """Each takes a coordinate's residual to its input."""

    @classmethod
    def of_independent(cls, frame: Frame, shapes: list[Spline]) -> "TriangularMap":
        """Return the map in which no coordinate depends on another."""
        standard = Regression(
            slopes=np.empty(0),
            terms=np.empty((0, 3), np.int64),
            coefficients=np.empty(0),
            scale_features=np.array([CONSTANT]),
            scale_coefficients=np.zeros(1),
            log_scale_range=(0.0, 0.0),
        )
        return cls(frame, [standard] * len(shapes), shapes)

    def forward(self, inputs: Floats) -> tuple[Floats, Floats]:
        features = Features(np.empty_like(inputs))
        log_jacobian = np.full(inputs.shape[1], self.frame.log_volume)
        for axis, (regression, shape) in enumerate(zip(self.regressions, self.shapes, strict=True)):
            mean, scale, log_scale = regression.at(features)
            (residuals,), (slopes,) = shape.solved(inputs[axis : axis + 1])
            features.coordinates[axis] = mean + scale * residuals
            log_jacobian += log_scale - np.log(slopes)
        return self.frame.place(features.coordinates), log_jacobian

    def inverse(self, values: Floats) -> tuple[Floats, Floats]:
        features = Features(self.frame.read(values))
        inputs = np.empty_like(values)
        log_jacobian = np.full(values.shape[1], self.frame.log_volume)
        for axis, (regression, shape) in enumerate(zip(self.regressions, self.shapes, strict=True)):
            mean, scale, log_scale = regression.at(features)
            (inputs[axis],), (slopes,) = shape.at((features.coordinates[axis : axis + 1] - mean) / scale)
            log_jacobian += log_scale - np.log(slopes)
        return inputs, log_jacobian

    def log_density(self, values: Floats) -> Floats:
        """Return the log density that the values have when the inputs are standard normal."""
        inputs, log_jacobian = self.inverse(values)
        return normal.log_density(inputs) - log_jacobian
