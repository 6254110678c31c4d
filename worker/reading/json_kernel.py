"""Compiled code that scans JSON records which differ only in their scalar values.

It converts the numbers that it can convert exactly. Every other value that matters becomes a *token*: the
kernel lists each distinct one once, and the caller decodes it with the ordinary JSON parser.
"""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats, Ints
from cdm.kernels.compiled import hot_kernel, kernel

Bytes = NDArray[np.uint8]

# What each value of a record is. A role of 0 or more is the column of a feature.
IGNORED, TIME, TAG, SCORE = -1, -2, -3, -4
# What a value that is not a token has in `tokens`.
CONVERTED, BELOW_THRESHOLD, AT_THRESHOLD = -1, -2, -3
MOST_TOKENS = 4096
PADDING = bytes(16)
"""Must follow the last record. It ends every scan, so that the kernel needs no bounds checks."""

# The kinds of value. _OTHER is left to the parser, which may find it invalid. _PLAIN_TEXT is valid ASCII.
_INVALID, _OTHER, _PLAIN_TEXT, _INTEGER, _DECIMAL = range(5)
_MOST_DIGITS, _MOST_EXPONENT = 19, 200
_QUOTE, _BACKSLASH, _MINUS, _PLUS, _POINT, _ZERO, _E, _SPACE = b'"\\-+.0e '
# An unsigned index saves numba's check for a negative one.
_U = np.uint64


def _powers_of_ten() -> tuple[NDArray[np.uint64], Floats]:
    """Each power of ten as a 64-bit integer with its top bit set, rounded down, times a power of two."""
    powers = [Fraction(10) ** exponent for exponent in range(-_MOST_EXPONENT, _MOST_EXPONENT + 1)]
    shifts = [int(power * 2**1024).bit_length() - 1024 - 64 for power in powers]
    leads = [int(power / Fraction(2) ** shift) for power, shift in zip(powers, shifts, strict=True)]
    return np.array(leads, np.uint64), np.ldexp(1.0, shifts)


_TEN_LEADS, _TEN_SCALES = _powers_of_ten()
_TWOS = np.ldexp(1.0, np.arange(128))


@kernel
def scan(
    data: Bytes,
    ends: Ints,
    literals: Bytes,
    literal_ends: Ints,
    roles: Ints,
    threshold: float,
    rows: Floats,
    times: Ints,
    tokens: NDArray[np.int16],
    spans: Ints,
) -> tuple[int, int]:
    """Scans the records in `data` until one has another layout. Returns the counts of records and of tokens.

    A record must be the first literal, a value, the second literal, and so on. For each record the kernel
    fills `rows` and `times`, and a column of `tokens` with each value's place in `spans` (its start and end).
    """
    table, found, at = np.full(2 * MOST_TOKENS, -1), 0, 0
    for record in range(len(ends)):
        if found + len(roles) > MOST_TOKENS:
            return record, found
        literal = 0
        for place in range(len(roles) + 1):
            while literal < literal_ends[place]:
                if data[_U(at)] != literals[_U(literal)]:
                    return record, found
                at, literal = at + 1, literal + 1
            if place == len(roles):
                break
            kind, end, number = _value(data, at)
            if kind == _INVALID:
                return record, found
            role, token = roles[place], CONVERTED
            if role >= 0 and kind >= _INTEGER:
                rows[record, role] = number
            elif role == TIME and kind == _INTEGER and 1e11 <= number < 1e14:
                times[record] = int(number)
            elif role == SCORE and kind == _DECIMAL:
                token = AT_THRESHOLD if number >= threshold else BELOW_THRESHOLD
            elif role != IGNORED or kind == _OTHER:
                token = _find_token(data, at, end, table, spans, found)
                found += token == found
            tokens[place, record], at = token, end
        if at != ends[record]:
            return record, found
    return len(ends), found


@hot_kernel
def _value(data: Bytes, at: int) -> tuple[int, int, float]:
    """The kind of the scalar at `at`, where it ends, and its value if it is an _INTEGER or a _DECIMAL."""
    first = data[_U(at)]
    if first == _QUOTE:
        kind, at = _PLAIN_TEXT, at + 1
        while data[_U(at)] != _QUOTE:
            byte = data[_U(at)]
            if byte < _SPACE:
                return _INVALID, at, 0.0
            if byte == _BACKSLASH or byte >= 127:
                kind = _OTHER
            at += 2 if byte == _BACKSLASH else 1
        return kind, at + 1, 0.0
    if first >= ord("a"):  # null, true or false, if it is valid
        while ord("a") <= data[_U(at)] <= ord("z"):
            at += 1
        return _OTHER, at, 0.0
    return _number(data, at)


