import json
import math
import re
import subprocess
import sys
import uuid

import pytest
from playwright.sync_api import expect

from support.pages import card, expect_status, field, press, press_to_create

JOB = {"integrand": "x", "variables": {"x": [0, 1]}, "method": "plain", "evaluations": 1000}
MARKUP = "<img src=x onerror=alert(1)>"


def shown_estimate(page):
    return [float(part) for part in page.locator(".estimate").inner_text().split(" ± ")]


def test_submit_an_example_and_watch_it_finish(server, visit):
    page = visit(server)
    page.get_by_role("link", name="New job").click()
    page.get_by_role("button", name="Two peaks").click()
    field(page, "Method").select_option("vegas")
    page.get_by_text("Options").click()
    field(page, "stages").fill("6")
    field(page, "Size").fill("2")
    field(page, "Evaluations").fill("6e4")
    field(page, "Seed").fill("1")
    job_id = press_to_create(page, "Run the job")
    expect_status(page, "succeeded")

    result = server.wait(job_id)["result"]
    estimate, error = shown_estimate(page)
    assert error == pytest.approx(result["standard_error"], rel=0.05)
    assert estimate == pytest.approx(result["estimate"], abs=error / 20)
    expect(card(page, "Stage by stage").locator("circle")).to_have_count(6)
    expect(card(page, "Error against evaluations").locator("circle")).to_have_count(6)
    expect(card(page, "What the proposal has learned").locator("figure:has(rect)")).to_have_text(
        [re.compile(rf"^x\[{i}\]") for i in (0, 1)]
    )
    card(page, "Convergence").locator("circle").last.hover(force=True)
    expect(card(page, "Convergence").get_by_label("tip")).to_contain_text(page.locator(".estimate").inner_text())


def test_the_table_is_live_and_a_job_can_be_cancelled_and_deleted(server, visit):
    label = uuid.uuid4().hex
    page = visit(server, f"#/jobs?label={label}")
    expect(page.get_by_text("No job matches")).to_be_visible()
    job_id = server.submit(JOB | {"name": "endless", "evaluations": 2**40, "labels": {label: "yes"}})
    try:
        expect(page.locator("tbody .status")).to_have_text("running")
        link = page.get_by_role("link", name="endless")
        link.focus()
        server.submit(JOB | {"labels": {label: "yes"}})
        expect(page.locator("tbody .status")).to_have_text(["succeeded", "running"])
        expect(link).to_be_focused()
        press(page, "Running")
        expect(page.locator("tbody .status")).to_have_text(["running"])

        link.press("Enter")
        press(page, "Cancel")
        expect_status(page, "cancelled")
    finally:
        server.http.post(f"/v1/jobs/{job_id}/cancel")
    page.once("dialog", lambda dialog: dialog.accept())
    press(page, "Delete")
    page.wait_for_url("**/#/jobs")
    page.go_back()
    expect(page.get_by_text("There is no job with this id")).to_be_visible()


def test_users_text_is_never_markup(server, visit):
    texts = {"name": MARKUP, "labels": {MARKUP: MARKUP}, "expectations": {MARKUP: "x"}, "integrand": f"x # {MARKUP}"}
    job = server.run(JOB | texts)
    experiment = server.http.post("/v1/experiments?wait=100", json={"job": JOB | texts}).json()
    page = visit(server)
    for address, shown in {
        "jobs": "tbody a",
        f"jobs/{job['id']}": "h1, .meta .tag, .formula, td, .request pre",
        "experiments": "tbody a",
        f"experiments/{experiment['id']}": "h1, .request pre",
    }.items():
        page.goto(f"{server.url}/#/{address}")
        for selector in shown.split(", "):
            expect(page.locator(selector, has_text=MARKUP).first).to_be_visible()
        assert page.locator("main img").count() == 0

    page.goto(f"{server.url}/#/jobs/new?job={job['id']}")
    expect(field(page, "Name").first).to_have_value(MARKUP)
    field(page, "Evaluations").fill(MARKUP)
    press(page, "Run the job")
    expect(page.locator(".fault")).to_contain_text(MARKUP)


def test_warnings_and_failures_are_shown_with_their_advice(server, visit):
    warned, failed = server.run(JOB | {"integrand": "x > 2"}), server.run(JOB | {"integrand": "log(-x)"})
    page = visit(server)
    expect(page.locator(f"[data-key='{warned['id']}']")).to_contain_text("no_signal")
    for job, trouble in ((warned, warned["result"]["warnings"][0]), (failed, failed["error"])):
        page.goto(f"{server.url}/#/jobs/{job['id']}")
        expect(page.locator(".trouble").first).to_contain_text(trouble["message"])


