"""Four plain text formats that may hold several blocks of points: SU2, Kratos, PERMAS and WKT."""

import re

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells, Kind, kinds_of, positions_of, unknown_cells
from psurfns.mesh.formats.scanning import Garbled, count_of, leading_columns, numbers, plain_text, table, whole
from psurfns.mesh.formats.source import SourceFile
from psurfns.mesh.formats.vtk import CELL_TYPES
from psurfns.support.arrays import Array, expand_ranges

_SU2_SIZES = {1: 1, 3: 2, 5: 3, 9: 4, 10: 4, 12: 8, 13: 6, 14: 5}
_KINDS_BY_SIZE = {
    1: Kind.STRAY, 2: Kind.STRAY, 3: Kind.TRIANGLE, 5: Kind.PYRAMID, 9: Kind.QUAD, 10: Kind.TETRAHEDRON,
    13: Kind.PYRAMID, 15: Kind.WEDGE, 20: Kind.HEXAHEDRON, 27: Kind.HEXAHEDRON,
}  # fmt: skip
# These sizes may be a face or a solid.
_FACE_OR_SOLID = {4: (Kind.QUAD, Kind.TETRAHEDRON), 6: (Kind.TRIANGLE, Kind.WEDGE), 8: (Kind.QUAD, Kind.HEXAHEDRON)}
_KRATOS_FACES = rb"2D|Triangle|Quadrilateral|Shell|Membrane|Surface"
_PERMAS_TYPES = {
    Kind.STRAY: rb"PLOT[LP]|BE[CT]|FLA\d|FSCPIPE|MASS|SPRING|DAMP|X[12]",
    Kind.TRIANGLE: rb"TRI|SHELL3|(PLOTA|LOADA)[36]",
    Kind.QUAD: rb"QUA|SHE[AL]+R?4|(PLOTA|LOADA)[489]",
    Kind.TETRAHEDRON: rb"TET",
    Kind.PYRAMID: rb"PYRA",
    Kind.WEDGE: rb"PENTA",
    Kind.HEXAHEDRON: rb"HEX",
}


def read_su2(source: SourceFile) -> Cells:
    """The elements and markers of all zones."""
    pieces = re.split(rb"(?m)^[ \t]*([A-Z_]+)[ \t]*=(.*)", re.sub(rb"%.*", b"", plain_text(source.data)))
    zones: list[tuple[list[Array], list[tuple[Array, Array, Array]]]] = []
    dimension = 3
    for name, value, body in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
        if name == b"NDIME":
            dimension = 2 if count_of(value) == 2 else 3
            zones.append(([], []))
        elif zones and name in (b"NPOIN", b"NELEM", b"MARKER_ELEMS"):
            count = count_of(b"".join(value.split()[:1]))
            values, starts, widths = table(body)
            if len(starts) < count:
                raise Garbled(f"{name.decode()} announces {count} lines, but has {len(starts)}")
            if name == b"NPOIN":
                zones[-1][0].append(leading_columns(body, dimension, complete=True)[:count])
                continue
            codes = whole(values[starts[:count]])
            sizes = np.array([_SU2_SIZES.get(code, 0) for code in codes.tolist()], np.int64)
            if (sizes >= widths[:count]).any():
                raise Garbled("an element has too few nodes")
            zones[-1][1].append((kinds_of(codes, CELL_TYPES), sizes, values[expand_ranges(starts[:count] + 1, sizes)]))
    if not zones or not all(points for points, _ in zones):
        raise Garbled("it lacks the NDIME or the NPOIN of an SU2 file")
    return Cells.joined([Cells.of(points[0], *block) for points, blocks in zones for block in blocks])


def read_kratos(source: SourceFile) -> Cells:
    """All blocks of elements, conditions and geometries, on all blocks of nodes."""
    text = re.sub(rb"//.*", b"", plain_text(source.data))
    pattern = rb"(?s)Begin[ \t]+(Nodes|Elements|Conditions|Geometries)\b([^\n]*)(.*?)(End[ \t]+\1|\Z)"
    nodes, blocks = [np.empty((0, 4))], []
    for section, name, body, end in re.findall(pattern, text):
        if not end:
            raise Garbled(f"it ends within its {section.decode()}")
        if section == b"Nodes":
            nodes.append(leading_columns(body, 4, complete=True))
        elif body.strip():
            rows = _equal_rows(body)[:, 1 if section == b"Geometries" else 2 :]
            size = rows.shape[1]
            if size in _FACE_OR_SOLID:
                is_face = section == b"Conditions" or re.search(_KRATOS_FACES, name)
                blocks.append((_FACE_OR_SOLID[size][not is_face], rows))
            elif size in _KINDS_BY_SIZE:
                blocks.append((Kind.STRAY if b"Line" in name else _KINDS_BY_SIZE[size], rows))
            else:
                raise unknown_cells(repr(name.decode().strip()))
    return Cells.joined(_on_labelled_nodes(np.concatenate(nodes), blocks))


