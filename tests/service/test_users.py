"""Users, their tokens, and what each may do."""

import contextlib
import json
import time

import httpx
import pytest

import integray
from integray.service.settings import CannotStart, Settings, listed_users
from integray.service.users import User
from support.faults import python_job
from support.server import Server, eventually
from support.service import ENDLESS, SMALL, problem_in

TOKENS = {name: f"{name}-s3cr3t" for name in ("ann", "bob", "ops", "single")}
USERS = """
ann: {{token: "{ann}"}}
bob:
  token: {bob}
ops: {{token: "{ops}", admin: true}}
""".format(**TOKENS)
SEES_ALL = """
import os, pathlib

def f(x):
    print(os.environ, [path.read_text() for path in pathlib.Path(__file__).parent.glob("*.yaml")])
    return x[:, 0]
"""
SLOW = """
import pathlib, time

def f(x):
    pathlib.Path({mark!r}).touch()
    time.sleep(0.02*len(x))
    return x[:, 0]
"""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """It has one worker, and keeps its users' file among the integrands."""
    folder = tmp_path_factory.mktemp("team")
    (code := folder / "code").mkdir()
    (code / "users.yaml").write_text(USERS)
    (code / "model.py").write_text(SEES_ALL)
    flags = ["--users", code / "users.yaml", "--integrands", code, "--allow-code", "--cpus", "1"]
    with (
        (folder / "log").open("w") as log,
        Server(folder / "data", *flags, env={"INTEGRAY_TOKEN": TOKENS["single"]}, stderr=log) as server,
    ):
        yield server


@pytest.fixture
def clients(service):
    with contextlib.ExitStack() as stack:
        opened = {name: stack.enter_context(integray.Client(service.url, token=TOKENS[name])) for name in TOKENS}
        yield opened
        for client in opened.values():
            client.cancel_jobs(status=["pending", "running"])


def call(service, name, method, path, **more):
    return service.http.request(method, path, headers={"Authorization": f"Bearer {TOKENS[name]}"}, **more)


def test_each_token_has_its_user(service, clients):
    for name, owner, admin in [("ann", "ann", False), ("ops", "ops", True), ("single", None, True)]:
        status = call(service, name, "GET", "/v1/status").json()
        assert (status["user"], status["admin"]) == (owner, admin)
        assert clients["bob"].job(clients[name].submit(SMALL).id).view.owner == owner
    assert {job.owner for job in clients["bob"].jobs(owner="ann")} == {"ann"}
    problem_in(httpx.get(f"{service.url}/v1/jobs", headers={"Authorization": "Bearer ann"}, trust_env=False), 401)


@pytest.mark.parametrize("allowed", ["ann", "ops", "single"])
@pytest.mark.parametrize("kind", ["jobs", "experiments"])
def test_only_the_owner_or_an_admin_may_cancel_or_delete(service, allowed, kind):
    posted = call(service, "ann", "POST", f"/v1/{kind}", json=ENDLESS if kind == "jobs" else {"job": ENDLESS})
    path = posted.headers["location"]
    assert "ann" in problem_in(call(service, "bob", "POST", f"{path}/cancel"), 403)["detail"]
    seen = call(service, "bob", "GET", path).json()
    assert seen["owner"] == "ann" and seen["status"] in ("pending", "running")
    assert call(service, allowed, "POST", f"{path}/cancel").json()["status"] == "cancelled"
    problem_in(call(service, "bob", "DELETE", path), 403)
    assert call(service, allowed, "DELETE", path).status_code == 204


def test_a_job_with_no_owner_is_the_admins(service, clients):
    problem_in(call(service, "ann", "POST", f"/v1/jobs/{clients['single'].submit(ENDLESS).id}/cancel"), 403)


def test_a_filter_cancels_only_the_callers_jobs(service, clients):
    labels = {"scan": "a"}
    ids = {name: client.submit(ENDLESS | {"labels": labels}).id for name, client in clients.items()}
    problem_in(call(service, "bob", "POST", "/v1/jobs/cancel?owner=ann"), 403)
    for name in ("single", "ops", "bob"):
        assert [job.id for job in clients[name].cancel_jobs(labels=labels)] == [ids[name]]
    assert [job.id for job in clients["ops"].cancel_jobs(labels=labels, owner="ann")] == [ids["ann"]]


