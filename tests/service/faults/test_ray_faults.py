"""Parts of the embedded Ray die, and jobs misbehave."""

import contextlib
import ipaddress
import sqlite3
import sys

import psutil
import pytest

from support.faults import EVALUATIONS, alive, bits, descendant, descendants, driver_of, python_job
from support.server import eventually
from support.service import ENDLESS, SMALL, metric, problem_in

KILLS_DRIVER = """
import psutil, time

def f(x):
    next(p for p in psutil.Process().parents() if "integray.workers.driver" in p.cmdline()).kill()
    time.sleep(600)
"""
NOTES_ITS_PROCESS = """
import os, time

def f(x):
    with open({log!r}, "a") as log:
        print(os.getpid(), file=log)
    time.sleep(len(x) * 1e-5)
    return x.prod(axis=1)
"""


def test_every_socket_of_the_embedded_ray_is_on_loopback(victim, undisturbed):
    hosts = []
    for process in descendants(victim.process):
        with contextlib.suppress(psutil.NoSuchProcess):
            hosts += [
                end.ip for socket in process.net_connections("inet") for end in (socket.laddr, socket.raddr) if end
            ]
    assert len(hosts) > 10
    assert [host for host in hosts if not ipaddress.ip_address(host.removeprefix("::ffff:")).is_loopback] == []


@pytest.mark.parametrize("secret", ["INTEGRAY_TOKEN", "PGPASSWORD"])
def test_workers_do_not_inherit_a_secret(victim, secret):
    job = victim.run(python_job(f"import os\ndef f(x): return x[:, 0]*0 + ({secret!r} in os.environ)"))
    assert job["result"]["estimate"] == 0


def test_a_killed_worker_changes_nothing(victim, gate, undisturbed):
    lost = metric(victim, "integray_tasks_total", outcome="lost")
    job_id = gate.hold(victim)
    gate.holders()[0].kill()
    gate.open()
    assert bits(victim.wait(job_id)) == undisturbed
    eventually(lambda: metric(victim, "integray_tasks_total", outcome="lost") == lost + 1)


def test_workers_stay_alive_between_tasks(victim, tmp_path):
    before = metric(victim, "integray_tasks_total", outcome="done")
    victim.run(python_job(NOTES_ITS_PROCESS.format(log=str(tmp_path / "log")), evaluations=10_000, replicates=20))
    eventually(lambda: metric(victim, "integray_tasks_total", outcome="done") >= before + 20)
    assert 1 <= len(set((tmp_path / "log").read_text().split())) <= 3  # two workers and a spare


@pytest.mark.parametrize("part", ["integray.workers.driver", "gcs_server", "raylet"])
def test_ray_is_restarted_and_the_job_resumed(victim, gate, undisturbed, part):
    job_id, old_ray = gate.hold(victim), descendants(victim.process)
    descendant(victim.process, part).kill()
    eventually(lambda: victim.http.get("/readyz").status_code == 503)
    posted_meanwhile = victim.submit(SMALL)
    eventually(lambda: not alive(old_ray))
    gate.forget_calls()
    gate.open()
    assert bits(victim.wait(job_id)) == undisturbed
    assert gate.calls() < EVALUATIONS
    assert victim.wait(posted_meanwhile)["status"] == "succeeded"
    assert victim.http.get("/readyz").status_code == 200


def test_a_job_that_kills_the_driver_fails_alone(victim, gate, undisturbed):
    innocent = gate.hold(victim)
    killer = victim.wait(victim.submit(python_job(KILLS_DRIVER)))
    assert killer["error"]["code"] == "driver_crashed"
    gate.open()
    assert bits(victim.wait(innocent)) == undisturbed


def test_a_job_that_kills_its_workers_fails_alone(victim, gate, undisturbed):
    driver = driver_of(victim)
    innocent, killer = victim.submit(gate.job()), victim.submit(python_job("import os\ndef f(x): os._exit(1)"))
    assert victim.wait(killer)["error"]["code"] == "worker_crashed"
    assert bits(victim.wait(innocent)) == undisturbed
    assert driver_of(victim) == driver


def test_a_damaged_job_fails_alone(victim, gate, undisturbed):
    def change(statement):
        with contextlib.closing(sqlite3.connect(victim.data_dir / "integray.db")) as database, database:
            database.execute(statement, [damaged])

    damaged, innocent, driver = victim.cancel(victim.submit(ENDLESS))["id"], gate.hold(victim), driver_of(victim)
    change("UPDATE documents SET request = 'not JSON' WHERE job_id = ?")
    problem_in(victim.http.get(f"/v1/jobs/{damaged}"), 500)
    change("UPDATE jobs SET status = 'pending' WHERE id = ?")
    (failed,) = eventually(
        lambda: [job for job in victim.http.get("/v1/jobs?status=failed").json()["jobs"] if job["id"] == damaged]
    )
    assert failed["error"]["code"] == "internal_error"
    gate.open()
    assert bits(victim.wait(innocent)) == undisturbed
    assert driver_of(victim) == driver


def test_a_small_job_passes_a_hung_one_and_cancel_frees_its_workers(victim, gate):
    hung = gate.hold(victim)
    eventually(lambda: len(gate.holders()) == 2)
    assert victim.run(SMALL)["status"] == "succeeded"
    assert victim.cancel(hung)["status"] == "cancelled"
    eventually(lambda: not gate.holders() and victim.status()["busy_workers"] == 0)


def test_more_hung_jobs_than_there_are_places_starve_no_other_job(victim, gate):
    hung = [gate.hold(victim)]
    hung += [victim.submit(gate.job(seed=seed)) for seed in range(20)]
    eventually(lambda: len(gate.holders()) == 3)
    larger = {"evaluations": 2 * EVALUATIONS}
    others = [victim.submit(job | larger) for job in (SMALL, python_job("def f(x): return x[:, 0]"))]
    assert [victim.wait(job_id)["status"] for job_id in others] == ["succeeded"] * 2
    assert len(gate.holders()) == 3  # both workers, and a single spare
    for job_id in reversed(hung):
        victim.cancel(job_id)
    eventually(lambda: not gate.holders() and victim.status()["busy_workers"] == 0)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can limit another process")
def test_a_full_disk_refuses_new_jobs_and_loses_no_result(victim, gate, undisturbed):
    service, job_id = psutil.Process(victim.process.pid), gate.hold(victim)
    usual, stored = service.rlimit(psutil.RLIMIT_FSIZE), victim.http.get("/v1/jobs").json()["jobs"]
    service.rlimit(psutil.RLIMIT_FSIZE, (0, usual[1]))  # every write to a file now fails
    try:
        problem_in(victim.http.post("/v1/jobs", json=SMALL), 503)
        eventually(lambda: "disk" in victim.http.get("/readyz").text)
        gate.open()
        eventually(lambda: gate.calls() == EVALUATIONS and victim.status()["busy_workers"] == 0)
        assert victim.get(job_id)["status"] == "running"
    finally:
        service.rlimit(psutil.RLIMIT_FSIZE, usual)
    assert bits(victim.wait(job_id)) == undisturbed
    victim.wait_until_ready()
    assert [job["id"] for job in victim.http.get("/v1/jobs").json()["jobs"]] == [job["id"] for job in stored]