def read_permas(source: SourceFile) -> Cells:
    """The elements of all components, each on its own nodes."""
    text = re.sub(rb"\n\s*&", b" ", re.sub(rb"!.*", b"", plain_text(source.data).upper()))
    parts = []
    for component in re.split(rb"\$ENTER\s+COMPONENT", text):
        nodes, blocks = [np.empty((0, 4))], []
        for line, body in re.findall(rb"\$(.*)([^$]*)", component):
            if line.startswith(b"COOR"):
                if re.search(rb"RSYS|CYL|SPH", line):
                    raise InputError("PERMAS nodes in a local system cannot be read. Save them in the global one")
                nodes.append(leading_columns(body, 4))
            elif (name := re.match(rb"ELEMENT\b.*?TYPE\s*=\s*(\w+)", line)) and body.strip():
                kinds = [kind for kind, pattern in _PERMAS_TYPES.items() if re.match(pattern, name[1])]
                if not kinds:
                    raise unknown_cells(repr(name[1].decode()))
                rows = _equal_rows(body)[:, 1:]
                # PERMAS lists the nodes of a cell of second order in turn round it, not corners first.
                if rows.shape[1] > {Kind.TRIANGLE: 3, Kind.PYRAMID: 5, Kind.WEDGE: 6, Kind.HEXAHEDRON: 8}.get(
                    kinds[0], 4
                ):
                    rows = _permas_corners(kinds[0], rows, name[1])
                blocks.append((kinds[0], rows))
        parts += _on_labelled_nodes(np.concatenate(nodes), blocks)
    return Cells.joined(parts)


def _permas_corners(kind: Kind, rows: Array, name: bytes) -> Array:
    corners = {
        (Kind.TRIANGLE, 6): [0, 2, 4], (Kind.QUAD, 8): [0, 2, 4, 6], (Kind.QUAD, 9): [0, 2, 8, 6],
        (Kind.TETRAHEDRON, 10): [0, 2, 4, 9], (Kind.WEDGE, 15): [0, 2, 4, 9, 11, 13],
    }.get((kind, rows.shape[1]))  # fmt: skip
    if corners is None:
        raise unknown_cells(repr(name.decode()))
    return rows[:, corners]


def read_wkt(source: SourceFile) -> Cells:
    """The rings of all TINs and polyhedral surfaces."""
    text = plain_text(source.data)
    if text.count(b"(") != text.count(b")"):
        raise Garbled("its brackets do not match")
    rings = re.findall(rb"\(\s*\(([^()]*)\)\s*(\)?)", text)
    if not all(closed for _, closed in rings):
        raise InputError("polygons with holes cannot be read. Export the surface as triangles")
    corners = [ring.split(b",")[:-1] for ring, _ in rings]  # a ring ends with its first point
    points = leading_columns(b"\n".join(b" ".join(corner.split()) for ring in corners for corner in ring), 3)
    return Cells.of(points, Kind.POLYGON, np.array([len(ring) for ring in corners]), np.arange(len(points)))


def _equal_rows(body: bytes) -> Array:
    """Lines that all have as many whole numbers as the first."""
    values, width = whole(numbers(body)), len(body.strip().partition(b"\n")[0].split())
    if len(values) % width:
        raise Garbled("the elements of a block differ in their numbers of nodes")
    return values.reshape(-1, width)


def _on_labelled_nodes(nodes: Array, blocks: list[tuple[Kind, Array]]) -> list[Cells]:
    """Blocks of cells that name their nodes by the labels in the first column of `nodes` (V×4)."""
    points = nodes[:, 1:]
    return [Cells.of_rows(points, kind, positions_of(rows, whole(nodes[:, 0]))) for kind, rows in blocks]
