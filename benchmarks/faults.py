"""Jobs of every method, run while the service is killed again and again, and while a cluster keeps losing nodes.

    python benchmarks/faults.py

Exits 0 when no job is lost, and each has the bits of an undisturbed run.
"""

import contextlib
import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil

from harness import Json, Service, child_process, free_port, service
from integray.api_schemas.options import OPTIONS
from integray.api_schemas.results import ENDED
from integray.workers.embedded_ray import loopback_environment
from targets import verdict

Check = tuple[str, bool]
TOKEN = secrets.token_hex(16)
CLUSTER_SCRIPT = Path(__file__).parents[1] / "tests/deploy/loopback_cluster.py"
CALM_SECONDS = 6
NODES = 3
SOURCE = """
import time
import numpy as np

def cusp(x):  # only a surrogate ends early on it
    time.sleep(len(x) * 5e-5)
    return np.exp(-10*np.linalg.norm(x - 0.4, axis=1))

def margin(x):
    time.sleep(len(x) * 5e-5)
    return 4 - np.abs(x).max(axis=1)

def log_funnel(x):
    time.sleep(len(x) * 5e-5)
    return -x[:, 0]**2/18 - np.sum(x[:, 1:]**2*np.exp(-x[:, :1]) + x[:, :1], axis=1)/2
"""


def function(name: str) -> Json:
    return {"source": SOURCE, "function": name, "vectorized": True}


def draws_from_cusp() -> list[list[float]]:
    rng = np.random.default_rng(0)
    radii = rng.gamma(2, 1 / 10, 1000)
    angles = rng.uniform(0, 2 * np.pi, 1000)
    points = 0.4 + np.transpose(radii * [np.cos(angles), np.sin(angles)])
    return points[((points > 0) & (points < 1)).all(axis=1)].tolist()


def every_job() -> dict[str, Json]:
    common = {"evaluations": 2**16, "replicates": 2, "seed": 1}
    integral = common | {"integrand": function("cusp"), "variables": {"x": {"bounds": [0, 1], "size": 2}}}
    event = common | {"limit_state": function("margin"), "variables": {"x": {"distribution": "norm", "size": 4}}}
    unbounded = {"x": {"bounds": ["-inf", "inf"], "size": 4}}
    walk = {"transitions": (0.5 * (np.eye(20, k=1) + np.eye(20, k=-1))).tolist(), "scores": 1}
    jobs = {method: integral | {"method": method} for method in OPTIONS}
    jobs["bridge"]["method"] = {"name": "bridge", "draws": {"x": draws_from_cusp()}}
    jobs["rejection"]["method"] = {"name": "rejection", "bound": 1}
    jobs["cubature"]["replicates"] = 1
    jobs["kollman"] = common | {"chain": walk, "evaluations": 2**19}
    jobs["auto on a funnel"] = common | {"log_integrand": function("log_funnel"), "variables": unbounded}
    return jobs | {f"{name} on an event": event | {"method": name} for name in ("auto", "cross_entropy", "surrogate")}


def bits(api: Service, job_id: str) -> Json | None:
    """Return the result and the stages without their times, or None if the job did not succeed."""
    if not (result := api.wait(job_id)["result"]):
        return None
    stages = api.http.get(f"/v1/jobs/{job_id}/stages").raise_for_status().json()
    return result | stages | {"seconds": None}


@dataclass
class Ordeal:
    """Jobs that are being disturbed."""

    ids: dict[str, str]
    faults: int = 0
    struck: set[str] = field(default_factory=set)

    def goes_on(self, api: Service) -> bool:
        """Let the jobs make progress, and note those that a fault would now strike."""
        time.sleep(CALM_SECONDS)
        statuses = {name: api.http.get(f"/v1/jobs/{job_id}").json()["status"] for name, job_id in self.ids.items()}
        if all(status in ENDED for status in statuses.values()):
            return False
        self.faults += 1
        self.struck |= {name for name, status in statuses.items() if status == "running"}
        return True

    def check(self, api: Service, faults: str, undisturbed: dict[str, Json | None]) -> Check:
        found = {name: bits(api, job_id) for name, job_id in self.ids.items()}
        lost = [name for name, each in found.items() if each is None]
        changed = [name for name, each in found.items() if each not in (None, undisturbed[name])]
        struck = f"{self.faults} {faults} struck {len(self.struck)} of {len(found)} jobs"
        outcome = f"lost: {', '.join(lost) or 'none'}; changed: {', '.join(changed) or 'none'}"
        return f"{struck}; {outcome}", bool(self.struck) and not lost and not changed


def submit_all(api: Service, jobs: dict[str, Json]) -> dict[str, str]:
    return {name: api.submit(job) for name, job in jobs.items()}


def undisturbed_bits(jobs: dict[str, Json]) -> dict[str, Json | None]:
    with service(token=TOKEN) as api:
        return {name: bits(api, job_id) for name, job_id in submit_all(api, jobs).items()}


def kill_and_resume(jobs: dict[str, Json], undisturbed: dict[str, Json | None]) -> Check:
    ordeal = None
    with tempfile.TemporaryDirectory(prefix="integray-") as data:
        while True:
            with service(token=TOKEN, data=data) as api:
                ordeal = ordeal or Ordeal(submit_all(api, jobs))
                if not ordeal.goes_on(api):
                    return ordeal.check(api, "kills of the service", undisturbed)
                child_process("--data-dir").kill()


def pull_the_plug(process: psutil.Process) -> None:
    for each in [process, *process.children(recursive=True)]:
        with contextlib.suppress(psutil.NoSuchProcess):
            each.kill()


@contextlib.contextmanager
def cluster() -> Iterator[tuple[dict[str, str], Callable[[], psutil.Process]]]:
    """Give the variables with which a service joins it, and a function that adds a node of one CPU."""
    port = str(free_port())
    with tempfile.TemporaryDirectory(prefix="ig", dir="/tmp", ignore_cleanup_errors=True) as scratch:
        env = loopback_environment(Path(scratch)) | {"RAY_TMPDIR": scratch}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with psutil.Popen([sys.executable, CLUSTER_SCRIPT, port], env=os.environ | env, text=True, **pipes) as nodes:
            started = (psutil.Process(int(line)) for line in nodes.stdout if line.strip().isdigit())

            def add_node() -> psutil.Process:
                print(file=nodes.stdin, flush=True)
                return next(started)

            try:
                next(started)  # the head
                yield env | {"INTEGRAY_RAY_ADDRESS": f"127.0.0.1:{port}"}, add_node
            finally:
                pull_the_plug(nodes)


def node_loss(jobs: dict[str, Json], undisturbed: dict[str, Json | None]) -> Check:
    with cluster() as (env, add_node):
        nodes = [add_node() for _ in range(NODES)]
        with service(token=TOKEN, env=env) as api:
            ordeal = Ordeal(submit_all(api, jobs))
            while ordeal.goes_on(api):
                pull_the_plug(nodes.pop(0))
                nodes.append(add_node())
                time.sleep(CALM_SECONDS)  # the new node's worker has its imports to do
            return ordeal.check(api, "lost nodes", undisturbed)


def main() -> None:
    jobs = every_job()
    undisturbed = undisturbed_bits(jobs)
    sys.exit(not verdict([kill_and_resume(jobs, undisturbed), node_loss(jobs, undisturbed)]))


if __name__ == "__main__":
    main()
