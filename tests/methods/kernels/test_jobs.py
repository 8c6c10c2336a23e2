"""Whole jobs: a kernel draws the reference's points and gives its answers, and is made only where it pays."""

import numpy as np
import pytest

from integray.api_schemas.errors import InvalidJob, JobFailed
from integray.methods.kernels import cpu
from integray.methods.kernels.device import Kernel
from integray.methods.method import Batch
from integray.methods.point_sets.lattice import LatticePoints
from integray.methods.point_sets.sobol import SobolPoints
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.product_map import ProductMap, TurnedAxes
from integray.methods.proposals.proposal import Uniform
from integray.methods.proposals.rotated import Rotated
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.proposals.transforms.transform import Rotation
from support import normals, problem_of, solve
from support.devices import DEVICES, compiling

pytestmark = pytest.mark.slow

INTERVALS = {
    "integrand": "[exp(-sum(x**2) - y - w**2)*cos(t), t*exp(-sum(abs(x)) - y - w**2)]",
    "variables": {
        "x": {"ranges": [["-inf", 1], [2, 0.5], ["-inf", "inf"], [-3, 0]]},
        "y": [0, "inf"],
        "t": ["-1/(1 + y)", "sin(y)"],
        "w": [-1, 2],
    },
}
DISTRIBUTIONS = {
    "log_integrand": "-(a + sum(b) + c + d + sum(e) + f + g + sum(h))**2/200",
    "variables": {
        "a": {"distribution": "expon", "scale": 2},
        "b": {"distribution": "norm", "loc": ["a", 1], "scale": "1/(1 + a)"},
        "c": {"distribution": "lognorm", "s": 0.3},
        "d": {"distribution": "weibull_min", "c": 1.5},
        "e": {"distribution": "beta", "a": [0.5, 3], "b": 0.3},
        "f": {"distribution": "gamma", "a": 2, "truncate": [1, 4]},
        "g": {"distribution": "uniform", "loc": -1},
        "h": {"distribution": "multivariate_normal", "mean": [1, "g"], "cov": [[1, 0.5], [0.5, 2]]},
    },
}
EVENT = {
    "event": "r - s < 0.5 or t > 2",
    "variables": {"r": {"distribution": "lognorm", "s": 0.2, "scale": 3}} | normals(None, "t") | normals(None, "s"),
    "correlation": {"variables": ["s", "r"], "matrix": [[1, 0.4], [0.4, 1]], "kind": "copula"},
}
ASIAN = {"integrand": "max(mean(S*exp(cumsum(0.025*z))) - 100, 0)", "variables": normals(64), "parameters": {"S": 100}}
VECTORS = {
    "integrand": "exp(-sum(p**2))/(1 + sum(t**2))",
    "variables": {
        "p": {"distribution": "dirichlet", "alpha": [0.5, 2, 3]},
        "t": {"distribution": "multivariate_t", "loc": ["p[0]", 1], "shape": [[1, 0.5], [0.5, 2]], "df": 4},
    },
}
KOROBOV = {"name": "lattice", "transform": "korobov"}


def figures(result):
    return [number for own in result.outputs or [result] for number in (own.estimate, own.standard_error)]


def both_ways(job, device):
    with compiling(False):
        reference = solve(job)
    with compiling(True):
        compiled = solve(job, device=device)
    assert (reference.diagnostics["engine"], compiled.diagnostics["engine"]) == ("numpy", f"{device} kernel")
    np.testing.assert_allclose(figures(compiled), figures(reference), rtol=1e-7)
    return reference, compiled


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    ("job", "method"),
    [
        (INTERVALS, "plain"),
        (INTERVALS, "vegas"),
        (DISTRIBUTIONS, "sobol"),
        (DISTRIBUTIONS, "vegas"),
        (VECTORS, "sobol"),
        (EVENT, "lattice"),
        (EVENT, KOROBOV),
    ],
)
def test_a_fused_stage_gives_the_references_answer(job, method, device):
    _, compiled = both_ways(job | {"method": method, "evaluations": 2**16}, device)
    assert compiled.diagnostics["fused_evaluations"] == compiled.evaluations


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    "changes",
    [
        {"method": "latin_hypercube"},
        {"expectations": {"first": "z[0]"}},
        {"samples": 100},
        {"variables": {"z": {"distribution": "poisson", "mu": 0.1, "size": 64}}},
    ],
)
def test_elsewhere_the_integrand_alone_is_compiled(changes, device):
    _, compiled = both_ways(ASIAN | {"evaluations": 4096} | changes, device)
    assert compiled.diagnostics["fused_evaluations"] == 0
    assert compiled.diagnostics["compiled_evaluations"] == compiled.evaluations


