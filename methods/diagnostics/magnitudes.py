"""How the size of the weighted values is spread over the points. Warnings and error floors are drawn from it."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.methods.diagnostics.steps import Steps
from integray.methods.estimation.estimate import diagonal, scatter
from integray.methods.estimation.tails import SHAPE_LEEWAY, largest_sizes, pareto_shape
from integray.methods.estimation.tallies import merge
from integray.methods.numerics.arrays import Array, Floats, is_on_a_gpu, on_host
from integray.methods.numerics.scaled import Scaled, Values, on_common_scale, products_like

MOST_ROWS_WITH_TAILS = 64
_FEW_ROWS = 16  # up to here the products of all rows cost little beside the rest
_POINTS_FOR_STEPS = 2**15  # of a block on a GPU


@dataclass(frozen=True)
class Magnitudes(Scaled):
    """Sums over the points, for each output, expectation and control."""

    count: int
    controls: int
    """How many of the last rows are controls, which raise no warnings."""
    exponent: Floats
    total: Floats
    absolute: Floats
    products: Floats
    """Of every two rows, or only of each row with itself where there are many and none will be combined."""
    boundary: Floats
    """The part of `absolute` that rounding leaves in doubt, such as that beside points which it turned to zero."""
    tails: Floats
    """The largest sizes in rising order, for the first rows only."""
    steps: Steps | None

    DEGREES: ClassVar = {"total": 1, "absolute": 1, "boundary": 1, "tails": 1}
    PRODUCTS: ClassVar = ("products",)

    @classmethod
    def of(
        cls,
        values: Values,
        log_weight: Floats | float = 0.0,
        *,
        controls: int = 0,
        has_ratios: bool = False,
        boundary: Array | None = None,
    ) -> "Magnitudes":
        """`log_weight` is the sampler's part in the values, and `boundary` the share of each entry that is in doubt."""
        rows = values.rows
        sizes = np.abs(rows)
        if controls or has_ratios or 1 < len(rows) <= _FEW_ROWS:
            products = scatter(rows)
        else:
            products = np.einsum("in,in->i", rows, rows)
        on_boundary = np.zeros(len(rows))
        if boundary is not None:
            on_boundary = (sizes * boundary).sum(axis=1)
        total, absolute, products = map(on_host, (rows.sum(axis=1), sizes.sum(axis=1), products))
        tails = largest_sizes(sizes[: min(len(rows) - controls, MOST_ROWS_WITH_TAILS)])
        if is_on_a_gpu(rows):
            first = slice(_POINTS_FOR_STEPS)
            steps = Steps.of(values.take(first), on_host(np.atleast_1d(log_weight)[first]))
        else:
            steps = Steps.of(values, log_weight)
        return cls(values.count, controls, values.exponent, total, absolute, products, on_boundary, tails, steps)

    def merge(self, other: "Magnitudes") -> "Magnitudes":
        if len(self.total) != len(other.total):
            message = "The function gave more outputs in some calls than in others. Always return one shape and type."
            raise JobFailed("integrand_error", message)
        mine, theirs = on_common_scale([self, other])
        return Magnitudes(
            controls=mine.controls,
            exponent=mine.exponent,
            count=mine.count + theirs.count,
            total=mine.total + theirs.total,
            absolute=mine.absolute + theirs.absolute,
            products=mine.products + theirs.products,
            boundary=mine.boundary + theirs.boundary,
            tails=largest_sizes(np.concatenate([mine.tails, theirs.tails], axis=1)),
            steps=merge(mine.steps, theirs.steps),
        )

    @property
    def squares(self) -> Floats:
        return diagonal(self.products)

    @property
    def has_one_sign(self) -> bool:
        """Whether the first output was never both positive and negative."""
        return bool(abs(self.total[0]) == self.absolute[0])

    def correlation(self) -> Floats | None:
        """Return the correlation of the rows from point to point, or None if their products were not kept."""
        if self.products.ndim == 1:
            return None
        centred = self.products - products_like(self.products, self.total) / self.count
        deviations = np.sqrt(np.maximum(centred.diagonal(), 1e-300))
        correlation = np.clip(centred / np.outer(deviations, deviations), -1, 1)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    def pareto_shape(self, row: int, leeway: float = SHAPE_LEEWAY) -> float | None:
        if row >= len(self.tails):
            return None
        return pareto_shape(self.tails[row], self.count, leeway)
