"""Holding a job in mid-run, and finding the processes to harm."""

import contextlib
import os

import psutil

from support.server import eventually

CODE_ALLOWED = {"INTEGRAY_TOKEN": "secret", "INTEGRAY_ALLOW_CODE": "1"}
EVALUATIONS = 200_000
_GATED = """
import os, pathlib, time
import numpy as np

folder = pathlib.Path({folder!r})

def f(x):
    calls = folder / "calls"
    while (folder / "closed").exists() and sum(map(int, calls.read_text().split())) > {half}:
        (folder / f"holding-{{os.getpid()}}").touch()
        time.sleep(0.05)
    if len(x) >= 32:  # smaller calls are each worker's own trial of the function, and no part of the job
        with calls.open("a") as log:
            print(len(x), file=log)
    time.sleep(len(x) * 7e-6)  # so that half of the job is several tasks
    return np.exp(-10*np.linalg.norm(x - 0.4, axis=1))  # a cusp, so that auto needs its whole budget
"""


def python_job(source, **fields):
    variables = {"x": {"bounds": [0, 1], "size": 2}}
    job = {"integrand": {"source": source, "function": "f"}, "variables": variables, "method": "plain", "seed": 1}
    return job | {"evaluations": EVALUATIONS} | fields


def bits(job):
    assert job["status"] == "succeeded", job["error"]
    return [job["result"][name] for name in ("estimate", "variance", "interval", "evaluations")]


class Gate:
    """A function that stops half way while the gate is closed, so that no test has to race a job."""

    def __init__(self, folder):
        self._folder = folder
        self._source = _GATED.format(folder=str(folder), half=EVALUATIONS // 2)
        self.forget_calls()

    def job(self, **fields):
        return python_job(self._source, **fields)

    def hold(self, server, **fields):
        """Post the job, and return its id once some of its work is stored and the rest is held."""
        self.forget_calls()
        (self._folder / "closed").touch()
        job_id = server.submit(self.job(**fields))
        eventually(lambda: self.holders() and server.get(job_id)["progress"]["evaluations"])
        return job_id

    def holders(self):
        pids = [int(path.name.removeprefix("holding-")) for path in self._folder.glob("holding-*")]
        return alive(psutil.Process(pid) for pid in pids if psutil.pid_exists(pid))

    def open(self):
        (self._folder / "closed").unlink()

    def calls(self):
        return sum(map(int, (self._folder / "calls").read_text().split()))

    def forget_calls(self):
        (self._folder / "calls").write_text("")
        for path in self._folder.glob("holding-*"):
            path.unlink()


def alive(processes):
    living = []
    with contextlib.suppress(psutil.NoSuchProcess):
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                    living.append(process)
    return living


def descendants(process):
    return psutil.Process(process.pid).children(recursive=True)


def descendant(process, name):
    """The one that runs this program or module."""
    for child in descendants(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            if name in map(os.path.basename, child.cmdline()[:4]):
                return child
    raise LookupError(name)


def driver_of(server):
    return descendant(server.process, "integray.workers.driver")
