"""A search gives the same result wherever its evaluations are made, and shares them when they are slow."""

import numpy as np
import pytest

from integray.methods.algorithms import build_method
from integray.methods.algorithms.laplace import Climbs
from integray.methods.estimation.tallies import merge_all
from integray.methods.method import Batch
from integray.methods.numerics import codec
from integray.methods.search import staged
from integray.methods.search.queries import run_search
from integray.methods.search.staged import StagedSearch
from integray.workers.local import run_locally
from support import problem_of, slow_problem

PEAKS = {
    "log_integrand": "logaddexp(-sum((x - 1)**2)/0.02, -sum((x + 2)**4 + (x + 2)**2))",
    "variables": {"x": {"bounds": ["-inf", "inf"], "size": 4}},
}
PLAN = Climbs(np.array([[0.9, -1.0, 1.2]] * 4), budget=5000)


def run_in_stages(problem, between_stages=lambda: None):
    search = StagedSearch.begun(problem, PLAN, np.random.default_rng(0))
    batches = 0
    while search.queries:
        between_stages()
        search = codec.decode(codec.encode(search))
        stage = search.stage(problem)
        starts = range(0, stage.size, stage.batch_size)
        batches += len(starts)
        tally = merge_all(search.sample(problem, Batch(a, a + stage.batch_size, None, 0)) for a in starts)
        search = search.updated(problem, tally)
    return search, batches


@pytest.mark.parametrize("between_stages", [lambda: None, staged._replays.clear], ids=["one worker", "a new worker"])
def test_stages_find_what_one_process_finds_and_evaluate_each_point_once(between_stages):
    alone = problem_of(PEAKS)
    with np.errstate(all="ignore"):
        expected = run_search(alone, PLAN.search(alone, None))
        shared = slow_problem(PEAKS)
        search, batches = run_in_stages(shared, between_stages)
    assert len(expected) == 2
    assert [mode.log_mass for mode in search.result] == pytest.approx([mode.log_mass for mode in expected], abs=1e-9)
    assert search.evaluations == shared.take_ledger().counts.evaluations == alone.take_ledger().counts.evaluations
    assert batches > search.evaluations / 8


@pytest.mark.parametrize(
    "target", [PEAKS, {"event": "max(z) > 4", "variables": {"z": {"distribution": "norm", "size": 6}}}]
)
def test_no_batch_of_auto_holds_much_of_a_slow_job(target):
    """Before searches were shared, one batch held a whole search: thousands of evaluations."""
    problem = slow_problem(target | {"method": "auto", "evaluations": 2**14})
    method = build_method(problem)
    sample = method.sample
    sizes = []

    def counting(state, batch):
        tally = sample(state, batch)
        sizes.append(problem._ledger.counts.evaluations)
        return tally

    method.sample = counting
    assert not run_locally(method).result.warnings
    assert max(sizes) <= 2**14 / 64
