import json
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import integray
from integray.api_schemas.results import JobView
from support.faults import alive, descendants
from support.server import free_port

QUICK = ("--method", "sobol", "--evaluations", "2e4", "--seed", "1")
JOB = {"integrand": "a*x", "variables": {"x": [0, 1]}, "parameters": {"a": 2}, "evaluations": 5000, "seed": 1}


def start(*arguments, **environment):
    command = [sys.executable, "-m", "integray.service", "run", *arguments, "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, text=True, env=os.environ | environment, **pipes)


def read_until(process, text):
    lines = []
    for line in process.stderr:
        if text in line:
            return line
        lines.append(line)
    pytest.fail(f"The command never said '{text}':\n{''.join(lines)}")


@pytest.mark.parametrize(
    ("arguments", "exact"),
    [
        (["exp(-x^2)", "--var", "x=-inf:inf"], math.sqrt(math.pi)),
        (["x*y", "--var", "x=0:a", "--var", "y=0:x", "--param", "a=2e0"], 2),
        (["x @ w", "--var", "x[3]=0:1", "--param", "w=1,2,3"], 3),
        (["sum(z)", "--var", "z[2]=gamma(a=3, scale=1/2)"], 3),
        (["z^2", "--var", "z=norm"], 1),
        (["prod(x)", "--var", "x=0:[1, 2]"], 1),
        (["prod(x)", "--var", "x=0:min(1, 2),2:3"], 1.25),
        (["y", "--var", "x[2]=0:1", "--var", "y=0:sum(x[0:2])"], 7 / 12),
    ],
)
def test_a_formula_runs_without_a_server(cli, arguments, exact):
    done = cli("run", *arguments, *QUICK, "--json")
    result = JobView.model_validate_json(done.stdout).result
    assert done.exit_code == 0
    assert abs(result.estimate - exact) < 5 * result.standard_error < 0.01 * exact


def test_a_file_gives_the_same_job_here_and_on_a_service(cli, server):
    Path("job.json").write_text(json.dumps(JOB))
    here = json.loads(cli("run", "job.json", "--json").stdout)
    there = json.loads(
        cli("run", "-", input=json.dumps(JOB), env={"INTEGRAY_URL": server.url, "INTEGRAY_JSON": "1"}).stdout
    )
    assert server.http.get(f"/v1/jobs/{there['id']}").json() == there
    assert here.keys() == there.keys() and here["request"] == there["request"]
    assert here["result"] | {"seconds": 0} == there["result"] | {"seconds": 0}


def test_flags_override_the_file_and_the_stages_follow_the_answer_when_asked_for(cli):
    Path("job.json").write_text(json.dumps(JOB | {"name": "[bold]study[/bold]\x1b[2J"}))
    arguments = "run", "job.json", "--param", "a=20", "--method", "{name: vegas, stages: 3, weights: equal}"
    lines = [line.split() for line in cli(*arguments, "--stages").stdout.splitlines() if line]
    assert lines[0] == ["[bold]study[/bold]\\x1b[2J"]
    assert float(lines[1][1]) == pytest.approx(10, abs=5 * float(lines[1][3]))
    assert [line[:2] for line in lines[-4:]] == [["stage", "weight"], ["1", "0.333"], ["2", "0.333"], ["3", "0.333"]]
    assert "weight" not in cli(*arguments).stdout


@pytest.mark.parametrize(
    ("arguments", "word", "exact"),
    [
        (["--event", "z > 1"], "probability", 0.158655),
        (["z > 1", "--event"], "probability", 0.158655),
        (["--limit-state", "-1 - z"], "probability", 0.841345),
        (["--log-integrand", "-z^2/2"], "estimate", math.sqrt(0.5)),
        (["job.json", "--event", "x < 0.25"], "volume", 0.25),
    ],
)
def test_an_event_a_limit_state_and_a_logarithm_have_flags(cli, arguments, word, exact):
    Path("job.json").write_text(json.dumps(JOB))
    caption, estimate, _, error, *_ = cli("run", *arguments, "--var", "z=norm", *QUICK).stdout.split()
    assert caption == word
    assert float(estimate) == pytest.approx(exact, abs=5 * float(error) + 1e-6)


def test_a_saved_result_warm_starts_the_next_command(cli):
    peak = "run", "exp(-1000*sum((x - 0.3)^2))", "--var", "x[2]=0:1", "--seed", "1", "--json"
    first = json.loads(cli(*peak, "--evaluations", "2e4", "--samples", "10", "--save", "peak.integray").stdout)
    loaded = integray.load("peak.integray")
    assert (loaded.estimate, len(loaded.samples()["points"])) == (first["result"]["estimate"], 10)
    again = json.loads(cli(*peak, "--evaluations", "4096", "--warm-start", "peak.integray").stdout)
    expected = integray.integrate(**again["request"] | {"warm_start": loaded})
    assert again["result"]["estimate"] == expected.estimate


def test_help_sets_the_operators_flags_apart(cli):
    everyday, _, operators = cli("serve", "--help", env={"COLUMNS": "200"}).stdout.partition("For operators")
    assert "--port" in everyday and "--max-" not in everyday
    assert "--max-body-size" in operators and "--ray-address" in operators


def test_a_failed_job_exits_1_and_names_the_point(cli):
    done = cli("run", "log(x)", "--var", "x=-1:1", "--json")
    assert (done.exit_code, json.loads(done.stdout)["status"]) == (1, "failed")
    assert "at x = -" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["job.json"], "job.json: No such file"),
        (["x**2"], "--var x=0:1"),
        ([], "one job file or one formula"),
        (["x", "--event", "x > 0", "--var", "x=0:1"], "one job file or one formula"),
        (["--event", "x > 0", "--limit-state", "x"], "--event and --limit-state"),
        (["x", "--var", "x=0:1", "--warm-start", "a1b2"], "--url"),
        (["x**2", "--var", "x=0,1"], "Write x=0:1"),
        (["x**", "--var", "x=0:1"], "/integrand"),
        (["x", "--var", "x=0:1", "--method", "sobel"], "Did you mean 'sobol'"),
        (["x", "--var", "x=0:1", "--evaluations", "many"], "/evaluations"),
        (["x", "--var", "x=0:1", "--param", "a"], "--param a"),
        (["x", "--var", "x=0:1", "--param", "a=[1"], "--param a=[1"),
    ],
)
def test_bad_input_exits_2_and_prints_nothing_on_standard_output(cli, arguments, cause):
    done = cli("run", *arguments, "--json")
    assert (done.exit_code, done.stdout) == (2, "")
    assert cause in done.stderr


