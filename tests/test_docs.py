"""Every link in the Markdown files leads somewhere, and so does every page that the code or the chart names."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("benchmarks/**/*.md")])
SOURCE_SUFFIXES = {".py", ".js", ".html", ".json", ".yaml", ".yml", ".tpl", ".txt"}


def prose_of(page):
    """The page without its code blocks, in which a line that starts with # is a comment."""
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors_of(page):
    """The anchors that GitHub makes of the page's headings."""
    headings = re.findall(r"^#+ (.+)$", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors_of(target))


def relative_links_of(page):
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", prose_of(page)) if "://" not in link]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_each_link_leads_somewhere(page):
    assert [link for link in relative_links_of(page) if not leads_somewhere(link, page)] == []


@pytest.mark.parametrize("folder", ["service", "helm"])
def test_each_page_that_the_source_names_exists(folder):
    named = [
        (source.name, link)
        for source in (ROOT / folder).rglob("*")
        if source.suffix in SOURCE_SUFFIXES
        for link in re.findall(r"(?<![\w/])docs/[\w/-]+\.\w+(?:#[\w-]+)?", source.read_text(encoding="utf-8"))
    ]
    assert named
    assert [(source, link) for source, link in named if not leads_somewhere(link, ROOT / "README.md")] == []


@pytest.mark.parametrize(
    ("link", "expected"),
    [("b.md", True), ("b.md#whats-new", True), ("b.md#a-comment", False), ("c.md", False), ("#whats-new", False)],
)
def test_a_missing_page_or_heading_is_noticed(tmp_path, link, expected):
    (tmp_path / "a.md").write_text("# A\n")
    (tmp_path / "b.md").write_text("## What's `new`?\n\n```sh\n# A comment\n```\n")
    assert leads_somewhere(link, tmp_path / "a.md") == expected
