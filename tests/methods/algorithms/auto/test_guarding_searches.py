"""Each search that buys no digits on ordinary jobs keeps a wrong number out of some other."""

import math

import numpy as np
import pytest

from integray.methods.algorithms.auto.recipe import AUTO
from support import solve_by

pytestmark = pytest.mark.slow
CUBE = {"x": {"bounds": [0, 1], "size": 6}}
WELLS = "exp(-min(sum((x - 0.3)**2)/(2*0.05**2), sum((x - 0.83)**2)/(2*0.002**2) - 6*log(25)))/(2*pi*0.05**2)**3"
FADING = sum((-1) ** (k + 1) / math.factorial(2 * k) / (2 * k - 1.8) for k in range(1, 12))


@pytest.mark.parametrize(
    ("search", "job", "exact"),
    [
        ("bounds", {"integrand": WELLS, "variables": CUBE}, 2),
        ("ends", {"log_integrand": "log(1 - cos(x)) - 2.8*log(x)", "variables": {"x": [0, 1]}}, FADING),
    ],
)
def test_the_answer_is_wrong_without_it(search, job, exact):
    whole, less = (solve_by(own, job, method="auto", evaluations=2**16) for own in (AUTO, AUTO.without(search)))
    assert abs(whole.estimate - exact) < 5 * whole.standard_error < 0.005 * exact
    assert abs(less.estimate - exact) > 0.01 * exact


@pytest.mark.parametrize(
    ("integrand", "exact"),
    [("(1 + {0})*exp(1j*(x[0] > 2))", [2, 0]), ("[1e9*x[0], exp(log1p({0}))]", [5e8, 2])],
)
def test_bounds_serve_complex_outputs_and_later_ones(integrand, exact):
    job = {"integrand": integrand.format("prod(norm_pdf(x, 0.83, 0.002))"), "variables": CUBE}
    result = solve_by(AUTO.without("summands"), job, method="auto", evaluations=2**16)
    assert [output.estimate for output in result.outputs] == pytest.approx(exact, rel=0.005)


def test_bounds_keep_a_peak_whose_top_is_a_change_of_branch():
    tent = "z = (x - 0.21)/0.001; 1 + prod(where(z < 0, max(1 + z, 0), where(z >= 0, max(1 - z, 0), 0))/0.001)"
    job = {"integrand": tent, "variables": {"x": {"bounds": [0, 1], "size": 4}}}
    assert solve_by(AUTO.without("summands"), job, method="auto", evaluations=2**16).estimate == pytest.approx(2, 0.01)


def test_bounds_go_on_while_they_find_more_peaks_in_one_term():
    centres = np.random.default_rng(0).uniform(0.1, 0.9, (12, 6))
    wells = "exp(-min(sum((x - c)**2, axis=1))/2e-7)/(2e-7*pi)**3"
    job = {"integrand": wells, "variables": CUBE, "parameters": {"c": centres.tolist()}}
    ample, short = (solve_by(AUTO, job, method="auto", evaluations=own) for own in (2**19, 2**16))
    assert ample.estimate == pytest.approx(12, 0.005) and not ample.warnings
    assert "more peaks" in short.warnings[0].message