@hot_kernel
def _number(data: Bytes, at: int) -> tuple[int, int, float]:
    """Like `_value`, for a number. It reads the number as `digits` × 10^`exponent`."""
    is_negative = data[_U(at)] == _MINUS
    start = at + is_negative
    at, digits = _digits(data, start, _U(0))
    if at == start or (data[_U(start)] == _ZERO and at > start + 1):
        return _INVALID, at, 0.0
    kind, exponent, count = _INTEGER, 0, 0 if data[_U(start)] == _ZERO else at - start
    if data[_U(at)] == _POINT:
        kind, start = _DECIMAL, at + 1
        first = start
        while count == 0 and data[_U(first)] == _ZERO:  # leading zeros take no room in `digits`
            first += 1
        at, digits = _digits(data, first, digits)
        if at == start:
            return _INVALID, at, 0.0
        exponent, count = start - at, count + at - first
    if data[_U(at)] | 32 == _E:  # in either case
        sign = data[_U(at + 1)]
        kind, start = _DECIMAL, at + 1 + (sign == _MINUS or sign == _PLUS)  # noqa: SIM109
        at, written = _digits(data, start, _U(0))
        if at == start or at > start + 3:
            return _OTHER, at, 0.0
        exponent += -int(np.int64(written)) if sign == _MINUS else int(np.int64(written))
    if count > _MOST_DIGITS or abs(exponent) > _MOST_EXPONENT:
        return _OTHER, at, 0.0
    if digits == 0:  # the sign of a zero is left to the parser
        return _OTHER if is_negative else kind, at, 0.0
    number = _nearest_float(digits, exponent)
    return kind if number else _OTHER, at, number * (1 - 2 * is_negative)


@hot_kernel
def _digits(data: Bytes, at: int, number: np.uint64) -> tuple[int, np.uint64]:
    """Appends the decimal digits from `at` on to `number`. Returns where they end, and the result."""
    while True:  # eight digits at a time, in one 64-bit word
        word = _U(0)
        for place in range(8):
            word |= _U(data[_U(at) + _U(place)]) << _U(8 * place)
        word ^= _U(0x3030303030303030)
        if (word | (word + _U(0x0606060606060606))) & _U(0xF0F0F0F0F0F0F0F0):
            break
        word = (word * _U(10) + (word >> _U(8))) & _U(0x00FF00FF00FF00FF)
        word = (word * _U(100) + (word >> _U(16))) & _U(0x0000FFFF0000FFFF)
        word = (word * _U(10_000) + (word >> _U(32))) & _U(0xFFFFFFFF)
        at, number = at + 8, number * _U(100_000_000) + word
    while _ZERO <= data[_U(at)] <= _ZERO + 9:
        at, number = at + 1, number * _U(10) + _U(data[_U(at)] - _ZERO)
    return at, number


@hot_kernel
def _nearest_float(digits: np.uint64, exponent: int) -> float:
    """The float nearest to digits × 10^exponent, or 0 if 64 bits of the product do not decide the rounding.

    This is the first step of the Eisel-Lemire algorithm.
    """
    zeros = 1023 + 63 - int(np.float64(digits).view(np.int64) >> 52)  # leading, by the float's exponent
    digits <<= _U(zeros)
    if digits >> _U(63) == 0:  # the conversion to a float rounded up to a power of two
        digits, zeros = digits << _U(1), zeros + 1
    lead, low, half = _TEN_LEADS[_U(exponent + _MOST_EXPONENT)], _U(2**32 - 1), _U(32)
    a, b, c, d = digits >> half, digits & low, lead >> half, lead & low
    # The true product is less than 4 above this, from the rounding of `lead` and of the three smaller terms.
    product = a * c + (a * d >> half) + (b * c >> half)
    spare = _U(10) + (product >> _U(63))
    rest, midpoint = product & ((_U(1) << spare) - _U(1)), _U(1) << (spare - _U(1))
    if midpoint - rest < _U(5):  # unsigned, so false above the midpoint
        return 0.0
    mantissa = np.int64((product >> spare) + _U(rest > midpoint))
    scale: float = _TEN_SCALES[_U(exponent + _MOST_EXPONENT)] * _TWOS[_U(64 + np.int64(spare) - zeros)]
    return float(mantissa) * scale


@hot_kernel
def _find_token(data: Bytes, start: int, end: int, table: Ints, spans: Ints, found: int) -> int:
    """The token with these bytes, from a hash table. A new one is added as number `found`."""
    slot = _U(0)
    for at in range(start, end):
        slot = (slot + _U(data[_U(at)])) * _U(0x9E3779B97F4A7C15)
    slot >>= _U(32)
    while table[slot % _U(2 * MOST_TOKENS)] >= 0:
        token = table[slot % _U(2 * MOST_TOKENS)]
        other, size = spans[token, 0], spans[token, 1] - spans[token, 0]
        same = 0
        while size == end - start and same < size and data[_U(other + same)] == data[_U(start + same)]:
            same += 1
        if same == end - start:
            return int(token)
        slot += _U(1)
    table[slot % _U(2 * MOST_TOKENS)], spans[found, 0], spans[found, 1] = found, start, end
    return found
