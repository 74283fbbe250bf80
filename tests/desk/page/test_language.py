"""The page in Japanese: its catalogue is whole, and no English is left but names and the desk's own details."""

import re
from datetime import UTC, datetime
from typing import get_args

import pytest
from playwright.async_api import expect

from marginstream.book.accounts import Cause
from marginstream.desk.api.as_of import NoticeKind
from marginstream.messages import RejectReason
from marginstream.messages.decisions import OrderReason
from tests.desk.accounts import account, marked
from tests.desk.page import texts
from tests.desk.page.screen import expect_nothing_cut
from tests.support.changes import trade

# These are no texts of the page, but the names of keys.
KEYS = {"Enter", "Escape"}
# A name is in a `bdi`, and so is a text of the desk's.
ENGLISH_WORDS = """() => {
    const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), words = [];
    while (walker.nextNode())
        if (!walker.currentNode.parentElement.closest("bdi, code, noscript, option, [translate=no]"))
            words.push(...walker.currentNode.data.match(/[A-Za-z]*[a-z]{2,}/g) ?? []);
    return words;
}"""


def test_every_text_has_one_translation_with_the_same_values():
    entries = texts.catalogue()
    assert sorted(english for english, _ in entries) == sorted(set(texts.all_texts()))
    for english, japanese in entries:
        assert sorted(re.findall(r"\{\d\}", japanese)) == sorted(re.findall(r"\{\d\}", english))


def test_no_script_has_a_text_that_it_does_not_translate():
    left = {text for script in texts.SCRIPTS for text in texts.prose_outside_t(texts.code_of(script))}
    assert left - KEYS == {"English", "Bearer ${bearer}"}


@pytest.mark.parametrize(
    ("codes", "script"),
    [(NoticeKind, "codes.js"), (OrderReason, "codes.js"), (Cause, "codes.js"), (RejectReason, "rejects.js")],
)
def test_every_code_of_the_api_has_words(codes, script):
    assert set(get_args(codes)) <= set(re.findall(r"(\w+): t`", (texts.PAGE / script).read_text()))


@pytest.mark.asyncio(loop_scope="module")
async def test_the_page_follows_the_browser_and_then_the_switch(bench, page, visit, priced):
    bench.now = datetime(2025, 1, 6, 8, tzinfo=UTC)
    bench.use(priced, marked("A", 10, 1_000_000), *account("Short", {"OIL": 1, "X": 1}, 5), trade("T", "OIL", "two"))
    await page.add_init_script("Object.defineProperty(navigator, 'languages', { value: ['de', 'ja-JP', 'en'] })")
    await page.set_viewport_size({"width": 1280, "height": 800})
    await visit("A")
    await expect(page.locator("#rows .account")).to_have_text(["A", "Short"])
    await expect(page.locator("#rows .badge")).to_have_text(["不足 ?", "不足 ?"])
    await expect(page.locator("#overview .reason").first).to_contain_text("送信してください。trade T was rejected")
    bench.clock += 60
    await expect(page.locator("#notices")).to_have_text("Kafkaが応答しません。 Kafka has not answered for 60 s")
    bench.hear_from_kafka()
    for tab in await page.get_by_role("tab").all():
        await tab.click()
        panel = page.locator(f"#{await tab.get_attribute('aria-controls')}")
        await expect(panel.locator("td, input, .empty").locator("visible=true").first).to_be_visible()
        assert set(await page.evaluate(ENGLISH_WORDS)) <= {"marginstream", "Excel", "Kafka"}
        await expect_nothing_cut(page)

    await page.get_by_role("tab", name="建玉", exact=True).click()
    await page.get_by_role("button", name="English").click()
    await expect(page.get_by_role("tab", name="Positions")).to_have_attribute("aria-selected", "true")
    await page.reload()
    await expect(page.locator("html")).to_have_attribute("lang", "en")
