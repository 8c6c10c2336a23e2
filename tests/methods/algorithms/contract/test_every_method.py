"""What every method promises. `jobs/<method>.py` may define `adapt(job)` to add what its method cannot do without."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest

from integray.api_schemas.options import OPTIONS
from integray.workers import tasks
from support import solve, solve_with_stages
from support.intervals import FALSE_ALARM, assert_covers, assert_honest
from support.shuffled import drive

BUMP = {"integrand": "exp(-4*sum((x - 0.4)**2))", "variables": {"x": {"bounds": [0, 1], "size": 2}}}
BUMP_VALUE = (math.sqrt(math.pi) / 4 * (math.erf(0.8) + math.erf(1.2))) ** 2
KNOWN = {
    "bump": (BUMP, BUMP_VALUE),
    "law and half-line": (
        {"integrand": "(1 + z**2)*t*exp(-t)", "variables": {"z": {"distribution": "norm", "loc": 1}, "t": [0, "inf"]}},
        3.0,
    ),
    "triangle": ({"integrand": "x*y", "variables": {"y": [0, 1], "x": [0, "y"]}}, 0.125),
}
pytestmark = pytest.mark.parametrize(
    "method", [name for name, kind in OPTIONS.items() if getattr(kind, "integrates", True)]
)


def job_for(method, job, **fields):
    path, job = Path(__file__).with_name("jobs") / f"{method}.py", job | {"method": method, "seed": 1} | fields
    return runpy.run_path(str(path))["adapt"](job) if path.exists() else job


@pytest.mark.parametrize("name", KNOWN)
def test_known_value(method, name):
    job, exact = KNOWN[name]
    result = solve(job_for(method, job, evaluations=40_000, confidence=1 - FALSE_ALARM))
    assert result.interval[0] <= exact <= result.interval[1]
    assert result.relative_error < 0.03
    assert not result.warnings


def test_values_far_below_the_smallest_double(method):
    job = {"log_integrand": "-3000 - 4*sum((x - 0.4)**2)", "variables": BUMP["variables"]}
    result = solve(job_for(method, job, evaluations=20_000))
    assert result.relative_error < 0.03
    assert abs(result.log_estimate - (math.log(BUMP_VALUE) - 3000)) <= 5.3 * result.relative_error  # t, 15 degrees


def test_intervals_cover(method):
    seeds = 200
    results = [solve(job_for(method, BUMP, evaluations=3000, seed=seed)) for seed in range(seeds)]
    if results[0].error_terms[0].kind == "bias":
        assert_covers(results, BUMP_VALUE)
    else:
        assert_honest(results, BUMP_VALUE)


@pytest.mark.parametrize("budget", [2000, 12_345])
def test_budget_is_kept_and_stages_add_up(method, budget):
    result, rows = solve_with_stages(job_for(method, BUMP, evaluations=budget))
    assert sum(row.evaluations for row in rows) == result.evaluations <= budget
    assert sum(row.weight for row in rows) == pytest.approx(1)
    assert result.estimate == pytest.approx(sum(row.weight * row.estimate for row in rows), rel=1e-12)
    assert result.variance == pytest.approx(sum(row.weight**2 * row.variance for row in rows), rel=1e-12, abs=0)


@pytest.mark.slow
def test_same_bits_after_restarts_with_answers_in_any_order(method, monkeypatch):
    job = job_for(method, BUMP, evaluations=50_000)
    undisturbed = drive(job, workers=1, seed=0)
    monkeypatch.setattr(tasks, "TASK_SECONDS", 0.0)
    assert drive(job, workers=5, seed=1, restart_chance=0.2) == undisturbed


def test_same_bits_in_process_and_on_ray(method, server):
    job = job_for(method, BUMP, evaluations=400_000, replicates=2)
    local, remote = solve(job), server.run(job)
    assert remote["status"] == "succeeded", remote["error"]
    assert (remote["result"]["estimate"], remote["result"]["variance"]) == (local.estimate, local.variance)
    assert np.mean([replicate.estimate for replicate in local.replicates]) == pytest.approx(local.estimate, rel=1e-14)