def test_every_way_of_repeating_a_job_repeats_it_exactly(server, visit):
    label = uuid.uuid4().hex
    variables = {"x": [0, 1], "y": ["-inf", "x"], "z": {"distribution": "gamma", "a": [2, 3], "scale": "b"}}
    first = server.run(
        JOB
        | {"name": 'it\'s "$(true)" \\ `ü`', "seed": 2**64 - 3, "labels": {label: "", "seed": "9" * 18}}
        | {"integrand": "t = exp(y)\nt*sum(z)", "variables": variables, "parameters": {"b": 1e-7, "c": [[1, 2]]}}
        | {"method": {"name": "sobol", "scrambles": 4}, "covariance": False, "tolerance": {"relative": 0.5}}
    )
    page = visit(server, f"#/jobs/{first['id']}")
    for language, runner in (("curl", ["sh", "-c"]), ("Python", [sys.executable, "-c"])):
        press(page, language)
        press(page, f"Copy as {language}")
        expect(page.locator("#toast")).to_have_text(f"Copied as {language}.")
        subprocess.run([*runner, page.evaluate("navigator.clipboard.readText()")], check=True, capture_output=True)
    press_to_create(page, "Run again")
    page.get_by_role("link", name="Edit a copy").click()
    press(page, "JSON")
    press(page, "Form")
    press_to_create(page, "Run the job")

    jobs = [server.wait(job["id"]) for job in server.http.get("/v1/jobs", params={"label": label}).json()["jobs"]]
    assert [json.dumps(job["request"]) for job in jobs] == [json.dumps(first["request"])] * 5


@pytest.mark.parametrize(
    ("job", "selector", "text"),
    [
        (JOB | {"integrand": None, "log_integrand": f"x + {1000 * math.log(10)}"}, ".estimate", "× 10¹⁰⁰⁰"),
        (JOB | {"integrand": "1e-100*x", "replicates": 3}, "[aria-label='y-axis tick label']", "×10⁻¹⁰¹"),
        (JOB | {"distribution": {}}, "[aria-label='x-axis label']", "Value"),
        ({"chain": {"transitions": [[0.5]], "scores": 1}, "evaluations": 5000}, ".formula", "Markov chain"),
        (
            JOB | {"integrand": "abs(x - 0.3)**-0.5", "method": "auto", "evaluations": 2**17, "seed": 1},
            "[aria-label='Proposals tried'] td",
            " × 10⁻",
        ),
    ],
    ids=["overflow", "tiny", "distribution", "chain", "forecasts"],
)
def test_unusual_results_are_shown(server, visit, job, selector, text):
    job_id = server.run(job)["id"]
    page = visit(server)
    page.locator(f"[data-key='{job_id}'] a").click()
    expect(page.locator(selector, has_text=text).first).to_be_attached()


def test_a_long_job_shows_its_phase_the_time_left_and_its_interval(server, visit):
    job_id = server.submit(JOB | {"evaluations": 2**40})
    try:
        page = visit(server, f"#/jobs/{job_id}")
        expect(page.locator(".phase")).to_have_text(re.compile(r"^Counting: .* about [\d.,]+ (min|h) left$"))
        expect(page.locator(".caption")).to_have_text("Estimate so far")
        estimate, error = shown_estimate(page)
        assert abs(estimate - 0.5) < 6 * error < 0.01
    finally:
        server.cancel(job_id)
    job_id = server.submit(JOB | {"integrand": "1/x", "method": "sobol", "evaluations": 2**40})
    try:
        page.goto(f"{server.url}/#/jobs/{job_id}")
        expect(page.locator(".caption")).to_contain_text("do not trust")
        expect(page.locator(".trouble").first).to_contain_text("heavy_tail")
    finally:
        server.cancel(job_id)
    job_id = server.submit(JOB | {"evaluations": 2**22, "replicates": 5000})
    try:
        page.goto(f"{server.url}/#/jobs/{job_id}")
        expect(card(page, "Convergence")).to_contain_text("The counted run")
        expect(page.locator(".caption")).to_have_text("Estimate so far")
        expect(page.locator(".facts")).to_contain_text("95% interval")
    finally:
        server.cancel(job_id)


def test_autos_choice_is_told_in_words_even_if_its_name_is_new(server, visit):
    job = server.run(JOB | {"integrand": "abs(x - 0.3)^-0.5", "method": "auto", "evaluations": 2**16, "seed": 1})
    page = visit(server, f"#/jobs/{job['id']}")
    choice = card(page, "What auto chose")
    expect(choice).to_contain_text(re.compile(r"It \w+ .*Training took \d+% of the evaluations", re.S))
    expect(choice.locator("tr", has_text="chosen")).to_contain_text(job["result"]["diagnostics"]["chosen"])
    assert "_" not in choice.inner_text() + card(page, "Diagnostics").inner_text()

    job["result"]["diagnostics"] |= {"chosen": "constructor", "points": "net"}
    page.route(f"**/v1/jobs/{job['id']}", lambda route: route.fulfill(json=job))
    page.reload()
    expect(choice).to_contain_text(re.compile('used the proposal "constructor".*net points', re.S))


