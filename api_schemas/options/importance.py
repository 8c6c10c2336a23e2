"""Options of the methods that sample from the user's proposals."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from integray.api_schemas.base import Request, reject
from integray.api_schemas.options.base import MethodOptions
from integray.api_schemas.variables import Argument, Name, Variable

MOST_PROPOSALS = 64
Allocation = Literal["deterministic", "random"]
Weighting = Literal["regression", "balance", "power", "cutoff", "maximum", "self_normalized"]
PointKind = Literal["sobol", "random"]


class Proposal(Request):
    """One component of a mixture. A variable that it leaves out keeps the job's own distribution."""

    share: float | None = Field(default=None, ge=1e-9, le=1)
    """Its part of the points. Proposals without one divide what is left equally."""
    variables: dict[Name, Variable] = {}
    """Distributions or intervals to draw from instead, written as the job's variables are."""
    tilt: dict[Name, Argument] = {}
    """θ for each variable whose own density is to be multiplied by exp(θ·x)."""

    @model_validator(mode="after")
    def _change_each_variable_once(self) -> Self:
        for name in sorted(self.variables.keys() & self.tilt.keys()):
            reject("tilt", f"'{name}' has both a distribution and a tilt. Keep one of them.")
        return self


def shares_of(proposals: Sequence[Proposal]) -> list[float]:
    given = [proposal.share for proposal in proposals if proposal.share]
    total, unset = math.fsum(given), len(proposals) - len(given)
    if unset and total > 1 - 1e-9:
        raise ValueError("The shares leave nothing for the proposals that have none. Lower them.")
    if unset:
        return [proposal.share or (1 - total) / unset for proposal in proposals]
    if abs(total - 1) > 0.0101:  # three shares of 0.33 are thirds
        raise ValueError(f"The shares sum to {total:g}. Scale them to sum to 1.")
    return [share / total for share in given]


def _whole_mixture(proposals: list[Proposal]) -> list[Proposal]:
    shares_of(proposals)
    return proposals


Proposals = Annotated[list[Proposal], Field(min_length=1, max_length=MOST_PROPOSALS), AfterValidator(_whole_mixture)]


class ImportanceOptions(MethodOptions):
    """Draws from your own proposals; a mixture with regression is never much worse than the best of them."""

    name: Literal["importance"] = "importance"
    proposals: Proposals = [Proposal(share=1)]
    """The components of the mixture. `{"share": 0.1}` is the job's own distribution: a defence against light tails."""
    allocation: Allocation = "deterministic"
    """Whether each proposal gets a fixed number of points, or each point picks its proposal."""
    weighting: Weighting = "regression"
    """`regression` is `balance` with the proposals' densities as control variates."""
    points: PointKind = "sobol"
    """Scrambled Sobol' sets, or independent points."""


class KnownFunction(Request):
    """A formula whose integral over the job's variables is known."""

    expression: str = Field(min_length=1)
    integral: float


_Centre = Annotated[
    Annotated[float, Tag("<number>")] | Annotated[KnownFunction, Tag("<function>")],
    Discriminator(lambda value: "<function>" if isinstance(value, dict | KnownFunction) else "<number>"),
]


class PositivisationOptions(MethodOptions):
    """Samples the positive and negative parts of an integrand of mixed sign, each from its own proposals."""

    name: Literal["positivisation"] = "positivisation"
    about: _Centre = 0.0
    """Where the integrand is split: a constant, or a control as `{"expression": ..., "integral": ...}`."""
    positive: Proposals = [Proposal(share=1)]
    """Proposals, as for `importance`, for where the integrand is above `about`."""
    negative: Proposals = [Proposal(share=1)]
    """Proposals for where it is below."""
    smoothing: float = Field(default=0.0, ge=0)
    """η in the smooth parts z/2 ± √(η + z²/4), which suit Sobol' points. 0 is the simple split."""
    points: PointKind = "sobol"
    """Scrambled Sobol' sets, or independent points."""
