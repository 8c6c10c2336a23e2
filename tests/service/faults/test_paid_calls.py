"""The calls of a costly model are capped, stored as they return, and not paid for twice."""

import itertools

import pytest

from support import models
from support.faults import driver_of
from support.server import eventually

VARIABLES = {"r": {"distribution": "norm", "loc": 2}, "s": {"distribution": "norm"}}
SMALL_SURROGATE = {"name": "surrogate", "training_calls": 24, "batch": 8, "surrogate_evaluations": 1024}


@pytest.fixture(scope="module")
def url(model_port):
    with models.model_server(models.__file__, model_port) as address:
        yield address


def job_of(url, **config):
    model = {"umbridge": url, "config": config}
    return {"limit_state": model, "variables": VARIABLES, "method": SMALL_SURROGATE, "evaluations": 32, "seed": 1}


def calls_of(server, job_id):
    answer = server.http.get(f"/v1/jobs/{job_id}/calls")
    return answer.text.splitlines()[1:] if answer.status_code == 200 else []


def test_after_a_kill_only_the_call_in_flight_is_repeated(victim, url, tmp_path):
    log = tmp_path / "log"
    undisturbed = victim.run(job_of(url))
    job_id = victim.submit(job_of(url, seconds=0.2, log=str(log)))
    eventually(lambda: len(calls_of(victim, job_id)) >= 5)
    driver_of(victim).kill()
    assert victim.wait(job_id)["result"]["estimate"] == undisturbed["result"]["estimate"]
    assert calls_of(victim, job_id) == calls_of(victim, undisturbed["id"])
    assert len(calls_of(victim, job_id)) == 32 <= len(log.read_text().splitlines()) <= 32 + 1


def test_jobs_share_the_cap_on_a_servers_calls(victim, url, tmp_path):
    job = job_of(url, seconds=0.02, log=str(tmp_path / "log")) | {"method": "plain", "evaluations": 16}
    for job_id in [victim.submit(job), victim.submit(job)]:
        assert victim.wait(job_id)["status"] == "succeeded"
    spans = sorted([float(time) for time in line.split()[2:]] for line in (tmp_path / "log").read_text().splitlines())
    assert len(spans) == 32
    assert all(earlier[1] <= later[0] for earlier, later in itertools.pairwise(spans))


def test_a_job_that_fails_or_is_cancelled_keeps_its_calls(victim, url, tmp_path):
    failed = victim.run(job_of(url, breaks="raises", log=str(tmp_path / "log")))
    calls = calls_of(victim, failed["id"])
    assert len(calls) == len((tmp_path / "log").read_text().splitlines())
    (broken,) = [call.split(",") for call in calls if call.endswith("nan")]
    assert f"at r = {broken[1]}, s = {broken[2]}" in failed["error"]["message"]

    job_id = victim.submit(job_of(url, seconds=0.2))
    made = eventually(lambda: calls_of(victim, job_id))
    assert victim.cancel(job_id)["status"] == "cancelled"
    assert set(made) <= set(calls_of(victim, job_id))