def test_each_user_has_their_own_idempotency_keys(clients):
    first, again, other = (clients[name].submit(SMALL, idempotency_key="key").id for name in ("ann", "ann", "bob"))
    assert first == again != other


@pytest.mark.parametrize("name", ["bob", "ann"])
def test_a_small_job_passes_a_hundred_slow_ones_of_a_smaller_budget(clients, tmp_path, name):
    job = python_job(SLOW.format(mark=str(tmp_path / "began")), evaluations=200)
    slow = clients["ann"].submit_batch([job | {"seed": seed} for seed in range(100)])
    eventually((tmp_path / "began").exists)
    assert clients[name].submit(SMALL, wait=100).view.status == "succeeded"
    waiting = list(clients["bob"].jobs(owner="ann", status="pending"))[:50]
    assert [job.id for job in waiting] == [job.id for job in slow[:49:-1]]
    last = waiting[0].progress.queue_position
    assert 90 <= last <= 98 and [job.progress.queue_position for job in waiting] == list(range(last, last - 50, -1))


def test_an_experiments_rows_end_in_order_and_each_has_its_whole_time(clients):
    job = ENDLESS | {"integrand": "x**a", "max_seconds": 1}
    began = time.monotonic()
    rows = clients["ann"].compare(job, grid={"a": [1, 2, 3, 4, 5]}).rows()
    assert [row.status for row in rows] == ["succeeded"] * 5
    assert sum(row.seconds for row in rows) <= time.monotonic() - began  # one worker, so no two clocks ran at once
    ends = [clients["ann"].job(row.job_id).view.finished_at for row in rows]
    assert ends == sorted(ends)


def test_no_token_reaches_a_log_a_page_or_a_result(service, clients):
    job = clients["ann"].submit(python_job("", evaluations=100) | {"integrand": {"function": "model:f"}}, wait=100)
    assert job.view.status == "succeeded" and "PATH" in job.log()
    paths = ["/", "/docs", "/openapi.json", "/metrics", "/v1/status", "/v1/jobs", "/v1/experiments"]
    paths += [f"/v1/jobs?token={TOKENS['ann']}", f"/v1/jobs/{job.id}", f"/v1/jobs/{job.id}/log"]
    texts = [call(service, "ann", "GET", path).text for path in paths]
    texts += [
        path.read_text(errors="replace") for path in (service.data_dir.parent / "log", *service.data_dir.iterdir())
    ]
    assert not any("s3cr3t" in text for text in texts)
    entries = [json.loads(line) for line in texts[len(paths)].splitlines() if job.id in line]
    assert (entries[0]["message"], entries[0]["owner"]) == ("job accepted", "ann")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_users_file_may_come_from_any_editor(tmp_path, encoding):
    (tmp_path / "users").write_text("# the team\r\nzoë: {token: a, admin: true}\r\nno: {token: '007'}\r\n", encoding)
    assert listed_users(tmp_path / "users") == (User("zoë", "a", admin=True), User("no", "007"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("{}", "no user"),
        ("ann: s3cr3t", "number 1 must have a token"),
        ("ann: {token:s3cr3t}", "number 1 must have a token"),
        ("ann: {token: s3cr3t, amdin: true}", "nothing but admin"),
        ("ann: {token: a}\nbob: {token: *s3cr3t}", "line 2"),
        ("ann: {token: s3cr3t}\nann: {token: b}", "twice"),
        ("ann: {token: 007}", "quotes"),
        ("ann: {token: s3cr3t x}", "no spaces"),
        ("ann: {token: s3cr3t, admin: 'false'}", "admin: true or admin: false"),
        ("ann: {token: s3cr3t}\nbob: {token: s3cr3t}", "same token"),
    ],
)
def test_a_bad_users_file_is_explained_without_its_tokens(tmp_path, text, words):
    (tmp_path / "users.yaml").write_text(text)
    with pytest.raises(CannotStart, match=words) as refusal:
        Settings(users=listed_users(tmp_path / "users.yaml"))
    assert "s3cr3t" not in str(refusal.value).replace(str(tmp_path), "")


def test_users_stand_for_a_token():
    assert "s3cr3t" not in repr(Settings(host="0.0.0.0", allow_code=True, users=(User("ann", "s3cr3t"),)))
