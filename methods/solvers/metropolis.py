"""The test of Metropolis et al. (1953) and Hastings (1970), for many chains at once."""

import numpy as np

from integray.methods.numerics.arrays import Bools, Floats


def accepts(log_ratios: Floats, rng: np.random.Generator) -> Bools:
    """Accept each move with the chance min(1, ratio). One whose ratio is NaN, as between two zeros, is refused."""
    return log_ratios + rng.standard_exponential(len(log_ratios)) > 0