def test_a_volume_is_called_one_and_a_doubted_result_loses_its_digits(server, visit):
    volume = server.run(JOB | {"integrand": None, "event": "x[0] > 1", "variables": {"x": [[0, 1], 3]}})
    doubted = server.run(JOB | {"integrand": "1.23456 + 1e-6*x", "controls": [{"expression": "x", "integral": 9}]})
    page = visit(server)
    expect(page.locator(f"[data-key='{volume['id']}']")).to_contain_text("volume")
    expect(page.locator(f"[data-key='{doubted['id']}']")).to_contain_text("about 1.23control_disagrees")
    page.goto(f"{server.url}/#/jobs/{volume['id']}")
    expect(page.locator(".caption")).to_have_text("Volume ± standard error")
    expect(page.locator(".headline")).to_contain_text("For the probability")
    expect(page.locator(".domain")).to_have_text("x[0] in [0, 3], x[1] in [1, 3]")


def test_a_posterior_has_its_table_and_corner_plot(server, visit):
    model = {"log_integrand": "-sum((mu - [1, -2])^2)/2", "variables": {"mu": {"distribution": "norm", "size": 2}}}
    job = server.run(model | {"posterior": {}, "samples": 500, "evaluations": 8192, "seed": 1})
    page = visit(server, f"#/jobs/{job['id']}")
    expect(card(page, "Posterior").locator("th")).to_have_text(
        ["Coordinate", "Mean", "Standard deviation", "5%", "50%", "95%"]
    )
    shown = card(page, "Posterior").locator("tr", has_text="mu[1]").locator("td").nth(1).inner_text()
    mean, error = (float(part) for part in shown.replace("−", "-").split(" ± "))
    assert abs(mean + 1) < 5 * error < 0.1
    expect(card(page, "Corner plot").locator("svg")).to_have_count(3)
    expect(page.get_by_label("mu[1] against mu[0]")).to_be_visible()


def test_a_failure_probability_has_its_design_points_its_plot_and_its_calls(server, visit):
    variables = {"a": {"distribution": "norm", "loc": 10}, "b": {"distribution": "norm"}}
    model = {"limit_state": "min(13 - a, 3.3 + b)", "variables": variables}
    job = server.run(model | {"method": "cross_entropy", "evaluations": 8192, "keep_calls": True, "seed": 1})
    page = visit(server, f"#/jobs/{job['id']}")
    expect(card(page, "Reliability").locator("dd").first).to_contain_text("2.9")
    expect(page.get_by_label("Design points").locator("td:nth-child(2)")).to_have_text(["3", "3.3"])
    expect(page.get_by_label("Importance factors").locator("tbody tr").first).to_contain_text(
        re.compile(r"a7\d.*%1310")
    )
    plot = page.get_by_label("Failures in the two leading directions")
    expect(plot.get_by_label("design point", exact=True)).to_have_count(2)
    expect(plot.get_by_label("failure", exact=True)).to_have_count(len(job["result"]["reliability"]["plane"]["points"]))
    with page.expect_download() as download:
        press(page, "Download calls")
    rows = download.value.path().read_text().splitlines()
    assert rows == server.http.get(f"/v1/jobs/{job['id']}/calls").text.splitlines()
    assert 0 <= job["result"]["evaluations"] - len(rows[1:]) < 10  # a call of one branch of the min has no row


def test_the_list_is_searched_and_sorted_and_jobs_go_side_by_side(server, visit):
    word = uuid.uuid4().hex
    for name, scale in {"b": 9, "a": 100, "c": 20}.items():
        server.run(JOB | {"name": f"{name} {word}", "integrand": "k + 0*x", "parameters": {"k": scale}})
    page = visit(server)
    names = page.locator("tbody a")
    page.get_by_label("Search").fill(f"{word.upper()} plain")
    expect(names).to_have_text([f"{name} {word}" for name in "cab"])
    for order in ("bca", "acb"):
        press(page, "Sort by estimate")
        expect(names).to_have_text([f"{name} {word}" for name in order])
    page.reload()
    expect(names).to_have_text([f"{name} {word}" for name in "acb"])

    for row in (1, 0):
        page.get_by_role("checkbox").nth(row).check()
    page.get_by_role("link", name="Side by side (2)").click()
    expect(page.locator("th a")).to_have_text([f"c {word}", f"a {word}"])
    expect(page.locator("tr", has_text="Against the first")).to_contain_text(re.compile(r"ratio (5\.000|4\.999)"))
    expect(page.locator("tr:has(> td:text-is('k')) strong")).to_have_text(["20", "100"])
    expect(card(page, "Estimates").locator("circle")).to_have_count(2)


