"""A pilot's control variates serve a run whose parts have other shares."""

import numpy as np
import pytest
from scipy import stats

from integray.methods.estimation.tallies import GroupSums
from integray.methods.proposals.importance_sampler import SamplerTally


@pytest.mark.parametrize("shares", [[64 / 65, 1 / 65], [128 / 129, 1 / 129], [0.5, 0.5]])
def test_an_integrand_that_is_one_of_the_parts_leaves_no_residual(shares):
    x = np.linspace(0, 1, 1001)
    parts = np.array([stats.norm.pdf(x, 0.5, 0.02), np.ones_like(x)])
    pilot_shares = np.array([64, 1]) / 65
    controls = parts / (pilot_shares @ parts)
    predictors = np.vstack([np.ones_like(x), controls])
    cross = GroupSums(3 * controls[:1] @ predictors.T, np.zeros(1))
    fit = SamplerTally(cross, gram=predictors @ predictors.T, cross=cross).control_fit(pilot_shares)

    controls = parts / (shares @ parts)
    corrected = 3 * controls[0] - fit.coefficients(np.array(shares)).sums[0] @ (controls - 1)
    np.testing.assert_allclose(corrected, 3, rtol=1e-9)
