"""`tolerance` and `max_seconds`. Time is a clock that the test advances, so no test depends on the machine's speed."""

import math
import time

import pytest

from integray.api_schemas.errors import JobFailed
from integray.methods.algorithms import build_method
from integray.methods.estimation import stopping
from integray.workers.local import run_locally
from support import problem_of, solve, solve_with_stages
from support.intervals import SPIKED, SPIKED_EXACT, assert_covers, assert_honest, assert_near, codes, over_seeds

SKEWED = {"integrand": "x**20", "variables": {"x": [0, 1]}}
EXACT, RELATIVE_VARIANCE = 1 / 21, 21**2 / 41 - 1


def half_width(result):
    return (result.interval[1] - result.interval[0]) / 2


@pytest.mark.parametrize(("method", "relative"), [("plain", 0.05), ("sobol", 3e-4)])
def test_jobs_stopped_by_a_tolerance_meet_it_and_cover(method, relative):
    results = over_seeds(SKEWED, 100, method=method, tolerance={"relative": relative})
    assert_honest(results, EXACT)
    assert all(half_width(result) <= relative * result.estimate and not result.warnings for result in results)


@pytest.mark.parametrize("replicates", [1, 4])
def test_a_tolerance_costs_a_small_multiple_of_what_it_needs(replicates):
    result = solve(SKEWED, tolerance={"relative": 0.01}, replicates=replicates)
    assert 1 < result.evaluations / (RELATIVE_VARIANCE * (1.96 / 0.01) ** 2) < 3


def test_pilots_have_no_weight():
    result, rows = solve_with_stages(SKEWED, tolerance={"relative": 0.01})
    assert [row.weight for row in rows] == [0] * (len(rows) - 1) + [1]
    assert len(rows) > 1
    assert (rows[-1].estimate, sum(row.evaluations for row in rows)) == (result.estimate, result.evaluations)


def test_the_larger_of_the_two_tolerances_holds():
    result = solve(SKEWED, integrand="x - 0.5", tolerance={"relative": 1e-9, "absolute": 0.002})
    assert 0.0005 < half_width(result) <= 0.002
    assert not result.warnings


@pytest.mark.parametrize("budget", [3, 100, 50_000])
def test_a_tolerance_beyond_the_budget_warns(budget):
    result = solve(SKEWED, tolerance={"relative": 1e-6}, evaluations=budget)
    assert "tolerance_not_met" in codes(result)
    assert result.evaluations == budget


def test_a_pilot_that_saw_nothing_does_not_end_the_job():
    result = solve(SKEWED, integrand="x < 3e-5", tolerance={"relative": 0.5})
    assert_near(result, 3e-5)
    assert not result.warnings


def test_a_run_that_comes_out_too_wide_is_made_again_and_still_covers():
    results = over_seeds(SPIKED, 100)
    assert_covers(results, SPIKED_EXACT)
    assert all(half_width(result) <= 0.0035 * result.estimate for result in results)


@pytest.mark.parametrize("extras", [{}, {"samples": 10}, {"distribution": {"quantiles": [0.5]}}])
def test_a_run_that_was_made_again_has_no_weight(extras):
    result, rows = solve_with_stages(SPIKED | extras)
    assert [row.weight for row in rows] == [0, 0, 1]
    assert math.sqrt(rows[1].variance) * 1.96 > 0.0035 * result.estimate >= half_width(result)
    assert (rows[-1].estimate, sum(row.evaluations for row in rows)) == (result.estimate, result.evaluations)


def test_a_run_too_wide_stands_if_there_is_no_room_for_a_larger():
    result, rows = solve_with_stages(SPIKED, evaluations=300_000)
    assert [row.weight for row in rows] == [0, 1]
    assert "Raise evaluations" in result.warnings[-1].message


def test_one_of_many_replicates_may_be_wider_than_its_share():
    assert stopping.is_too_wide(1.01, replicates=1)
    assert not stopping.is_too_wide(0.99, replicates=1)
    # Beside 99 at half their share of the variance, one may have 50.5 shares.
    assert stopping.is_too_wide(math.sqrt(51), replicates=100)
    assert not stopping.is_too_wide(math.sqrt(50), replicates=100)


@pytest.fixture
def solve_in_time(monkeypatch):
    """Runs a job on a clock that only evaluations advance; `cost` gives one's seconds at a time."""

    def run(job, cost=lambda now: 1e-5):
        method, now, rows = build_method(problem_of(job)), [0.0], {}
        evaluate = method.problem.integrand.rows

        def slowly(variables, count, probe=False):
            now[0] += count * cost(now[0])
            return evaluate(variables, count, probe)

        method.problem.integrand.rows = slowly
        with monkeypatch.context() as patch:
            patch.setattr(time, "monotonic", lambda: now[0])
            patch.setattr(time, "perf_counter", lambda: now[0])
            conclusion = run_locally(
                method, watch=lambda r: rows.update({(w.replicate, w.stage): w for w in r.take_rows()})
            )
        return conclusion.result, list(rows.values())

    return run


@pytest.mark.parametrize("replicates", [1, 3])
def test_a_time_limit_is_kept_and_mostly_used(solve_in_time, replicates):
    result, _ = solve_in_time(SKEWED | {"max_seconds": 10, "evaluations": 2**30, "replicates": replicates})
    assert 5 < result.seconds <= 10
    assert (result.diagnostics["stopped_by"], len(result.replicates)) == ("max_seconds", replicates)
    assert_near(result, EXACT)


@pytest.mark.parametrize("extras", [{}, {"replicates": 2}, {"distribution": {"quantiles": [0.5]}}, {"posterior": {}}])
def test_a_slow_start_does_not_waste_the_time_limit(solve_in_time, extras):
    job = SKEWED | {"max_seconds": 10, "evaluations": 2**30} | extras
    result, rows = solve_in_time(job, cost=lambda now: 1e-5 if now else 1e-4)
    assert sum(row.evaluations for row in rows if row.weight) * 1e-5 > 3 and result.seconds <= 10
    assert result.diagnostics["stopped_by"] == "max_seconds"
    assert_near(result, EXACT)


def test_a_time_limit_that_is_not_reached_is_not_mentioned(solve_in_time):
    result, _ = solve_in_time(SKEWED | {"max_seconds": 100, "evaluations": 100_000})
    assert (result.evaluations, "stopped_by" in result.diagnostics) == (100_000, False)


def test_a_job_that_slows_down_ends_on_its_last_pilot(solve_in_time):
    job = SKEWED | {"max_seconds": 10, "tolerance": {"relative": 1e-4}}
    result, rows = solve_in_time(job, cost=lambda now: 1e-5 if now < 2 else 1e-4)
    assert result.estimate == math.fsum(row.weight * row.estimate for row in rows)
    assert result.evaluations > sum(row.evaluations for row in rows)
    assert "Raise max_seconds" in result.warnings[0].message


def test_no_estimate_in_time_fails(solve_in_time):
    with pytest.raises(JobFailed, match="before there was any estimate"):
        solve_in_time(SKEWED | {"method": "vegas", "max_seconds": 1}, cost=lambda now: 1.0)
