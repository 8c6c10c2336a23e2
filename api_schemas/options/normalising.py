"""Options of the methods for normalising constants and their ratios."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from integray.api_schemas.base import WHOLE, Request, reject
from integray.api_schemas.options.base import MethodOptions
from integray.api_schemas.options.importance import PointKind, Proposals
from integray.api_schemas.variables import Name, Numbers, Variable


class Denominator(Request):
    """A second integral, by which the job's is divided. Give one formula; it may use the job's parameters."""

    integrand: Annotated[str, Field(min_length=1)] | None = None
    log_integrand: Annotated[str, Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _give_one_formula(self) -> Self:
        if (self.integrand is None) == (self.log_integrand is None):
            reject("log_integrand", "Give exactly one of integrand and log_integrand.")
        return self


class BridgedDenominator(Denominator):
    variables: dict[Name, Variable] | None = None
    """Its own, of any dimension; by default the job's."""
    draws: dict[Name, Numbers] = {}
    """From its own normalised integrand, independent of the job's draws."""


class Reference(Request):
    """Where the draws lie, in the coordinates without bounds."""

    mean: Numbers
    covariance: Numbers


class BridgeOptions(MethodOptions):
    """The evidence, or a Bayes factor, from posterior draws that you already have."""

    name: Literal["bridge"] = "bridge"
    draws: dict[Name, Numbers] = {}
    """For each variable, one entry a draw from the normalised integrand, in the order of the chain. Required."""
    warp: Annotated[int, Field(ge=0, le=3), WHOLE] = 3
    """What is matched to a standard normal: 0 nothing, 1 the mean, 2 the covariance too, 3 the symmetry too."""
    reference: Reference | None = None
    """A known mean and covariance to warp by. Otherwise the first half of the draws is spent on fitting them."""
    denominator: BridgedDenominator | None = None
    """A second model, for the ratio of the two constants."""


class UmbrellaOptions(MethodOptions):
    """A ratio of two integrals from one sample that covers both, even where they do not overlap."""

    name: Literal["umbrella"] = "umbrella"
    denominator: Denominator | None = None
    """Over the job's variables. Without it, the answer is the job's integral."""
    proposals: Proposals | None = None
    """The umbrella, as for `importance`. By default it is learned by tempering."""
    points: PointKind = "sobol"
    """Scrambled Sobol' sets, or independent points."""


class PathOptions(MethodOptions):
    """The evidence of a sharp posterior, through tempered distributions that it samples by itself."""

    name: Literal["path"] = "path"
    rule: Literal["stepping_stones", "thermodynamic"] = "stepping_stones"
    """A product of ratios, which has no bias, or the integral of the mean log integrand over the temperatures."""
