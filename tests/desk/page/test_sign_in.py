"""Signing in and out, in a browser."""

import pytest
from playwright.async_api import expect

from marginstream.local_kafka import free_port
from tests.desk.accounts import account
from tests.desk.page.screen import expect_accounts, exported
from tests.support.identity_provider import identity_provider

pytestmark = pytest.mark.asyncio(loop_scope="module")

TOKEN = "a-token-for-this-test"


async def test_a_person_signs_in_comes_back_to_the_account_and_signs_out(bench, page, visit, tmp_path):
    bench.send(*account("mine", {"N1": 1}, 10_000), *account("theirs", {"N1": 9}, 10_000, firm="G"))
    port = free_port()
    with identity_provider() as provider:

        async def sign_in(person):
            await page.get_by_role("button", name="Sign in with").click()
            await page.get_by_role("button", name=person).first.click()

        await visit("mine", port=port, **provider.access(tmp_path, f"http://127.0.0.1:{port}"))
        await sign_in("hanako")
        await expect(page.locator("#user")).to_have_text("髙橋 <b>花子</b> · firm F")
        await expect_accounts(page, "mine")
        await expect(page.locator("#account")).to_contain_text("mine")
        assert [row["account"] for row in (await exported(page))[1]] == ["mine"]

        await page.get_by_role("button", name="Sign out").click()
        await sign_in("chief")
        await expect_accounts(page, "theirs", "mine")

        # A browser drops the cookie when the sign-in expires.
        await page.context.clear_cookies()
        await expect(page.get_by_role("dialog")).to_be_visible()
        await expect_accounts(page)
        await sign_in("visitor")
        await expect(page.locator("#user")).to_have_text("visitor · no firm")
        await expect(page.locator("#notices")).to_contain_text("no firm to see")


async def test_a_wrong_token_is_refused_in_the_dialog_and_a_forgotten_one_leaves_no_figures(bench, page, visit):
    bench.send(*account("A", {"N1": 1}, 10_000))
    await visit("A", token=TOKEN)
    dialog = page.get_by_role("dialog")
    field = dialog.get_by_label("Bearer token")
    await field.fill("wrong")
    await field.press("Enter")
    await expect(dialog.get_by_role("alert")).to_have_text("The desk refuses this token.")
    await field.fill(f" {TOKEN} ")
    await field.press("Enter")
    await expect_accounts(page, "A")
    await page.reload()
    await expect(page.locator("#user")).to_have_text("desk-token · all firms")
    await expect(page.locator("#account")).to_contain_text("10,000")
    assert len((await exported(page))[1]) == 1
    assert TOKEN not in page.url

    await page.get_by_role("button", name="Token", exact=True).click()
    await field.press("Enter")
    await expect(page.locator("#notices")).to_contain_text("needs a")
    await expect(page.locator("body")).not_to_contain_text("10,000")
