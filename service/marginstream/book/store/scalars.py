"""Reads the plainest forms of JSON's values. Each part takes the addresses of a value and of its message's end.

None reads past that end, and each gives NONE for a form that it does not know, valid or not.
"""

from marginstream.book.store.layout import NONE
from marginstream.native.machine import byte_at, part

QUOTE, BACKSLASH, COMMA, COLON, MINUS, POINT, OPEN_CURLY, CLOSE_CURLY, OPEN_SQUARE = b'"\\,:-.{}['
_SPACE, _ZERO, _PLUS, _BACKTICK, _T, _U, _Z = b" 0+`TuZ"
_SPACES = sum(1 << byte for byte in b" \t\n\r")
ASCII_MAX, BYTE_MAX = 126, 255
_LETTERS_MAX = 12
# Within these, a time goes through a float and keeps its microseconds, so the two ways of reading one agree.
_FIRST_YEAR, _LAST_YEAR = 1971, 2099


def word_code(word: str) -> int:
    return sum((ord(letter) - _BACKTICK) << 5 * place for place, letter in enumerate(reversed(word)))


@part
def either(value: int, first: int, second: int) -> bool:
    """numba's `in` is slow to compile."""
    return (value == first) | (value == second)


@part
def peek(at: int, end: int) -> int:
    return byte_at(at) if at < end else NONE


@part
def past_space(at: int, end: int) -> int:
    while at < end and byte_at(at) <= _SPACE and _SPACES >> byte_at(at) & 1:
        at += 1
    return at


@part
def past_string(at: int, end: int, highest: int) -> int:
    r"""One with no byte above `highest`, and no escape but, with BYTE_MAX, what starts as \u."""
    if peek(at, end) != QUOTE:
        return NONE
    for inside in range(at + 1, end):
        byte = byte_at(inside)
        if byte == QUOTE:
            return inside + 1
        if byte < _SPACE or byte > highest:
            break
        if byte == BACKSLASH and (highest != BYTE_MAX or peek(inside + 1, end) != _U):
            break
    return NONE


@part
def escaped_at(at: int, end: int) -> int:
    r"""The character that \u and four hex digits stand for, unless it is half of a pair."""
    code = 0
    for inside in range(at + 2, at + 6):
        digit, letter = peek(inside, end) - _ZERO, (peek(inside, end) | _SPACE) - _BACKTICK
        if not (0 <= digit <= 9 or 1 <= letter <= 6):
            return NONE
        code = code * 16 + (digit if digit <= 9 else letter + 9)
    return NONE if 0xD800 <= code < 0xE000 else code


@part
def past_letters(at: int, end: int) -> int:
    while _BACKTICK < peek(at, end) <= _BACKTICK + 26:
        at += 1
    return at


@part
def code_of(at: int, end: int) -> int:
    """The `word_code` of all that lies between, if that is a few small letters."""
    code = 0
    for inside in range(at, end):
        letter = byte_at(inside) - _BACKTICK
        if not 0 < letter <= 26 or inside - at == _LETTERS_MAX:
            return NONE
        code = code << 5 | letter
    return code


@part
def past_digits(at: int, end: int) -> int:
    while 0 <= peek(at, end) - _ZERO <= 9:
        at += 1
    return at


@part
def past_integer(at: int, end: int, digits_max: int) -> int:
    first = at + (peek(at, end) == MINUS)
    past = past_digits(first, end)
    return past if 0 < past - first <= digits_max and (past == first + 1 or byte_at(first) != _ZERO) else NONE


@part
def number_in(at: int, count: int) -> int:
    """Of so many digits."""
    value = 0
    for inside in range(at, at + count):
        digit = byte_at(inside) - _ZERO
        if not 0 <= digit <= 9:
            return NONE
        value = value * 10 + digit
    return value


@part
def past_flat_object(at: int, end: int) -> int:
    """Where it ends, if it is valid and holds no other."""
    at += 1
    while NONE < at < end and not either(byte_at(at), OPEN_CURLY, OPEN_SQUARE):
        if byte_at(at) == CLOSE_CURLY:
            return at + 1
        at = past_string(at, end, BYTE_MAX) if byte_at(at) == QUOTE else at + 1
    return NONE


@part
def _days_since_1970(year: int, month: int, day: int) -> int:
    """Every fourth of the years that are read is a leap year."""
    last_day = 28 + (year % 4 == 0) if month == 2 else 30 + (month + month // 8) % 2
    if not (_FIRST_YEAR <= year <= _LAST_YEAR and 1 <= month <= 12 and 1 <= day <= last_day):
        return NONE
    # In years that start in March, from that of 1968.
    years = year - 1968 - (month < 3)
    return years * 365 + years // 4 + (153 * ((month + 9) % 12) + 2) // 5 + day - 672


@part
def _minutes_of(at: int) -> int:
    hour, minute = number_in(at, 2), number_in(at + 3, 2)
    return hour * 60 + minute if 0 <= hour < 24 and 0 <= minute < 60 and byte_at(at + 2) == COLON else NONE


@part
def time_in(at: int, end: int) -> int:
    """All that lies between, as 2026-12-25T09:00:01.004+09:00, in microseconds since 1970, if it is no finer."""
    if end - at < 20 or byte_at(at + 4) != MINUS or byte_at(at + 7) != MINUS:
        return NONE
    days = _days_since_1970(number_in(at, 4), number_in(at + 5, 2), number_in(at + 8, 2))
    minutes, second = _minutes_of(at + 11), number_in(at + 17, 2)
    if min(days, minutes, second) < 0 or second > 59 or byte_at(at + 10) != _T or byte_at(at + 16) != COLON:
        return NONE
    zone, nanoseconds = at + 19, 0
    if byte_at(zone) == POINT:
        zone = past_digits(at + 20, end)
        places = zone - at - 20
        if not 0 < places <= 9:
            return NONE
        nanoseconds = number_in(at + 20, places)
        for _ in range(places, 9):
            nanoseconds *= 10
        if nanoseconds % 1000:
            return NONE
    sign = peek(zone, end)
    if end - zone == 6 and either(sign, _PLUS, MINUS) and _minutes_of(zone + 1) != NONE:
        minutes += _minutes_of(zone + 1) * (1 if sign == MINUS else -1)
    elif end - zone != 1 or sign != _Z:
        return NONE
    return ((days * 1440 + minutes) * 60 + second) * 10**6 + nanoseconds // 1000
