"""Reads the page's tables and charts as a user does."""

import asyncio
import csv
import re

from playwright.async_api import expect


def cells(page, table):
    return page.get_by_role("table", name=table, exact=True).locator("td")


async def expect_rows(found, *rows):
    """A row is its cells joined by |, with * for any text."""
    texts = [text for row in rows for text in row.split("|")]
    await expect(found).to_have_text([re.compile(".*") if text == "*" else text for text in texts])


async def expect_accounts(page, *names):
    await expect(page.locator("#rows td:nth-child(2)")).to_have_text(list(names))


async def exported(page):
    async with page.expect_download() as download:
        await page.get_by_role("button", name="Export CSV").click()
    file = await download.value
    return file.suggested_filename, list(csv.DictReader((await file.path()).read_text("utf-8-sig").splitlines()))


def spoken(page, chart):
    """The chart's points, as a screen reader lists them."""
    return page.get_by_role("list", name=chart).get_by_role("listitem")


async def expect_readout(page, chart, share_of_width, text):
    """Points at the chart, that far across its plotting area."""
    area = page.get_by_role("img", name=chart).locator(".u-over")
    await expect(area).to_be_visible()
    width = await page.get_by_role("img", name=chart).evaluate("plot => plot.querySelector('.u-over').clientWidth")
    await area.hover(position={"x": width * share_of_width, "y": 40})
    await expect(area).to_contain_text(text)


async def expect_painted(page, chart, colour):
    """Waits until some pixel of the chart's canvas has exactly that red, green and blue."""
    has_colour = """([chart, [red, green, blue]]) => {
        const canvas = document.querySelector(`[role=img][aria-label="${chart}"] canvas`);
        if (!canvas?.width) return false;
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        return data.some((_, i) => i % 4 === 0 && data[i] === red && data[i + 1] === green && data[i + 2] === blue);
    }"""
    async with asyncio.timeout(120):
        while not await page.evaluate(has_colour, [chart, colour]):
            await page.evaluate("new Promise(requestAnimationFrame)")


async def expect_nothing_cut(page):
    """Waits until no box hides part of what it holds at its side."""
    cut = """() => [...document.querySelectorAll("html, body *")]
        .filter((box) => box.checkVisibility() && !box.closest(".screen-reader-only, input, select"))
        .filter((box) => box.tagName === "HTML" || getComputedStyle(box).overflowX !== "visible")
        .filter((box) => box.scrollWidth > box.clientWidth + 1)
        .map((box) => box.textContent.slice(0, 80))"""
    for _ in range(100):
        if not (found := await page.evaluate(cut)):
            return
        await page.evaluate("new Promise(requestAnimationFrame)")
    raise AssertionError(found)
