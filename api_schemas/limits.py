"""How large a request may be."""

from pydantic import Field

from integray.api_schemas.base import Request


class Limits(Request):
    formula_length: int = Field(default=100_000, gt=0)
    """Characters in one formula."""
    formula_depth: int = Field(default=100, gt=0, le=180)
    """Levels of nesting in one formula."""
    dimensions: int = Field(default=10_000, gt=0, le=21_000)
    """Coordinates over all variables."""
    array_size: int = Field(default=1_000_000, gt=0)
    """Numbers in one intermediate value of a formula, for one sample."""
    loop_work: int = Field(default=10_000_000, gt=0)
    """Operations in all the loops of a formula, for one sample."""
    replicates: int = Field(default=10_000, gt=0)
    """Replicates of one job."""
    body_size: int = Field(default=64 * 2**20, gt=0)
    """Bytes in one request's body."""
    experiment_size: int = Field(default=1000, gt=0)
    """Jobs in one experiment or batch."""
    queue_length: int = Field(default=10_000, gt=0)
    """Jobs of one owner waiting to start."""


UNLIMITED = Limits(
    formula_length=2**31, formula_depth=180, dimensions=21_000, array_size=2**31, loop_work=10**8, replicates=2**31
)
