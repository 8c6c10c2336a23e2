"""A service on a small disk of its own, which is a file system in memory that only it can see."""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from support.server import Server, eventually
from support.service import ENDLESS, SMALL, problem_in

DISK_BYTES = 160 * 2**20  # room for a large job to store a checkpoint before its result, as it may by the clock
UNSHARE = ["unshare", "--mount"]
pytestmark = pytest.mark.skipif(
    not shutil.which("unshare") or subprocess.run([*UNSHARE, "true"], capture_output=True).returncode != 0,
    reason="needs the right to make a mount namespace",
)


def with_samples(megabytes):
    variables = {"x": {"bounds": [0, 1], "size": 24}}
    samples = megabytes * 5000
    return SMALL | {"integrand": "sum(x)", "variables": variables, "samples": samples, "evaluations": 2 * samples}


@pytest.fixture(scope="module")
def cramped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("disk")
    mounting = f'mount -t tmpfs -o size={DISK_BYTES} none "$0" && exec "$@"'

    class Cramped(Server):
        command = (*UNSHARE, "sh", "-c", mounting, folder, *Server.command)

    with Cramped(folder) as server:
        server.disk = Path(f"/proc/{server.process.pid}/root{folder}")
        yield server


def fill(path, leaving=0):
    with contextlib.suppress(OSError), path.open("ab", buffering=0) as file:
        while shutil.disk_usage(path.parent).free > leaving:
            file.write(os.urandom(4096))


def test_a_result_too_large_for_the_disk_fails_alone(cramped):
    beside = cramped.submit(ENDLESS)
    fill(cramped.disk / "other", leaving=10 * 2**20)
    failed = cramped.run(with_samples(12))
    assert failed["error"]["code"] == "disk_full"
    assert failed["progress"]["estimate"] == pytest.approx(12, abs=0.1)
    assert cramped.run(SMALL)["status"] == "succeeded"
    bulky = SMALL | {"parameters": {"data": [0.123456789] * 600_000}}
    assert "no room" in problem_in(cramped.http.post("/v1/jobs", json=bulky), 507)["detail"]
    assert cramped.cancel(beside)["status"] == "cancelled"
    (cramped.disk / "other").unlink()


def test_cancel_and_delete_work_on_a_full_disk_and_give_space_back(cramped):
    large, endless = cramped.run(with_samples(12)), cramped.submit(ENDLESS)
    assert large["status"] == "succeeded"
    fill(cramped.disk / "other")
    problem_in(cramped.http.post("/v1/jobs", json=SMALL), 503)
    assert cramped.cancel(endless)["status"] == "cancelled"
    eventually(lambda: "disk" in cramped.http.get("/readyz").text)
    assert cramped.http.delete(f"/v1/jobs/{large['id']}").status_code == 204
    cramped.wait_until_ready()
    assert shutil.disk_usage(cramped.disk).free > 8 * 2**20
    assert cramped.run(SMALL)["status"] == "succeeded"
