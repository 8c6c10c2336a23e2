"""Jobs of 10,000 dimensions, the most that a service accepts, fit in 2 GB."""

import json
import subprocess
import sys

import numpy as np
import pytest

from integray.methods.solvers import differences
from support import ROOT, normals, solve

# Memory peaks while a method learns, so the run is left once it begins to count.
PEAK_UNTIL_COUNTING = """
import json, resource, sys
from integray.methods.algorithms import build_method
from integray.workers.local import run_locally
from support import problem_of

def watch(run):
    if run.ended or run.progress().phase == "counting":
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
        sys.exit()

run_locally(build_method(problem_of(json.loads(sys.argv[1]))), watch=watch)
"""
SQUARES = {"integrand": "mean(x**2)", "variables": {"x": {"bounds": [0, 1], "size": 10_000}}}
JOBS = {
    "auto": SQUARES | {"method": "auto"},
    "vegas": SQUARES | {"method": "vegas", "evaluations": 50_000},
    "event": {"event": "sum(z) > 400", "variables": normals(10_000), "method": "auto", "evaluations": 200_000},
}


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="the peak is counted in other units elsewhere")
@pytest.mark.parametrize("name", JOBS)
def test_the_most_dimensions_fit_in_two_gigabytes(name):
    command = [sys.executable, "-c", PEAK_UNTIL_COUNTING, json.dumps(JOBS[name])]
    assert int(subprocess.check_output(command, cwd=ROOT / "tests")) < 2e9


@pytest.mark.parametrize("job", [{"log_integrand": "-8*sum((z - 2)**2)"}, {"event": "sum(z) + z[0]**2/9 > 12"}])
def test_a_search_finds_the_same_when_it_asks_for_few_axes_at_a_time(job, monkeypatch):
    job = job | {"variables": normals(7), "method": "auto", "evaluations": 20_000}
    at_once = solve(job)
    monkeypatch.setattr(differences, "MOST_NUMBERS_A_QUERY", 30)
    in_groups = solve(job)
    assert in_groups.relative_error < 3 * at_once.relative_error + 1e-6
    difference = abs(in_groups.log_estimate - at_once.log_estimate)
    assert difference <= 5 * np.hypot(in_groups.relative_error, at_once.relative_error)
