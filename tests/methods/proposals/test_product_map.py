"""A product map follows the marginals of the points that it is fitted to."""

import numpy as np
from scipy import special

from integray.methods.proposals.product_map import ProductMap


def test_an_end_that_no_live_point_reached_is_as_dense_as_the_stretch_beside_it():
    """A wedge's marginals are highest at 0, with a density of 12. Few of its points come within 1e-4 of there."""
    densities = []
    for seed in range(50):
        points = np.random.default_rng(seed).random((2, 3000))
        weights = np.maximum(0.25 - points.sum(axis=0), 0)
        fitted = ProductMap.fitted(special.ndtri(points), weights / weights.sum())
        inputs = fitted.transform.inverse(np.full((2, 1), special.ndtri(1e-4)))[0]
        densities.append(special.ndtr(inputs) / 1e-4)
    assert np.quantile(densities, 0.1) > 12 / 4
