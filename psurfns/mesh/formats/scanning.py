"""Numbers out of text and bytes, a whole array at a time. No count is believed before its data is seen."""

import re
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from psurfns.support.arrays import Array, expand_ranges
from psurfns.support.text import decode_text, wide_or_marked_encoding

_DIGIT_VALUES = np.array(["0123456789abcdef".find(chr(byte).lower()) for byte in range(256)], np.int8)


class Garbled(Exception):
    """The file breaks the rules of its format. The message says how."""


def plain_text(data: bytes) -> bytes:
    """A text file in any encoding as UTF-8, with plain newlines and spaces, and no padding at its end."""
    return decode_text(data).replace("\xa0", " ").replace("\ufeff", "").rstrip("\0\x1a").encode()


def unmarked(data: bytes) -> bytes:
    """`plain_text` of a file that is certainly text; any other may hold binary data, and is left as it is."""
    return plain_text(data) if wide_or_marked_encoding(data) or b"\n" not in data else data


def quoted(word: bytes) -> str:
    """A short, printable piece of a file."""
    return repr(word[:30].decode(errors="replace"))


def numbers(text: bytes) -> Array:
    """All the numbers in `text`, as float64. Fortran's exponents and decimal commas are understood."""
    values = _parse(text)
    if values is None:
        spelled = text.translate(bytes.maketrans(b"dD", b"ee"))
        values = _parse(spelled if b"." in text else spelled.replace(b",", b"."))
    if values is None:
        stray = re.search(rb"(?<!\S)(?![-+]?(\d++\.?\d*+|\.\d++)([eEdD][-+]?\d++)?(?!\S))\S+", text)
        raise Garbled(f"{quoted(stray[0] if stray else text)} stands where a number belongs")
    return values


def _parse(text: bytes) -> Array | None:
    if not text or text.isspace():
        return np.empty(0)
    if b"\0" in text:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # older NumPy only warns when it stops before the end
        try:
            return np.fromstring(text, sep=" ")
        except (ValueError, DeprecationWarning):
            return None


def whole(values: Array) -> Array:
    """`values` as int64, which they must be able to be."""
    with np.errstate(invalid="ignore"):
        integers = values.astype(np.int64)
        if values.dtype.kind == "f" and (wrong := integers != values).any():
            raise Garbled(f"{values[wrong][0]:g} stands where an index or a count belongs")
    return integers


def count_of(word: bytes | str | None) -> int:
    """The count that `word` spells."""
    text = (word.encode() if isinstance(word, str) else word or b"").strip()
    if not text.isdigit() or len(text) > 18:
        raise Garbled(f"{quoted(text)} stands where a count belongs")
    return int(text)


def hexadecimals(text: bytes) -> Array:
    """All the numbers in `text`, which are whole and of base 16."""
    digits = _DIGIT_VALUES[np.frombuffer(text.translate(None, b" \t\r\n"), np.uint8)]
    starts, ends = word_starts(text), len(text) - word_starts(text[::-1])[::-1]
    lengths = ends - starts
    if (digits < 0).any() or lengths.max(initial=0) > 15:
        raise Garbled("something else stands where hexadecimal numbers belong")
    values, firsts = np.zeros(len(lengths), np.int64), np.cumsum(lengths) - lengths
    for place in range(lengths.max(initial=0)):
        longer = lengths > place
        values[longer] = 16 * values[longer] + digits[firsts[longer] + place]
    return values


def word_starts(text: bytes) -> Array:
    """The position of the first byte of each word."""
    solid = np.frombuffer(b" " + text, np.uint8) > ord(" ")
    return np.flatnonzero(solid[1:] > solid[:-1])


def table(text: bytes) -> tuple[Array, Array, Array]:
    """The numbers in `text`; and for each line that has any, the index of its first and how many it has."""
    values, words = numbers(text), word_starts(text)
    if len(values) != len(words):
        raise Garbled("some numbers run into each other")
    ends = np.r_[np.searchsorted(words, np.flatnonzero(np.frombuffer(text, np.uint8) == 10)), len(words)]
    widths = np.diff(ends, prepend=0)
    return values, (ends - widths)[widths > 0], widths[widths > 0]


