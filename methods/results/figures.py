"""Numbers as a result shows them: JSON has no infinity or NaN, so those are null."""

import math
from typing import Any

import numpy as np

from integray.api_schemas.results import Output
from integray.methods.estimation.estimate import Estimate
from integray.methods.numerics.scaled import LOG_TWO, unscaled

UNKNOWN = Output(estimate=None, standard_error=None, interval=(None, None))


def finite(value: float) -> float | None:
    if math.isfinite(value):
        return float(value)
    return None


def log_estimate(estimate: Estimate) -> float | None:
    if estimate.mean[0] <= 0:
        return None
    return finite(math.log(estimate.mean[0]) + float(estimate.exponent[0]) * LOG_TWO)


def relative_error(estimate: Estimate) -> float | None:
    if not estimate.mean[0]:
        return None
    return finite(math.sqrt(estimate.variances[0]) / abs(float(estimate.mean[0])))


def as_json(value: Any) -> Any:
    """Return nested containers, arrays and numbers as plain JSON values."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): as_json(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(part) for part in value]
    if isinstance(value, float):
        return finite(value)
    return value


def share_of_one(share: float, error: float, factor: float) -> Output:
    """Return a figure that cannot lie outside [0, 1], with an interval of `factor` standard errors on either side."""
    estimate, low, high = np.clip([share, share - factor * error, share + factor * error], 0, 1).tolist()
    return Output(estimate=estimate, standard_error=float(error), interval=(low, high))


def outputs_of(estimate: Estimate, factor: float) -> list[Output]:
    """Return each row with an interval of `factor` standard errors on either side."""
    outputs = []
    for mean, error, exponent in zip(estimate.mean, np.sqrt(estimate.variances), estimate.exponent, strict=True):
        mantissas = (mean, error, mean - factor * error, mean + factor * error)
        value, standard_error, low, high = (finite(unscaled(mantissa, exponent)) for mantissa in mantissas)
        outputs.append(Output(estimate=value, standard_error=standard_error, interval=(low, high)))
    return outputs
