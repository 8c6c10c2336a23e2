"""Options of the methods that subtract an approximation whose integral is known."""

from typing import Annotated, Literal

from pydantic import Field

from integray.api_schemas.base import WHOLE
from integray.api_schemas.options.base import MethodOptions


class TensorTrainOptions(MethodOptions):
    """Interpolates a smooth integrand by a tensor train, integrates that exactly, and samples what is left."""

    name: Literal["tensor_train"] = "tensor_train"
    max_rank: Annotated[int, Field(ge=1, le=128), WHOLE] = 40
    """The largest rank. A sweep takes about dimensions × nodes × rank² evaluations."""
