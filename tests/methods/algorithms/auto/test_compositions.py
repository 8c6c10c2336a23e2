"""Random sums of peaks, bands, steps, kinks and poles, and random unions of events, are right or say so."""

import runpy

import pytest
from scipy import stats

from support import ROOT, solve
from support.intervals import FALSE_ALARM, assert_covers, over_seeds

COMPOSITIONS = runpy.run_path(str(ROOT / "benchmarks" / "compositions.py"))
JOBS = 120
# A t interval at 5 degrees of freedom, the fewest that auto has, is missed by three half-widths this often.
CHANCE = 2 * stats.t.sf(3 * stats.t.isf(0.025, 5), 5)


@pytest.mark.slow
def test_unwarned_misses_are_no_more_than_chance_allows():
    silent = []
    warned = outputs = 0
    for seed in range(50_000, 50_000 + JOBS):
        job, exact, _ = COMPOSITIONS["composition"](seed)
        result = solve(job)
        assert result.evaluations <= job["evaluations"]
        warned += bool(result.warnings)
        outputs += len(exact)
        if max(COMPOSITIONS["misses"](result, exact)) > 3 and not result.warnings:
            silent.append(seed)
    assert len(silent) <= stats.binom.isf(100 * FALSE_ALARM, outputs, CHANCE), silent
    assert warned <= 0.1 * JOBS


def test_a_step_that_no_point_meets_adds_no_more_than_its_mass_to_the_error():
    job, (exact,), _ = COMPOSITIONS["composition"](1694)
    result = solve(job)
    assert result.standard_error < 0.01 * exact


@pytest.mark.parametrize("seed", [567, 101815])
def test_a_product_map_keeps_the_mass_at_the_faces(seed):
    job, exact, _ = COMPOSITIONS["composition"](seed)
    assert max(COMPOSITIONS["misses"](solve(job), exact)) < 3


def test_a_weak_pole_on_a_diagonal_is_no_silent_miss_on_a_lattice():
    job, exact, _ = COMPOSITIONS["composition"](304583)
    assert max(COMPOSITIONS["misses"](solve(job), exact)) < 3


@pytest.mark.parametrize(("size", "level"), [(2, 3.5), (3, 2.6)])
def test_a_way_to_fail_at_the_corner_of_a_min_is_not_lost(size, level):
    variables = {"a": {"size": 3, "distribution": "norm"}, "b": {"size": size, "distribution": "norm"}}
    job = {"event": f"a[0]**3 + a[1]*a[2]/9 > 150 or min(b) > {level}", "variables": variables, "method": "auto"}
    assert solve(job, evaluations=2**15).diagnostics["design_points"] == 2


def test_intervals_cover_where_sums_of_exponentials_stand_beside_flat_ways_to_fail():
    """The sums hold 5% of the probability, and their tangent planes a fiftieth of that."""
    job, (exact,), _ = COMPOSITIONS["composition"](905211)
    results = over_seeds(job, 80)
    assert_covers(results, exact)
    assert sum(bool(result.warnings) for result in results) <= 0.1 * len(results)


def test_summands_that_were_found_but_never_described_are_warned_of():
    job, exact, _ = COMPOSITIONS["composition"](200017)
    assert max(COMPOSITIONS["misses"](solve(job), exact)) < 3
    assert "not_converged" in [warning.code for warning in solve(job, evaluations=job["evaluations"] // 3).warnings]


def test_an_overrated_design_point_does_not_make_a_lost_branch_look_slight():
    job, exact, _ = COMPOSITIONS["composition"](201129)
    assert max(COMPOSITIONS["misses"](solve(job), exact)) < 3


@pytest.mark.parametrize("seed", [202606, 202836], ids=["a faint pole at a face", "a thin band beside a peak"])
def test_a_later_output_allows_for_its_own_unseen_mass(seed):
    job, exact, _ = COMPOSITIONS["composition"](seed)
    assert max(COMPOSITIONS["misses"](solve(job), exact)) < 1.5


@pytest.mark.parametrize(
    "seed",
    [300348, 300790, 302201, 302507, 303752, 403666, 800235, 1002076],
    ids=[
        "a step not quite located",
        "a kink not quite located",
        "a faint pole at a face",
        "a tabulated quantile",
        "a thin band",
        "a faint pole beside broad terms",
        "a kink on a folded lattice",
        "a faint pole at one face and noise at another",
    ],
)
def test_the_error_bar_allows_for_what_no_point_can_show(seed):
    job, exact, _ = COMPOSITIONS["composition"](seed)
    assert max(COMPOSITIONS["misses"](solve(job), exact)) < 1.5


@pytest.mark.parametrize(
    "seed",
    [1823, 2063, 1891, 8200638],
    ids=["the tail of a latent count", "two counts' tails", "a peak in a latent count", "a resonance as a mean"],
)
def test_a_term_among_variables_of_many_kinds_is_no_silent_miss(seed, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    factored = runpy.run_path(str(ROOT / "benchmarks" / "factors.py"))["factored"]
    job, exact, exact_to = COMPOSITIONS["composition"](seed, factored)
    result = solve(job)
    assert max(COMPOSITIONS["misses"](result, exact, exact_to)) < 3 or result.warnings
