"""What a job may ask about how its integral is spread over some quantity."""

import itertools
from typing import Annotated, Self

from pydantic import Field, model_validator

from integray.api_schemas.base import WHOLE, Request, reject

MOST_BINS = 500
"""In all of a job's histograms."""


class HistogramRequest(Request):
    """Give `edges`, or `bins` and `range`."""

    of: Annotated[str, Field(min_length=1)]
    """A formula of the variables, whose value decides the bin."""
    edges: list[float] | None = Field(default=None, min_length=2, max_length=MOST_BINS + 1)
    """In rising order."""
    bins: Annotated[int, Field(ge=1, le=MOST_BINS), WHOLE] | None = None
    """How many bins of equal width."""
    range: tuple[float, float] | None = None
    """Where those begin and end."""

    @model_validator(mode="after")
    def _check_edges(self) -> Self:
        if not ((self.bins is None) == (self.range is None) != (self.edges is None)):
            reject("of", 'Give its bins either as "edges": [0, 1, 5], or as "bins": 10 with "range": [0, 5].')
        if not all(low < high for low, high in itertools.pairwise(self.all_edges)):
            reject("edges" if self.edges else "range", "Give these in rising order, with no value twice.")
        return self

    @property
    def all_edges(self) -> list[float]:
        if self.edges:
            return self.edges
        assert self.bins and self.range
        low, high = self.range
        inner = [(low * (self.bins - index) + high * index) / self.bins for index in range(1, self.bins)]
        return [low, *inner, high]
