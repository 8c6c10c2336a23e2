import json
import re
import textwrap

import pytest
from playwright.sync_api import expect

from integray.api_schemas.job import Job
from support.pages import as_json, card, choose_files, expect_status, field, press, press_to_create


def expect_fault_at(page, control, words):
    press(page, "Run the job")
    expect(page.locator(".fault").first).to_contain_text(words)
    expect(control).to_be_focused()
    expect(control).to_have_attribute("aria-describedby", re.compile(r"fault-\d"))


def test_faults_appear_at_their_fields(server, visit):
    page = visit(server, "#/jobs/new")
    field(page, "Formula").fill("exq(x)")
    expect_fault_at(page, field(page, "Formula"), "exq")
    field(page, "Formula").fill("exp(x)")

    field(page, "To").fill("")
    expect_fault_at(page, field(page, "To"), "Give a number")
    field(page, "To").fill("1")

    press(page, "Add a variable")
    page.keyboard.type("x")
    expect_fault_at(page, field(page, "Name").nth(2), "named twice")
    field(page, "Name").nth(2).fill("z")
    field(page, "Size").nth(1).fill("0")
    expect_fault_at(page, field(page, "Size").nth(1), "1")
    field(page, "Size").nth(1).fill("")
    field(page, "Kind").nth(1).select_option("Distribution")
    field(page, "Arguments").nth(1).fill("sigma=2")
    expect_fault_at(page, field(page, "Arguments").nth(1), "sigma")
    assert page.locator(".fault").bounding_box()["y"] > field(page, "Arguments").nth(1).bounding_box()["y"]
    page.get_by_role("button", name="Remove this variable").nth(1).click()

    field(page, "Method").select_option("sobol")
    page.get_by_text("Options").click()
    field(page, "scrambles").fill("1")
    page.get_by_text("Options").click()
    expect_fault_at(page, field(page, "scrambles"), "2")
    field(page, "scrambles").fill("")

    field(page, "Evaluations").fill("1024")
    page.keyboard.press("Control+Enter")
    expect_status(page, "succeeded")


def test_the_json_view_loses_nothing(server, visit):
    page = visit(server, "#/jobs/new")
    press(page, "JSON")
    text = page.get_by_label("Request as JSON")
    text.fill('{"integrand": ')
    press(page, "Form")
    expect(page.locator(".fault")).to_contain_text("This is not JSON")
    expect(text).to_have_value('{"integrand": ')

    job = {"integrand": "x", "variables": {"x": {"bounds": [0, 1]}}, "method": "plain", "distribution": {}, "sed": 1}
    for request in (job, job | {"integrand": {"function": "model:f"}}):
        text.fill(json.dumps(request))
        press(page, "Form")
        press(page, "JSON")
        assert json.loads(text.input_value()) == request
    press(page, "Run the job")
    expect(page.locator(".fault")).to_contain_text("Did you mean 'seed'?")


def test_compare_methods_over_a_scanned_parameter(server, visit):
    job = {"integrand": "x^a", "variables": {"x": [0, 1]}, "parameters": {"a": 1}, "evaluations": 4096}
    page = visit(server, f"#/jobs/{server.run(job | {'method': 'sobol', 'seed': 1})['id']}")
    page.get_by_role("link", name="Compare methods").click()
    press(page, "Add a parameter to scan")
    page.keyboard.type("b")
    field(page, "Values").fill("1, 2, 4")
    press(page, "Run the experiment")
    expect(page.locator("fieldset", has_text="Grid").locator(".fault")).to_contain_text("no parameter 'b'")
    page.keyboard.press("Control+A")
    page.keyboard.type("a")
    path = f"/v1/experiments/{press_to_create(page, 'Run the experiment', 'experiments')}"
    expect_status(page, "succeeded")

    expect(card(page, "Results").get_by_role("link")).to_have_text(["plain", "sobol"] * 3)
    for curve in ("Estimate against a", "Efficiency against a"):
        expect(card(page, curve).locator("circle")).to_have_count(6)
    page.locator(".pickers select").select_option("4")
    efficiency = float(f"{server.http.get(path).json()['rows'][-1]['efficiency']:.3g}")
    expect(card(page, "Efficiency").locator("[aria-label=text] text")).to_have_text(["1", f"{efficiency:,g}"])
    with page.expect_download() as download:
        press(page, "Download CSV")
    assert download.value.path().read_bytes() == server.http.get(path, params={"format": "csv"}).content


