"""A service as a team has it: with tokens, on plain HTTP under another name, and behind a proxy's path prefix."""

import json
import re
import types

import pytest
from playwright.sync_api import expect

from support import models
from support.pages import NAMED_HOST, card, expect_status, field, give_token, press, press_to_create
from support.proxy import proxy
from support.server import Server, free_port

TOKEN = "a-token-for-the-test"
USERS = {"ann": {"token": "the-token-of-ann"}, "bob": {"token": "the-token-of-bob"}}
JOB = {"integrand": "x", "variables": {"x": [0, 1]}, "method": "plain", "evaluations": 1000}


@pytest.fixture(scope="module")
def model():
    with models.model_server(models.__file__, free_port()) as url:
        yield url


@pytest.fixture(scope="module")
def service(tmp_path_factory, model):
    users = tmp_path_factory.mktemp("users") / "users.yaml"
    users.write_text(json.dumps(USERS))
    flags = ("--allow-code", "--model-servers", model, "--users", str(users))
    with Server(tmp_path_factory.mktemp("data"), *flags, env={"INTEGRAY_TOKEN": TOKEN, "INTEGRAY_CPUS": "1"}) as server:
        yield server


@pytest.fixture
def enter(service, visit):
    def open_page(address, token=TOKEN):
        page = visit(types.SimpleNamespace(url=f"http://{NAMED_HOST}:{port}/team/integray"), address)
        give_token(page, token)
        return page

    with proxy(service.url, "/team/integray") as port:
        yield open_page


def test_a_python_function_runs_from_the_form_and_its_output_is_shown(service, enter):
    page = enter("#/jobs/new")
    field(page, "Written as").select_option("A Python function")
    field(page, "Function").fill("f")
    field(page, "Source").press_sequentially("def f(x):\nprint('<b>solved</b>')\nreturn 3 * x**2")
    field(page, "Evaluations").fill("4096")
    result = service.wait(press_to_create(page, "Run the job"))["result"]
    assert abs(result["estimate"] - 1) < 5 * result["standard_error"] + 1e-12 < 0.01
    expect_status(page, "succeeded")
    expect(card(page, "Printed output")).to_contain_text("<b>solved</b>")


def test_a_model_server_is_called_from_the_form(service, enter, model):
    page = enter("#/jobs/new")
    field(page, "Written as").select_option("A UM-Bridge model")
    field(page, "Server").fill(model)
    field(page, "Output").fill("2")
    field(page, "Size").fill("2")
    field(page, "Method").select_option("sobol")
    field(page, "Evaluations").fill("256")
    field(page, "Seed").fill("1")
    result = service.wait(press_to_create(page, "Run the job"))["result"]
    assert abs(result["estimate"] - 1 / 4) < 5 * result["standard_error"] < 0.05
    expect_status(page, "succeeded")
    expect(page.locator(".formula")).to_have_text("UM-Bridge: forward")
    with page.expect_download() as download:
        press(page, "Download calls")
    assert len(download.value.path().read_text().splitlines()) == 257


def test_a_job_is_copied_where_the_browser_offers_no_clipboard(service, enter):
    page = enter(f"#/jobs/{service.run(JOB)['id']}")
    assert page.evaluate("[isSecureContext, navigator.clipboard]") == [False, None]
    reader = page.context.new_page()
    reader.goto(f"{service.url}/healthz")
    copied = {}
    for language in ("JSON", "curl"):
        press(page, language)
        press(page, f"Copy as {language}")
        expect(page.locator("#toast")).to_have_text(f"Copied as {language}.")
        copied[language] = reader.evaluate("navigator.clipboard.readText()")
    assert json.loads(copied["JSON"])["integrand"] == "x"
    assert re.match(rf"curl 'http://{NAMED_HOST}:\d+/team/integray/v1/jobs'", copied["curl"])
    assert copied["curl"].rstrip().endswith("}\nEND_OF_JSON")
    assert "$INTEGRAY_TOKEN" in copied["curl"]
    assert TOKEN not in copied["curl"] + page.content()


def test_the_api_browser_sends_its_requests_under_the_prefix(enter):
    page = enter("docs#")
    page.locator(".opblock-get [data-path='/v1/experiments']").click()
    press(page, "Try it out")
    with page.expect_response("**/team/integray/v1/experiments?*") as tried:
        press(page, "Execute")
    assert tried.value.status == 200


def test_owners_and_the_queue_are_shown_and_only_ones_own_jobs_are_cancelled(service, enter):
    def post(user, count):
        endless = JOB | {"evaluations": 2**40, "labels": {"scan": "a"}}
        headers = {"Authorization": f"Bearer {USERS[user]['token']}"}
        answer = service.http.post("/v1/jobs/batch", json={"jobs": [endless] * count}, headers=headers)
        return [job["id"] for job in answer.json()["jobs"]]

    anns, bobs = post("ann", 6), post("bob", 1)
    try:
        page = enter("#/jobs?label=scan", USERS["ann"]["token"])
        expect(page.locator("#caller span")).to_have_text("ann")
        expect(page.locator("tbody").get_by_title("Owner")).to_have_text(["bob"] + ["ann"] * 6)
        expect(page.locator(f"[data-key='{anns[0]}'] .status")).to_have_text("running")
        place = service.get(anns[-1])["progress"]["queue_position"]
        expect(page.locator(f"[data-key='{anns[-1]}']")).to_contain_text(f"number {place}")
        page.locator(f"[data-key='{anns[-1]}'] .name a").click()
        expect(page.locator(".caption")).to_have_text(f"Waiting for a worker: number {place} in ann's queue")
        expect(page.get_by_role("button", name="Cancel")).to_be_visible()
        page.go_back()
        page.locator(f"[data-key='{bobs[0]}'] .name a").click()
        expect(page.locator(".meta").get_by_title("Owner")).to_have_text("bob")
        expect(page.get_by_role("button", name="Cancel")).to_have_count(0)
        page.go_back()

        page.once("dialog", lambda dialog: dialog.accept())
        press(page, "Cancel these")
        expect(page.locator("tbody .status")).to_have_text(["running"] + ["cancelled"] * 6)
        press(page, "Mine")
        expect(page.locator("tbody tr")).to_have_count(6)
        assert USERS["ann"]["token"] not in page.content()
        press(page, "Sign out")
        give_token(page, USERS["bob"]["token"])
        expect(page.locator("#caller span")).to_have_text("bob")
    finally:
        for job_id in anns + bobs:
            service.cancel(job_id)
