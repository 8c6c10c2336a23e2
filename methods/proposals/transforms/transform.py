"""The interface of an invertible map, how maps compose, and the linear ones."""

from dataclasses import dataclass
from typing import Protocol, TypeVar, cast

import numpy as np

from integray.methods.graph import Node
from integray.methods.graph.matrices import matrix_product
from integray.methods.numerics.arrays import Floats

Image = TypeVar("Image")
LogJacobian = Floats | float


class Transform(Protocol[Image]):
    """An invertible map y = T(x) of points (dimension, n). If x has density p, then y has p(x) / |det T′(x)|."""

    def forward(self, values: Floats, /) -> tuple[Image, LogJacobian]:
        """Return T(x), and log |det T′(x)|."""

    def inverse(self, images: Image, /) -> tuple[Floats, LogJacobian]:
        """Return the x with T(x) = y, and the same log |det T′(x)|."""


class Recordable(Transform[Floats], Protocol):
    def record(self, values: Node, /) -> tuple[Node, Node | float]:
        """Give `forward` as a graph."""


@dataclass(frozen=True)
class Chain:
    """Several maps, applied in order."""

    steps: list[Transform[Floats]]

    def forward(self, values: Floats) -> tuple[Floats, LogJacobian]:
        total: LogJacobian = 0.0
        for step in self.steps:
            values, log_jacobian = step.forward(values)
            total = total + log_jacobian
        return values, total

    def inverse(self, images: Floats) -> tuple[Floats, LogJacobian]:
        total: LogJacobian = 0.0
        for step in reversed(self.steps):
            images, log_jacobian = step.inverse(images)
            total = total + log_jacobian
        return images, total

    def record(self, values: Node) -> tuple[Node, Node | float]:
        total: Node | float = 0.0
        for step in self.steps:
            values, log_jacobian = cast(Recordable, step).record(values)
            total = total + log_jacobian
        return values, total


@dataclass(frozen=True)
class Stretch:
    """Multiplies every coordinate by one factor."""

    factor: float

    def forward(self, values: Floats) -> tuple[Floats, LogJacobian]:
        if self.factor == 1:
            return values, 0.0
        return values * self.factor, len(values) * np.log(self.factor)

    def inverse(self, images: Floats) -> tuple[Floats, LogJacobian]:
        return images / self.factor, len(images) * np.log(self.factor)

    def record(self, values: Node) -> tuple[Node, float]:
        return values * self.factor, values.size * np.log(self.factor)


@dataclass(frozen=True)
class Reflection:
    """Householder's reflection, which exchanges the first axis with a unit direction and disturbs the others least.

    With no direction it changes nothing.
    """

    direction: Floats | None

    def apply(self, values: Floats) -> Floats:
        if self.direction is None:
            return values
        mirror = _mirror(self.direction)
        return values - np.outer(mirror * (2 / (mirror @ mirror)), mirror @ values)

    def forward(self, values: Floats) -> tuple[Floats, LogJacobian]:
        return self.apply(values), 0.0

    inverse = forward

    def record(self, values: Node) -> tuple[Node, float]:
        if self.direction is None:
            return values, 0.0
        mirror = _mirror(self.direction)
        return values - times_node(mirror, values) * (mirror * (2 / (mirror @ mirror))), 0.0


def _mirror(direction: Floats) -> Floats:
    mirror = direction.copy()
    mirror[0] += np.copysign(1.0, mirror[0])
    return mirror


def times_node(matrix: Floats, vector: Node) -> Node:
    return matrix_product(vector.graph.constant(matrix), vector)


@dataclass(frozen=True)
class Rotation:
    """An orthogonal map that takes the first k axes to chosen ones. As k reflections, I − W Vᵀ, it costs O(dk)."""

    axes: Floats
    """The images of the first axes, as columns."""
    left: Floats
    right: Floats

    @classmethod
    def onto(cls, axes: Floats) -> "Rotation":
        """Take the first axes to these orthonormal columns, or to their opposites."""
        dimension, count = axes.shape
        left = np.zeros((dimension, count))
        right = np.zeros((dimension, count))
        for index, axis in enumerate(axes.T):
            mirror = axis - right @ (left.T @ axis)
            mirror[:index] = 0
            mirror[index] += np.copysign(np.linalg.norm(mirror), mirror[index])
            left[:, index] = (mirror - left @ (right.T @ mirror)) * (2 / (mirror @ mirror))
            right[:, index] = mirror
        return cls(np.eye(dimension, count) - left @ right[:count].T, left, right)

    def forward(self, values: Floats) -> tuple[Floats, LogJacobian]:
        if self.axes.shape[1] == len(values):
            return self.axes @ values, 0.0
        return values - self.left @ (self.right.T @ values), 0.0

    def inverse(self, images: Floats) -> tuple[Floats, LogJacobian]:
        return images - self.right @ (self.left.T @ images), 0.0

    def record(self, values: Node) -> tuple[Node, float]:
        if self.axes.shape[1] == values.size:
            return times_node(self.axes, values), 0.0
        return values - times_node(self.left, times_node(self.right.T, values)), 0.0
