"""Medit's .mesh and .meshb, with cells of any order."""

import re

import numpy as np

from psurfns.mesh.formats.cells import Cells, Kind, unknown_cells
from psurfns.mesh.formats.scanning import Garbled, Stream, numbers, plain_text, whole
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.arrays import Array

# The keyword, its code in a binary file, the kind of cell, and the number of nodes.
_SECTIONS = (
    ("edges", 5, Kind.STRAY, 2), ("edgesp2", 25, Kind.STRAY, 3),
    ("triangles", 6, Kind.TRIANGLE, 3), ("trianglesp2", 24, Kind.TRIANGLE, 6),
    ("trianglesp3", 90, Kind.TRIANGLE, 10), ("trianglesp4", 91, Kind.TRIANGLE, 15),
    ("quadrilaterals", 7, Kind.QUAD, 4), ("quadrilateralsq2", 27, Kind.QUAD, 9),
    ("quadrilateralsq3", 88, Kind.QUAD, 16), ("quadrilateralsq4", 89, Kind.QUAD, 25),
    ("tetrahedra", 8, Kind.TETRAHEDRON, 4), ("tetrahedrap2", 30, Kind.TETRAHEDRON, 10),
    ("tetrahedrap3", 96, Kind.TETRAHEDRON, 20), ("tetrahedrap4", 97, Kind.TETRAHEDRON, 35),
    ("prisms", 9, Kind.WEDGE, 6), ("pentahedra", 9, Kind.WEDGE, 6), ("prismsp2", 86, Kind.WEDGE, 18),
    ("pyramids", 49, Kind.PYRAMID, 5), ("pyramidsp2", 87, Kind.PYRAMID, 14),
    ("hexahedra", 10, Kind.HEXAHEDRON, 8), ("hexaedra", 10, Kind.HEXAHEDRON, 8),
    ("hexahedraq2", 33, Kind.HEXAHEDRON, 27),
)  # fmt: skip
_BY_NAME = {name: (kind, size) for name, _, kind, size in _SECTIONS}
_BY_CODE = {code: (kind, size) for _, code, kind, size in _SECTIONS}
_DIMENSION, _VERTICES, _END = 3, 4, 54
BYTE_ORDERS = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}

Blocks = list[tuple[Kind, Array]]


def read(source: SourceFile) -> Cells:
    """The vertices and all sections of cells."""
    order = BYTE_ORDERS.get(source.head[:4])
    vertices, blocks = _binary(Stream(source.data, 4, order)) if order else _text(plain_text(source.data))
    if not vertices:
        raise Garbled("it has no Vertices, as a Medit file must")
    points = np.concatenate(vertices)
    return Cells.joined([Cells.of_rows(points, kind, whole(rows) - 1) for kind, rows in blocks])


def _text(text: bytes) -> tuple[list[Array], Blocks]:
    pieces = re.split(rb"(?<!\S)([A-Za-z]{3}\w*)", re.sub(rb'#.*|"[^"\n]*"', b"", text))
    vertices, blocks, dimension = [], [], 3
    for word, body in zip(pieces[1::2], pieces[2::2], strict=True):
        name = word.decode().lower()
        if name == "dimension":
            dimension = 2 if body.split() == [b"2"] else 3
        elif name == "vertices":
            vertices.append(_rows(numbers(body), dimension, name))
        elif name in _BY_NAME:
            kind, size = _BY_NAME[name]
            blocks.append((kind, _rows(numbers(body), size, name)))
        elif re.fullmatch(r"(triangles|quadrilaterals|tetrahedra|hexahedra|prisms|pyramids)[pq]\d|poly\w+", name):
            raise unknown_cells(repr(word.decode()))
    return vertices, blocks


def _rows(values: Array, width: int, name: str) -> Array:
    """The rows of a section, without the count before them and the reference number after each."""
    count = int(whole(values[:1]).sum())
    if count < 0 or len(values) <= count * (width + 1):
        raise Garbled(f"it ends before the last of its {count} {name}")
    if not count:
        return np.empty((0, width))
    if (len(values) - 1) % count:
        raise Garbled(f"it has more numbers than its {count} {name} need")
    return values[1:].reshape(count, -1)[:, :width]  # Gmsh lists quads of second order under the plain keyword


def _binary(stream: Stream) -> tuple[list[Array], Blocks]:
    (version,) = stream.counts(1, "i4")
    real, offset, integer = "f8" if version > 1 else "f4", "i8" if version > 2 else "i4", "i8" if version > 3 else "i4"
    vertices, blocks, dimension = [], [], 3
    while stream.position < len(stream.data) and (code := stream.counts(1, "i4")[0]) != _END:
        (following,) = stream.counts(1, offset)
        if code == _DIMENSION:
            dimension = 2 if stream.counts(1, "i4") == [2] else 3
        elif code == _VERTICES:
            (count,) = stream.counts(1, integer)
            vertices.append(stream.take(count, [("position", real, dimension), ("reference", integer)])["position"])
        elif code in _BY_CODE:
            (kind, size), (count,) = _BY_CODE[code], stream.counts(1, integer)
            blocks.append((kind, stream.take(count * (size + 1), integer).reshape(count, size + 1)[:, :size]))
        elif following >= stream.position:
            stream.position = following
        else:
            break
    return vertices, blocks
