"""Medit's .mesh and .meshb, with cells of any order."""

import re
from collections.abc import Sequence

import numpy as np

from psurfns.mesh.formats.cells import Cells, Kind, unknown_cells
from psurfns.mesh.formats.scanning import Garbled, Stream, plain_text, surplus, table, whole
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

# Sections that only mark or adorn what others list, by keyword and by code.
_MARKS = (
    r"meshversionformatted|corners|ridges|required\w+|normal\w+|tangent\w+|sol\w+|identifier|geometry|\w+ongeometric\w+"
)
_MARK_CODES = {*range(13, 22), *range(59, 69)}

Blocks = list[tuple[Kind, Array]]  # each row ends with its reference number


def read(source: SourceFile) -> Cells:
    """The vertices and all sections of cells. The references of the edges name the parts of a boundary."""
    order = BYTE_ORDERS.get(source.head[:4])
    vertices, blocks, others = _binary(Stream(source.data, 4, order)) if order else _text(plain_text(source.data))
    if len({block.shape[1] for block in vertices}) != 1:
        raise Garbled("it has no Vertices, as a Medit file must")
    points = np.concatenate(vertices)
    parts = [Cells.of_rows(points, kind, whole(rows[:, :-1]) - 1) for kind, rows in blocks]
    references = [rows[:, -1] * (kind == Kind.STRAY) for kind, rows in blocks]
    unknown = ", ".join(name for name in others if name != "end")
    return (
        Cells.joined(parts)
        .with_line_groups(np.concatenate(references))
        .noting(unknown, f"ignored its sections {unknown}")
        .doubting("end" not in others, "no `End` closes it")
    )


def _text(text: bytes) -> tuple[list[Array], Blocks, list[str]]:
    """The vertices, the cells, and the names of the sections that are not understood and of the end."""
    pieces = re.split(rb"(?<!\S)([A-Za-z]{3}\w*)", re.sub(rb'#.*|"[^"\n]*"', b"", text))
    vertices, blocks, others, dimension = [], [], [], 3
    for word, body in zip(pieces[1::2], pieces[2::2], strict=True):
        name = word.decode().lower()
        if name == "dimension":
            dimension = _checked_dimension(table(body)[0].tolist())
        elif name == "vertices":
            vertices.append(_rows(body, dimension, name)[:, :-1][:, :3])
        elif name in _BY_NAME:
            kind, size = _BY_NAME[name]
            blocks.append((kind, _rows(body, size, name)))
        elif re.fullmatch(r"(triangles|quadrilaterals|tetrahedra|hexahedra|prisms|pyramids)[pq]\d|poly\w+", name):
            raise unknown_cells(repr(word.decode()))
        elif not re.fullmatch(_MARKS, name):
            others.append(name)
    return vertices, blocks, others


def _checked_dimension(given: Sequence[float]) -> int:
    if list(given) not in ([2], [3]):
        raise Garbled("its Dimension is neither 2 nor 3")
    return int(given[0])


def _rows(body: bytes, width: int, name: str) -> Array:
    """The rows of a section, without the count before them."""
    values, _, widths = table(body)
    count = int(whole(values[:1]).sum())
    if count < 0 or len(values) <= count * (width + 1):
        raise Garbled(f"it ends before the last of its {count} {name}")
    # Gmsh lists cells of second order under the plain keyword, a line for each.
    if len(values) > 1 + count * (width + 1) and not (count and len(values) == 1 + count * widths[-1]):
        raise surplus(f"{count} {name}")
    return values[1:].reshape(count, -1 if count else width + 1)


def _binary(stream: Stream) -> tuple[list[Array], Blocks, list[str]]:
    """As `_text`. Each section begins with its code and the position of the next, or 0."""
    (version,) = stream.counts(1, "i4")
    real, offset, integer = "f8" if version > 1 else "f4", "i8" if version > 2 else "i4", "i8" if version > 3 else "i4"
    vertices, blocks, others, dimension = [], [], [], 3
    while (code := stream.counts(1, "i4")[0]) != _END:
        (following,) = stream.counts(1, offset)
        if code == _DIMENSION:
            dimension = _checked_dimension(stream.counts(1, "i4"))
        elif code == _VERTICES:
            (count,) = stream.counts(1, integer)
            vertices.append(stream.take(count, [("position", real, dimension), ("reference", integer)])["position"])
        elif code in _BY_CODE:
            (kind, size), (count,) = _BY_CODE[code], stream.counts(1, integer)
            blocks.append((kind, stream.take(count * (size + 1), integer).reshape(count, size + 1)))
        else:
            others += [str(code)] * (code not in _MARK_CODES)
            stream.position = min(max(following, stream.position), len(stream.data))
        if following not in (0, stream.position):
            raise Garbled(f"its section {code} does not end where the next begins")
    return vertices, blocks, [*others, "end"]
