"""The kernel that reads plain trades may leave any message, but what it does read must be what msgspec reads."""

import json
import random

import msgspec
import numpy as np
import pytest

from marginstream.book.facts import microseconds
from marginstream.book.store import reading
from marginstream.book.store.trades import trade_hash
from marginstream.messages import AccountId, Refusal, Trade, decode_change
from marginstream.messages.fields import Name, OptionalName
from marginstream.native.machine import address_of
from marginstream.native.packed import Packed
from tests.support.changes import snapshot, trade

DESCRIBED = {"product": "N}1", "type": "OOP", "period": "202703", "right": "C", "strike": 38000.5}
PLAIN = [
    trade("T-1", "N1", -3),
    trade("x" * 100, DESCRIBED, 9_999_999_999, "2026-12-25T09:00:01.004+09:00", house="CME", customer="顧客"),
    trade("e", "日経", 1, firm="A|B%7C", account="é\x7f߿ࠀ\uffff"),
    trade("g", "N1", 0, "2024-02-29T23:59:59.123456000Z", gross="short", revision=0),
    trade("n", "N1", 10, "1999-12-31T00:00:00.5-03:30", gross=None),
]


def read_all(payloads):
    """For each, None or (key, id, instrument's JSON, time, kind, quantity, hash)."""
    records = Packed.of((None, payload) for payload in payloads)
    reads, _keys = reading.read_trades(address_of(records.data), len(records.data), records.table)
    found = []
    for index, read in enumerate(reads.view(reading.Read.dtype).view(np.recarray)[:, 0]):
        if not read.is_plain:
            found.append(None)
            continue
        key, trade_id, instrument = (reading.text_of(reads, index, name) for name in ("key", "id", "instrument"))
        found.append((key, trade_id, instrument, read.time, read.kind, read.quantity, read.trade_hash))
    return found


def could_be_known(key, instrument):
    """The book uses a read only if its account and spelling are ones that the full decoder has passed."""
    try:
        msgspec.convert(AccountId.split(key.decode()), tuple[Name, Name, Name, OptionalName])
        if AccountId.from_key(key).key() != key:
            return None
        return decode_change(json.dumps(trade("a", None, 1)).encode().replace(b"null", instrument)).instrument
    except (ValueError, AttributeError, Refusal):
        return None


def check(payloads):
    """Returns how many were read."""
    count = 0
    for payload, read in zip(payloads, read_all(payloads), strict=True):
        if read is None or (instrument := could_be_known(read[0], read[2])) is None:
            continue
        try:
            change = decode_change(payload)
        except Refusal as refusal:
            pytest.fail(f"{payload!r} was read, and the decoder says {refusal}")
        assert isinstance(change, Trade), payload
        key, trade_id = change.account_id().key(), change.id.encode()
        kind = [None, "long", "short"].index(change.gross)
        expected = (key, trade_id, change.instrument, microseconds(change.time), kind, change.quantity)
        assert (*read[:2], instrument, *read[3:]) == (*expected, trade_hash(key, trade_id)), payload
        assert change.revision == 0, payload
        count += 1
    return count


def forms_of(change):
    for layout in ({"ensure_ascii": True}, {"separators": (",", ":")}, {"indent": "\t", "sort_keys": True}):
        yield json.dumps(change, **{"ensure_ascii": False} | layout).encode()


def test_trades_are_read_as_producers_write_them():
    payloads = [form for change in PLAIN for form in forms_of(change)]
    assert check(payloads) == len(payloads)


@pytest.mark.parametrize(
    "change",
    [
        snapshot(1, {"N1": 1}),
        trade("a", "N1", 1, revision=1),
        trade("a", "N1", 5.0),
        trade("a", "N1", 10**10),
        trade("x" * 101, "N1", 1),
        trade('"', "N1", 1),
        trade("a", "N1", 1, account="A\nB"),
        trade("a", "N1", 1, "2026-12-25T09:00:01"),
        trade("a", "N1", 1, "2025-02-29T09:00:01Z"),
        trade("a", "N1", 1, "2026-12-25T09:00:01.000000400Z"),
        trade("a", "N1", 1, side="sell"),
        trade("a", "N1" * 2500, 1),
    ],
)
def test_anything_else_is_left(change):
    assert read_all([*forms_of(change), b"", None]) == [None] * 5


def test_every_day_and_offset_gives_the_decoders_time():
    draw, stamps = random.Random(1), []
    for year in (1970, 1971, 1999, 2000, 2024, 2026, 2099, 2100):
        for month in range(14):
            for day in range(33):
                clock = f"{draw.randrange(25):02}:{draw.randrange(61):02}:{draw.randrange(61):02}"
                fraction = (
                    "." + "".join(draw.choices("0459999", k=draw.randrange(8))) + "0" * draw.randrange(4)
                    if draw.random() < 0.8
                    else ""
                )
                zone = draw.choice(["Z", f"{draw.choice('+-')}{draw.randrange(25):02}:{draw.randrange(61):02}"])
                stamps.append(f"{year}-{month:02}-{day:02}T{clock}{fraction}{zone}")
    assert check([json.dumps(trade("a", "N1", 1, stamp)).encode() for stamp in stamps]) > 1500


def test_a_damaged_message_is_left_or_read_as_the_decoder_reads_it():
    draw, payloads = random.Random(2), []
    forms = [form for change in PLAIN for form in forms_of(change)]
    pieces = [*(bytes([byte]) for byte in b'"\\,:{}[]-+.0159eEZT \n\x00\x7f\x80\xff|%az'), b"", b"null", b',"id":"b"']
    pieces += [rb"\u007c", rb"\u0000", rb"\u00E9", rb"\ud83d", rb"\ude42", rb"\u12", rb"\u00:0", rb"\u00@g"]
    for _ in range(40_000):
        payload = draw.choice(forms)
        for _ in range(draw.choice([1, 1, 2, 3])):
            at = draw.randrange(len(payload) + 1)
            payload = payload[:at] + draw.choice(pieces) + payload[at + draw.choice([0, 1, 1, 4]) :]
        payloads.append(payload)
    payloads += [form[:end] for form in forms for end in range(len(form))]
    assert check(payloads) > 1000