def test_the_form_has_a_place_for_every_field_of_a_job(server, visit):
    everything = {
        "name": "all",
        "variables": {"x": {"ranges": [[0, 1], [2, "inf"]]}},
        "parameters": {"a": [1, 2]},
        "correlation": {"variables": ["z[0]", "y"], "matrix": [[1, 0.3], [0.3, 1]], "kind": "spearman"},
        "method": "sobol",
        "evaluations": 100,
        "replicates": 2,
        "tolerance": {"relative": 0.1},
        "max_seconds": 5,
        "device": "gpu",
        "controls": [{"expression": "x[0]", "integral": 0.5, "form": "ratio"}],
        "control_fit": "pilot",
        "expectations": {"one": "1", "mean of x": "x"},
        "distribution": {"quantiles": [0.1], "cdf": [1, 2], "histogram": [0, 1]},
        "posterior": {"quantiles": [0.025, 0.975]},
        "sensitivity": {},
        "histograms": {"mass": {"of": "x[0]", "edges": [0, 1]}, "even": {"of": "x[0]", "bins": 3, "range": [0, 1]}},
        "derivatives": ["a", "b"],
        "refine": "n",
        "trace": False,
        "covariance": False,
        "hints": [{"x": [0.5, 3]}],
        "warm_start": "123",
        "samples": 10,
        "seed": 1,
        "nonfinite": "zero",
        "model_errors": "safe",
        "max_call_seconds": 60,
        "keep_calls": False,
        "confidence": 0.9,
        "exact": 2,
        "labels": {"year": "2020", "blank": ""},
    }
    function = {"function": "f", "source": "def f(x):\n    return x\n", "vectorized": False}
    model = {"output": 2, "input_sizes": [1, 1], "concurrent_calls": 4, "null_means": "-inf"}
    requests = [
        everything | {"limit_state": "a[0] - x[0]"},
        everything | {"log_integrand": function},
        everything | {"event": {"umbridge": "http://127.0.0.1:1", "model": "m", "config": {"a": [1]}} | model},
        {"chain": {"transitions": [[0.5]], "scores": 1}, "method": "kollman"},
    ]
    assert set().union(*requests, ["integrand"]) == set(Job.model_fields)
    page = visit(server, "#/jobs/new")
    press(page, "JSON")
    for request in requests:
        page.get_by_label("Request as JSON").fill(json.dumps(request))
        press(page, "Form")
        expect(field(page, "What to find")).to_be_visible()
        expect(page.get_by_text("editable in the JSON view")).to_have_count(0)
        assert as_json(page) == request


def test_expectations_and_samples_are_asked_for_in_the_form(server, visit):
    page = visit(server, "#/jobs/new")
    field(page, "What to find").select_option("The probability of failure, g < 0")
    field(page, "Formula").fill("0.5 - x")
    field(page, "Evaluations").fill("4096")
    page.get_by_text("Further results").click()
    field(page, "Samples to keep").fill("100")
    press(page, "Add an expectation")
    page.keyboard.type("depth")
    field(page, "Mean of").fill("y")
    press(page, "Run the job")
    expect(page.locator("fieldset", has_text="Expectations").locator(".fault")).to_contain_text("unknown name 'y'")
    field(page, "Mean of").fill("x")
    press_to_create(page, "Run the job")
    expect(card(page, "Expectations")).to_contain_text(re.compile(r"depth0\.7[45]"))
    expect(card(page, "Where the event happens").locator("svg")).to_have_count(1)


def test_a_job_file_and_a_data_sheet_fill_the_form(server, visit):
    def choose(**files):
        choose_files(page, files)

    job = {"job.toml": b'integrand = "x*sum(y)"\nvariables.x = [0, 1]\nparameters.y = "data.csv"\n'}
    page = visit(server, "#/jobs/new")
    choose(**job)
    expect(page.locator(".fault")).to_contain_text("data.csv: The job names this file, and it was not sent")
    choose(**job, **{"data.csv": b"y\n1\n2\n"})
    expect(field(page, "Formula")).to_have_value("x*sum(y)")
    expect(field(page, "Value")).to_have_value("[1, 2]")

    choose(**{"new.csv": b"t,y\n1,about 3\n2,4\n"})
    expect(page.locator(".fault")).to_contain_text("line 2: In column 'y', 'about 3' is not a finite number")
    choose(**{"new.csv": b"t,y\n1,12%\n2,5%\n"})
    expect(field(page, "Value").first).to_have_value("[0.12, 0.05]")
    choose(**{"new.csv": b"t;y\n1;1,500\n"})
    expect(page.locator(".fault")).to_contain_text("Set “Decimal mark”")
    field(page, "Decimal mark").select_option("comma: 1,5")
    choose(**{"new.csv": "site;Y;t\nå;1,500;3\nb;2,250;4\n".encode("utf-16"), "w.txt": b"5\n6\n"})
    expect(page.locator(".readings")).to_contain_text("Read Y, t from new.csv: 2 rows, lines 2 to 3. Left out")
    assert as_json(page)["parameters"] == {"y": [1.5, 2.25], "t": [3, 4], "w": [5, 6]}


