"""Record batches written from Kafka's specification, a piece at a time, so that one can unpack to any size."""

import struct
import sys
import zlib

import lz4.frame
from aiokafka import codec
from aiokafka.record.util import calc_crc32c

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_BLANKS = b" " * 2**20


def _varint(value):
    bits, encoded = value << 1 ^ value >> 63, bytearray()
    while bits > 127:
        encoded.append(bits & 127 | 128)
        bits >>= 7
    return bytes([*encoded, bits])


def _field(content):
    if content is None:
        return [_varint(-1)]
    if isinstance(content, bytes):
        return [_varint(len(content)), content]
    return [_varint(content), *[_BLANKS] * (content // len(_BLANKS)), _BLANKS[: content % len(_BLANKS)]]


def record(delta, key, value, header=None):
    """Its pieces. A number for the key, the value or the header stands for so many blanks."""
    headers = [_varint(0)] if header is None else [_varint(1), *_field(b"name"), *_field(header)]
    pieces = [b"\0\0", _varint(delta), *_field(key), *_field(value), *headers]
    return [_varint(sum(map(len, pieces))), *pieces]


def _through(compressor, pieces):
    return b"".join(map(compressor.compress, pieces)) + compressor.flush()


def _lz4(pieces):
    compressor = lz4.frame.LZ4FrameCompressor(block_linked=False)
    return compressor.begin() + _through(compressor, pieces)


# Kafka's number for each, and its encoder.
CODECS = {
    "gzip": (1, lambda pieces: _through(zlib.compressobj(1, wbits=31), pieces)),
    "snappy": (2, lambda pieces: bytes(codec.snappy_encode(b"".join(pieces), xerial_compatible=False))),
    "snappy in blocks": (2, lambda pieces: codec.snappy_encode(b"".join(pieces))),
    "lz4": (3, _lz4),
    "zstd": (4, lambda pieces: _through(zstd.ZstdCompressor(), pieces)),
}


def batch_of(name, count, pieces=(), *, first=0, compressed=None):
    number, compress = CODECS[name]
    checked = struct.pack(">hiqqqhii", number, count - 1, 0, 0, -1, -1, -1, count) + (compressed or compress(pieces))
    return struct.pack(">qiibI", first, len(checked) + 9, -1, 2, calc_crc32c(checked)) + checked
