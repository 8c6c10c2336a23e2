"""The interface of an approximation g whose variance can be split among its axes without sampling."""

from abc import ABC, abstractmethod

from integray.methods.numerics.arrays import Floats


class Anova(ABC):
    """Its parts are g − E g; for each axis E[g | that axis] − E g; and for each axis g − E[g | all the others].

    Their variances are the V, Vᵢ and Tᵢ of Sobol' indices.
    """

    @property
    @abstractmethod
    def mean(self) -> float: ...

    @property
    @abstractmethod
    def diagnostics(self) -> dict[str, int | list[int]]: ...

    @abstractmethod
    def variances(self) -> Floats:
        """Return those of the 2d + 1 parts."""

    @abstractmethod
    def parts_at(self, uniforms: Floats) -> Floats:
        """Return them at these points, as (2d + 1, points)."""

    @abstractmethod
    def at_frozen(self, first: Floats, second: Floats) -> Floats:
        """Return g − E g at A, at B, and at A with each coordinate in turn from B, as (d + 2, pairs)."""
