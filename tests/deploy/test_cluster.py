"""A real cluster on loopback whose nodes come and go, with the deployment's commands as plain processes."""

import contextlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import psutil
import pytest
import yaml
from packaging.version import Version

import integray
from integray.workers.embedded_ray import loopback_environment
from support.devices import STAND_IN, a_gpu
from support.faults import CODE_ALLOWED, Gate, alive, bits, descendants, python_job
from support.server import Server, clean_environment, eventually, free_port
from support.service import ENDLESS, SMALL, problem_in

DEPLOY = Path(__file__).parents[2] / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
HEAD_POD = next(yaml.safe_load_all((DEPLOY / "kubernetes/integray.yaml").read_text()))["spec"]["headGroupSpec"]
HEAD_POD = HEAD_POD["template"]["spec"]
DEMAND = """
import sys
from ray.autoscaler.v2.sdk import get_cluster_status
demands = get_cluster_status(sys.argv[1]).resource_demands.ray_task_actor_demand
print(sum(each.count for demand in demands for each in demand.bundles_by_count if each.bundle == {sys.argv[2]: 1}))
"""
# The service's own node cannot start on loopback (see loopback_cluster.py), so its `ray` only notes its arguments.
NOTING_RAY = '#!/bin/sh\nprintf "%s\\n" "$@" >"$0.partial" && mv "$0.partial" "$0.arguments"\n'
PARSE = "import sys; from ray.scripts.scripts import start; [start.make_context('', a.split()) for a in sys.argv[1:]]"

STUCK_ON_ONE_NODE = """
import os, pathlib, time

def f(x):
    if os.getppid() == {raylet}:
        pathlib.Path({mark!r}).touch()
        time.sleep(1e6)
    time.sleep(len(x) * 5e-6)
    return x.prod(axis=1)
"""
UNSHARE = ["unshare", "--pid", "--fork", "--mount-proc", "--kill-child"]
CLAIM_RAY_VERSION = """
import json, sys
from ray._common.usage.usage_lib import get_cluster_metadata
from ray._raylet import GcsClient
head = GcsClient(address=sys.argv[1])
claim = get_cluster_metadata(head) | {"ray_version": sys.argv[2]}
head.internal_kv_put(b"CLUSTER_METADATA", json.dumps(claim).encode(), True, namespace=b"cluster")
"""
PACK_A_LARGE_STATE = """
import sys, ray
from integray.workers.assignment import Assignment
from integray.workers.ray_tasks import TaskPacker
from integray.workers.tasks import Sample
ray.init(sys.argv[1])
packer, state, next_state = TaskPacker(Assignment("{}"), 1), b"a" * 10**6, b"b" * 10**6
packed = [packer.arguments(Sample(0, b"", each, 0, 1)) for each in (state, state, next_state)]
messages, _, references = zip(*packed)
assert max(map(len, messages)) < 1000
assert references[0] == references[1] != references[2]
assert ray.get(list(references)) == [state, state, next_state]
"""
ANOTHER_PROGRAM = """
import pathlib, sys, time, ray
ray.init(sys.argv[1])

@ray.remote
def hold_a_cpu(mark):
    mark.touch()
    time.sleep(1e6)

ray.get(hold_a_cpu.remote(pathlib.Path(sys.argv[2])))
"""


def can_unshare():
    return bool(shutil.which("unshare")) and subprocess.run([*UNSHARE, "true"], capture_output=True).returncode == 0


class ComposeService(Server):
    command = (DEPLOY / COMPOSE["service"]["command"][0],)


def pull_the_plug(process):
    """As when a machine dies: everything on it goes at once."""
    doomed = [process, *descendants(process)] if alive([process]) else []
    for each in doomed:
        with contextlib.suppress(psutil.NoSuchProcess):
            each.kill()
    eventually(lambda: not alive(doomed))


