"""Bayes factors and posterior odds from estimates of log evidences, with errors by the delta method.

    log Bᵢⱼ = log Zᵢ − log Zⱼ        log oddsᵢ = log πᵢZᵢ − log Σⱼ≠ᵢ πⱼZⱼ

Errors are carried on these scales, where they stay nearly normal however small a probability is.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from integray.methods.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class LogEvidences:
    values: Floats
    errors: Floats
    streams: Ints
    """Models with the same number here drew on the same random numbers, so their errors may be correlated."""

    def log_factor(self, model: int, against: int) -> tuple[float, float]:
        """Return the log Bayes factor and its standard error."""
        slopes = np.zeros(len(self.values))
        slopes[model] += 1
        slopes[against] -= 1
        return float(self.values[model] - self.values[against]), self._error(slopes)

    def log_odds(self, model: int, log_priors: Floats) -> tuple[float, float]:
        """Return the log posterior odds of a model against all the others, and its standard error."""
        weights = self.values - self.values.max() + log_priors
        others = np.where(np.arange(len(weights)) == model, -np.inf, weights)
        slopes = -special.softmax(others)
        slopes[model] = 1
        return float(weights[model] - special.logsumexp(others)), self._error(slopes)

    def _error(self, slopes: Floats) -> float:
        """Errors of one stream add up whole, which bounds their sum whatever their correlation."""
        return float(np.linalg.norm(np.bincount(self.streams, abs(slopes) * self.errors)))
