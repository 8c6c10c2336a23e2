"""Finding jobs, ticking them, and holding them against one another."""

import re
import uuid

import pytest
from playwright.sync_api import expect

import integray
from integray.api_schemas.results import Result
from support.pages import card, press

JOB = {"integrand": "x", "variables": {"x": [0, 1]}, "method": "plain", "evaluations": 1000, "seed": 1}
EVIDENCE = JOB | {"integrand": None, "variables": {"x": {"distribution": "uniform"}}}


@pytest.fixture
def label():
    return uuid.uuid4().hex


def side_by_side(server, visit, *jobs):
    return visit(server, f"#/jobs/compare?ids={','.join(server.run(job)['id'] for job in jobs)}")


def row(page, title):
    return page.get_by_label("Side by side").locator(f"tr:has(> td:first-child:text-is('{title}')) > td + td")


def test_search_ranks_ticks_outlive_the_page_and_deleted_jobs_leave(server, visit, label):
    ids = [server.submit(JOB | {"name": f"run {n}", "labels": {"set": "x", label: ""}}) for n in range(45)]
    server.wait(ids[-1])
    page = visit(server, f"#/jobs?label={label}")
    names, boxes = page.locator("tbody a"), page.get_by_role("checkbox")
    boxes.nth(0).check()
    boxes.nth(1).check()
    page.get_by_role("link", name="Older").click()
    expect(names.first).to_have_text("run 19")
    boxes.nth(0).check()
    page.go_back()
    expect(names.first).to_have_text("run 44")
    expect(page.get_by_role("checkbox", checked=True)).to_have_count(2)
    expect(page.get_by_role("link", name="Side by side (3)")).to_be_visible()

    page.get_by_label("Search").fill("run 4")
    expect(names.first).to_have_text("run 4")
    assert names.all_inner_texts()[:6] == [f"run {n}" for n in (4, 44, 43, 42, 41, 40)]
    page.get_by_label("Search").fill(ids[7][:8])
    expect(names).to_have_text(["run 7"])
    server.http.delete(f"/v1/jobs/{ids[7]}").raise_for_status()
    expect(page.get_by_text("No job matches")).to_be_visible()

    server.http.delete(f"/v1/jobs/{server.wait(ids[43])['id']}").raise_for_status()
    page.get_by_role("link", name="Side by side (3)").click()
    expect(page.locator("th a")).to_have_text(["run 44", "run 19"])
    expect(page.locator(".meta")).to_have_text("1 job of these has been deleted.")
    page.goto(f"{server.url}/#/jobs?label={label}")
    expect(page.get_by_role("link", name="Side by side (2)")).to_be_visible()
    press(page, "Untick all")
    expect(page.get_by_role("checkbox", checked=True)).to_have_count(0)


def test_digits_do_not_match_inside_an_id(server, visit):
    script = """async () => {
        const { matching } = await import("./static/lib/search.js");
        const job = (n) => ({ id: "0123456789abcdef", request: { name: `run ${n}`, method: { name: "plain" } } });
        return matching([3, 14, 4, 5].map(job), "run 4").map(({ request }) => request.name);
    }"""
    assert visit(server).evaluate(script) == ["run 4", "run 14"]


def test_the_cross_of_the_label_box_clears_the_filter(server, visit, label):
    server.run(JOB)
    page = visit(server, f"#/jobs?label={label}")
    expect(page.get_by_text("No job matches")).to_be_visible()
    box = page.get_by_label("Label")
    box.hover()
    size = box.bounding_box()
    box.click(position={"x": size["width"] - 18, "y": size["height"] / 2})
    expect(page.locator("tbody a").first).to_be_visible()


def test_long_names_show_where_they_differ(server, visit, label):
    stem = "A scan of the coupling constant at next-to-leading order, with the cuts of the second analysis, " * 2
    names = [f"{stem}mass={mass} {stem}bin {n}" for mass, n in ((125, 1), (125, 2), (130, 1))]
    ids = [server.run(JOB | {"name": name, "labels": {label: ""}})["id"] for name in names]
    page = visit(server, f"#/jobs?label={label}")
    wanted = [re.compile(pattern) for pattern in ("mass=125.*bin 1$", "mass=125.*bin 2$", "mass=130")]
    expect(page.locator("tbody a")).to_have_text(wanted[::-1])
    assert page.locator("tbody a").evaluate_all("links => links.every(a => a.scrollWidth <= a.clientWidth)")
    page.goto(f"{server.url}/#/jobs/compare?ids={','.join(ids)}")
    expect(page.locator("th a")).to_have_text(wanted)
    expect(page.get_by_label("y-axis tick label").locator("text")).to_have_text(wanted)


