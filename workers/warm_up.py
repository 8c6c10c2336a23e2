"""Running tiny jobs ahead of time, so that no real job waits for an import or a compiler."""

from typing import Any

from integray.api_schemas.job import Job
from integray.methods.algorithms import build_method
from integray.methods.problem import Problem
from integray.workers.local import run_locally

_PEAK = {"integrand": "exp(-50*sum((x - 0.5)**2))*cos(x[0])", "variables": {"x": {"bounds": [0, 1], "size": 2}}}
_STEP = {"integrand": "x < 0.3", "variables": {"x": [0, 1]}}
_CUSP = {"integrand": "exp(-30*norm(x - 2))", "variables": {"x": {"distribution": "gamma", "a": 2, "size": 3}}}
_RUIN = {"event": "max(cumsum(x - 2)) > 9", "variables": {"x": {"distribution": "expon", "size": 20}}}


def warm_up() -> None:
    """Load the default method and its commonest kernels, compiling them if need be, so that no job waits."""
    _run(_PEAK, evaluations=4000)
    _run(_STEP, evaluations=64)


def compile_kernels() -> None:
    """For an installer: fill the cache with the kernels that would otherwise be compiled by their first job."""
    warm_up()
    _run(_CUSP, evaluations=2**17, posterior={})
    _run(_RUIN, evaluations=2**14)
    for method in ("vegas", "beta_mixture", "latin_hypercube"):
        _run(_PEAK, evaluations=20_000, method=method)
    _run({"chain": {"transitions": [[0.5]], "scores": 1}}, evaluations=2000)


def _run(job: dict[str, Any], **fields: Any) -> None:
    run_locally(build_method(Problem(Job.model_validate(job | fields | {"seed": 0}))))