class Cluster:
    def __init__(self, scratch, stack):
        self._scratch, self._stack, self._port = scratch, stack, str(free_port())
        self.address = f"127.0.0.1:{self._port}"
        self._path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self._env = loopback_environment(scratch) | {
            "RAY_TMPDIR": str(scratch),
            # By default Ray takes up to a minute to give up on a node or a head.
            "RAY_health_check_period_ms": "1000",
            "RAY_gcs_rpc_server_reconnect_timeout_s": "5",
        }
        script = Path(__file__).with_name("loopback_cluster.py")
        self.nodes = self._start([sys.executable, script, self._port], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._next_node()

    def _start(self, command, **pipes):
        env = clean_environment() | self._env | {"PATH": self._path, "PYTHONPATH": str(STAND_IN)}
        process = self._stack.enter_context(psutil.Popen(command, env=env, text=True, **pipes))
        self._stack.callback(pull_the_plug, process)
        return process

    def _next_node(self):
        return psutil.Process(int(next(line for line in self.nodes.stdout if line.strip().isdigit())))

    def add_worker(self, gpus=0):
        print(gpus, file=self.nodes.stdin, flush=True)
        return self._next_node()

    def start_compose_head(self, *more):
        command = shlex.split(COMPOSE["head"]["command"].replace("6379", self._port))
        self._start([*command, "--min-worker-port=0", "--max-worker-port=0", *more])

    def start_compose_service(self):
        ray = self._scratch / "bin/ray"
        ray.parent.mkdir()
        ray.write_text(NOTING_RAY)
        ray.chmod(0o700)
        env = {"INTEGRAY_RAY_ADDRESS": self.address, "PATH": f"{ray.parent}{os.pathsep}{self._path}"}
        service = ComposeService(self._scratch / "data", env=self._env | CODE_ALLOWED | env, wait=False)
        self._stack.enter_context(service).wait_until_ready(route="/healthz")
        eventually(ray.with_suffix(".arguments").exists)
        return service, ray.with_suffix(".arguments").read_text().split()

    def start_sidecar(self, pod, *flags):
        """Run the service's container as a process. It has the pod's network and /tmp/ray, as the head has."""

        class Sidecar(Server):
            command = (*([] if pod.get("shareProcessNamespace") else UNSHARE), *pod["initContainers"][0]["command"])

        env = self._env | {"INTEGRAY_RAY_ADDRESS": self.address, "PATH": self._path, "TMPDIR": str(self._scratch)}
        service = self._stack.enter_context(Sidecar(self._scratch / "data", *flags, env=env, wait=False))
        self._stack.callback(pull_the_plug, psutil.Process(service.process.pid))
        service.wait_until_ready(route=pod["initContainers"][0]["startupProbe"]["httpGet"]["path"])
        return service

    def python(self, source, *arguments):
        command = [sys.executable, "-c", source, *arguments]
        return subprocess.check_output(command, env=clean_environment() | self._env, text=True, timeout=240)

    def start_python(self, source, *arguments):
        self._start([sys.executable, "-c", source, *arguments])

    def demand(self, resource="CPU"):
        """How many the autoscaler is asked for."""
        return int(self.python(DEMAND, self.address, resource).split()[-1])


@pytest.fixture
def cluster():
    with tempfile.TemporaryDirectory(prefix="ig", dir="/tmp") as scratch, contextlib.ExitStack() as stack:
        yield Cluster(Path(scratch), stack)


@pytest.mark.skipif(not can_unshare(), reason="needs the right to make a process namespace")
@pytest.mark.skipif(Version(version("ray")) < Version("2.55"), reason="older Rays find their node by its files")
def test_the_sidecar_joins_only_in_the_heads_process_namespace(cluster):
    pod, probe = HEAD_POD, "/readyz?workers=0"

    isolated = cluster.start_sidecar(pod | {"shareProcessNamespace": False})
    eventually(lambda: "shareProcessNamespace" in isolated.http.get(probe).text)
    assert isolated.http.get(probe).status_code == 503
    pull_the_plug(psutil.Process(isolated.process.pid))

    service = cluster.start_sidecar(pod)
    service.wait_until_ready(route=probe)  # before there is any worker
    assert service.http.get("/readyz").status_code == 503


def test_the_sidecar_starts_before_its_head(cluster):
    pull_the_plug(cluster.nodes)
    service = cluster.start_sidecar(HEAD_POD)
    job_id = service.submit(SMALL)
    cluster.start_compose_head("--num-cpus=1")
    assert service.wait(job_id)["status"] == "succeeded"


def test_a_job_for_gpus_is_refused_or_waits_for_the_autoscaler_and_outlives_its_node(cluster):
    job = SMALL | {"device": "gpu", "evaluations": 2**27, "seed": 1}
    service = cluster.start_sidecar(HEAD_POD)  # which has no CuPy, as only the nodes need it
    service.wait_until_ready(route="/readyz?workers=0")
    assert "--gpus" in problem_in(service.http.post("/v1/jobs", json=job), 422)["detail"]
    pull_the_plug(psutil.Process(service.process.pid))

    service = cluster.start_sidecar(HEAD_POD, "--gpus", "4")
    job_id = service.submit(job)
    assert eventually(lambda: cluster.demand("GPU")) == 1
    first = cluster.add_worker(gpus=1)
    eventually(lambda: service.get(job_id)["progress"]["evaluations"])
    pull_the_plug(first)
    assert service.get(job_id)["status"] == "running"
    cluster.add_worker(gpus=1)
    with a_gpu():
        undisturbed = integray.integrate(**job)
    assert bits(service.wait(job_id))[:2] == [undisturbed.estimate, undisturbed.variance]


def test_a_large_state_is_stored_once_for_all_of_its_tasks(cluster):
    cluster.python(PACK_A_LARGE_STATE, cluster.address)


def test_a_service_says_which_ray_its_cluster_needs(cluster):
    cluster.python(CLAIM_RAY_VERSION, cluster.address, "2.53.7")
    service, _ = cluster.start_compose_service()
    eventually(lambda: "pip install 'ray==2.53.7'" in service.http.get("/readyz").text)


def test_a_stuck_node_does_not_hold_up_a_job(cluster, tmp_path):
    stuck, _ = cluster.add_worker(), cluster.add_worker()
    source = STUCK_ON_ONE_NODE.format(raylet=stuck.pid, mark=str(tmp_path / "stuck"))
    service, _ = cluster.start_compose_service()
    eventually(lambda: service.status()["workers"] == 2)
    job = python_job(source, method={"name": "vegas", "stages": 3})
    for seed in range(100):  # until the stuck node has started a worker and been given a task
        ended = service.run(job | {"seed": seed})
        if (tmp_path / "stuck").exists():
            break
    assert (tmp_path / "stuck").exists()
    undisturbed = integray.integrate(**job | {"seed": seed})
    assert bits(ended)[:2] == [undisturbed.estimate, undisturbed.variance]


def test_a_busy_service_shares_its_cluster_with_another_program(cluster, tmp_path):
    cluster.add_worker(), cluster.add_worker()
    service, _ = cluster.start_compose_service()
    endless = service.submit(ENDLESS)
    eventually(lambda: service.status()["busy_workers"] == 2 and service.get(endless)["progress"]["evaluations"])
    cluster.start_python(ANOTHER_PROGRAM, cluster.address, str(tmp_path / "holding"))
    eventually((tmp_path / "holding").exists)
    assert service.run(Gate(tmp_path).job(replicates=3))["status"] == "succeeded"


def test_jobs_follow_nodes_as_they_come_and_go(cluster, tmp_path):
    (service, own_node), gate = cluster.start_compose_service(), Gate(tmp_path)
    assert f"--address={cluster.address}" in own_node
    cluster.python(PARSE, " ".join(own_node[1:]), " ".join(shlex.split(COMPOSE["worker"]["command"])[2:]))

    shared_out = {"method": "auto", "replicates": 2}  # one replicate is a small job, which stays on one worker
    waiting = service.submit(gate.job(**shared_out))
    eventually(lambda: "no workers" in service.http.get("/readyz").text)
    assert eventually(cluster.demand) == 1
    first = cluster.add_worker()
    undisturbed = bits(service.wait(waiting))

    job_id = gate.hold(service, **shared_out)
    assert eventually(cluster.demand) == 1  # bounded, although the job has more to hand out
    cluster.add_worker()
    eventually(lambda: service.status()["workers"] == len(gate.holders()) == 2)
    pull_the_plug(first)
    gate.open()
    assert bits(service.wait(job_id)) == undisturbed
    eventually(lambda: service.status()["workers"] == 1)

    job_id = gate.hold(service, **shared_out)
    pull_the_plug(cluster.nodes)
    eventually(lambda: service.http.get("/readyz").status_code == 503)
    posted_meanwhile = service.submit(SMALL)
    gate.open()
    cluster.start_compose_head("--num-cpus=1")
    assert bits(service.wait(job_id)) == undisturbed
    assert service.wait(posted_meanwhile)["status"] == "succeeded"