def test_a_service_that_refuses_exits_2_and_one_that_is_down_exits_1(cli, server):
    assert cli("run", "y", "--var", "x=0:1", "--url", server.url).exit_code == 2
    down = cli("run", "x", "--var", "x=0:1", "--url", f"http://127.0.0.1:{free_port()}")
    assert down.exit_code == 1 and "Cannot reach" in down.stderr


def test_a_probability_has_its_index_and_design_point(cli):
    variables = ["--var", "R=norm(loc=300, scale=30)", "--var", "S=norm(loc=150, scale=40)"]
    printed = cli("run", "--limit-state", "R - S", *variables, "--evaluations", "3e4", "--seed", "1").stdout
    lines = [line.split() for line in printed.splitlines()]
    assert next(float(line[1].rstrip(",")) for line in lines if line[:1] == ["beta"]) == pytest.approx(3, abs=0.01)
    assert [line for line in lines if line[-1:] == ["246"]] == [["S", "64.0%", "246"], ["R", "36.0%", "246"]]


def test_the_calls_of_a_job_that_fails_are_written_and_a_model_needs_its_server_listed(cli):
    failed = cli("run", "--limit-state", "sqrt(z)", "--var", "z=norm", "--evaluations", "100", "--calls", "calls.csv")
    assert failed.exit_code == 1
    headings, *rows = (line.split(",") for line in Path("calls.csv").read_text().splitlines())
    assert headings == ["replicate", "z", "value"]
    assert rows and all((value == "nan") == (float(z) < 0) for _, z, value in rows)
    model = {"integrand": {"umbridge": f"http://127.0.0.1:{free_port()}"}, "variables": {"x": [0, 1]}}
    refused = cli("run", "-", input=json.dumps(model))
    assert refused.exit_code == 2 and "--model-servers" in refused.stderr


def test_a_function_needs_its_folder_and_cannot_spoil_the_json(cli):
    Path("model.py").write_text("def f(x):\n    print('chatter')\n    return 0 * x + 3")
    Path("job.json").write_text(json.dumps(JOB | {"integrand": {"function": "model:f"}, "method": "plain"}))
    assert "--integrands" in cli("run", "job.json").stderr
    assert json.loads(cli("run", "job.json", "--integrands", ".", "--json").stdout)["result"]["estimate"] == 3


def test_ctrl_c_cancels_the_job_on_its_service(server):
    with start("x", "--var", "x=0:1", "--method", "plain", "--evaluations", "1e12", "--url", server.url) as process:
        job_id = read_until(process, "Job").split()[-1]
        process.send_signal(signal.SIGINT)
        assert json.loads(process.communicate(timeout=120)[0])["id"] == job_id
    assert (process.returncode, server.wait(job_id)["status"]) == (130, "cancelled")


@pytest.mark.skipif(len(psutil.Process().cpu_affinity()) < 2, reason="on one core every job stays in-process")
@pytest.mark.slow
def test_a_big_job_moves_to_a_private_service_which_ctrl_c_clears_away(tmp_path):
    with start("x", "--var", "x=0:1", "--method", "plain", "--evaluations", "1e12", TMPDIR=str(tmp_path)) as process:
        try:
            read_until(process, "Starting a service")
            read_until(process, "evaluations")
            family = descendants(process)
        finally:
            process.send_signal(signal.SIGINT)
        assert json.loads(process.communicate(timeout=120)[0])["status"] == "cancelled"
    assert process.returncode == 130
    deadline = time.monotonic() + 30  # a killed process needs a turn on a core to end
    while alive(family) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert family and not alive(family)
    assert not list(tmp_path.iterdir())


def test_help_loads_no_numerical_code():
    script = "import sys, integray.service.cli; sys.exit(bool({'numpy', 'ray', 'fastapi'} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
