"""Text files as editors and exporters save them, and the wording of messages."""

import codecs
import math
from collections.abc import Iterable

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def wide_or_marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of unmarked UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:16:2], data[1:16:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    if odd and all(odd) and not any(even):
        return "utf-16-be"
    return None


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Latin-1, with any kind of line end turned into a newline."""
    encoding = wide_or_marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode(encoding, errors="replace") if encoding else data.decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def counted(count: int, singular: str, plural: str = "") -> str:
    """A number with its noun: "1 edge", "2 edges"."""
    return f"{count} {singular if count == 1 else plural or singular + 's'}"


def listing(names: Iterable[str], most: int = 30) -> str:
    """The first of some names, for a message."""
    names = list(names)
    return ", ".join(names[:most]) + ", ..." * (len(names) > most) or "none"


def rounded_down(size: float) -> float:
    """To two digits, as the user will type it."""
    exponent = math.floor(math.log10(size)) - 1
    return float(f"{math.floor(size / 10.0**exponent)}e{exponent}")
