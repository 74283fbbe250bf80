"""Archives of endless repetition are refused before a reader sees them, and real files that pack well are not."""

import gzip
import io
import json
import random
import zipfile

import pytest

from marginstream.errors import InputError
from marginstream.formats.containers import members
from tests.parameters.deliveries import zipped
from tests.support.hand_market import POSITION_NAMES


def content_of(archive):
    with members(io.BytesIO(archive), "file")[0].open() as stream:
        return stream.read()


@pytest.mark.parametrize(
    "make",
    [
        lambda: gzip.compress(b"\n" * 2_000_000),
        lambda: gzip.compress(b"\r" * 2_000_000, compresslevel=1),
        lambda: gzip.compress(b"A,X,1\nB,Y,2\n" * 700_000),
        lambda: gzip.compress(b"".join(b"%d," % number for number in range(5000)) * 40) * 100,
        lambda: zipped({"a": b"A,X,1\n" * 1_200_000}, zipfile.ZIP_DEFLATED),
        lambda: zipped(dict.fromkeys("abcd", b"\n" * 1_000_000), zipfile.ZIP_DEFLATED),
    ],
    ids=["line feeds", "packed loosely", "two rows", "a long row", "zip", "spread over members"],
)
def test_endless_repetition_is_refused_before_it_is_read(make):
    with pytest.raises(InputError, match=r"^file: unpacks to the same content over and over"):
        members(io.BytesIO(make()), "file")[0].head()


def test_an_odd_byte_here_and_there_does_not_hide_it():
    with pytest.raises(InputError, match="over and over"):
        content_of(gzip.compress(b"".join(b"\n" * 20_000 + b"%d" % number for number in range(100))) * 100)


def test_nor_does_a_mixture_of_line_ends():
    draw = random.Random(1)
    blank = b"".join(draw.choice([b"\n", b"\r\n"]) * draw.randrange(300) for _ in range(10_000))
    with pytest.raises(InputError, match="over and over"):
        content_of(gzip.compress(blank, compresslevel=1))


def empty_rows_of_a_spreadsheet():
    return b"account,instrument,net\r\nA,X,1\r\n" + b",,\r\n" * 1_048_574


def indented_json():
    position = json.dumps(dict.fromkeys(POSITION_NAMES.split(","), "") | {"AccountID": "%d"}, indent=16).encode()
    return b",\n".join(position % number for number in range(50_000))


def scenarios_of_zero():
    scenarios = b"".join(b"3,HSPL,%d,H,0\r\n" % day for day in range(20210101, 20210101 + 1250))
    return b"".join(b"1,INSTRUMENT,%d\r\n" % code + scenarios for code in range(1000))


@pytest.mark.parametrize("make", [empty_rows_of_a_spreadsheet, indented_json, scenarios_of_zero])
def test_a_real_file_that_packs_well_is_read_whole(make):
    content = make()
    archive = gzip.compress(content, compresslevel=6)
    assert len(content) > 75 * len(archive)
    assert content_of(archive) == content
