"""Opening a database: its encoding, its single owner, and outages."""

import contextlib
import json
import sqlite3

import pytest

from integray.api_schemas.errors import JobFailed, validated
from integray.api_schemas.experiments import Combination
from integray.api_schemas.job import Job
from integray.service.settings import CannotStart
from integray.service.store.database import open_database
from integray.service.store.errors import StoreUnavailable
from integray.service.store.experiments import ExperimentStore, NewExperiment
from integray.service.store.filters import Selection
from integray.service.store.jobs import Idempotency, JobStore
from integray.service.store.queue import JobQueue
from integray.workers.active_job import failure_of
from integray.workers.assignment import Assignment
from support.server import Server, eventually
from support.service import ENDLESS, SMALL, metric, problem_in


@pytest.mark.parametrize("postgres", ["SQL_ASCII", "LATIN1", "WIN1251", "UTF8"], indirect=True)
def test_a_database_of_any_encoding_holds_every_character(tmp_path, postgres):
    name = 'π, é, 😀 and "\\u00e9"'
    job = SMALL | {"integrand": "π*x", "name": name, "labels": {"π": name}}
    experiment = NewExperiment("a" * 32, name, json.dumps({"name": name, "job": job}, ensure_ascii=False), name)
    with contextlib.closing(open_database(tmp_path, postgres.url)) as database:
        jobs = JobStore(database)
        experiments = ExperimentStore(jobs)
        combination = Combination(method="plain", label=name, point=0, parameters={}, baseline=True)
        experiments.add(experiment, [combination], [Assignment.of(validated(Job, job))])
        queue = JobQueue(database)
        (claim,) = queue.claim(queue.choose(workers=1))
        queue.record([failure_of(claim.start.job_id, JobFailed("integrand_error", name))])

        assert claim.start.assignment.job().integrand == "π*x"
        (listed,) = jobs.page(10, selection=Selection(labelled=["π"], owner=name)).jobs
        assert listed.request["name"] == listed.error.message == listed.owner == claim.start.owner == name
        assert [summary.name for summary in experiments.page(10).experiments] == [name]

        keyed = Idempotency("é" * 255, "digest")
        for key in (keyed, keyed.within(name)):
            added, _ = jobs.add([Assignment.of(validated(Job, job))], name, [key])
            assert jobs.repeated([key]) == added


def test_a_sqlite_without_returning_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(CannotStart, match=r"needs 3\.35"):
        open_database(tmp_path)


def test_a_database_has_one_owner_at_a_time(tmp_path, url):
    with contextlib.closing(open_database(tmp_path, url)), pytest.raises(CannotStart, match="another Integray"):
        open_database(tmp_path, url)
    open_database(tmp_path, url).close()


@pytest.mark.parametrize("bad", ["jobs.db", "mysql://user:hunter2@127.0.0.1/jobs", "sqlite://"])
def test_a_bad_url_is_explained(tmp_path, bad):
    with pytest.raises(CannotStart, match="postgresql://"):
        open_database(tmp_path, bad)


def test_a_file_that_is_no_database_is_left_alone(tmp_path):
    (tmp_path / "integray.db").write_text("notes " * 1000)
    with pytest.raises(CannotStart, match="not a database"):
        open_database(tmp_path)
    assert (tmp_path / "integray.db").read_text() == "notes " * 1000


def test_an_owner_replaced_during_an_outage_stops_writing(tmp_path, postgres):
    with contextlib.closing(open_database(tmp_path, postgres.url)) as first:
        postgres.drop_connections()
        with contextlib.closing(open_database(tmp_path, postgres.url)), pytest.raises(StoreUnavailable), first.write():
            pass
        first.check()


@pytest.mark.slow
def test_the_service_rides_out_an_outage(tmp_path, postgres):
    with Server(tmp_path, "--database-url", postgres.url) as server:
        job_id = server.submit(ENDLESS)
        eventually(lambda: server.get(job_id)["progress"]["evaluations"])
        with postgres.outage():
            problem_in(server.http.post("/v1/jobs", json=SMALL), 503)
            problem_in(server.http.get(f"/v1/jobs/{job_id}"), 503)
            eventually(lambda: "database" in server.http.get("/readyz").text)
            assert metric(server, "integray_workers") == 2
        server.wait_until_ready()
        before = server.get(job_id)["progress"]["evaluations"]
        eventually(lambda: server.get(job_id)["progress"]["evaluations"] > before)
        assert len(server.http.get("/v1/jobs").json()["jobs"]) == 1
        experiment = server.http.post("/v1/experiments?wait=100", json={"job": SMALL, "methods": ["plain", "sobol"]})
        assert experiment.json()["status"] == "succeeded"
        assert server.http.delete(experiment.headers["location"]).status_code == 204
