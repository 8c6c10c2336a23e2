"""Options of the automatic method, and of the methods for rare events and small budgets that it builds on."""

from typing import Annotated, Literal

from pydantic import Field

from integray.api_schemas.base import WHOLE
from integray.api_schemas.options.base import AdaptiveOptions, MethodOptions


class AutoOptions(MethodOptions):
    """Learns where the mass is, tries several samplers on a pilot, and spends the budget on the best."""

    name: Literal["auto"] = "auto"


class CrossEntropyOptions(AdaptiveOptions):
    """Moves a proposal towards a rare event through rising levels, which come before the `stages` and have weight 0."""

    name: Literal["cross_entropy"] = "cross_entropy"
    family: Literal["mixture", "tilt"] = "mixture"
    """A Gaussian mixture that keeps every failure mode, or the textbook's single exponential tilt."""
    elite: float = Field(default=0.1, ge=0.001, le=0.5)
    """For `tilt`: the share of each stage's points that sets the next level."""


class SurrogateOptions(MethodOptions):
    """Learns a Gaussian process of an expensive function, integrates that, and corrects it without bias."""

    name: Literal["surrogate"] = "surrogate"
    training_calls: Annotated[int, Field(ge=16, le=2000), WHOLE] | None = None
    """The calls that train the surrogate: by default 70% of them, and at most 500. The rest correct it."""
    batch: Annotated[int, Field(ge=1, le=2000), WHOLE] | None = None
    """The calls in a round of training, which run side by side. By default there are ten rounds."""
    surrogate_evaluations: Annotated[int, Field(ge=256, le=2**24), WHOLE] = 2**20
    """The evaluations of the surrogate that its own integral may take. They are not calls of the function."""
