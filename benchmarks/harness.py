"""A real service for the benchmarks: one started for the occasion, or one that is already running."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from typing import Any

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

from integray.api_schemas.results import ENDED

Json = dict[str, Any]
_SECONDS_TO_START = 600
_JOBS_IN_FLIGHT = 16


class Service:
    def __init__(self, http: httpx.Client) -> None:
        self.http = http

    def submit(self, job: Json) -> str:
        answer = self.http.post("/v1/jobs", json=job)
        if answer.status_code != 201:
            raise RuntimeError(f"The service refused the job ({answer.status_code}): {answer.text}")
        return answer.json()["id"]

    def wait(self, job_id: str) -> Json:
        """The job object once it has ended, whether or not it succeeded."""
        while True:
            job = self.http.get(f"/v1/jobs/{job_id}", params={"wait": 30}).raise_for_status().json()
            if job["status"] in ENDED:
                return job

    def run(self, job: Json) -> Json:
        return self.wait(self.submit(job))

    def run_all(self, jobs: Iterable[Json]) -> list[Json]:
        """In order, with a few in flight at once. Use `run` where the seconds matter."""
        waiting: list[str] = []
        ended: list[Json] = []
        for job in jobs:
            waiting.append(self.submit(job))
            if len(waiting) == _JOBS_IN_FLIGHT:
                ended.append(self.wait(waiting.pop(0)))
        return ended + [self.wait(job_id) for job_id in waiting]


@contextlib.contextmanager
def service(
    url: str | None = None,
    cpus: int = 2,
    token: str | None = None,
    data: str | None = None,
    env: dict[str, str] | None = None,
) -> Iterator[Service]:
    """The service at `url`, or else `integray serve` on a free port. Unless `data` names a folder, its jobs go with it.

    A service that is given a `token` here also runs Python source.
    """
    settings = ({"INTEGRAY_TOKEN": token, "INTEGRAY_ALLOW_CODE": "1"} if token else {}) | (env or {})
    token = token or os.environ.get("INTEGRAY_TOKEN")
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    with contextlib.ExitStack() as stack:
        process = None
        if url is None:
            port = free_port()
            data = data or stack.enter_context(tempfile.TemporaryDirectory(prefix="integray-"))
            url, process = f"http://127.0.0.1:{port}", stack.enter_context(_serving(port, data, cpus, settings))
        http = stack.enter_context(httpx.Client(base_url=url, headers=headers, timeout=120, trust_env=False))
        if process:
            _wait_until_ready(http, process)
        yield Service(http)


def child_process(argument: str) -> psutil.Process:
    """Return the process of a service started here that has this among its arguments."""
    return next(child for child in psutil.Process().children(recursive=True) if argument in child.cmdline())


def tasks_done(api: Service) -> float:
    time.sleep(1)  # the count comes with the driver's next heartbeat
    families = text_string_to_metric_families(api.http.get("/metrics").text)
    return sum(sample.value for each in families for sample in each.samples if sample.name == "integray_tasks_total")


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def _serving(port: int, data: str, cpus: int, settings: dict[str, str]) -> Iterator[subprocess.Popen[bytes]]:
    # The caller's own settings could point it at a real database or cluster.
    env = {key: value for key, value in os.environ.items() if not key.startswith("INTEGRAY_")}
    flags = ["--port", str(port), "--data-dir", data, "--cpus", str(cpus)]
    command = [sys.executable, "-m", "integray.service", "serve", *flags]
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(command, env=env | settings, stdout=log, stderr=subprocess.STDOUT) as process,
    ):
        try:
            yield process
        except Exception:
            log.seek(0)
            print("The service's last words:\n", *log.readlines()[-20:], sep="", file=sys.stderr)
            raise
        finally:
            process.terminate()


def _wait_until_ready(http: httpx.Client, process: subprocess.Popen[bytes]) -> None:
    deadline = time.monotonic() + _SECONDS_TO_START
    while time.monotonic() < deadline and process.poll() is None:
        with contextlib.suppress(httpx.TransportError):
            if http.get("/readyz").status_code == 200:
                return
        time.sleep(0.2)
    raise RuntimeError("The service did not become ready.")