def test_advice_on_a_sheet_names_the_forms_own_options(server, visit):
    page = visit(server, "#/jobs/new")
    for option, sheet in {"Header": b"0\n1.5\n2.5\n", "Decimal mark": b"1,5\n2,5\n"}.items():
        choose_files(page, {"y.csv": sheet})
        expect(page.locator(".fault")).to_contain_text(f"Set “{option}”")
        expect(field(page, option)).to_be_visible()
    for sheet, values in {b"y\n$12.00\n$3.50\n": "[12, 3.5]", b"id,y\na,1\nb,2\nMean,1.5\n": "[1, 2]"}.items():
        choose_files(page, {"y.csv": sheet})
        expect(field(page, "Value")).to_have_value(values)


def test_only_the_box_at_fault_is_marked_and_the_cause_is_named(server, visit):
    page = visit(server, "#/jobs/new")
    field(page, "Formula").fill("x")
    for end, typed, words in (("To", "1O", "second bound"), ("From", "x", "unknown name 'x'")):
        field(page, end).fill(typed)
        expect_fault_at(page, field(page, end), words)
        expect(page.locator("[aria-invalid]")).to_have_count(1)
        field(page, end).fill("1")
    field(page, "Name").nth(1).fill("lambda")
    expect_fault_at(page, field(page, "Name").nth(1), "reserved word")
    expect(page.locator("[aria-invalid]")).to_have_count(1)
    field(page, "Name").nth(1).fill("x")

    field(page, "Kind").select_option("Distribution")
    field(page, "Arguments").fill("mean=3, sd=1")
    expect_fault_at(page, field(page, "Arguments"), "Unknown argument 'sd'. Did you mean 'std'?")
    field(page, "Arguments").fill("mean=3, std=1")
    field(page, "SciPy name").fill("lognormal")
    expect_fault_at(page, field(page, "SciPy name"), "Did you mean 'lognorm'?")

    field(page, "Kind").select_option("A range for each coordinate")
    field(page, "Ranges").fill("[.5, 1]")
    expect_fault_at(page, field(page, "Ranges"), "Give a pair, as in [0, 1], not 0.5.")
    field(page, "Ranges").fill("[[.5, 1.], [−1, inf], [+0, max(a, 2)],]")
    assert as_json(page)["variables"] == {"x": {"ranges": [[0.5, 1], [-1, "inf"], [0, "max(a, 2)"]]}}


def test_a_loop_is_typed_as_in_an_editor(server, visit):
    page = visit(server, "#/jobs/new")
    formula = field(page, "Formula")
    formula.press_sequentially("v = 0\nfor j in range(2):\nfor k in range(3):\nv = v + x\n")
    page.keyboard.press("Backspace")
    page.keyboard.type("v = v + 1\n")
    page.keyboard.press("Shift+Tab")
    page.keyboard.type("v")
    text = "v = 0\nfor j in range(2):\n    for k in range(3):\n        v = v + x\n    v = v + 1\nv"
    expect(formula).to_have_value(text)
    assert formula.evaluate("area => area.scrollHeight <= area.clientHeight")

    page.keyboard.press("Control+A")
    page.keyboard.press("Tab")
    expect(formula).to_have_value(textwrap.indent(text, "    "))
    page.keyboard.press("Control+Z")
    expect(formula).to_have_value(text)
    for key in ("Control+A", "Escape", "Tab"):
        page.keyboard.press(key)
    expect(formula).not_to_be_focused()

    result = server.wait(press_to_create(page, "Run the job"))["result"]
    assert result["estimate"] == pytest.approx(5)
    assert page.locator(".formula").inner_text() == text
