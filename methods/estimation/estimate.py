"""An estimate of every row of a problem, with its error.

The error has two parts. Noise is a covariance, and averages away over stages and replicates. Bias is an allowance
for what they all share, such as rounding or mass that is out of reach, and does not. A standard error takes in both.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import ClassVar

import numpy as np

from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.scaled import Scaled, unscaled
from integray.methods.numerics.scaled import on_common_scale as on_common_scale

MOST_COVARYING_ROWS = 128
_CANCELLATION = 1e-15  # of the variances whose difference is taken: what their rounding may hide


def scatter(deviations: Floats) -> Floats:
    """Return the sums of products of the rows, or only of their squares when there are too many rows."""
    if len(deviations) > MOST_COVARYING_ROWS:
        return np.einsum("in,in->i", deviations, deviations)
    return deviations @ deviations.T


def diagonal(products: Floats) -> Floats:
    """Return the diagonal of a matrix that may be stored as its diagonal alone."""
    if products.ndim == 1:
        return products
    return products.diagonal()


class Floor(Enum):
    """Why the noise may be more than the scatter shows."""

    STEPS = "steps and kinks"
    TAIL = "the largest values"
    SELDOM_MET = "mass seldom met"


class Bias(Enum):
    """What an allowance is for."""

    ROUNDING = "rounding"
    NOT_COVERED = "mass not covered"
    APPROXIMATION = "approximation"
    TAIL = "tail beyond the survey"


TERMS = [*Floor, *Bias]
_IS_BIAS = np.array([isinstance(term, Bias) for term in TERMS])


@dataclass(frozen=True)
class Estimate(Scaled):
    """Row r is `mean[r] × 2^exponent[r]`."""

    mean: Floats
    covariance: Floats
    """Of the noise: a matrix, or its diagonal for very many rows."""
    exponent: Floats
    degrees_of_freedom: float = np.inf
    terms: Floats = field(default_factory=lambda: np.zeros(0))
    """For each row, the size of each of `TERMS`. The floors are part of the noise. Left out, all are 0."""
    is_free_of_steps: bool = False
    """Whether the integrand's steps were integrated exactly, so that they call for no floor under the noise."""
    is_folded: bool = False
    """Whether it is the plain mean over folded lattices, whose shifts may all err alike at a kink."""

    DEGREES: ClassVar = {"mean": 1, "terms": 1}
    PRODUCTS: ClassVar = ("covariance",)

    def __post_init__(self) -> None:
        if not len(self.terms):
            object.__setattr__(self, "terms", np.zeros((len(self.mean), len(TERMS))))

    @classmethod
    def of_replicates(cls, means: Floats, exponent: Floats) -> "Estimate":
        """Average independent, identically distributed estimates, which are given one a column."""
        count = means.shape[1]
        mean = means.mean(axis=1)
        return cls(mean, scatter(means - mean[:, None]) / (count * (count - 1)), exponent, count - 1)

    @classmethod
    def without_noise(cls, mean: Floats, exponent: Floats) -> "Estimate":
        """Return the estimate of a deterministic rule, or a known value."""
        return cls(mean, scatter(np.zeros((len(mean), 1))), exponent)

    @property
    def noise(self) -> Floats:
        """Each row's sampling variance."""
        return np.maximum(diagonal(self.covariance), 0.0)

    @property
    def bias(self) -> Floats:
        """How far each row may be off in either direction, apart from noise."""
        return self.terms[:, _IS_BIAS].sum(axis=1)

    @property
    def variances(self) -> Floats:
        """Each row's squared standard error: its sampling variance plus its squared allowance for bias."""
        return self.noise + self.bias**2

    @property
    def total_covariance(self) -> Floats:
        """The covariance with `variances` on its diagonal."""
        return self.widened(self.bias**2).covariance

    def value(self, row: int = 0) -> float:
        return unscaled(self.mean[row], self.exponent[row])

    def standard_error(self, row: int = 0) -> float:
        return unscaled(np.sqrt(self.variances[row]), self.exponent[row])

    def variance(self, row: int = 0) -> float:
        return unscaled(self.variances[row], 2 * self.exponent[row])

    def part(self, rows: slice | Ints) -> "Estimate":
        """Return the estimate of some of the rows."""
        covariance = self.covariance[rows]
        if covariance.ndim == 2:
            covariance = covariance[:, rows]
        return Estimate(self.mean[rows], covariance, self.exponent[rows], self.degrees_of_freedom, self.terms[rows])

    def first(self) -> "Estimate":
        """Return the first row alone, in a form that combines with the first row of any other estimate."""
        return replace(self.part(slice(1)), covariance=self.noise[:1])

    def allowing(self, bias: Floats, source: Bias) -> "Estimate":
        """Return the estimate with a further allowance for bias, given for each row in the units of `mean`.

        This is how a method declares an error that more stages or replicates would not reduce.
        """
        terms = self.terms.copy()
        terms[:, TERMS.index(source)] += abs(bias)
        return replace(self, terms=terms)

    def crediting(self, variances: Floats, source: Floor) -> "Estimate":
        """Note that so much of the noise is a floor."""
        terms = self.terms.copy()
        terms[:, TERMS.index(source)] = np.sqrt(terms[:, TERMS.index(source)] ** 2 + variances)
        return replace(self, terms=terms)

    def widened(self, variances: Floats) -> "Estimate":
        """Return the estimate with further noise, independent from row to row."""
        if self.covariance.ndim == 2:
            variances = np.diag(variances)
        return replace(self, covariance=self.covariance + variances)

    def transformed(self, slopes: Floats, exponent: Floats) -> "Estimate":
        """Return the estimate of `slopes @ mean`, as mantissas of the given exponents."""
        covariance = slopes @ self.covariance @ slopes.T
        hidden = _CANCELLATION * (abs(slopes) @ np.sqrt(self.noise)) ** 2
        result = Estimate(slopes @ self.mean, covariance, exponent, self.degrees_of_freedom, abs(slopes) @ self.terms)
        return result.widened(hidden + np.maximum(-covariance.diagonal(), 0))


