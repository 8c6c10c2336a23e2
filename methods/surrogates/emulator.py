"""A Gaussian process that stands in for a problem's function.

Its inputs are the normal scores or the variables' own values, and its response is asinh(t / s), where t is an
event's margin, the integrand on the cube, or the integrand's logarithm. The marginal likelihood chooses among
these, and chooses s (Snelson, Rasmussen and Ghahramani 2003).
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from integray.methods.domain import Domain
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.points import ScorePoints
from integray.methods.surrogates.gaussian_process import GaussianProcess, Kernel, fit_kernel

Quantity = Literal["margin", "value", "logarithm"]

_SOFTNESS = (1e6, 3.0, 0.3, 0.03, 0.003)  # s over the median of |t|; the first leaves t as it is
_FIRST_CALLS = 32
_DIRECTIONS = 3
_FEW_DIMENSIONS = 12  # in more, free directions cost so much that a kernel without them is tried too
_FARTHEST_VALUE = 1e3  # in standard deviations
_LARGEST_RESPONSE = 700.0
_HOPELESS = 0.5  # in log likelihood a point: inputs that are so far behind are not fitted again
_ENOUGH_TO_JUDGE = 4  # observations an input


class Reading(NamedTuple):
    """What could be modelled: one number for each observation."""

    quantity: Quantity
    targets: Floats
    log_jacobian: float = 0.0
    """The sum of the log slopes of the targets against those of the first reading."""
    offset: float = 0.0
    """What was taken from the quantity to give the targets."""


@dataclass(frozen=True)
class Inputs:
    """The normal scores, or with a centre and a scale the variables' standardised values."""

    kernel: Kernel
    centre: Floats | None = None
    scale: Floats | None = None

    @classmethod
    def rivals(cls, domain: Domain, dimension: int, rng: np.random.Generator) -> list["Inputs"]:
        counts = (0, _DIRECTIONS) if dimension > _FEW_DIMENSIONS else (_DIRECTIONS,)
        in_scores = [cls(Kernel.first_guess(dimension, count, rng)) for count in counts]
        scores = rng.standard_normal((dimension, 256))
        values = _values(domain, scores)
        low, centre, high = np.quantile(values, [0.16, 0.5, 0.84], axis=1, keepdims=True)
        scale = np.where(high > low, (high - low) / 2, np.maximum(values.std(axis=1, keepdims=True), 1e-300))
        design = np.vstack([scores, np.ones(256)]).T
        standard = ((values - centre) / scale).T
        is_linear = dimension < 256 and np.allclose(design @ np.linalg.lstsq(design, standard)[0], standard, atol=1e-6)
        if is_linear or not np.isfinite(standard).all():
            return in_scores
        return in_scores + [cls(Kernel.first_guess(len(values), count, rng), centre, scale) for count in counts]

    def at(self, domain: Domain, scores: Floats) -> Floats:
        if self.centre is None or self.scale is None:
            return scores
        standard = (_values(domain, scores) - self.centre) / self.scale
        return np.nan_to_num(standard).clip(-_FARTHEST_VALUE, _FARTHEST_VALUE)


def _values(domain: Domain, scores: Floats) -> Floats:
    return np.vstack(list(domain.place(ScorePoints(scores)).values.values()))


@dataclass(frozen=True)
class Settings:
    """All that a fit chooses."""

    inputs: list[Inputs]
    """The best first, then those that may yet overtake it."""
    quantity: Quantity = "margin"
    softness: float = _SOFTNESS[0]

    def refitted(self, domain: Domain, scores: Floats, readings: list[Reading], steps: int) -> "Settings":
        choices = [(reading, softness) for reading in readings for softness in _SOFTNESS]
        warps = [Warp.of(reading, softness) for reading, softness in choices]
        responses = np.array([warp.forward(reading.targets) for warp, (reading, _) in zip(warps, choices, strict=True)])
        log_jacobians = np.array(
            [r.log_jacobian + warp.log_slopes(r.targets).sum() for warp, (r, _) in zip(warps, choices, strict=True)]
        )
        fits = [fit_kernel(own.kernel, own.at(domain, scores), responses, log_jacobians, steps) for own in self.inputs]
        ranked = sorted(zip(fits, self.inputs, strict=True), key=lambda pair: pair[0].loss)
        best = ranked[0][0]
        dimension, count = scores.shape
        worst_loss = best.loss + _HOPELESS * count if count > _ENOUGH_TO_JUDGE * (dimension + 16) else np.inf
        inputs = [replace(own, kernel=fit.kernel) for fit, own in ranked if fit.loss <= worst_loss]
        reading, softness = choices[best.response]
        return Settings(inputs, reading.quantity, softness)


@dataclass(frozen=True)
class Warp:
    """The response asinh(t / knee) / unit, which has the sign of t and a size near 1."""

    knee: float
    unit: float

    @classmethod
    def of(cls, reading: Reading, softness: float) -> "Warp":
        targets = reading.targets
        sizes = abs(targets[targets != 0])
        if reading.quantity == "margin":
            # Later calls crowd at 0. A knee that followed them would make the response a step, and be rewarded for it.
            sizes = sizes[:_FIRST_CALLS]
        if not sizes.size:
            return cls(1.0, 1.0)
        knee = softness * float(np.median(sizes))
        return cls(knee, float(np.sqrt(np.mean(np.arcsinh(targets / knee) ** 2))))

    def forward(self, targets: Floats) -> Floats:
        return np.arcsinh(targets / self.knee) / self.unit

    def inverse(self, responses: Floats) -> Floats:
        return self.knee * np.sinh(np.clip(responses * self.unit, -_LARGEST_RESPONSE, _LARGEST_RESPONSE))

    def log_slopes(self, targets: Floats) -> Floats:
        return -np.log(np.hypot(targets, self.knee) * self.unit)


class Emulator:
    """Takes normal scores, and predicts the response."""

    def __init__(
        self, domain: Domain, settings: Settings, scores: Floats, reading: Reading, inflation: float = 1.0
    ) -> None:
        self._domain = domain
        self._inputs = settings.inputs[0]
        self._inflation = inflation
        self.reading = reading
        targets = reading.targets
        self.warp = Warp.of(reading, settings.softness)
        self._process = GaussianProcess(
            self._inputs.kernel, self._inputs.at(domain, scores), self.warp.forward(targets)
        )

    def mean(self, scores: Floats) -> Floats:
        return self._process.mean(self._inputs.at(self._domain, scores))

    def predict(self, scores: Floats) -> tuple[Floats, Floats]:
        """Return the response's mean and standard deviation."""
        means, deviations = self._process.predict(self._inputs.at(self._domain, scores))
        return means, self._inflation * deviations

    def correlation(self, scores: Floats) -> Floats:
        return self._process.correlation(self._inputs.at(self._domain, scores))
