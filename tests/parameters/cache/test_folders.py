from pathlib import Path

import pytest

from marginstream.parameters import default_cache_folder


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, "/home/risk/.cache/marginstream/parameters"),
        ({"XDG_CACHE_HOME": ""}, "/home/risk/.cache/marginstream/parameters"),
        ({"XDG_CACHE_HOME": "/fast"}, "/fast/marginstream/parameters"),
        ({"XDG_CACHE_HOME": "/fast", "MARGINSTREAM_CACHE_DIR": "/own"}, "/own"),
    ],
)
def test_the_cache_is_where_the_manual_says(monkeypatch, variables, expected):
    monkeypatch.delenv("MARGINSTREAM_CACHE_DIR")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    for name, value in {"HOME": "/home/risk", **variables}.items():
        monkeypatch.setenv(name, value)
    assert default_cache_folder() == Path(expected)


def test_a_user_with_no_home_has_no_cache(monkeypatch):
    def unknown_user(uid):
        raise KeyError(uid)

    for name in ("MARGINSTREAM_CACHE_DIR", "XDG_CACHE_HOME", "HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("pwd.getpwuid", unknown_user)
    assert default_cache_folder() is None
