"""Nothing that a function starts outlives it, and nothing that it was paid for is lost."""

import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

import integray
from support.faults import alive
from support.server import Server, eventually

SHELLS = "(sleep 600 & echo $! >> {0}); setsid sleep 600 & echo $! >> {0}; env -i sleep 600 & echo $! >> {0}; wait"
JOB = {"variables": {"x": [0, 1]}, "method": "plain", "evaluations": 100, "seed": 1}


def listed_in(path):
    pids = path.read_text().split() if path.exists() else []
    return [psutil.Process(int(pid)) for pid in pids if psutil.pid_exists(int(pid))]


def test_a_time_out_ends_the_programs_of_its_call_and_no_others(tmp_path):
    def simulate(x):
        return subprocess.run(SHELLS.format(tmp_path / "pids"), shell=True).returncode

    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        time.sleep(0.05)  # processes are dated to 0.01 s
        with pytest.raises(integray.JobFailed, match="max_call_seconds"):
            integray.integrate(simulate, **JOB, vectorized=False, max_call_seconds=1)
        assert len((tmp_path / "pids").read_text().split()) == 3
        eventually(lambda: not alive(listed_in(tmp_path / "pids")))
        assert bystander.poll() is None


@pytest.mark.slow
def test_a_killed_service_leaves_no_program(tmp_path):
    (tmp_path / "code").mkdir()
    (tmp_path / "code/model.py").write_text(f"import os\ndef f(x): os.system({SHELLS.format(tmp_path / 'pids')!r})")
    with Server(tmp_path / "data", "--integrands", tmp_path / "code") as server:
        server.submit(JOB | {"integrand": {"function": "model:f", "vectorized": False}, "evaluations": 4})
        programs = eventually(lambda: len(found := listed_in(tmp_path / "pids")) == 3 and found)
        server.process.kill()
        eventually(lambda: not alive(programs))


def test_an_interrupt_carries_every_call_that_was_made():
    made = []

    def simulate(x):
        if len(made) == 30:
            raise KeyboardInterrupt
        made.append(x)
        return x

    with pytest.raises(KeyboardInterrupt) as interrupt:
        integray.integrate(simulate, **JOB, vectorized=False)
    assert [float(call.split(",")[1]) for call in interrupt.value.calls.splitlines()[1:]] == made


@pytest.mark.slow
def test_ctrl_c_writes_every_call_that_was_made(tmp_path):
    (tmp_path / "model.py").write_text(
        "import os, time\nmade = []\ndef f(x):\n"
        f"    if len(made) == 30: os.kill(os.getpid(), {int(signal.SIGINT)}); time.sleep(60)\n"
        "    made.append(x)\n    return x"
    )
    job = json.dumps(JOB | {"integrand": {"function": "model:f", "vectorized": False}})
    command = [os.path.join(os.path.dirname(sys.executable), "integray"), "run", "-", "--integrands", tmp_path]
    assert subprocess.run([*command, "--calls", tmp_path / "calls.csv"], input=job.encode()).returncode == 130
    assert len((tmp_path / "calls.csv").read_text().splitlines()) == 1 + 30
