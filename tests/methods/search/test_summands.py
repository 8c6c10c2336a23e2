"""The search of a formula's summands gives each about its true mass."""

import numpy as np
import pytest
from scipy import special

from integray.methods.search.queries import run_search
from integray.methods.search.summands.plan import SummandSearch
from support import normals, problem_of


@pytest.mark.parametrize("seed", range(4))
def test_subset_simulation_weighs_a_far_region_in_many_dimensions(seed):
    """Seven levels of 340 points give its logarithm a deviation of about 0.5."""
    problem = problem_of({"integrand": "1 + (exp(sum(z)/4) > exp(4))", "variables": normals(16)})
    with np.errstate(all="ignore"):
        (site,) = run_search(problem, SummandSearch(40_000).search(problem, np.random.default_rng(seed))).located
    assert site.log_mass == pytest.approx(special.log_ndtr(-4), abs=2)
