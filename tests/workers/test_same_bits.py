"""Nothing in a result depends on the workers, the bundling, the order of answers, or a restart."""

from dataclasses import replace

import pytest

from integray.api_schemas.errors import validated
from integray.api_schemas.job import Job
from integray.methods.algorithms.auto import driver as auto
from integray.methods.numerics import codec
from integray.methods.problem.python import UserCode
from integray.methods.search.staged import Step
from integray.workers import tasks
from integray.workers.assignment import check
from integray.workers.pace import Pace
from integray.workers.pieces import PIECES_A_MERGE
from integray.workers.run import Run
from support import problem_of, shuffled, slow_problem
from support.intervals import SPIKED
from support.shuffled import drive

PEAK = {"integrand": "exp(-sum(x[:2]**2))", "variables": {"x": {"bounds": [0, 1], "size": 32}}, "evaluations": 60_000}
CONTROL = {"controls": [{"expression": "x[0]", "integral": 0.5}]}
JOBS = {
    "replicates and samples": PEAK | {"replicates": 3, "samples": 300},
    "tolerance": PEAK | {"method": "sobol", "tolerance": {"relative": 1e-5}, "evaluations": 200_000},
    "a run made again": SPIKED,
    "cross-fitted stages": PEAK | CONTROL | {"method": {"name": "vegas", "stages": 2}, "control_fit": "cross_fitted"},
    "pilots": PEAK | CONTROL | {"control_fit": "pilot", "distribution": {"quantiles": [0.5]}},
}


@pytest.fixture(autouse=True)
def short_tasks(monkeypatch):
    """No task goes on alone, so stages are shared out however fast the machine is."""
    monkeypatch.setattr(tasks, "TASK_SECONDS", 0.0)


@pytest.mark.parametrize("name", JOBS)
def test_any_workers_bundling_order_and_restarts_give_the_same_bits(name, monkeypatch):
    shared = [drive(JOBS[name], 7, seed=1), drive(JOBS[name], 3, seed=2, restart_chance=0.4)]
    restarted_always = drive(JOBS[name], 1, seed=3, restart_chance=1)
    monkeypatch.setattr(tasks, "TASK_SECONDS", 1e9)
    assert drive(JOBS[name], 1, seed=4) == restarted_always == shared[0] == shared[1]


def test_workers_merge_a_long_stage_and_the_driver_holds_few_pieces(monkeypatch):
    job = PEAK | {"evaluations": 3 * 10**6, "samples": 50}
    performed = []

    def perform_and_note(method, proposal, task, perform=tasks.perform_with):
        performed.append(task)
        return perform(method, proposal, task)

    alone = drive(job, 1, seed=0)
    monkeypatch.setattr(tasks, "perform_with", perform_and_note)
    assert drive(job, 100, seed=1) == alone
    assert sum(isinstance(task, tasks.Sample) for task in performed) > 4 * PIECES_A_MERGE
    assert len(performed[-1].pieces) <= 2 * PIECES_A_MERGE
    assert drive(job, 12, seed=2, restart_chance=0.05) == alone


LAGGING = {"integrand": "exp(-9*sum(x))", "variables": {"x": {"bounds": [0, 1], "size": 2}}, "method": "vegas"}
LAGGING |= {"evaluations": 2**23, "samples": 50}


def test_sampling_a_stage_ahead_changes_no_bit():
    alone = drive(LAGGING, 1, seed=0)
    assert drive(LAGGING, 3, seed=1) == alone
    assert drive(LAGGING, 8, seed=2, restart_chance=0.1) == alone


def test_workers_go_on_while_a_lagging_stage_is_finished_and_a_restart_keeps_their_work():
    method = check(validated(Job, LAGGING | {"seed": 1}))
    run = Run(method.problem.job)
    while not getattr(task := run.next_task(workers=2), "is_overtaken", False):
        run.accept(task, tasks.perform_with(method, None, task))
    before = run.progress().evaluations
    ahead = run.next_task(workers=2)  # the update has not been made
    run.accept(ahead, tasks.perform_with(method, None, ahead))
    assert Run(run.job, run.checkpoint()).progress().evaluations == run.progress().evaluations > before


