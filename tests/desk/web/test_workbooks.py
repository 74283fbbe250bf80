"""The .xlsx form of the exports, read back by another library than the one that writes it."""

import asyncio
import io

import openpyxl

from marginstream.desk.api.routes import ROUTES
from marginstream.desk.web import export_files
from tests.desk.accounts import account


async def rows_of(client, route):
    async with client.session.get(f"/v1/{route}.xlsx") as response:
        assert response.status == 200
        titles, *rows = openpyxl.load_workbook(io.BytesIO(await response.read())).active.rows
    return [{title.value: cell for title, cell in zip(titles, row, strict=True)} for row in rows]


async def test_names_are_text_and_amounts_are_numbers_unless_they_would_lose_digits(bench, client):
    names = ["0012345", "=1+1", "1E5", "<r><t>x</t></r>", "https://example.com", "{=A1}", "髙橋 花子"]
    for lots, name in zip(range(9, 0, -1), names, strict=False):
        bench.send(*account(name, {"N1": lots}, 10_000))
    bench.send(
        *account("rich", {"N1": 1}),
        b'{"type":"collateral","time":"2025-01-06T00:00:00Z","firm":"F","account":"rich","currency":"JPY",'
        b'"amount":123456789012345.678901}',
    )
    *rows, rich = await rows_of(client, "accounts")
    assert [(row["account"].value, row["account"].data_type, row["account"].hyperlink) for row in rows] == [
        (name, "s", None) for name in names
    ]
    assert [rows[0][column].value for column in ("requirement", "headroom", "use")] == [9000, 1000, 0.9]
    assert rich["collateral"].value == "123456789012345.678901"


def test_every_export_has_both_forms():
    paths = [route.path for route in ROUTES]
    assert {path[:-4] for path in paths if path.endswith(".csv")} == {path[:-5] for path in paths if ".xlsx" in path}


async def test_more_rows_than_a_sheet_holds_are_refused(bench, client, monkeypatch):
    monkeypatch.setattr(export_files, "SHEET_ROWS_MAX", 1)
    bench.send(*account("A", {"N1": 1}))
    assert len(await rows_of(client, "accounts")) == 1
    bench.send(*account("B", {"N1": 1}))
    async with client.session.get("/v1/accounts.xlsx") as response:
        assert (response.status, "export CSV" in await response.text()) == (422, True)


async def test_a_workbook_holds_up_only_other_workbooks_and_ends_with_its_client(bench, client, monkeypatch):
    writing, left = asyncio.Event(), asyncio.Event()

    async def endless(rows):
        writing.set()
        try:
            yield next(rows)
            await asyncio.Event().wait()
        finally:
            left.set()

    with monkeypatch.context() as patched:
        patched.setattr(export_files, "paced", endless)
        first = asyncio.create_task(rows_of(client, "calls"))
        await writing.wait()
        await client.ask("accounts")
        async with client.session.get("/v1/breaks.xlsx") as response:
            assert response.status == 503
        first.cancel()
        await left.wait()
    assert await rows_of(client, "breaks") == []
