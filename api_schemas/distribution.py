"""What a job may ask about the distribution of its integrand's values."""

import itertools
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from integray.api_schemas.base import WHOLE, Request, reject

MOST_BINS = 100


class DistributionRequest(Request):
    """Left empty, it asks for the 5%, 50% and 95% quantiles and 20 bins."""

    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = Field(default=[], max_length=20)
    """Levels, such as 0.99."""
    shortfalls: list[Annotated[float, Field(gt=0, lt=1)]] = Field(default=[], max_length=20)
    """Levels for the expected shortfall: the mean of the quantiles above the level."""
    cdf: list[float] = Field(default=[], max_length=100)
    """Values at which the distribution function is wanted."""
    histogram: Annotated[int, Field(ge=0, le=MOST_BINS), WHOLE] | list[float] = 0
    """How many bins, which then span the central 99.8%, or their edges."""

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, data: Any) -> Any:
        return {"quantiles": [0.05, 0.5, 0.95], "histogram": 20} if data == {} else data

    @model_validator(mode="after")
    def _check_bins(self) -> Self:
        edges = self.histogram
        if isinstance(edges, list) and not (
            2 <= len(edges) <= MOST_BINS + 1 and all(low < high for low, high in itertools.pairwise(edges))
        ):
            reject("histogram", f"Give a number of bins, or 2 to {MOST_BINS + 1} edges in rising order.")
        return self

    @property
    def levels(self) -> list[float]:
        """Those at which a quantile must be found."""
        return [*self.quantiles, *(level for level in self.shortfalls if level not in self.quantiles)]

    @property
    def bins(self) -> int:
        return len(self.histogram) - 1 if isinstance(self.histogram, list) else self.histogram
