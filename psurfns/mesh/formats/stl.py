"""STL, text and binary. Its normals are not trusted, and its vertices are welded later."""

import re

import numpy as np

from psurfns.mesh.formats.cells import Cells, Kind
from psurfns.mesh.formats.scanning import Garbled, is_padding, numbers, plain_text
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.arrays import Array
from psurfns.support.text import decode_text

_HEADER = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def read(source: SourceFile) -> Cells:
    """The facets of all solids."""
    data = source.data
    # Binary files may begin with "solid" too, so the length and the content decide.
    count = int.from_bytes(data[_HEADER - 4 : _HEADER], "little")
    if len(data) != _HEADER + count * _FACET.itemsize and _is_text(data):
        text = plain_text(data).lower()
        points, ending = _text_corners(text), text[text.rfind(b"endloop") :]
        is_unsure = not re.search(rb"end\s*solid", re.split(rb"\n\s*solid", ending)[-1])
        sign = "no `endsolid` closes it"
    else:
        points = _binary_corners(data, count)
        rest = data[_HEADER + len(points) // 3 * _FACET.itemsize :]
        is_unsure, sign = len(rest) >= _FACET.itemsize and not is_padding(rest), f"more follows its {count} triangles"
        if is_unsure and len(rest) % _FACET.itemsize == 0:
            raise Garbled(f"it announces {count} triangles, and has room for {count + len(rest) // _FACET.itemsize}")
    return Cells.of(points, Kind.TRIANGLE, 3, np.arange(len(points))).doubting(is_unsure, sign)


def _is_text(data: bytes) -> bool:
    start = decode_text(data[:4096]).lower()
    return "\0" not in start or bool(re.search(r"outer\s+loop\s+vertex", start))


def _binary_corners(data: bytes, count: int) -> Array:
    room, spare = divmod(len(data) - _HEADER, _FACET.itemsize)
    if room < 0:
        raise Garbled("it ends within its header")
    if count == 0 and not spare:  # a writer that streams its facets cannot go back to count them
        count = room
    if not 0 < count <= room:
        raise Garbled(f"it announces {count} triangles, and has room for {room}")
    return np.frombuffer(data, _FACET, count, _HEADER)["corners"].reshape(-1, 3)


def _text_corners(text: bytes) -> Array:
    # The name of a solid may hold any word, but a whole file may be on one line.
    text = re.sub(rb"solid(?:(?!facet\s+normal).)*", b"", text)
    lines = re.findall(rb"vertex\s+(\S+\s+\S+\s+\S+)", text)
    if not lines:
        raise Garbled("it has no facet, as an STL file must")
    if len(lines) != 3 * text.count(b"endloop"):
        raise Garbled("a facet is unfinished, or does not have three vertices")
    values = numbers(b" ".join(lines))
    if len(values) != 3 * len(lines):
        raise Garbled("some numbers run into each other")
    return values.reshape(-1, 3)
