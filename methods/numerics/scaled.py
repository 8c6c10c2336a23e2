"""Numbers held as mantissa × 2^exponent, so that neither they nor their squares under- or overflow.

Exponents are whole numbers kept as floats: rescaling is then exact, and their range has no practical end.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self, TypeVar

import numpy as np

from integray.methods.numerics.arrays import Floats, Ints, is_on_a_gpu, on_host
from integray.methods.numerics.elementary import exp_of_array

NO_SCALE = -1e300  # the exponent of a row of zeros: below every other
LOG_TWO = float(np.log(2))
_FEWEST_FOR_A_KERNEL = 1024
_BEYOND_ANY_DOUBLE = 5000  # as an exponent of 2
_LARGEST_LOG = 700.0
_SAFE_RANGE = (1e-200, 1e300)  # a product outside it may have lost digits, and is redone in logarithms


def shrink(exponent: Floats, to: Floats) -> Floats:
    """Return the factor that moves mantissas from one exponent to another that is no smaller."""
    return np.exp2(exponent - to)


def unscaled(mantissa: float, exponent: float) -> float:
    """Return an ordinary number, which is 0 or infinite if it is out of range."""
    try:
        return math.ldexp(mantissa, int(min(max(exponent, -_BEYOND_ANY_DOUBLE), _BEYOND_ANY_DOUBLE)))
    except OverflowError:
        return math.copysign(math.inf, mantissa)


class Scaled:
    """A base for frozen dataclasses whose arrays are mantissas, with one exponent for each row."""

    exponent: Floats
    DEGREES: ClassVar[dict[str, int]] = {}
    """The fields that scale, each with its degree in the values: 1 for a sum, 2 for a sum of squares."""
    PRODUCTS: ClassVar[tuple[str, ...]] = ()
    """The fields that hold products of every two rows, or only the diagonal of that matrix."""

    def at(self, exponent: Floats) -> Self:
        """Return the same numbers as mantissas of other exponents, which should be no smaller."""
        if exponent.tobytes() == self.exponent.tobytes():  # the usual case, and this runs for every block
            return self
        factor = shrink(self.exponent, exponent)
        fields = vars(self) | {"exponent": exponent}
        for name, degree in self.DEGREES.items():
            fields[name] = (fields[name].T * factor[: len(fields[name])] ** degree).T
        for name in self.PRODUCTS:
            fields[name] = fields[name] * products_like(fields[name], factor)
        return type(self)(**fields)


AnyScaled = TypeVar("AnyScaled", bound=Scaled)


def on_common_scale(parts: Sequence[AnyScaled]) -> list[AnyScaled]:
    """Return the parts with each row at its largest exponent among them, so that their mantissas can be added."""
    exponent = functools.reduce(np.maximum, [part.exponent for part in parts])
    return [part.at(exponent) for part in parts]


def products_like(products: Floats, vector: Floats) -> Floats:
    """Return the vector's outer product with itself, or only its diagonal if `products` is only a diagonal."""
    if products.ndim == 1:
        return vector**2
    return np.outer(vector, vector)


