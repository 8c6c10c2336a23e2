"""What every page shares: the token, outages, themes, narrow screens and the rounding of figures."""

from playwright.sync_api import expect

from support.pages import card, give_token, press
from support.server import Server

TOKEN = "a-token-for-the-test"


def test_a_new_service_with_a_token_from_first_visit_to_outage(tmp_path, visit):
    with Server(tmp_path, env={"INTEGRAY_TOKEN": TOKEN, "INTEGRAY_CPUS": "1"}) as server:
        page = visit(server)
        give_token(page, "wrong")
        expect(page.get_by_text("The service refused that token.")).to_be_visible()
        give_token(page, TOKEN)
        expect(page.get_by_text("No jobs yet")).to_be_visible()
        expect(page.locator(".tiles")).to_contain_text("of 1")
        page.get_by_role("link", name="Experiments").click()
        expect(page.get_by_text("No experiments yet")).to_be_visible()

        docs = visit(server, "docs#")
        give_token(docs, TOKEN)
        docs.locator(".opblock-get [data-path='/v1/experiments']").click()
        press(docs, "Try it out")
        with docs.expect_response("**/v1/experiments?*") as tried:
            press(docs, "Execute")
        assert tried.value.status == 200

        banner = page.get_by_text("The service is unreachable.")
        page.context.set_offline(True)
        expect(banner).to_be_visible()
        page.context.set_offline(False)
        expect(banner).to_be_hidden()
    expect(banner).to_be_visible()
    expect(page.get_by_text("No experiments yet")).to_be_visible()


def test_the_theme_follows_the_system_until_one_is_chosen(server, visit):
    page = visit(server, color_scheme="dark")
    expect(page.locator("html")).to_have_css("color-scheme", "dark")
    press(page, "Switch to the light theme")
    page.reload()
    expect(page.locator("html")).to_have_css("color-scheme", "light")


def test_no_page_is_wider_than_a_phone(server, visit):
    job = {"name": "w" * 300, "integrand": "a*x", "variables": {"x": [0, 1]}, "evaluations": 1024, "replicates": 2}
    body = {"job": job, "methods": ["plain", "sobol"], "grid": {"a": [1, 2]}}
    experiment = server.http.post("/v1/experiments?wait=100", json=body).json()
    page = visit(server, viewport={"width": 360, "height": 700})
    for address, last_to_appear in {
        "jobs": page.locator(".tiles"),
        f"jobs/{experiment['rows'][0]['job_id']}": card(page, "Convergence").locator("svg"),
        "experiments": page.get_by_label("Experiments").locator("table"),
        f"experiments/{experiment['id']}": card(page, "Efficiency").locator("svg"),
        f"experiments/new?experiment={experiment['id']}": page.locator(".editor"),
    }.items():
        page.goto(f"{server.url}/#/{address}")
        expect(last_to_appear).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, address


def test_estimates_are_rounded_to_the_errors_digits(server, visit):
    cases = {
        (1.00012345, 0.000404): "1.00012 ± 0.00040",
        (0.99999, 0.0996): "1.00 ± 0.10",
        (-12345.678, 234.0): "−12350 ± 230",
        (-0.00001, 0.5): "0.00 ± 0.50",
        (1.23456e-7, 1.2e-10): "(1.2346 ± 0.0012) × 10⁻⁷",
        (6.02214e23, 3.1e19): "(6.02214 ± 0.00031) × 10²³",
        (0.0, 2.5e-300): "(0.0 ± 2.5) × 10⁻³⁰⁰",
        (2.0, 1e-40): "2.000000000000000 ± 0.000000000000001",
        (0.25, 0.0): "0.25 ± 0",
        (None, None): "–",
    }
    script = """async (cases) => {
        const { measurement } = await import("./static/lib/format.js");
        return cases.map(([estimate, standard_error]) => measurement({ estimate, standard_error }));
    }"""
    assert visit(server).evaluate(script, [list(case) for case in cases]) == list(cases.values())
