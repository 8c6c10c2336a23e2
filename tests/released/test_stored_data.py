"""What a release stored opens whole, and the jobs that it ran still run."""

import contextlib
import hashlib
import math
import statistics
from pathlib import Path

import pytest

from integray.service.store import migrations
from support import released
from support.faults import CODE_ALLOWED
from support.intervals import MOST_STANDARD_ERRORS
from support.server import Server

RECORDINGS = released.recordings()
NOTES = {recording.name: recording.notes() for recording in RECORDINGS}
PUPIL_SEEDS = range(5)
FINEST = 1e-6  # below this relative error, release 1e5e263 disagreed with itself after a warm start
MOST_LOSS = 4  # of a warm start's median error; all but the broadest proposals gain more than this over a cold start


def each(kind):
    cases = [(recording, name) for recording in RECORDINGS for name in NOTES[recording.name][kind]]
    ids = [f"{recording.name} {name}" for recording, name in cases]
    return pytest.mark.parametrize(("recording", "name"), cases, ids=ids)


every_recording = pytest.mark.parametrize("recording", RECORDINGS, ids=NOTES)


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    """Today's service on each release's database."""
    with contextlib.ExitStack() as stack:
        running = {}
        for recording in RECORDINGS:
            data_dir = tmp_path_factory.mktemp(recording.name)
            recording.restore_database(data_dir)
            running[recording] = stack.enter_context(Server(data_dir, env=CODE_ALLOWED))
        yield running


@pytest.fixture
def server(servers, recording):
    return servers[recording]


@pytest.fixture
def notes(recording):
    return NOTES[recording.name]


def result_of(job):
    assert job["status"] == "succeeded", job["error"]
    return job["result"]


def assert_agree(result, earlier):
    if earlier["estimate"] is None:  # beyond double precision
        error = math.hypot(result["relative_error"], earlier["relative_error"], FINEST)
        assert abs(result["log_estimate"] - earlier["log_estimate"]) <= MOST_STANDARD_ERRORS * error
        return
    error = math.hypot(result["standard_error"], earlier["standard_error"], FINEST * earlier["estimate"])
    assert abs(result["estimate"] - earlier["estimate"]) <= MOST_STANDARD_ERRORS * error


def test_the_latest_schema_has_a_recording(tmp_path):
    latest = max(Path(*migrations.__path__, "versions").glob("0*.py")).name.partition("_")[0]
    assert latest in {recording.schema(tmp_path) for recording in RECORDINGS}, "run tests/released/record.py"


@every_recording
def test_every_stored_job_and_experiment_reads_as_it_did(server, notes):
    answers = {route: server.http.get(route).json() for route in notes["answers"]}
    assert released.changes(answers, notes["answers"]) == []


@every_recording
def test_samples_download_as_they_did(server, notes):
    for route, digest in notes["downloads"].items():
        assert hashlib.sha256(server.http.get(route).content).hexdigest() == digest, route


@every_recording
def test_an_idempotency_key_still_names_its_job(server, notes):
    answer = server.http.post("/v1/jobs", **notes["keyed"]["request"])
    assert (answer.status_code, answer.json()["id"]) == (200, notes["keyed"]["id"])


@every_recording
def test_the_job_that_was_running_ends(server, notes):
    assert_agree(result_of(server.wait(notes["unfinished"])), {"estimate": 1 / 3, "standard_error": 0})


@every_recording
def test_no_route_parameter_or_status_is_gone(server, notes):
    assert released.changes(released.routes(server.http.get("/openapi.json").json()), notes["routes"]) == []


@each("jobs")
def test_a_job_runs_as_it_was_posted_and_as_it_was_stored(server, notes, name):
    """The stored request spells out every default of its day."""
    earlier = notes["answers"][f"/v1/jobs/{notes['jobs'][name]['id']}"]
    job_ids = [server.submit(job) for job in ({"seed": 1} | notes["jobs"][name]["posted"], earlier["request"])]
    for job_id in job_ids:
        result = result_of(server.wait(job_id))
        assert_agree(result, earlier["result"])
        assert {field for field, value in earlier["result"].items() if value and not result[field]} <= {"warnings"}


@each("teachers")
def test_a_learned_proposal_still_helps_the_next_job(server, notes, name):
    pupil = notes["teachers"][name]["pupil"]
    job_ids = [server.submit(pupil | {"seed": seed}) for seed in PUPIL_SEEDS]
    results = [result_of(server.wait(job_id)) for job_id in job_ids]
    for result in results:
        assert_agree(result, server.get(pupil["warm_start"])["result"])
    error = statistics.median(result["relative_error"] for result in results)
    assert error <= MOST_LOSS * notes["teachers"][name]["relative_error"]