@dataclass(frozen=True)
class Values:
    """Weighted integrand values at n points: row r is `rows[r] × 2^exponent[r]`.

    The rows are the outputs, then the first output times each expectation, then the controls.
    For an event, `margins` says how near each point came (see `Problem.event`).
    """

    rows: Floats
    exponent: Floats
    margins: Floats | None = None
    factors: tuple[Floats, Floats] | None = None
    """The arguments of `of`, in which values far below the block's largest have not yet rounded to 0."""

    @classmethod
    def of(cls, rows: Floats, log_factor: Floats | float = 0.0, margins: Floats | None = None) -> "Values":
        """Return `rows × exp(log_factor)`, where the factor is one number, one a point, or one an entry."""
        is_unweighted = isinstance(log_factor, float) and log_factor == 0
        log_factor = np.atleast_1d(log_factor)
        with np.errstate(all="ignore"):
            factor, shift = (np.ones(1), 0.0) if is_unweighted else _split_factor(log_factor)
            product = rows
            if factor.size > 1:
                product = rows * factor
            elif factor.item() != 1:
                product = rows * factor.item()
            largest = on_host(np.maximum(product.max(axis=1), -product.min(axis=1)))
            in_range = (largest > _SAFE_RANGE[0]) & (largest < _SAFE_RANGE[1])
            if not in_range.all() and on_host(rows.any(axis=1))[~in_range].any():
                return cls._through_logs(*map(on_host, (rows, log_factor, margins)))
        own = np.frexp(largest)[1]
        exponent = np.where(in_range, own + shift, NO_SCALE)
        scales = np.asarray(np.ldexp(1.0, -own)[:, None], like=product)
        if product is rows:
            return cls(rows * scales, exponent, margins, (rows, log_factor))
        product *= scales
        return cls(product, exponent, margins, (rows, log_factor))

    @classmethod
    def _through_logs(cls, rows: Floats, log_factor: Floats, margins: Floats | None) -> "Values":
        logs = np.log(abs(rows)) + log_factor
        top = np.maximum(logs.max(axis=1), NO_SCALE)
        exponent = np.where(top > NO_SCALE, np.ceil(top / LOG_TWO), NO_SCALE)
        excess = np.clip(top - exponent * LOG_TWO, -1, 0)
        mantissas = np.copysign(np.exp(logs - top[:, None] + excess[:, None]), rows)
        return cls(mantissas, exponent, margins, (rows, log_factor))

    @property
    def count(self) -> int:
        return self.rows.shape[1]

    def at(self, exponent: Floats) -> Floats:
        """Return the rows as mantissas of other exponents, which should be no smaller."""
        return self.rows * shrink(self.exponent, exponent)[:, None]

    def logs(self, row: int = 0) -> Floats:
        """Return the logarithm of one row's absolute values, however small they are."""
        with np.errstate(divide="ignore"):
            if self.factors is not None:
                rows, log_factor = self.factors
                return np.log(abs(rows[row])) + np.broadcast_to(log_factor, rows.shape)[row]
            return np.log(abs(self.rows[row])) + self.exponent[row] * LOG_TWO

    def take(self, columns: Ints | slice) -> "Values":
        """Return the values at some of the points, on the host."""
        taken = Values(on_host(self.rows[:, columns]), self.exponent)
        if self.margins is not None:
            taken = replace(taken, margins=on_host(self.margins[:, columns]))
        if self.factors is not None:
            rows, log_factor = (on_host(np.broadcast_to(own, self.rows.shape)[:, columns]) for own in self.factors)
            taken = replace(taken, factors=(rows, log_factor))
        return taken

    def with_rows(self, other: "Values", at: int) -> "Values":
        """Return these rows, with those of other values at the same points put in before row `at`."""

        def spliced(mine: Floats, theirs: Floats) -> Floats:
            return np.concatenate([mine[:at], theirs, mine[at:]])

        factors = None
        if self.factors and other.factors:
            mine, theirs = (np.broadcast_arrays(*own) for own in (self.factors, other.factors))
            factors = spliced(mine[0], theirs[0]), spliced(mine[1], theirs[1])
        return Values(spliced(self.rows, other.rows), spliced(self.exponent, other.exponent), self.margins, factors)

    def stacked_on(self, other: "Values") -> "Values":
        """Return these rows followed by those of other values at the same points."""
        return Values(np.concatenate([self.rows, other.rows]), np.concatenate([self.exponent, other.exponent]))


def _split_factor(log_factor: Floats) -> tuple[Floats, float]:
    """Return exp(log_factor) as mantissas, the largest of them near 1, and their common exponent."""
    top = float(log_factor.max())
    if not top > NO_SCALE:
        return np.zeros(1), 0.0
    shift = np.rint(top / LOG_TWO)
    # Subtracting a far point's large logarithm would round all the ordinary ones alike, so a power of 2 scales them.
    if 0 <= top < _LARGEST_LOG:
        anchor, scale = 0.0, 2.0**-shift
    else:  # for a huge logarithm this difference is all rounding, and must not overflow the exponential
        anchor, scale = top, math.exp(min(max(top - shift * LOG_TWO, -1.0), 1.0))
    if log_factor.size < _FEWEST_FOR_A_KERNEL or is_on_a_gpu(log_factor):
        return np.exp(log_factor - anchor) * scale, shift
    return exp_of_array(log_factor, anchor, scale), shift
