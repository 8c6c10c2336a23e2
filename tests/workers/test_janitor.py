"""The janitor ends what belongs to one private Ray, and nothing else."""

import contextlib
import os
import signal
import subprocess
import sys

import pytest

from integray.workers.supervisor import JANITOR


@pytest.mark.skipif(sys.platform != "linux", reason="it finds workers through /proc")
def test_a_worker_outside_the_drivers_group_is_ended_and_another_rays_is_not(tmp_path):
    scratch = tmp_path / "ig"
    scratch.mkdir()
    with contextlib.ExitStack() as stack:

        def sleeper(folder, name="default_worker.py"):
            command = [sys.executable, "-c", "import time; time.sleep(100)", name]
            environment = os.environ | {"INTEGRAY_SCRATCH": folder}
            process = stack.enter_context(subprocess.Popen(command, env=environment, process_group=0))
            stack.callback(process.kill)
            return process

        driver, worker, stranger = sleeper(""), sleeper(str(scratch)), sleeper(f"{scratch}2")
        own_janitor = sleeper(str(scratch), "janitor")
        subprocess.run(["/bin/sh", "-c", JANITOR, "janitor", str(driver.pid), scratch], input=b"", check=True)
        assert driver.wait(10) == worker.wait(10) == -signal.SIGKILL
        assert stranger.poll() is None and own_janitor.poll() is None and not scratch.exists()
