"""A traced density, as a spline, against the true one."""

import numpy as np
import pytest
from scipy import integrate, stats

from integray.methods.proposals.fits.shapes import traced_shape
from integray.methods.search.tracing import trace


def traced(log_density):
    def search(places):
        yield from ()
        return log_density(places)

    with pytest.raises(StopIteration) as end:
        next(trace(search, 256))
    return end.value.value


@pytest.mark.parametrize("law", [stats.norm(), stats.cauchy(), stats.laplace(0.3), stats.gumbel_l(40, 0.5)])
def test_the_spline_gives_the_normal_scores_of_the_true_quantiles(law):
    with np.errstate(over="ignore"):
        found = traced(law.logpdf)
    scores = np.linspace(-4, 4, 81)
    given = traced_shape(found.places, found.logs).at(law.ppf(stats.norm.cdf(scores))[None])[0][0]
    np.testing.assert_allclose(given, scores, atol=1e-4)
    assert found.untraced < 1e-9


def test_the_mass_beyond_a_lines_end_is_allowed_for():
    found = traced(lambda y: np.where(abs(y) < 3000, stats.cauchy.logpdf(y), -np.inf))
    beyond = 2 * integrate.quad(stats.cauchy.pdf, 3000, np.inf)[0]
    assert beyond / 2 < found.untraced < 2 * beyond


def test_a_density_that_is_cut_off_in_its_bulk_is_refused():
    assert traced(lambda y: np.where(y > -0.7, -y * y / 2, -np.inf)) is None
