"""Nothing here makes a request."""

import pytest

from marginstream.errors import InputError
from marginstream.parameters.sources.addresses import Roots, shown

ROOTS = Roots(["https://files.example/risk", "s3://risk/jscc/"])


@pytest.mark.parametrize(
    "uri",
    [
        "https://files.example/risk/a.zip?signature=1",
        "HTTPS://user:password@FILES.example:443/risk/2026/../a.zip",
        "s3://risk/jscc/2026/a.zip",
    ],
)
def test_an_address_under_a_root_is_admitted(uri):
    assert ROOTS.admit(uri).segments[-1] == "a.zip"


@pytest.mark.parametrize(
    "uri",
    [
        "https://files.example/risky/a.zip",
        "https://files.example/risk/../a.zip",
        "https://files.example/risk/%2e%2e/a.zip",
        "https://files.example/risk/..%2fa.zip",
        "https://files.example/risk/%252e%252e/a.zip",
        "https://files.example/risk/..;/a.zip",
        "https://files.example/risk/..\\a.zip",
        "https://files.example@other.example/risk/a.zip",
        "https://files.example.other.example/risk/a.zip",
        "https://files.example:8443/risk/a.zip",
        "https://files.example:port/risk/a.zip",
        "http://files.example/risk/a.zip",
        "s3://risk/jscc/../a.zip",
        "s3://risk/jscc2/a.zip",
        "s3://risk2/jscc/a.zip",
        "zip://a.csv::s3://risk/jscc/a.zip",
        "ftp://files.example/risk/a.zip",
        "file:///risk/a.zip",
        "file:///risk/%00",
        "risk/a.zip",
    ],
)
def test_any_other_is_refused(uri):
    with pytest.raises(InputError):
        ROOTS.admit(uri)


def test_links_and_steps_up_are_resolved(tmp_path):
    (tmp_path / "real root").mkdir()
    root = tmp_path / "root"
    root.symlink_to("real root")
    (root / "out").symlink_to(tmp_path)
    (root / "latest").symlink_to("a.csv")
    roots = Roots([str(root)])
    assert roots.admit((tmp_path / "real root" / "latest").as_uri()) == tmp_path.resolve() / "real root" / "a.csv"
    for uri in (f"{root}/out/a.csv", f"{root.as_uri()}/%2e%2e/a.csv", f"{root}2/a.csv"):
        with pytest.raises(InputError, match="outside every --parameter-root"):
            roots.admit(uri)


def test_with_no_root_only_local_files_are_admitted(tmp_path):
    assert Roots([]).admit(f"file://localhost{tmp_path}/a.csv") == tmp_path.resolve() / "a.csv"
    for uri in ("https://files.example/a.csv", "s3://risk/a.csv", "file://files.example/a.csv"):
        with pytest.raises(InputError):
            Roots([]).admit(uri)


@pytest.mark.parametrize("root", ["", "ftp://files.example/", "s3://"])
def test_a_root_that_could_admit_nothing_is_refused(root):
    with pytest.raises(InputError):
        Roots([root])


@pytest.mark.parametrize(
    ("uri", "expected"),
    [
        ("https://me:s3cr3t@files.example:8443/a.zip?token=s3cr3t#s3cr3t", "https://files.example:8443/a.zip"),
        ("https://files.example/a.zip?who=me@home&token=s3cr3t", "https://files.example/a.zip"),
        ("s3://KEY:s3c/r3t@risk/a.zip", "s3://risk/a.zip"),
        ("https://me:s3c?r3t@files.example/a.zip", "https://me"),
        ("me:s3cr3t@files.example/a.zip", "files.example/a.zip"),
        ("file:///home/me@work/a.zip", "file:///home/me@work/a.zip"),
    ],
)
def test_credentials_and_queries_are_never_shown(uri, expected):
    assert shown(uri) == expected
