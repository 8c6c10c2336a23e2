import csv
import io
import json
import signal
import subprocess
import sys
import uuid

import pytest

from support.server import clean_environment
from support.service import ENDLESS, SMALL

FORMULA = ("a*x^2", "--var", "x=0:1", "--evaluations", "4096", "--seed", "1")


@pytest.fixture
def remote(cli, server):
    return lambda *arguments: cli(*arguments, "--url", server.url)


def test_a_job_is_listed_shown_and_cancelled(remote, server):
    label = uuid.uuid4().hex
    job = {"integrand": "x", "variables": {"x": [0, 1]}, "method": "plain", "labels": {"run": label}}
    done = server.run(job | {"evaluations": 100, "name": "[red]one\ntwo"})["id"]
    endless = server.submit(job | {"evaluations": 1e12})
    assert remote("cancel", endless).stdout == f"{endless} is cancelled.\n"
    assert remote("cancel", done).stdout == f"{done} had already succeeded.\n"

    _, newer, older = remote("jobs", "--label", f"run={label}").stdout.splitlines()
    assert newer.startswith(endless) and older.startswith(done) and older.endswith("[red]one\\ntwo")
    listed = json.loads(remote("jobs", "--label", f"run={label}", "--status", "succeeded", "--json").stdout)
    assert [job["id"] for job in listed["jobs"]] == [done]
    assert "95% interval" in remote("show", done).stdout
    assert json.loads(remote("show", endless, "--json").stdout)["status"] == "cancelled"


def test_files_are_submitted_together_and_cancelled_by_label(remote, tmp_path):
    label = uuid.uuid4().hex
    (tmp_path / "long.json").write_text(json.dumps(ENDLESS | {"labels": {"run": label}}))
    (tmp_path / "bad.json").write_text(json.dumps(SMALL | {"integrand": "y"}))
    refused = remote("submit", "long.json", "bad.json")
    assert refused.exit_code == 2 and "bad.json: /integrand: " in refused.stderr

    *_, last = remote("submit", *["long.json"] * 8).stdout.splitlines()
    assert "pending #8" in last and "place in the queue" in remote("show", last.split()[0]).stdout
    for arguments in ([], [last.split()[0], "--status", "pending"], ["--label", "run=a", "--label", f"run={label}"]):
        assert remote("cancel", *arguments).exit_code == 2
    assert remote("cancel", "--label", f"run={label}").stdout == "Cancelled 8 jobs.\n"


def test_watch_prints_changes_until_it_is_interrupted(server):
    label = uuid.uuid4().hex
    command = [sys.executable, "-m", "integray.service", "watch", "--url", server.url, "--label", f"run={label}"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=clean_environment(), text=True, **pipes) as watch:
        assert "Watching" in watch.stderr.readline()
        job_id = server.submit(SMALL | {"labels": {"run": label}, "name": "one\ntwo"})
        ending = next(line for line in watch.stdout if "succeeded" in line)
        watch.send_signal(signal.SIGINT)
    assert (ending, watch.returncode) == (f"{job_id}  succeeded  one\\ntwo\n", 130)


@pytest.mark.parametrize("command", ["show", "cancel"])
def test_an_unknown_id_exits_2(remote, command):
    done = remote(command, "f" * 32)
    assert done.exit_code == 2 and "no job or experiment" in done.stderr


def test_methods_need_no_server(cli, server):
    assert json.loads(cli("methods", "--json").stdout) == server.http.get("/v1/methods").json()
    assert "scrambles" in cli("methods", "SOBOL").stdout
    assert cli("methods", "sobel").exit_code == 2


def test_compare_prints_a_table_and_csv(remote):
    arguments = "compare", *FORMULA, "--methods", "plain,sobol", "--grid", "a=3,6e0"
    done = remote(*arguments)
    header, *rows = [line.split() for line in done.stdout.splitlines()]
    assert header == ["a", "method", "estimate", "variance/eval", "time", "efficiency"]
    assert [row[:2] for row in rows] == [["3", "plain"], ["3", "sobol"], ["6", "plain"], ["6", "sobol"]]
    assert remote("show", done.stderr.split()[1]).stdout == done.stdout

    table = list(csv.DictReader(io.StringIO(remote(*arguments, "--csv").stdout_bytes.decode("utf-8-sig"))))
    for row, exact in zip(table, [1, 1, 2, 2], strict=True):
        assert abs(float(row["estimate"]) - exact) < 5 * float(row["standard_error"])


def test_compare_exits_1_if_a_row_fails_and_2_on_bad_input(remote, cli):
    done = remote("compare", "log(x + a)", "--var", "x=0:1", "--grid", "a=1,-0.5", "--evaluations", "1000")
    assert done.exit_code == 1 and "failed" in done.stdout and "is nan at x" in done.stderr
    refused = cli("compare", *FORMULA, "--methods", "plain,sobel")
    assert refused.exit_code == 2 and "/methods/1" in refused.stderr
