"""What `auto` promises besides accuracy."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from integray.api_schemas.errors import InvalidJob
from integray.methods.algorithms import build_method
from integray.methods.numerics import codec
from integray.workers.local import run_locally
from support import problem_of, solve, solve_with_stages
from support.intervals import assert_covers, codes

# The outer functions hide the formula's structure, and the term that is always 0 spoils its bounds.
NEEDLE = {
    "integrand": "sinh(arcsinh(exp(-sum((x - c + (x*1e9 - 1e9*x))**2)/1e-8)))/(1e-4*sqrt(pi))**4",
    "variables": {"x": {"bounds": [0, 1], "size": 4}},
    "parameters": {"c": [0.2, 0.9, 0.55, 0.37]},
    "method": "auto",
    "evaluations": 50_000,
}
HINT = {"x": [0.2005, 0.9, 0.5495, 0.37]}


def test_needle_is_reported_missing_and_found_from_a_hint():
    assert codes(solve(NEEDLE)) == {"no_signal"}
    result = solve(NEEDLE, hints=[HINT])
    assert result.estimate == pytest.approx(1, abs=1e-4)
    assert not result.warnings


def test_narrow_peak_in_the_tail_of_a_broad_one_is_found():
    formula = (
        "exp(-sum((x - 0.35)**2)/0.12**2)/(0.12*sqrt(pi))**7 + exp(-sum((x - 0.68)**2)/0.04**2)/(0.04*sqrt(pi))**7"
    )
    job = {
        "integrand": f"sinh(arcsinh({formula}))",
        "variables": {"x": {"bounds": [0, 1], "size": 7}},
        "method": "auto",
    }
    exact = 1 + ((1 + math.erf(0.35 / 0.12)) / 2) ** 7
    assert [solve(job, seed=seed).estimate for seed in range(4)] == pytest.approx([exact] * 4, abs=1e-3)


def test_warm_start_carries_the_peak_to_the_next_job():
    first = run_locally(build_method(problem_of(NEEDLE | {"hints": [HINT]})))
    second = run_locally(build_method(problem_of(NEEDLE | {"seed": 2})), first.artifacts["proposal"]).result
    assert second.estimate == pytest.approx(1, abs=1e-4)
    other = build_method(problem_of({"integrand": "x", "variables": {"x": [0, 1]}, "method": "auto"}))
    with pytest.raises(InvalidJob, match="4 dimensions and this one 1"):
        other.start_from(codec.decode(first.artifacts["proposal"]), 1000)


def test_proposal_stored_in_format_1_still_opens():
    stored = Path(__file__).with_name("proposal_format_1.bin").read_bytes()
    assert run_locally(build_method(problem_of(NEEDLE)), stored).result.estimate == pytest.approx(1, abs=1e-4)


def test_diagnostics_say_what_was_chosen_and_only_the_final_run_counts():
    job = {"integrand": "prod(1/(0.01 + (x - 0.4)**2))", "variables": {"x": {"bounds": [0, 1], "size": 5}}}
    result, rows = solve_with_stages(job, method="auto", evaluations=2**18, posterior={})  # so no tensor train
    forecasts = result.diagnostics["forecast_relative_errors"]
    assert result.diagnostics["chosen"].startswith("product map")
    assert forecasts[result.diagnostics["chosen"]] < forecasts["radial mixture"]
    assert [row.weight for row in rows] == [0] * (len(rows) - 1) + [1]
    assert result.diagnostics["marginals"][0]["edges"][16] == pytest.approx(0.4, abs=0.02)


def test_every_output_is_served_whatever_its_scale():
    formula = "[1e30*exp(-sum((x - 0.2)**2)/0.001), 0, 1e-30*exp(-sum((x - 0.8)**2)/0.001)]"
    job = {"integrand": formula, "variables": {"x": {"bounds": [0, 1], "size": 3}}}
    outputs = solve(job, method="auto", evaluations=2**16).outputs
    volume = (0.001 * math.pi) ** 1.5
    assert [output.estimate for output in outputs] == pytest.approx([1e30 * volume, 0, 1e-30 * volume], rel=5e-3, abs=0)


def test_too_many_failure_modes_for_the_budget_is_flagged():
    job = {"event": "max(z) > 5", "variables": {"z": {"distribution": "norm", "size": 40}}}
    assert "not_converged" in codes(solve(job, method="auto", evaluations=2000))


def test_tolerance_stopped_intervals_cover():
    job = {"event": "z[0] + z[1]**2/4 > 4", "variables": {"z": {"distribution": "norm", "size": 2}}}
    nodes, weights = np.polynomial.hermite_e.hermegauss(200)
    exact = weights @ special.ndtr(nodes**2 / 4 - 4) / math.sqrt(2 * math.pi)
    results = [solve(job, method="auto", tolerance={"relative": 0.03}, seed=seed) for seed in range(80)]
    assert_covers(results, exact)
    assert all(r.interval[1] - r.estimate <= 0.03 * r.estimate and r.evaluations < 2**20 for r in results)


@pytest.mark.parametrize("budget", [2, 17, 499, 500, 777])
def test_tiny_budget_is_kept(budget):
    result = solve({"integrand": "exp(-30*x)", "variables": {"x": [0, 1]}}, method="auto", evaluations=budget)
    assert budget / 2 <= result.evaluations <= budget


@pytest.mark.parametrize("method", ["auto", "sobol"])
def test_intervals_cover_beside_a_pole_inside_the_range(method):
    job = {"integrand": "abs(x)**-0.45", "variables": {"x": [-1, 2]}, "method": method, "evaluations": 2**15}
    results, exact = [solve(job, seed=seed) for seed in range(100)], (1 + 2**0.55) / 0.55
    assert sum(r.interval[0] <= exact <= r.interval[1] for r in results) >= stats.binom.ppf(1e-2, 100, 0.95)


def test_sets_are_few_and_large_only_where_no_sampler_helps():
    cube = {"variables": {"x": {"bounds": [0, 1], "size": 7}}, "method": "auto"}
    level, peaked = (solve(cube, integrand=f) for f in ("min(sum(x), 5)", "exp(-200*sum((x - 0.4)**2))"))
    assert 6 <= level.diagnostics["point_sets"] < 10 <= peaked.diagnostics["point_sets"]


def test_korobovs_lattice_gets_a_pilot_long_enough_to_show_its_rate():
    job = {"integrand": "max(sum(x) - 4, 0) + sum(x)", "variables": {"x": {"bounds": [0, 1], "size": 5}}}
    result = solve(job, method="auto", confidence=1 - 1e-4)
    assert result.diagnostics["chosen"].endswith("on a Korobov lattice")
    assert result.interval[0] <= 2.5 + 1 / 720 <= result.interval[1]
