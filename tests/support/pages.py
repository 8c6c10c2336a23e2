"""Driving the dashboard as a user does."""

import json
import re

from playwright.sync_api import expect

NAMED_HOST = "integray.test"
"""The browser takes it to loopback, but does not count its pages as secure."""


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def field(page, label):
    """The inputs whose caption is `label`."""
    return page.locator(f"label:has(> span:text-is('{label}')) > :is(input, select, textarea)")


def press_to_create(page, name, route="jobs"):
    """Press a button that posts something, and give its id once its page is open."""
    before = page.url
    press(page, name)
    page.wait_for_url(lambda url: url != before and re.search(rf"#/{route}/\w{{32}}$", url) is not None)
    return page.url.rpartition("/")[2]


def expect_status(page, status):
    expect(page.locator(".heading .status")).to_have_text(status)


def card(page, title):
    return page.locator(f'section.card:has(> header h2:text-is("{title}"))')


def give_token(page, token):
    field(page, "Token").fill(token)
    page.keyboard.press("Enter")


def as_json(page):
    press(page, "JSON")
    return json.loads(page.get_by_label("Request as JSON").input_value())


def choose_files(page, files):
    chosen = [{"name": name, "mimeType": "text/plain", "buffer": content} for name, content in files.items()]
    field(page, "Job file or data sheet").set_input_files(chosen)
