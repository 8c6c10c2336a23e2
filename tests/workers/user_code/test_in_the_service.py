"""Python functions on real Ray workers."""

import collections
import importlib.util

import psutil
import pytest

import integray
from support.server import Server, eventually

TOKEN = "a-token-for-tests"
MODEL = """
import os, pathlib, subprocess, time
import numpy as np
with open(os.environ["RECORDS"] + "/importers", "a") as record:
    print(os.getpid(), file=record)

def smooth(x, a):
    return np.exp(-a * (x**2).sum(axis=1))

def slow(x):
    time.sleep(0.002)
    with open(os.environ["RECORDS"] + "/callers", "a") as record:
        print(os.getpid(), file=record)
    return x

def raises(x):
    raise RuntimeError("the solver diverged")

def dies(x):
    os._exit(3)

def talks(x, lines):
    subprocess.run("echo from a shell >&2", shell=True)
    print(("x" * 99 + "\\n") * int(lines) + "the end")
    return x

def stalls(x):
    pathlib.Path(os.environ["RECORDS"], "stalls").open("a").write(".")
    if pathlib.Path(os.environ["RECORDS"], "stalls").stat().st_size > 2:
        subprocess.run("setsid sleep 600 & echo $!; sleep 600 & echo $!; wait", shell=True)
    return x

LEAKED = []
def leaks(x):
    print(os.getpid())
    LEAKED.append(np.ones(10**7))
    return x

def hangs(x):
    pathlib.Path(os.environ["RECORDS"], "hanging").touch()
    time.sleep(3600)
"""
SMALL = {"variables": {"x": [0, 1]}, "method": "plain", "evaluations": 4}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("integrands")
    (folder / "model.py").write_text(MODEL)
    return folder


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    return tmp_path_factory.mktemp("records")


@pytest.fixture(scope="module")
def service(tmp_path_factory, folder, records):
    environment = {"INTEGRAY_TOKEN": TOKEN, "RECORDS": str(records)}
    with Server(tmp_path_factory.mktemp("data"), "--integrands", folder, "--allow-code", env=environment) as running:
        yield running


@pytest.fixture(scope="module")
def client(service):
    with integray.Client(service.url, token=TOKEN) as client:
        yield client


def test_the_service_gives_the_bits_of_integrate_and_never_imports_the_module(service, client, folder, records):
    job = {"variables": {"x": {"bounds": [0, 1], "size": 3}}, "parameters": {"a": 2}, "evaluations": 30_000, "seed": 1}
    remote = client.submit(job | {"integrand": {"function": "model:smooth"}}).result()
    assert str(service.process.pid) not in (records / "importers").read_text().split()
    spec = importlib.util.spec_from_file_location("model", folder / "model.py")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RECORDS", str(records))
        spec.loader.exec_module(model := importlib.util.module_from_spec(spec))
    local = integray.integrate(model.smooth, **job)
    assert (remote.estimate, remote.variance, remote.stages()) == (local.estimate, local.variance, local.stages())


def test_an_edit_is_picked_up_by_the_next_job(client, folder):
    for level in (1, 2, 1):
        (folder / "edited.py").write_text(f"def f(x): return 0 * x + {level}")
        assert client.submit(SMALL | {"integrand": {"function": "edited:f"}}).result().estimate == level


def test_source_runs_but_only_with_the_token(service, client):
    job = SMALL | {"integrand": {"source": "def f(x): return 2.0", "function": "f", "vectorized": False}}
    assert client.submit(job).result().estimate == 2
    with pytest.raises(integray.ServiceError, match="INTEGRAY_TOKEN") as refusal:
        integray.Client(service.url, token="wrong").submit(job)
    assert refusal.value.status == 401


def test_a_slow_function_on_a_small_budget_is_shared_by_the_workers(client, records):
    client.submit(SMALL | {"integrand": {"function": "model:slow", "vectorized": False}, "evaluations": 2000}).result()
    calls = collections.Counter((records / "callers").read_text().split())
    assert calls.total() == 2000
    assert len(calls) >= 2


def test_a_function_that_raises_fails_with_its_traceback(client):
    with pytest.raises(integray.JobFailed, match=r'(?s)File "model.py", line \d+, in raises.*the solver diverged'):
        client.submit(SMALL | {"integrand": {"function": "model:raises"}}).result()


def one_by_one(name):
    return SMALL | {"integrand": {"function": f"model:{name}", "vectorized": False}}


def has_ended(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_end_of_what_a_job_prints_is_kept_for_it(service, client):
    short, long = (client.submit(one_by_one("talks") | {"parameters": {"lines": lines}}) for lines in (0, 10**4))
    short.wait(), long.wait()
    assert short.log() == "from a shell\nthe end\n" * 4
    notice, kept = long.log().split("\n", 1)
    assert len(kept) == 2**16 and kept.endswith("x\nthe end\n")
    assert notice.endswith("earlier bytes were not kept]")
    assert service.http.get("/v1/jobs/none/log", headers={"Authorization": f"Bearer {TOKEN}"}).status_code == 404


def test_a_stalled_task_shows_its_output_and_calls_and_its_programs_end_with_it(client):
    job = client.submit(one_by_one("stalls"))
    programs = eventually(lambda: len(printed := job.log().split()) == 2 and printed)
    assert len(job.calls().splitlines()) == 1 + 2
    assert not any(map(has_ended, programs))
    job.cancel()
    eventually(lambda: all(map(has_ended, programs)))


@pytest.mark.slow
def test_an_idle_worker_gives_back_what_a_function_has_leaked(client):
    job = client.submit(one_by_one("leaks"))
    job.wait()
    eventually(lambda: has_ended(job.log().split()[0]))


def test_a_function_that_hangs_or_dies_harms_no_other_job(client, records):
    hanging = client.submit(SMALL | {"integrand": {"function": "model:hangs"}})
    while not (records / "hanging").exists():
        with pytest.raises(TimeoutError):
            hanging.wait(timeout=0.1)
    dying = client.submit(SMALL | {"integrand": {"function": "model:dies"}})
    assert client.submit(SMALL | {"integrand": "3"}).result(timeout=300).estimate == 3
    assert hanging.cancel().status == "cancelled"
    assert dying.wait(timeout=300).error.code == "worker_crashed"
    assert client.submit(SMALL | {"integrand": "4"}).result(timeout=300).estimate == 4


@pytest.mark.filterwarnings("ignore::integray.IntegrationWarning")
def test_a_function_of_one_point_and_a_misspelt_parameter_are_caught_on_a_worker(client):
    def submit(body, parameter="level"):
        function = {"source": f"import numpy as np\ndef g(x, y, level=0.5): return {body}", "function": "g"}
        square = {"variables": {"x": [0, 1], "y": [0, 1]}, "parameters": {parameter: 0.5}, "trace": False}
        return client.submit(square | {"limit_state": function, "method": "sobol", "evaluations": 4096, "seed": 1})

    result = submit("np.max([x, y]) - level").result()
    assert abs(result.estimate - 0.25) <= 5 * result.standard_error < 0.02
    assert result.diagnostics["vectorized"] is False
    assert result.warnings == []
    assert "does not take 'levle'" in submit("x - level", "levle").wait(timeout=300).error.message
    mixed = submit("x*np.max([x, y]) - level").result()
    assert "not_vectorized" in [warning.code for warning in mixed.warnings]