def test_every_setting_that_differs_is_shown(server, visit):
    first = JOB | {"method": {"name": "sobol", "scrambles": 4}, "parameters": {"y": [1] * 200 + [2]}}
    second = first | {
        "integrand": None,
        "log_integrand": "x",
        "method": {"name": "sobol", "scrambles": 8},
        "parameters": {"y": [1] * 200 + [3]},
        "controls": [{"expression": "x", "integral": 0.5}],
        "replicates": 2,
        "confidence": 0.9,
    }
    page = side_by_side(server, visit, first, second)
    for title, texts in {
        "Given as": ["integrand", "log_integrand"],
        "method.scrambles": ["4", "8"],
        "y": [re.compile(r"1, 2\]$"), re.compile(r"1, 3\]$")],
        "controls": ["[]", re.compile("expression: x, integral: 0.5")],
        "replicates": ["1", "2"],
        "confidence": ["0.95", "0.9"],
    }.items():
        expect(row(page, title).locator("strong")).to_have_text(texts)
    expect(page.get_by_label("Side by side").locator("strong")).to_have_count(12)


def test_a_warned_job_has_no_error_figures(server, visit):
    warned = JOB | {"integrand": "1.23456 + 1e-6*x", "controls": [{"expression": "x", "integral": 9}]}
    page = side_by_side(server, visit, JOB, warned, JOB | {"seed": 2})
    expect(row(page, "Against the first")).to_have_text(
        ["–", re.compile(r"^ratio about 2\.\d+$"), re.compile(r"^ratio [\d.]+ ± [\d.]+; [\d.]+ standard errors apart$")]
    )
    for title in ("Interval", "Relative error"):
        expect(row(page, title).nth(1)).to_have_text("–")
    expect(card(page, "Estimates").locator("[aria-label=rule] line")).to_have_count(2)


def test_evidences_beyond_double_precision_are_sorted_and_compared(server, visit, label):
    shifts = {"b": -2000, "d": 900, "a": -2003, "c": -1}
    jobs = [
        EVIDENCE | {"name": name, "log_integrand": f"x + {by}", "labels": {label: ""}} for name, by in shifts.items()
    ]
    ids = [server.run(job)["id"] for job in jobs]
    page = visit(server, f"#/jobs?label={label}&sort=estimate")
    expect(page.locator("tbody a")).to_have_text(list("abcd"))
    page.goto(f"{server.url}/#/jobs/compare?ids={ids[2]},{ids[0]}")
    expect(row(page, "Log evidence")).to_have_text([re.compile(r"^−2002\.4\d+ ± "), re.compile(r"^−1999\.4\d+ ± ")])
    expect(row(page, "Against the first").last).to_contain_text("Bayes factor 20.09 ± ")
    expect(card(page, "Estimates").locator("circle")).to_have_count(2)
    page.locator("th a").first.click()
    expect(page.locator(".facts div", has_text="Log evidence")).to_contain_text("−2002.4")

    scan = {"job": EVIDENCE | {"log_integrand": "x - a"}, "grid": {"a": [2000, 2001, 2002]}}
    page.goto(f"{server.url}/#/experiments/{server.http.post('/v1/experiments?wait=100', json=scan).json()['id']}")
    expect(card(page, "Log evidence against a").locator("circle")).to_have_count(3)


def test_efficiencies_name_their_baseline_when_its_jobs_are_deleted(server, visit):
    body = {"job": JOB | {"integrand": "x^a"}, "methods": ["plain", "sobol", "lattice"], "grid": {"a": [1, 2]}}
    experiment = server.http.post("/v1/experiments?wait=100", json=body).json()
    first, second = (row["job_id"] for row in experiment["rows"] if row["baseline"])
    server.http.delete(f"/v1/jobs/{first}").raise_for_status()
    page = visit(server, f"#/experiments/{experiment['id']}")
    expect(card(page, "Efficiency against a")).to_contain_text("Relative to plain.")
    page.locator(".pickers select").select_option("2")
    expect(card(page, "Efficiency")).to_contain_text("Variance per evaluation of plain over")
    server.http.delete(f"/v1/jobs/{second}").raise_for_status()
    page.reload()
    expect(card(page, "Results")).to_contain_text("has been deleted, there is no efficiency")
    expect(page.get_by_text("Efficiency", exact=True)).to_have_count(0)


def test_models_have_the_factors_and_probabilities_that_python_gives(server, visit):
    def model(name, shift, seed):
        return EVIDENCE | {"name": name, "log_integrand": f"x + {shift}", "seed": seed}

    def numbers(text):
        return [float(part) for part in text.replace("−", "-").split(" ± ")]

    jobs = [model("a", -3001, 1), model("b", -3000, 1), model("c", -3002, 2)]
    page = side_by_side(server, visit, *jobs)
    wanted = integray.bayes_factors([Result(**server.run(job)["result"]) for job in jobs])
    lines = page.get_by_label("Models").locator("tbody tr")
    expect(lines).to_have_count(3)
    for line, own in zip(lines.all(), wanted.table().rows, strict=True):
        assert list(map(numbers, line.locator("td").all_inner_texts()[1:])) == list(map(numbers, own[1:]))

    page = side_by_side(server, visit, jobs[0], model("far", -1000, 3))
    expect(page.get_by_label("Models").locator("td").last).to_have_text(
        re.compile(r"^1 − \(9\.\d+ ± [\d.]+\) × 10⁻⁸⁷⁰$")
    )
    page = side_by_side(server, visit, model("sound", 0, 1), model("doubted", 0, 2) | {"log_integrand": "-log(x)"})
    expect(page.get_by_label("Models").locator("td:last-child")).to_have_text([re.compile("^about 0.[0-9]+$")] * 2)
