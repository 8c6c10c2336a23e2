"""`auto` stays as accurate on the benchmark suite as release 1e5e263, and its error bars stay honest.

With normal errors, the RMSE of 7 runs passes 2.1 times its true value once in 10,000. The errors of `auto` have heavier
tails, since a poorer candidate sometimes wins. Resampling the release's runs puts the chance that an equally good
`auto` passes any of the ceilings at 0.5%.
"""

import functools
import json
import math
import statistics

import pytest
from scipy import special

from support import ROOT, solve
from support.intervals import FALSE_ALARM, assert_coverage, assert_near, covers, over_seeds
from support.results import assert_right

SUITE, SPECIALISTS = (
    {problem["name"]: problem for problem in json.loads((ROOT / f"benchmarks/suite/{name}.json").read_text())}
    for name in ("problems", "specialists")
)
EVALUATIONS = 2**17
SEEDS = 7
MOST_LOSS = 4
MOST_MEAN_LOSS = 1.25
pytestmark = pytest.mark.slow

# The relative RMSE over seeds 100 to 219. One run of exponential_sum_20 is left out: it lost the event, and warned.
RELEASED_RMSE = {
    "double_gaussian_9": 1.0e-5,
    "beta_spike_5": 1.3e-5,
    "diagonal_peaks_8": 3.7e-3,
    "unequal_bumps_6": 1.0e-4,
    "correlated_ridge_8": 3.8e-10,
    "gaussian_shells_5": 6.4e-4,
    "regression_evidence_6": 9.6e-9,
    "genz_product_peak_6": 1.6e-4,
    "genz_oscillatory_8": 1.2e-4,
    "genz_corner_peak_8": 3.6e-4,
    "keister_25": 9.0e-5,
    "geometric_asian_32": 8.0e-5,
    "genz_continuous_8": 5.9e-4,
    "genz_discontinuous_6": 1.2e-4,
    "clipped_sum_5": 1.1e-5,
    "watson_3": 9.9e-4,
    "either_tail_2": 3.8e-4,
    "both_tails_2": 2.4e-4,
    "exponential_sum_20": 1.5e-2,
}


@functools.cache
def runs(name):
    return over_seeds(SUITE[name]["job"], SEEDS, method="auto", evaluations=EVALUATIONS)


def loss(name):
    """Return the RMSE over the release's. One run may excuse itself by a warning, as 3 in 2,280 did there."""
    trusted = [run for run in runs(name) if not run.warnings]
    assert len(trusted) >= SEEDS - 1, name
    squares = [(run.estimate / SUITE[name]["exact"] - 1) ** 2 for run in trusted]
    return statistics.fmean(squares) ** 0.5 / RELEASED_RMSE[name]


@pytest.mark.parametrize("name", SUITE)
def test_the_error_is_under_its_ceiling(name):
    assert loss(name) <= MOST_LOSS


def test_the_suite_as_a_whole_has_lost_nothing():
    """This catches a loss of 3 everywhere, which each problem's own ceiling would let pass."""
    assert statistics.geometric_mean(loss(name) for name in SUITE) <= MOST_MEAN_LOSS


def test_intervals_cover_across_the_suite():
    assert_coverage([covers(run, SUITE[name]["exact"]) for name in SUITE for run in runs(name)])


def test_a_counted_run_with_other_shares_than_its_pilot_keeps_the_pilots_accuracy():
    problem = SUITE["regression_evidence_6"]
    assert_near(solve(problem["job"], method="auto", evaluations=2**20, seed=9001), problem["exact"])


def test_a_periodised_lattice_wins_where_plain_points_are_far_behind():
    """The Ising integral D₃ of Bailey, Borwein and Crandall (2006). The next best candidate errs by 1e-6 or more."""
    formula = """
    t = (u - u[[1, 2, 0]])/(u + u[[1, 2, 0]])
    2/3*prod(t**2)/sum(u + 1/u)**2/prod(u)
    """
    exact = 8 + 4 * math.pi**2 / 3 - 3 * (special.zeta(2, 1 / 3) - special.zeta(2, 2 / 3))
    job = {"integrand": formula, "variables": {"u": {"bounds": [0, "inf"], "size": 3}}, "confidence": 1 - FALSE_ALARM}
    result = solve(job, method="auto", evaluations=2**20)
    assert result.diagnostics["chosen"] == "uniform on a Korobov lattice"
    assert_right(result, exact, within=2e-7)


@pytest.mark.long
@pytest.mark.parametrize("name", SPECIALISTS)
def test_a_specialists_problem_is_right_and_unwarned_at_the_default_budget(name):
    """Only so many points reach the corners where a product overflows, or a simplex's last ranges round to nothing."""
    problem = SPECIALISTS[name]
    for result in over_seeds(problem["job"], 2, method="auto", evaluations=2**20, confidence=1 - FALSE_ALARM):
        low, high = result.interval
        assert not result.warnings
        assert abs(result.estimate - problem["exact"]) <= (high - low) / 2 + problem["exact_to"] * abs(problem["exact"])
        assert result.relative_error < max(10 * min(problem["peer_rmse"].values()), 1e-13)
