"""A real browser: the Chromium on PATH, driven by Playwright. It reaches this machine only."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 60_000


class Browser:
    """A page that is read by its selectors, with all that Chromium tells of it."""

    EVENTS = (
        *("Network.requestWillBeSent", "Runtime.exceptionThrown"),
        *("Log.entryAdded", "Page.javascriptDialogOpening"),
    )

    def __init__(self, page):
        self._page, self._told = page, {name: [] for name in self.EVENTS}
        self._session = page.context.new_cdp_session(page)
        for name, told in self._told.items():
            self._session.on(name, lambda event, told=told: told.append(event))
            self.call(name.split(".")[0] + ".enable")

    def call(self, method, **params):
        return self._session.send(method, params)

    def open(self, address, width=1280):
        self._page.set_viewport_size({"width": width, "height": 900})
        for told in self._told.values():
            told.clear()
        self._page.goto(address)

    def seen(self, *methods):
        return [event for method in methods for event in self._told[method]]

    def evaluate(self, expression):
        return self._page.evaluate(expression)

    def each(self, selector, value="e.innerText"):
        return self.evaluate(f"[...document.querySelectorAll({selector!r})].map(e => {value})")


# Playwright keeps an event loop running in this thread, so it must not outlive a module.
@pytest.fixture(scope="module")
def chromium():
    program = shutil.which("chromium")
    assert program, "the tests need chromium on PATH"
    expect.set_options(timeout=PATIENCE_MS)
    flags = ["--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.fixture
def page(chromium):
    with chromium.new_context(locale="en-US", timezone_id="Asia/Tokyo") as context:
        context.set_default_timeout(PATIENCE_MS)
        yield context.new_page()


@pytest.fixture
def browser(page):
    return Browser(page)
