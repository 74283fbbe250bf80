"""Finds the partition of a key, as the default partitioner of Java's client does."""

from struct import unpack_from

_M, _MASK = 0x5BD1E995, 0xFFFFFFFF


def partition_of(key: bytes, partition_count: int) -> int:
    """Hashes by murmur2, a word at a time. aiokafka's goes a byte at a time, and costs as much as a whole trade."""
    words, rest = divmod(len(key), 4)
    hashed = 0x9747B28C ^ len(key)
    for word in unpack_from(f"<{words}I", key):
        word = word * _M & _MASK
        hashed = (hashed * _M ^ (word ^ word >> 24) * _M) & _MASK
    if rest:
        hashed = (hashed ^ int.from_bytes(key[-rest:], "little")) * _M & _MASK
    hashed = (hashed ^ hashed >> 13) * _M & _MASK
    return int((hashed ^ hashed >> 15) & 0x7FFFFFFF) % partition_count
