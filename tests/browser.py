"""Headless Chromium, found in ``NEOHERGM_CHROMIUM`` or on the PATH, cut off from the outside."""

import os
import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture(scope="module")
def browser():
    """A Playwright browser; the test is skipped where there is none to drive."""
    found = os.environ.get("NEOHERGM_CHROMIUM") or next(filter(None, map(shutil.which, _NAMES)), "")
    if not found:
        pytest.skip("there is no Chromium on the PATH or in NEOHERGM_CHROMIUM")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found, args=_QUIET)
        try:
            yield browser
        finally:
            browser.close()


@dataclass
class Visit:
    """An open page, the errors that it logged, and the requests that were not let through."""

    page: object
    errors: list = field(default_factory=list)
    refused: list = field(default_factory=list)


@contextmanager
def visiting(browser, address, *, within=None, width=1280, height=900, **settings):
    """Open an address, aborting each request that does not begin with ``within`` (or with it)."""
    context = browser.new_context(
        viewport={"width": width, "height": height}, service_workers="block", **settings
    )
    visit = Visit(context.new_page())

    def guard(route):
        if route.request.url.startswith(within or address):
            route.continue_()
        else:
            visit.refused.append(route.request.url)
            route.abort()

    context.route("**/*", guard)
    visit.page.on("console", lambda line: line.type == "error" and visit.errors.append(line.text))
    visit.page.on("pageerror", lambda error: visit.errors.append(str(error)))
    try:
        visit.page.goto(address)
        yield visit
    finally:
        context.close()