def combine(estimates: Sequence[Estimate], weights: Sequence[float]) -> Estimate:
    """Return Σ weight × estimate, for uncorrelated estimates and weights that were not drawn from them."""
    parts = on_common_scale([estimate for estimate, weight in zip(estimates, weights, strict=True) if weight])
    factors = np.array([weight for weight in weights if weight])
    if factors.tolist() == [1]:
        return replace(parts[0], is_free_of_steps=False, is_folded=False)
    terms = np.array([abs(factor) * part.terms for factor, part in zip(factors, parts, strict=True)])
    return Estimate(
        np.sum([factor * part.mean for factor, part in zip(factors, parts, strict=True)], axis=0),
        np.sum([factor**2 * part.covariance for factor, part in zip(factors, parts, strict=True)], axis=0),
        parts[0].exponent,
        _pooled_freedom(parts, factors),
        np.where(_IS_BIAS, terms.sum(axis=0), np.sqrt(np.square(terms).sum(axis=0))),
    )


def average(estimates: Sequence[Estimate]) -> Estimate:
    """Return the mean of independent estimates, with equal weights."""
    return combine(estimates, [1 / len(estimates)] * len(estimates))


def _pooled_freedom(parts: Sequence[Estimate], factors: Floats) -> float:
    """Return the Welch–Satterthwaite degrees of freedom of the first row's weighted sum."""
    shares = factors**2 * [part.variances[0] for part in parts]
    freedoms = np.array([part.degrees_of_freedom for part in parts], float)
    if not shares.any():
        return float(freedoms.sum())
    with np.errstate(divide="ignore"):
        return float(1 / ((shares / shares.sum()) ** 2 / freedoms).sum())
