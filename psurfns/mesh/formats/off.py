"""Geomview's OFF, with its prefixes: ST (texture), C (colour), N (normal), 4 (homogeneous), n (dimension)."""

import re

import numpy as np

from psurfns.mesh.formats.cells import Cells, Kind
from psurfns.mesh.formats.scanning import (
    Garbled,
    Stream,
    counted_lists,
    plain_text,
    surplus,
    table,
    whole,
)
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.arrays import Array, expand_ranges

_KEYWORD = rb"\s*(?P<extras>(?:ST|C|N)*)(?P<homogeneous>4?)(?P<dimension>n?)OFF"


def read(source: SourceFile) -> Cells:
    """The vertices and faces, without their colours, normals and texture coordinates."""
    data = source.data
    if header := re.match(rb"(?:\s*#.*\n)*+" + _KEYWORD + rb"[ \t]+BINARY.*\n", data):
        return _read_binary(Stream(data, header.end(), ">"), header)
    text = re.sub(rb"#.*", b"", plain_text(data))
    header = re.match(_KEYWORD, text) or re.match(rb"\s*[A-Z]*OFF", text, re.IGNORECASE)  # it is optional
    options = header.groupdict() if header else {}
    values, starts, widths = table(text[header.end() if header else 0 :])

    skipped = 1 if options.get("dimension") else 0
    if len(values) < skipped + 3:
        raise Garbled("it ends within its header")
    _check_dimension(values[0] if skipped else 3)
    vertex_count, face_count = map(int, whole(values[skipped : skipped + 2]))
    if min(vertex_count, face_count) < 0:
        raise Garbled("its header has a negative count")
    width = 4 if options.get("homogeneous") else 3

    # Usually each vertex and face has a line, perhaps with a colour. The edge count may be missing.
    first = int(np.searchsorted(starts, skipped + 2))
    first += int(first < len(widths) and widths[first] == 1)
    middle, last = first + vertex_count, first + vertex_count + face_count
    if last <= len(starts) and (widths[first:middle] >= width).all():
        sizes = whole(values[starts[middle:last]])
        if ((sizes >= 0) & (sizes < widths[middle:last])).all():
            # Some writers list the edges after the faces, as two vertices each, with or without a 2 before them.
            if not ((widths[last:] == 2) | ((widths[last:] == 3) & (values[starts[last:]] == 2))).all():
                raise surplus(f"{vertex_count} vertices and {face_count} faces")
            points = _positions(values[starts[first:middle, None] + np.arange(width)])
            cells = Cells.of(points, Kind.POLYGON, sizes, values[expand_ranges(starts[middle:last] + 1, sizes)])
            colours = widths[middle:last] - sizes - 1  # a size that is too small passes corners off as a colour
            is_odd = len(colours) > 2 and np.count_nonzero(colours > colours.min()) == 1
            return cells.doubting(is_odd, "one face has more numbers after its corners than all others")

    # Otherwise line ends mean nothing, and there can be no colours.
    lacks_edge_count = first < len(starts) and starts[first] == skipped + 2
    body = values[skipped + 3 - lacks_edge_count :]
    if len(body) < width * vertex_count:
        raise Garbled(f"it ends before the last of its {vertex_count} vertices")
    points = _positions(body[: width * vertex_count].reshape(-1, width))
    sizes, nodes = counted_lists(body[width * vertex_count :], face_count)
    if (sizes < 3).any():
        raise Garbled(f"its numbers do not make the {vertex_count} vertices and {face_count} faces that it announces")
    return Cells.of(points, Kind.POLYGON, sizes, nodes)


def _read_binary(stream: Stream, header: re.Match[bytes]) -> Cells:
    _check_dimension(stream.counts(1, "i4")[0] if header["dimension"] else 3)
    vertex_count, face_count, _ = stream.counts(3, "i4")
    width, extras = 4 if header["homogeneous"] else 3, header["extras"]
    stride = width + 3 * (b"N" in extras) + 4 * (b"C" in extras) + 2 * (b"ST" in extras)
    points = _positions(stream.take(vertex_count * stride, "f4").reshape(-1, stride)[:, :width])

    # Each face is two lists: its vertices, and the components of its colour.
    if face_count < 0:
        raise Garbled("its header has a negative count")
    sizes, items = counted_lists(stream.take((len(stream.data) - stream.position) // 4, "i4"), 2 * face_count)
    starts = np.cumsum(sizes) - sizes
    return Cells.of(points, Kind.POLYGON, sizes[::2], items[expand_ranges(starts[::2], sizes[::2])])


def _check_dimension(dimension: float) -> None:
    if dimension != 3:
        raise Garbled(f"its points have {dimension:g} dimensions, not 3")


def _positions(rows: Array) -> Array:
    with np.errstate(all="ignore"):
        return rows[:, :3] / rows[:, 3:] if rows.shape[1] == 4 else rows
