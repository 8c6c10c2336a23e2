"""What the editor keeps, and the exact answers that it must not."""

from playwright.sync_api import expect

from support.pages import as_json, choose_files, expect_status, field, press, press_to_create


def typed(page):
    return page.locator(".form").first.evaluate(
        "form => [...form.querySelectorAll('input, select, textarea')].map(each => [each.value, each.checked])"
    )


def example(page, name):
    page.locator(".example", has_text=name).last.click()


def test_a_half_typed_job_outlives_a_reload_the_back_button_and_an_example(server, visit):
    page = visit(server, "#/jobs/new")
    field(page, "Name").first.fill("mine")
    field(page, "Formula").fill("x*y")
    field(page, "To").fill("")
    press(page, "Add a variable")
    field(page, "Kind").nth(1).select_option("Distribution")
    field(page, "Arguments").nth(1).fill("loc=")
    field(page, "Method").select_option("sobol")
    page.get_by_text("Options").click()
    field(page, "scrambles").fill("8")
    page.get_by_text("Further results").click()
    page.get_by_label("Summarise the posterior").check()
    before = typed(page)

    def expect_the_draft():
        expect(field(page, "Name").first).to_have_value("mine")
        assert typed(page) == before
        expect(field(page, "Arguments").nth(1)).to_be_visible()
        expect(field(page, "Posterior quantiles")).to_be_visible()

    page.reload()
    expect_the_draft()
    page.get_by_role("link", name="Jobs").click()
    page.go_back()
    expect_the_draft()
    page.get_by_role("link", name="Jobs").click()
    page.get_by_role("link", name="New job").click()
    expect_the_draft()

    example(page, "Two peaks")
    page.reload()
    expect(field(page, "Name").first).to_have_value("Two peaks")
    field(page, "Seed").fill("1")
    example(page, "mine")
    expect_the_draft()
    example(page, "not run yet")
    expect(field(page, "Seed")).to_have_value("1")


def test_broken_json_is_kept_and_a_job_that_was_run_is_only_gone_back_to(server, visit):
    page = visit(server, "#/jobs/new")
    press(page, "JSON")
    text = page.get_by_label("Request as JSON")
    text.fill('{"integrand": "x", "variables": {"x": [0, 1]}')
    page.reload()
    text.press("Control+End")
    page.keyboard.type("}")
    press_to_create(page, "Run the job")
    page.go_back()
    expect(text).to_have_value('{"integrand": "x", "variables": {"x": [0, 1]}}')
    page.get_by_role("link", name="Jobs").click()
    page.get_by_role("link", name="New job").click()
    expect(field(page, "Formula")).to_have_value("")


def test_an_exact_answer_goes_with_the_problem_that_it_came_with(server, visit):
    page = visit(server, "#/jobs/new")
    exact = field(page, "Exact answer")
    for name in ("Gaussian integral", "Load against resistance", "Bayesian evidence"):
        example(page, name)
        field(page, "Evaluations").fill("4096")
        assert as_json(page)["exact"] > 0
        press(page, "Form")
        expect(exact).not_to_have_value("")
    field(page, "Value").fill("[10, 11]")
    expect(exact).to_have_value("")
    assert server.get(press_to_create(page, "Run the job"))["request"]["exact"] is None
    expect_status(page, "succeeded")
    expect(page.get_by_text("Off by")).to_have_count(0)

    page.goto(f"{server.url}/#/jobs/new")
    example(page, "Bayesian evidence")
    choose_files(page, {"data.csv": b"y\n1\n2\n"})
    expect(field(page, "Value")).to_have_value("[1, 2]")
    expect(exact).to_have_value("")

    example(page, "Over a triangle")
    field(page, "Formula").fill("y*x")
    exact.fill("0.125")
    field(page, "Formula").fill("1*y*x")
    assert as_json(page)["exact"] == 0.125

    example(page, "Rare failure")
    text = page.get_by_label("Request as JSON")
    text.fill(text.input_value().replace('"limit": 5', '"limit": 1'))
    assert server.get(press_to_create(page, "Run the job"))["request"]["exact"] is None

    page.goto(f"{server.url}/#/experiments/new")
    example(page, "A peak as it narrows")
    field(page, "Values").fill("0.1, 0.2, 0.4, 0.9")
    expect(field(page, "Exact answer at each grid point")).to_have_value("")