def test_a_search_step_travels_without_the_rest_of_the_state_and_changes_no_bit(monkeypatch):
    monkeypatch.setattr(shuffled, "problem_of", lambda job: slow_problem(job, smallest_batch=32))
    job = {"integrand": "exp(-99*sum((x - 0.3)**2))", "variables": {"x": {"bounds": [0, 1], "size": 4}}}
    job |= {"method": "auto", "evaluations": 2**13}
    states = {tasks.Sample: [], tasks.Advance: []}

    def perform_and_note(method, proposal, task, perform=tasks.perform_with):
        if getattr(task, "state", None):
            states[type(task)].append(codec.decode(task.state))
        return perform(method, proposal, task)

    monkeypatch.setattr(tasks, "perform_with", perform_and_note)
    lean = drive(job, 5, seed=1)
    assert any(isinstance(state.work, Step) for state in states[tasks.Sample])
    assert all(isinstance(state, auto.State) for state in states[tasks.Advance])
    monkeypatch.setattr(tasks, "_sampling_state", lambda replicate: None)
    assert drive(job, 5, seed=1) == lean


def test_no_worker_samples_a_python_function_alone_before_its_speed_is_known():
    job = validated(Job, PEAK | {"integrand": {"function": "f"}, "method": "sobol"})
    method = check(job, code=UserCode(lambda: lambda x: x[:, 0]))
    run = Run(job)
    first = run.next_task(workers=8)
    run.accept(first, tasks.perform_with(method, None, first))
    assert run.progress().evaluations == 0
    assert [task.end - task.first for task in (run.next_task(workers=8) for _ in range(8))] == [1] * 8


def test_a_short_stage_goes_out_in_one_turn_of_equal_tasks():
    job = validated(Job, PEAK | {"integrand": {"function": "f"}, "method": "sobol"})
    method = check(job, code=UserCode(lambda: lambda x: x[:, 0]))
    run = Run(job)
    first = run.next_task(workers=32)
    done = tasks.perform_with(method, None, first)
    run.accept(first, replace(done, pace=Pace(None, evaluation_seconds=1e-5)))
    assert codec.decode(done.progress).stage.batches == 64
    assert [task.end - task.first for task in iter(lambda: run.next_task(workers=32), None)] == [2] * 32


@pytest.mark.parametrize("name", JOBS)
def test_progress_averages_replicates_that_are_in_different_rounds(name):
    seen = []
    result, _, _ = drive(JOBS[name] | {"replicates": 5}, 2, seed=1, watch=lambda run: seen.append(run.progress()))
    assert (seen[-1].estimate, seen[-1].standard_error) == (result["estimate"], result["standard_error"])


def test_seeds_and_replicates_have_streams_of_their_own():
    job = PEAK | {"evaluations": 100, "replicates": 3}
    results = [drive(job | {"seed": seed}, 1, 0)[0] for seed in (0, 1)]
    assert len({replicate["estimate"] for result in results for replicate in result["replicates"]}) == 6
    assert drive(job | {"seed": 0, "replicates": 1}, 1, 0)[0]["estimate"] == results[0]["replicates"][0]["estimate"]


def test_replicates_are_averaged_with_equal_weights():
    result, _, rows = drive(PEAK | {"evaluations": 100, "replicates": 5}, 2, 0)
    assert result["estimate"] == pytest.approx(sum(row.estimate for row in rows.values()) / 5, rel=1e-14)
    assert result["variance"] == pytest.approx(sum(row.variance for row in rows.values()) / 25, rel=1e-14)
    assert result["evaluations"] == 500


@pytest.mark.parametrize("name", ["replicates and samples", "tolerance"])
def test_progress_rises_to_the_result(name):
    seen = []
    result, _, _ = drive(JOBS[name], 3, 0, watch=lambda run: seen.append(run.progress()))
    for field in ("fraction", "evaluations"):
        values = [getattr(progress, field) for progress in seen]
        assert values == sorted(values)
        assert len(set(values)) > 3
    assert (seen[-1].fraction, seen[-1].evaluations) == (1, result["evaluations"])
    assert (seen[-1].estimate, seen[-1].standard_error) == (result["estimate"], result["standard_error"])


def test_a_checkpoint_of_other_code_starts_the_job_afresh():
    job = problem_of(PEAK).job
    checkpoint = Run(job).checkpoint()
    assert not Run(job, bytes([checkpoint[0] ^ 1]) + checkpoint[1:]).resumed
