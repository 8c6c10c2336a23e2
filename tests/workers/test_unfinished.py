"""An estimate that is shown before the end has had the checks of a finished one."""

import math

import pytest

from integray.methods.algorithms import build_method
from integray.service.display.progress import estimate_so_far
from integray.workers import tasks
from integray.workers.local import run_locally
from integray.workers.pace import Pace
from support import problem_of, solve

JOB = {"integrand": "exp(x)", "variables": {"x": [0, 1]}, "evaluations": 2**22, "seed": 1}


@pytest.fixture
def watched(monkeypatch):
    """Run a job, and return its progress after every stage but the last."""
    monkeypatch.setattr(tasks, "_goes_on_alone", lambda *_: False)

    def run(integrand, method, evaluations=2**15, **more):
        job = {"integrand": integrand, "variables": {"x": [0, 1]}, "method": method, "evaluations": evaluations}
        seen = []
        run_locally(build_method(problem_of(job | more)), watch=lambda run: run.ended or seen.append(run.progress()))
        assert any(progress.is_counted for progress in seen)
        return [progress for progress in seen if progress.estimate]

    return run


@pytest.mark.parametrize(
    ("method", "more"),
    [pytest.param("auto", {"evaluations": 2**22}, marks=pytest.mark.slow), ("vegas", {}), ("plain", {"replicates": 3})],
)
def test_a_divergent_integral_is_never_shown_as_sure(watched, method, more):
    seen = watched("1/x", method, **more)
    assert seen[-1].warnings
    for progress in seen:
        shown = estimate_so_far(progress)
        assert shown.startswith("about") or progress.relative_error > 0.01
        assert ("not to be trusted" in shown) == bool(progress.warnings)


@pytest.mark.parametrize("method", ["vegas", "beta_mixture"])
def test_a_sound_integral_is_not_accused_on_the_way(watched, method):
    for progress in watched("exp(-20*x)", method, evaluations=4096):
        assert not progress.warnings
        assert not (progress.is_counted and estimate_so_far(progress).startswith("about"))


def test_small_replicates_are_judged_on_their_pooled_points(watched):
    seen = watched("x < 0.1", "plain", evaluations=200, replicates=20)
    assert [warning.code for warning in seen[0].warnings] == ["low_ess"]
    assert not seen[-1].warnings


@pytest.fixture
def previewed(monkeypatch):
    """Run a job a batch at a time, as a long one is, and return its result and its progress on the way."""
    monkeypatch.setattr(tasks, "_goes_on_alone", lambda *_: False)
    monkeypatch.setattr(Pace, "bundle", lambda *_: 1)

    def run(integrand, method, **more):
        job = JOB | {"integrand": integrand, "method": method} | more
        seen = []
        ended = run_locally(build_method(problem_of(job)), watch=lambda run: run.ended or seen.append(run.progress()))
        return ended.result, [progress for progress in seen if progress.is_counted and progress.fraction < 1]

    return run


@pytest.mark.parametrize("method", ["plain", "sobol", "lattice"])
def test_a_method_of_one_stage_shows_an_estimate_that_narrows(previewed, method):
    result, seen = previewed("exp(x)", method)
    assert seen[0].fraction < (0.8 if method == "lattice" else 0.3)
    assert seen[-1].standard_error < seen[0].standard_error or method == "lattice"
    for progress in seen:
        assert abs(progress.estimate - (math.e - 1)) < 6 * progress.standard_error < 0.01
        assert not progress.warnings
    assert result.estimate == solve(JOB | {"method": method}).estimate


@pytest.mark.parametrize("method", ["plain", "sobol"])
def test_such_an_estimate_is_checked(previewed, method):
    _, seen = previewed("1/x", method)
    assert seen
    assert all("heavy_tail" in [warning.code for warning in progress.warnings] for progress in seen)


@pytest.mark.parametrize(
    "more",
    [
        {"controls": [{"expression": "x", "integral": 0.5}], "expectations": {"x": "x"}},
        {"distribution": {}, "variables": {"x": {"distribution": "uniform"}}},
        {"tolerance": {"relative": 1e-14}},
    ],
)
def test_such_an_estimate_is_of_the_first_output_whatever_else_is_asked(previewed, more):
    _, seen = previewed("exp(x)", "sobol", **more)
    assert seen
    assert all(abs(progress.estimate - (math.e - 1)) < 6 * progress.standard_error < 0.01 for progress in seen)
