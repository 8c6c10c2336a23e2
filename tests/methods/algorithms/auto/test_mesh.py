"""In two dimensions a mesh follows curved edges, with honest error bars."""

import math

import numpy as np
import pytest
from scipy import special, stats

from support import solve
from support.intervals import FALSE_ALARM, assert_coverage, covers
from support.results import assert_right

SQUARE = {"x": [0, 1], "y": [0, 1]}
NORMALS = {name: {"distribution": "norm"} for name in "xy"}
HALF_LINES = {name: [0, "inf"] for name in "xy"}
CASES = {  # with a fifth of the error that sampling alone has, or less
    "disc": ({"integrand": "(x - 0.46)**2 + (y - 0.53)**2 < 0.09", "variables": SQUARE}, 0.09 * math.pi, 4e-5),
    "kink": ({"integrand": "max(x**2, y)", "variables": SQUARE}, 0.6, 1e-8),
    "hyperbola": ({"integrand": "exp(-x - y)*(x*y > 1)", "variables": HALF_LINES}, 2 * special.k1(2), 2e-5),
    "event": ({"event": "(x - 0.5)**2 + y**2 > 16", "variables": NORMALS}, stats.ncx2.sf(16, 2, 0.25), 2e-4),
}


def run(job, **changes):
    return solve(job | {"method": "auto", "evaluations": 2**18, "confidence": 1 - FALSE_ALARM} | changes)


@pytest.mark.parametrize("name", CASES)
def test_a_curved_edge_gets_more_digits_than_sampling_gives(name):
    job, exact, within = CASES[name]
    result = run(job)
    assert result.diagnostics["chosen"].startswith("mesh")
    assert_right(result, exact, within)


def test_each_output_and_expectation_is_served():
    job = {"integrand": "[x + y < 1, -(x > y**2)]", "variables": SQUARE, "expectations": {"mean": "x"}}
    result = run(job)
    assert result.diagnostics["chosen"].startswith("mesh")
    for figure, exact in zip([*result.outputs, result.expectations["mean"]], (1 / 2, -2 / 3, 1 / 3), strict=True):
        assert covers(figure, exact) and figure.standard_error < 2e-5


@pytest.mark.parametrize("bulge", [2e-4, 1e-3])
def test_an_edge_that_bulges_into_a_large_cell_between_its_nodes_is_followed(bulge):
    """The disc reaches just past x = 3/4, half way up one of the first cells."""
    radius = 0.2 + bulge
    result = run({"integrand": f"(x - 0.55)**2 + (y - 0.5625)**2 < {radius**2}", "variables": SQUARE})
    assert_right(result, math.pi * radius**2, 4e-5)


@pytest.mark.long
def test_intervals_cover_over_random_discs():
    hits = []
    for seed, (x, y, radius) in enumerate(np.random.default_rng(5).uniform([0.4, 0.4, 0.2], [0.6, 0.6, 0.4], (150, 3))):
        job = {"integrand": f"(x - {x})**2 + (y - {y})**2 < {radius**2}", "variables": SQUARE}
        hits.append(covers(run(job, seed=seed, evaluations=2**16, confidence=0.95), math.pi * radius**2))
    assert_coverage(hits)


@pytest.mark.long
def test_a_ridge_that_the_cells_meet_only_in_part_is_allowed_for():
    width, height = 5e-5, 2e-3

    def ramp(t):
        return t * math.atan(t / width) - width / 2 * math.log(t**2 + width**2)

    ridge = f"{height * width}/((x + y - 0.37)**2 + {width}**2)"
    job = {
        "integrand": f"{ridge} + norm_pdf(x, 0.7, 0.04)*norm_pdf(y, 0.6, 0.04) - log(abs(y - 0.34))",
        "variables": SQUARE,
    }
    exact = 2 + special.entr([0.34, 0.66]).sum() + height * (ramp(1.63) - 2 * ramp(0.63) + ramp(-0.37))
    results = [run(job, seed=seed, evaluations=2**16) for seed in range(24)]
    scores = [(result.estimate - exact) / result.standard_error for result in results if not result.warnings]
    # Student's scores of nine or more degrees of freedom have a mean square of at most 9/7.
    assert len(scores) > 12 and np.mean(np.square(scores)) < 9 / 7 * stats.chi2.isf(FALSE_ALARM, len(scores)) / len(
        scores
    )
