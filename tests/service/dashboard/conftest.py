import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from support.pages import NAMED_HOST

PATIENCE_MS = 90_000
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    f"--host-resolver-rules=MAP {NAMED_HOST} 127.0.0.1",
]


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session, because Playwright keeps an event loop running in this thread."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not on PATH. Install chromium.")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


@pytest.fixture
def visit(browser):
    """Opens pages, and fails the test if any throws, breaks its security policy or asks another host for anything."""
    contexts, faults = [], []

    def open_page(server, address="", **options):
        def note_message(message):
            if message.type == "error" and not message.text.startswith("Failed to load resource"):
                faults.append(message.text)

        def note_request(request):
            if not request.url.removeprefix("blob:").startswith((server.url, "data:")):
                faults.append(request.url)

        contexts.append(browser.new_context(permissions=["clipboard-read", "clipboard-write"], **options))
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", note_message)
        page.on("request", note_request)
        page.goto(f"{server.url}/{address}")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
