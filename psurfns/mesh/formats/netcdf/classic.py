"""Checking a file in one of NetCDF's classic formats against its header.

The library does not: it reads zeros beyond the end of a file, and believes any count.
"""

import math
from pathlib import Path
from typing import BinaryIO, NamedTuple

from psurfns.mesh.formats.scanning import Garbled
from psurfns.support.text import counted

# By the version, which follows the letters CDF: the bytes of a count, and of an offset.
_WIDTHS = {b"CDF\x01": (4, 4), b"CDF\x02": (4, 8), b"CDF\x05": (8, 8)}
_TYPE_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12  # the tags of the header's lists
_LARGEST_STATED = 2**31 - 4  # bytes; writers differ in what they state for a larger variable


class _Extent(NamedTuple):
    """Where a variable lies."""

    name: str
    begin: int
    size: int  # in bytes, without padding; that of one record if it has records
    stated_size: int
    has_records: bool


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    """Reads the parts of a header, one after another."""

    def __init__(self, file: BinaryIO, size: int, count_width: int, offset_width: int) -> None:
        self._file, self._size, self._count_width, self._offset_width = file, size, count_width, offset_width

    def _end_of(self, length: int) -> int:
        end = self._file.tell() + _padded(length)
        if end > self._size:
            raise Garbled("it ends within its header")
        return end

    def number(self, width: int = 0) -> int:
        self._end_of(width or self._count_width)
        return int.from_bytes(self._file.read(width or self._count_width), "big")

    def name(self) -> str:
        length = self.number()
        end, name = self._end_of(length), self._file.read(min(length, 256))
        self._file.seek(end)
        if not name or b"\0" in name.rstrip(b"\0"):
            raise Garbled("a name in its header is damaged")
        return name.decode(errors="replace")

    def entries(self, tag: int) -> range:
        found, count = self.number(4), self.number()
        if found != tag and (found or count):
            raise Garbled("a list in its header is damaged")
        return range(count)

    def type_size(self) -> int:
        if (code := self.number(4)) not in _TYPE_SIZES:
            raise Garbled(f"its header names the unknown type {code}")
        return _TYPE_SIZES[code]

    def skip_attributes(self) -> None:
        for _ in self.entries(_ATTRIBUTES):
            self.name()
            self._file.seek(self._end_of(self.type_size() * self.number()))

    def variable(self, lengths: list[int]) -> _Extent:
        name, shape = self.name(), []
        for _ in range(self.number()):
            if (dimension := self.number()) >= len(lengths):
                raise Garbled(f'"{name}" has a dimension that is not declared')
            shape.append(lengths[dimension])
        self.skip_attributes()
        has_records = shape[:1] == [0]
        size, stated_size = self.type_size() * math.prod(shape[has_records:]), self.number()
        return _Extent(name, self.number(self._offset_width), size, stated_size, has_records)


def check_classic(path: Path) -> None:
    """Raise `Garbled` if the file is a classic one, and its counts do not agree with each other and with its size."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if (signature := file.read(4)) not in _WIDTHS:
            return
        header = _Header(file, size, *_WIDTHS[signature])
        records = header.number()
        lengths = [(header.name(), header.number())[1] for _ in header.entries(_DIMENSIONS)]
        if not bool(records) <= lengths.count(0) <= 1:
            raise Garbled(f"it declares {counted(records, 'record')}, along {counted(lengths.count(0), 'dimension')}")
        header.skip_attributes()
        extents = [header.variable(lengths) for _ in header.entries(_VARIABLES)]
        extents = [extent for extent in extents if records or not extent.has_records]
        for extent in extents:
            if extent.size < _LARGEST_STATED and _padded(extent.size) != _padded(extent.stated_size):
                raise Garbled(f'"{extent.name}" has {extent.stated_size} bytes, but its dimensions need {extent.size}')
        sizes = [extent.size for extent in extents if extent.has_records]
        stride = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
        needed = max(
            (each.begin + each.size + each.has_records * (records - 1) * stride for each in extents), default=0
        )
        if size < needed:
            raise Garbled(f"it has {size} bytes, but its variables need {needed}")
        file.seek(_padded(needed))  # the library fills a small file up with zeros, and those are no records
        if 0 < stride <= size - needed and any(file.read(min(stride, 4096))):
            raise Garbled(f"it holds more than the {counted(records, 'record')} that it declares")
