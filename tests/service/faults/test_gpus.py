"""Jobs for GPUs on a real Ray, with two logical GPUs and the stand-in for CuPy."""

import collections
import contextlib
import subprocess
import sys

import psutil
import pytest

import integray
from integray.methods.kernels.gpu import absence
from support.devices import STAND_IN, a_gpu
from support.faults import alive, bits, descendants
from support.server import Server, clean_environment, eventually
from support.service import ENDLESS, SMALL, metric, pointers_in

pytestmark = pytest.mark.skipif(absence() is None, reason="a real GPU gives other bits than the stand-in")
JOB = SMALL | {"integrand": "exp(-a*x**2)", "parameters": {"a": 1}, "device": "gpu", "evaluations": 2**25, "seed": 1}
NOTING_CUPY = """
exec(open({stand_in!r}).read())
import os

def note(what):
    with open({log!r}, "a") as log:
        print(what, os.getpid(), os.environ.get("CUDA_VISIBLE_DEVICES"), file=log)

class RawKernel(RawKernel):
    def __init__(self, code, *more, **options):
        note(f"compile{{hash(code)}}")
        super().__init__(code, *more, **options)

    def __call__(self, *arguments):
        note("launch")
        super().__call__(*arguments)
"""
ON_CALLERS_RAY = """
import json, pathlib, sys, tempfile, time
from integray.workers.embedded_ray import import_ray, start_ray
from integray.workers.messages import DriverSettings

with tempfile.TemporaryDirectory(dir="/tmp") as scratch:
    import_ray(DriverSettings(2), pathlib.Path(scratch))
    start_ray(DriverSettings(2, gpus=2), pathlib.Path(scratch))
    import integray, ray

    job = {job!r}
    assert integray.integrate(**job, ray=True).estimate == integray.integrate(**job).estimate
    ray.get(ray.remote(num_gpus=2)(lambda: None).remote(), timeout=50)  # they have been given back
    ray.shutdown()
"""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gpus")
    (folder / "cupy.py").write_text(NOTING_CUPY.format(stand_in=str(STAND_IN / "cupy.py"), log=str(folder / "log")))
    with Server(folder / "data", "--cpus", "1", "--gpus", "2", env={"PYTHONPATH": str(folder)}) as server:
        yield server


def notes(service):
    log = service.data_dir.parent / "log"
    return [tuple(line.split()) for line in log.read_text().splitlines()] if log.exists() else []


def launchers(service):
    return {(int(pid), gpu) for what, pid, gpu in notes(service) if what == "launch"}


@contextlib.contextmanager
def running(service, job):
    job_id = service.submit(job)
    yield job_id
    service.cancel(job_id)


def test_the_gpus_share_a_job_and_each_keeps_its_process_and_its_kernels(service):
    with running(service, JOB | {"evaluations": 10**11}):
        eventually(lambda: len(launchers(service)) == 2 == service.status()["busy_gpus"])
        assert (service.status()["gpus"], service.status()["busy_workers"]) == (2, 0)
    workers = launchers(service)
    assert sorted(gpu for _, gpu in workers) == ["0", "1"]
    ended = [service.run(JOB | {"parameters": {"a": a}}) for a in (2, 3, 4)]
    with a_gpu():
        alone = integray.integrate(**JOB | {"parameters": {"a": 4}})
    assert bits(ended[-1])[:2] == [alone.estimate, alone.variance]
    assert ended[-1]["result"]["diagnostics"]["engine"] == "gpu kernel"
    compilations = collections.Counter(note for note in notes(service) if note[0] != "launch")
    assert set(compilations.values()) == {1}

    sockets = [each for process in alive(descendants(service.process)) for each in process.net_connections("inet")]
    assert {end.ip.removeprefix("::ffff:") for each in sockets for end in (each.laddr, each.raddr) if end} == {
        "127.0.0.1"
    }


def test_each_device_is_shared_apart(service):
    with running(service, ENDLESS), running(service, JOB | {"evaluations": 10**11}):
        eventually(lambda: (service.status()["busy_workers"], service.status()["busy_gpus"]) == (1, 2))
        assert [service.run(job)["status"] for job in (SMALL, SMALL | {"device": "gpu"})] == ["succeeded"] * 2
    eventually(lambda: service.status()["busy_workers"] == service.status()["busy_gpus"] == 0)


def test_killed_workers_change_nothing(service):
    undisturbed, lost = bits(service.run(JOB)), metric(service, "integray_tasks_total", outcome="lost")
    for process in alive(psutil.Process(pid) for pid, _ in launchers(service) if psutil.pid_exists(pid)):
        if process in descendants(service.process):
            process.kill()
    assert bits(service.run(JOB)) == undisturbed
    eventually(lambda: metric(service, "integray_tasks_total", outcome="lost") > lost)


def test_a_service_without_a_gpu_refuses_the_job(victim):
    refusal = victim.http.post("/v1/jobs", json=JOB)
    assert pointers_in(refusal) == ["/device"] and absence() in refusal.json()["detail"]
    assert victim.status()["gpus"] == 0


def test_a_private_ray_takes_the_gpus_that_the_machine_has(monkeypatch):
    with pytest.raises((integray.JobFailed, integray.InvalidJob), match='"device": "cpu"'):
        integray.integrate(**JOB, cpus=1)
    monkeypatch.setenv("PYTHONPATH", str(STAND_IN))
    with a_gpu():
        assert integray.integrate(**JOB, cpus=1).estimate == integray.integrate(**JOB).estimate


def test_the_callers_own_ray_lends_its_gpus():
    env = clean_environment() | {"PYTHONPATH": str(STAND_IN)}
    subprocess.run([sys.executable, "-c", ON_CALLERS_RAY.format(job=JOB)], env=env, check=True, timeout=240)
