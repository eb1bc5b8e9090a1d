import os

import pytest

from tests.needs import program

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-gpu", "--no-pings"]
QUIET += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
PATIENCE_MS = 200_000


@pytest.fixture
def page():
    from playwright.sync_api import expect, sync_playwright

    with sync_playwright() as driver:
        is_root = os.geteuid() == 0
        browser = driver.chromium.launch(
            executable_path=program("chromium"), args=QUIET, chromium_sandbox=not is_root
        )
        context = browser.new_context(
            viewport={"width": 1366, "height": 700}, permissions=["clipboard-read", "clipboard-write"]
        )
        context.set_default_timeout(PATIENCE_MS)
        expect.set_options(timeout=PATIENCE_MS)
        yield context.new_page()
        browser.close()