def leading_columns(text: bytes, width: int, complete: bool = False) -> Array:
    """The first `width` numbers of each line that has any. Unless they must be `complete`, missing ones are zero."""
    values, starts, widths = table(text)
    if complete and (widths < width).any():
        raise Garbled(f"a line has {widths.min()} numbers where {width} belong")
    columns = np.arange(width)
    return np.where(columns < widths[:, None], values[np.minimum(starts[:, None] + columns, len(values) - 1)], 0.0)


def counted_lists(values: Array, count: int, extra: int = 0) -> tuple[Array, Array]:
    """The sizes and the joined items of the `count` lists that make up `values`.

    Each is led by its size, and has `extra` items more than that says.
    """
    values = whole(values)
    if not 0 <= count <= len(values):
        raise Garbled(f"it ends before the last of its {count} faces or cells")
    stride = int(values[:1].sum()) + 1 + extra
    if stride > extra and stride * count == len(values) and (values[::stride] == stride - 1 - extra).all():
        lists = values.reshape(count, stride)
        return lists[:, 0] + extra, lists[:, 1:].ravel()
    items, leads, position = values.data, [], 0
    for _ in range(count):
        if position >= len(items) or not 0 <= items[position] < len(items) - position - extra:
            raise Garbled(f"it ends before the last of its {count} faces or cells")
        leads.append(position)
        position += items[position] + 1 + extra
    if position < len(items):
        raise surplus(f"{count} faces or cells")
    starts = np.array(leads, np.int64)
    return values[starts] + extra, values[expand_ranges(starts + 1, values[starts] + extra)]


def check_count(announced: int, found: int, things: str) -> None:
    """Raise `Garbled` unless the file has as many `things` as it says."""
    if announced != found:
        raise Garbled(f"it announces {announced} {things}, but has {found}")


def surplus(announced: str) -> Garbled:
    """The refusal of data beyond what the file announces."""
    return Garbled(f"more follows the {announced} that it announces")


def is_padding(data: bytes) -> bool:
    """Whether these bytes are only such as writers and transfers leave at the end of a file."""
    return not data.strip(b" \t\r\n\0\x1a")


class Stream:
    """A place in a file that has lines of text between its arrays. The arrays are text or binary."""

    def __init__(self, data: bytes, position: int = 0, byte_order: str = "") -> None:
        self.data, self.position = data, position
        self.byte_order = byte_order  # "<" or ">"; empty for text

    @cached_property
    def _word_starts(self) -> Array:
        return word_starts(self.data)

    @property
    def rest(self) -> bytes:
        """All that has not been read."""
        return self.data[self.position :]

    def line(self) -> bytes:
        """The next line, which may be blank."""
        end = self.data.find(b"\n", self.position)
        end = len(self.data) if end < 0 else end
        line, self.position = self.data[self.position : end], min(end + 1, len(self.data))
        return line.strip()

    def words(self) -> list[bytes]:
        """The words of the next line that has any; none at the end of the file."""
        while self.position < len(self.data):
            if words := self.line().split():
                return words
        return []

    def take(self, count: int, dtype: DTypeLike) -> Array:
        """The next `count` numbers: of type `dtype` in a binary file, float64 in a text file."""
        start = self.position
        stored: np.dtype[Any] = np.dtype(dtype).newbyteorder(">" if self.byte_order == ">" else "<")
        self.skip(count, stored.itemsize)
        if self.byte_order:
            return np.frombuffer(self.data, stored, count, start)
        values = numbers(self.data[start : self.position])
        if len(values) != count:
            raise Garbled("some numbers run into each other")
        return values

    def counts(self, count: int, dtype: DTypeLike) -> list[int]:
        """The next few numbers, which are whole."""
        return list(map(int, whole(self.take(count, dtype))))

    def skip(self, count: int, item_size: int) -> None:
        """Pass over `count` words of text, or `count` binary items of `item_size` bytes."""
        if self.byte_order:
            left = (len(self.data) - self.position) // item_size
        else:
            first = int(np.searchsorted(self._word_starts, self.position))
            left = len(self._word_starts) - first
        if not 0 <= count <= left:
            raise Garbled(f"it announces {count} values where at most {left} follow")
        if self.byte_order:
            self.position += count * item_size
        else:
            self.position = int(self._word_starts[first + count]) if count < left else len(self.data)