def proposals():
    rng = np.random.default_rng(1)
    direction = np.array([0.6, 0, 0.8, 0, 0])
    rotation = Rotation.onto(np.linalg.qr(rng.normal(size=(5, 2)))[0])
    full = Gaussian.of(np.full(5, 0.4), 0.1 * np.eye(5) + 0.05).along_longest_axis()
    every_kind = Coordinates(np.arange(5))
    return [
        Uniform(),
        TurnedAxes(direction),
        Rotated(rotation),
        Rotated(rotation, 0.5, 1.2),
        ProductMap.fitted(rng.normal(0.2, 0.9, (5, 500)), np.full(500, 1 / 500), direction),
        GaussianMixture(every_kind, [full, full.student(4)], np.array([0.5, 0.5])),
        GaussianMixture(Coordinates.scores(5), [Gaussian.unit(direction)], np.ones(1), inflated_share=0),
    ]


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    ("proposal", "points"), [*((own, SobolPoints()) for own in proposals()), (proposals()[-1], LatticePoints(2, 3))]
)
def test_a_kernel_draws_through_a_proposal_as_the_reference_does(proposal, points, device):
    job = {"integrand": "exp(-sum(x**2))", "variables": {"x": {"bounds": [0, "inf"], "size": 5}}}
    sizes = np.full(len(proposal.wanted_shares()), 1024)
    sampler = ImportanceSampler(proposal, sizes, 3, points, dithered_axes=2)
    tallies = []
    for always in (False, True):
        with compiling(always):
            problem = problem_of(job | {"device": device if always else "cpu"})
            tallies.append(sampler.tally(problem, Batch(512, sampler.size, np.random.default_rng(), 7)))
            assert problem.take_ledger().counts.fused == always * (sampler.size - 512)
    np.testing.assert_allclose(*(own.sums.sums * 2**own.sums.exponent for own in tallies), rtol=1e-9)
    if len(sizes) > 1:
        # Each is a sum of 1,024 terms near 1 that cancel, so it keeps their rounding.
        np.testing.assert_allclose(*(own.control_sums for own in tallies), rtol=1e-9, atol=1024 * 1e-15)


@pytest.mark.parametrize("device", DEVICES)
def test_what_is_not_finite_is_treated_as_the_reference_treats_it(device):
    job = {"integrand": "sqrt(x - 0.001)", "variables": {"x": [0, 1]}, "evaluations": 2**14}
    reference, compiled = both_ways(job | {"nonfinite": "zero"}, device)
    assert compiled.diagnostics["nonfinite_zeros"] == reference.diagnostics["nonfinite_zeros"] > 0
    with compiling(True), pytest.raises(JobFailed, match=r"The integrand is nan at x = 0\.000"):
        solve(job, device=device)
    variables = {"s": [-0.001, 1], "x": {"distribution": "norm", "scale": "s"}}
    with compiling(True), pytest.raises(JobFailed, match="scale must be positive"):
        solve(job, integrand="s", variables=variables, device=device)


def test_the_job_decides_whether_to_compile():
    assert solve(ASIAN, evaluations=2**12).diagnostics["engine"] == "numpy"
    assert solve(ASIAN, evaluations=2**20).diagnostics["engine"] == "cpu kernel"


def test_a_scan_of_a_parameter_compiles_once():
    with compiling(True):
        solve(ASIAN, evaluations=1000)
        before = cpu.compiled.cache_info().misses
        prices = [solve(ASIAN, evaluations=1000, parameters={"S": spot}).estimate for spot in (90, 0.025, 110)]
    assert cpu.compiled.cache_info().misses == before
    assert prices[1] == 0 < prices[0] < prices[2]


@pytest.mark.parametrize("device", DEVICES)
def test_the_code_holds_nothing_that_the_user_wrote(device):
    text = "secret_step = 12345.678*secret_x\nfor secret_k in range(9):\n  secret_step *= secret_p\nsecret_step"
    problem = problem_of({"integrand": text, "variables": {"secret_x": [0, 1]}, "parameters": {"secret_p": 2}})
    code = Kernel(problem.integrand.formula.results, DEVICES[device]).text
    assert "secret" not in code and "12345" not in code


def test_a_gpu_refuses_what_it_lacks_and_says_so():
    with pytest.raises(InvalidJob, match=r'does not take k0\. Use "device": "cpu"'):
        solve(ASIAN, integrand="k0(abs(z[0]))", device="gpu")
