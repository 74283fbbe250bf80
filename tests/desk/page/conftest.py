"""Headless Chromium, which looks at the desk's page."""

import contextlib
import os
import shutil

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

# Allows for compiling the kernels on a busy machine.
PATIENCE_MS = 120_000

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="session")
def chromium():
    if named := os.environ.get("MARGINSTREAM_TEST_CHROMIUM"):
        return shutil.which(named) or pytest.fail(f"MARGINSTREAM_TEST_CHROMIUM names no program: {named}")
    if found := shutil.which("chromium") or shutil.which("chromium-browser"):
        return found
    give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    return give_up("the page's tests need Chromium: put `chromium` on PATH, or set MARGINSTREAM_TEST_CHROMIUM")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser(chromium):
    async with async_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--no-proxy-server"]
        async with await playwright.chromium.launch(executable_path=chromium, args=flags) as one:
            yield one


@pytest_asyncio.fixture(loop_scope="module")
async def page(browser):
    """The test fails if the page throws, breaks its Content-Security-Policy or asks anyone but the desk."""
    faults = []

    def logged(message):
        # Chromium also logs each refused or failed request, which some tests are about.
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            faults.append(message.text)

    async with await browser.new_context(viewport={"width": 1400, "height": 800}) as context:
        context.set_default_timeout(PATIENCE_MS)
        one = await context.new_page()
        one.on("pageerror", lambda error: faults.append(error.stack))
        one.on("console", logged)
        one.on("request", lambda request: "http://127.0.0.1:" in request.url or faults.append(request.url))
        yield one
    assert faults == []


@pytest_asyncio.fixture(loop_scope="module")
async def visit(page, bench):
    """Serves the bench and goes there, to an account of firm F if one is named. Returns what stops the desk."""
    async with contextlib.AsyncExitStack() as serving:

        async def go(account=None, **options):
            url = await serving.enter_async_context(bench.serve(**options))
            await page.goto(f"{url}/#firm=F&account={account}" if account else url)
            return serving.aclose

        yield go
