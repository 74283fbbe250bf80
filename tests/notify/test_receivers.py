"""Addresses as people write them, text that stays text, and `--test`."""

import logging

import pytest

from marginstream.errors import InputError
from marginstream.notify.receivers import inert, read_receivers
from marginstream.notify.wording import Kind
from tests.support.in_process import command
from tests.support.receivers import SECRET, MailServer, WebServer


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("json://127.0.0.1/a", ["json"]),
        ('"json://127.0.0.1/a", json://127.0.0.1/b,desk=json://127.0.0.1/c', ["json", "json-2", "desk"]),
        ("# Risk\r\n\r\nmailto://127.0.0.1?from=a@example.com&to=b@example.com,c@example.com # both\r\n", ["mailto"]),
    ],
)
def test_each_address_gets_a_name(text, names):
    assert [receiver.name for receiver in read_receivers(text, "urls")] == names


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("# none\n", "urls: there is no address"),
        (f"json://127.0.0.1\n{SECRET}", "urls, line 2, address 1: this is not an address"),
        (f"json://127.0.0.1 {SECRET}://127.0.0.1", "urls, line 1, address 2: Apprise does not know"),
        (f"https://127.0.0.1/{SECRET}", "jsons://HOST/PATH"),
        (f"slack://{SECRET}", "missing or wrong"),
        (f"mailto://127.0.0.1?from=a@example.com&to={SECRET}", "missing or wrong"),
        (f"json://127.0.0.1/{SECRET} json://127.0.0.1/{SECRET}", "given before"),
        (f"a=json://127.0.0.1/{SECRET} a=json://127.0.0.1", "given before"),
    ],
)
def test_a_bad_address_is_refused_and_not_shown(text, said, capsys, monkeypatch):
    # caplog would also catch the loggers that pass nothing on, so this handler stands where the product's does.
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler()])
    with pytest.raises(InputError, match=said) as refused:
        read_receivers(text, "urls")
    assert SECRET not in f"{refused.value}{capsys.readouterr()}"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("@channel <!here> <at>x</at> &amp;", "＠channel ＜!here＞ ＜at＞x＜/at＞ ＆amp;"),
        ("**a** _b_ `c` ~d~ [e](http://f) ||g|| #h", "＊＊a＊＊ ＿b＿ ｀c｀ ～d～ ［e］(http：//f) ｜｜g｜｜ ＃h"),
        (":smile: 1:100: :-)", "：smile: 1：100: ：-)"),
        ("Call, 11:30:00 JST: 山田_太郎 A_1-2 owes -1,000.50 (80%).", None),
    ],
)
def test_nothing_is_left_for_a_chat_service_to_act_on(text, expected):
    assert inert(text) == (expected or text)


def test_an_address_cannot_make_a_failure_count_as_sent_or_a_name_count_as_html():
    with WebServer() as web, MailServer() as mail:
        hook, html = read_receivers(f"{web.address}?optional=yes {mail.address}&format=html", "urls")
        web.status = 401
        assert hook.send("T", "x", Kind.CALL) == "it answered with status 401"
        assert html.send("T", "<b>A</b>", Kind.CALL) is None
    assert "&lt;b&gt;A" in mail.mails[0].get_body(["html"]).get_content()


def test_a_test_message_goes_to_each_receiver_of_a_file_saved_on_windows(tmp_path):
    with WebServer() as web, MailServer() as mail:
        (tmp_path / "urls").write_text(f"{web.address}\r\nrisk={mail.address}\r\n", "utf-16")
        assert command("notify", "--test", "--notify-url-file", tmp_path / "urls").err == "json: sent\nrisk: sent\n"
        assert [post["title"] for post in web.posts] == [one["Subject"] for one in mail.mails] == ["marginstream: Test"]
        web.status = 500
        said = command("notify", "--test", "--notify-url-file", tmp_path / "urls", status=3).err
        assert said == "json: not sent: it answered with status 500\nrisk: sent\n"


def test_it_does_not_start_with_nobody_to_tell(monkeypatch):
    monkeypatch.delenv("MARGINSTREAM_NOTIFY_URL", raising=False)
    assert "MARGINSTREAM_NOTIFY_URL" in command("notify", status=1).err
    assert SECRET not in command("notify", "--notify-url-file", f"json://127.0.0.1/{SECRET}", status=1).err
