"""Options of the methods that do not adapt."""

from typing import Annotated, Literal

from pydantic import Field

from integray.api_schemas.base import WHOLE
from integray.api_schemas.options.base import MethodOptions


class PlainOptions(MethodOptions):
    """Independent random points: the baseline that every other method is measured against."""

    name: Literal["plain"] = "plain"


class SobolOptions(MethodOptions):
    """Independently scrambled Sobol' sets: far more accurate than plain points on smooth integrands."""

    name: Literal["sobol"] = "sobol"
    scrambles: Annotated[int, Field(ge=2, le=4096), WHOLE] | None = None
    """How many sets. By default 16 to 31, so that sets of power-of-two size fill the budget."""


class LatticeOptions(MethodOptions):
    """A randomly shifted lattice rule after a periodising change of variables: many digits on smooth integrands."""

    name: Literal["lattice"] = "lattice"
    shifts: Annotated[int, Field(ge=2, le=4096), WHOLE] | None = None
    """How many random shifts. By default 16 to 31, so that lattices of power-of-two size fill the budget."""
    transform: Literal["korobov", "baker"] | None = None
    """Korobov's converges faster and tames singular faces, but its weight grows with the dimension. By default it is
    used in up to 5 dimensions."""
    order: Annotated[int, Field(ge=1, le=6), WHOLE] = 3
    """Of Korobov's transform, whose slope is proportional to (t(1 - t))^order."""
