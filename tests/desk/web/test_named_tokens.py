"""The access file, and the log of who asked what."""

import logging

import aiohttp
import pytest

from marginstream.desk.web.access_file import AccessFile, parse_grants, token_digest
from marginstream.errors import InputError
from tests.desk.accounts import account

OLD, NEW, SINGLE = "old-0123456789abcdef", "new-0123456789abcdef", "single-0123456789abcdef"


def entry(token, name="orders", firms='["F"]'):
    return f'[tokens.{name}]\ntoken = "{token}"\nfirms = {firms}\n'


async def status_of(session, token, path="account?firm=F&account=A"):
    async with session.get(f"/v1/{path}", headers={"Authorization": f"Bearer {token}"}) as response:
        return response.status


async def test_a_token_is_replaced_without_a_restart(bench, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("marginstream.desk.web.access_file.READ_INTERVAL_S", 0)
    bench.send(*account("A", {"N1": 1}))
    (path := tmp_path / "access.toml").write_text(entry(OLD))
    async with bench.serve(token=SINGLE, file=AccessFile(path)) as url, aiohttp.ClientSession(url) as session:
        for text, expected in [
            (entry(OLD), [200, 401, 200]),
            (entry(OLD) + entry(NEW, "next"), [200, 200, 200]),
            (entry(NEW), [401, 200, 200]),
            (entry(OLD) + "[", [401, 200, 200]),
            ("", [401, 401, 200]),
        ]:
            path.write_text(text)
            assert [await status_of(session, token) for token in (OLD, NEW, SINGLE)] == expected
    assert caplog.text.count("the access file is faulty") == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (entry("short"), "tokens.orders: a token is at least 16"),
        (entry(OLD) + entry(OLD, "b"), "tokens.b: has the same token as tokens.orders"),
        (entry(OLD).replace("firms", "firm"), "unknown field `firm`"),
        (f'[tokens.orders]\ntoken = "{OLD}"', "missing required field `firms`"),
        *((entry(OLD, firms=firms), "either a list of names") for firms in ('"F"', '["all"]', '["*"]', '[" "]')),
        (entry(OLD, firms="[12345]"), "Expected `str`"),
        (f'{OLD} = "orders"', "only tables"),
        (f"[tokens.orders]\ntoken = {OLD}", "line 2"),
    ],
)
def test_a_faulty_file_is_refused_without_quoting_a_token(text, cause):
    with pytest.raises(InputError) as refused:
        parse_grants(text.encode(), "access.toml")
    assert cause in str(refused.value) and OLD not in str(refused.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp932"])
def test_a_file_saved_on_windows_is_read(encoding):
    text = entry(OLD, '"発注"', '["１２３", "大和"]').replace("\n", "\r\n")
    user = parse_grants(text.encode(encoding), "access.toml").tokens[token_digest(OLD)]
    assert (user.name, user.firms.names) == ("発注", {"123", "大和"})


async def test_each_question_is_logged_once_and_its_repeats_are_counted(bench, tmp_path, caplog):
    caplog.set_level(logging.INFO, "marginstream")
    (path := tmp_path / "access.toml").write_text(entry(OLD))
    async with bench.serve(file=AccessFile(path)) as url, aiohttp.ClientSession(url) as session:
        for start in range(20):
            await status_of(session, OLD, f"accounts?search=x&start={start}")
        for asked in ("account?firm=G&account=A", *["accounts.csv?flag=breaks"] * 2, f"totals?token={OLD}"):
            await status_of(session, OLD, asked)
        await status_of(session, NEW)
    lines = [vars(record) for record in caplog.records if record.name.endswith("request_log")]
    fields = ("user", "route", "search", "flag", "firm", "account", "status", "repeats")
    assert [tuple(line[field] for field in fields if field in line) for line in lines] == [
        ("orders", "/v1/accounts", "x", 200),
        ("orders", "/v1/account", "G", "A", 403),
        ("orders", "/v1/accounts.csv", "breaks", 200),
        ("orders", "/v1/accounts.csv", "breaks", 200),
        ("orders", "/v1/totals", 400),
        ("/v1/account", 401),
        ("orders", "/v1/accounts", "x", 200, 19),
    ]
    assert OLD not in str(lines) and NEW not in str(lines)