def test_an_evidence_beyond_double_precision_is_charted_and_followed(server, visit):
    job = {"log_integrand": "x - 3000", "variables": {"x": [0, 1]}, "method": "plain", "seed": 1}
    job_id = server.submit(job | {"evaluations": 2**22, "replicates": 5000})
    try:
        page = visit(server, f"#/jobs/{job_id}")
        expect(card(page, "Convergence")).to_contain_text("In units of 10⁻¹³⁰³.")
        expect(page.locator(".estimate")).to_have_text(re.compile(r"^\(2\.24\d* ± [\d.]+\) × 10⁻¹³⁰³$"))
    finally:
        server.cancel(job_id)


def test_a_narrow_range_keeps_its_digits_and_the_counted_stage_comes_first(server, visit):
    narrow = {"variables": {"x": [2458849.51, 2458849.515]}, "method": {"name": "vegas", "stages": 20}}
    job = server.run(JOB | narrow | {"evaluations": 2**16})
    page = visit(server, f"#/jobs/{job['id']}")
    expect(page.locator(".domain")).to_have_text("x in [2458849.51, 2458849.515]")
    phases = page.get_by_label("Stages").locator("td:nth-child(2)")
    expect(phases.first).to_have_text("counted")
    expect(phases.last).to_have_text("training")


def test_a_large_job_is_copied_as_curl(server, visit):
    label = uuid.uuid4().hex
    job = server.run(JOB | {"parameters": {"y": [n / 7 for n in range(60_000)]}, "labels": {label: ""}})
    page = visit(server, f"#/jobs/{job['id']}")
    press(page, "curl")
    press(page, "Copy as curl")
    expect(page.locator("#toast")).to_have_text("Copied as curl.")
    command = page.evaluate("navigator.clipboard.readText()")
    answer = subprocess.run(["sh"], input=command, check=True, capture_output=True, text=True)
    assert len(command) > 10**6
    assert json.loads(answer.stdout)["request"] == job["request"]


def test_the_page_says_what_evaluated_the_formula(server, visit):
    for evaluations, words in {1000: "NumPy", 2**27: "a CPU kernel: all compiled, all fused"}.items():
        job = server.run(JOB | {"integrand": "exp(-x^2)*sin(x)", "evaluations": evaluations})
        expect(visit(server, f"#/jobs/{job['id']}").locator(".facts div", has_text="Evaluated by")).to_contain_text(
            words
        )


def test_an_experiments_progress_takes_in_its_running_jobs(server, visit):
    body = {"job": JOB | {"evaluations": 2**44, "max_seconds": 100}}
    path = f"/v1/experiments/{server.http.post('/v1/experiments', json=body).json()['id']}"
    try:
        for address in (path.removeprefix("/v1"), "/experiments"):
            expect(visit(server, f"#{address}").locator(".progress").first).to_have_text(re.compile(r"^[1-9]\d?%$"))
        assert server.http.get(path).json()["jobs"] == {"running": 1}
    finally:
        assert server.http.post(f"{path}/cancel").json()["fraction"] == 1


@pytest.mark.parametrize(
    ("asked", "title"),
    [
        ({"sensitivity": {}}, "Total Sobol' indices"),
        ({"histograms": {"mass": {"of": "x", "edges": [0, 0.5, 1]}}}, "Histogram of mass"),
        ({"distribution": {"shortfalls": [0.9]}}, "Expected shortfalls"),
        ({"integrand": "exp(a*x)", "parameters": {"a": 1}, "derivatives": ["a"], "evaluations": 4096}, "Derivatives"),
        (
            {"integrand": "x*(1 + 1/n)", "parameters": {"n": 4}, "refine": "n"},
            "Levels of refinement: the base, then each correction",
        ),
        (
            {"variables": {"x": [0, 1], "dW": {"process": "brownian", "steps": 3}}, "expectations": {"w": "dW"}},
            "Expectations",
        ),
    ],
    ids=["sensitivity", "histograms", "shortfalls", "derivatives", "refine", "paths"],
)
def test_the_figures_of_simulations_are_shown_and_survive_an_edit(server, visit, asked, title):
    first = server.run(JOB | {"evaluations": 2048} | asked)
    page = visit(server, f"#/jobs/{first['id']}")
    expect(card(page, title).locator("td").nth(1)).to_contain_text("±")
    if "sensitivity" in asked or "histograms" in asked:
        expect(card(page, title.replace("Total", "First-order")).locator("svg.plot")).to_be_visible()
    page.get_by_role("link", name="Edit a copy").click()
    assert server.wait(press_to_create(page, "Run the job"))["request"] == first["request"]
