"""Accounts to look at, and the page's tables as a user reads them."""

import re

from playwright.async_api import expect

from tests.support.changes import collateral, snapshot


def account(name, positions, posted=None, **fields):
    changes = [snapshot(0, positions, account=name, **fields)]
    return changes if posted is None else [*changes, collateral(0, posted, account=name, **fields)]


def cells(page, table):
    return page.get_by_role("table", name=table, exact=True).locator("td")


async def expect_rows(found, *rows):
    """A row is its cells joined by |, with * for any text."""
    texts = [text for row in rows for text in row.split("|")]
    await expect(found).to_have_text([re.compile(".*") if text == "*" else text for text in texts])


async def expect_accounts(page, *names):
    await expect(page.locator("#rows td:nth-child(2)")).to_have_text(list(names))
