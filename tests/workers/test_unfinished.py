"""An estimate that is shown before the end has had the checks of a finished one."""

import pytest

from integray.methods.algorithms import build_method
from integray.service.display.progress import estimate_so_far
from integray.workers import tasks
from integray.workers.local import run_locally
from support import problem_of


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
