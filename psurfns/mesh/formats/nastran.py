"""Nastran bulk data in small, large and free fields, with included files and local coordinate systems."""

import re
from collections.abc import Iterator

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells, Kind
from psurfns.mesh.formats.coordinates import axes_through, from_cylindrical, from_spherical
from psurfns.mesh.formats.scanning import Garbled, count_of
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.arrays import Array
from psurfns.support.text import decode_text

# The kind of each element, and how many of its fields after the number and the property may be nodes.
_ELEMENTS = {
    "CTRIA3": (Kind.TRIANGLE, 3), "CTRIAR": (Kind.TRIANGLE, 3), "CTRIA6": (Kind.TRIANGLE, 6),
    "CPLSTN3": (Kind.TRIANGLE, 3), "CPLSTS3": (Kind.TRIANGLE, 3), "CTRAX3": (Kind.TRIANGLE, 3),
    "CQUAD4": (Kind.QUAD, 4), "CQUADR": (Kind.QUAD, 4), "CSHEAR": (Kind.QUAD, 4), "CQUAD8": (Kind.QUAD, 8),
    "CQUAD9": (Kind.QUAD, 9), "CQUAD": (Kind.QUAD, 9), "CPLSTN4": (Kind.QUAD, 4), "CPLSTS4": (Kind.QUAD, 4),
    "CTETRA": (Kind.TETRAHEDRON, 10), "CPYRAM": (Kind.PYRAMID, 13), "CPYRA": (Kind.PYRAMID, 13),
    "CPENTA": (Kind.WEDGE, 15), "CHEXA": (Kind.HEXAHEDRON, 20),
    "CBAR": (Kind.STRAY, 2), "CBEAM": (Kind.STRAY, 2), "CROD": (Kind.STRAY, 2),
}  # fmt: skip
_FIELD = 8  # characters of a small field, and the number of them that hold data on a line
_PADDING = [""] * 12  # fields left out at the end of a card are blank


def read(source: SourceFile) -> Cells:
    """The grid points, in the basic coordinate system, and the shell and solid elements."""
    text = _text(source)
    if re.search(r"(?mi)^\s*BEGIN\s+(BULK\s+)?(SUPER|MODULE)", text):
        raise InputError("superelements and modules cannot be read. Export the model as one bulk data section")
    bulk = re.split(r"(?mi)^\s*ENDDATA", re.split(r"(?mi)^[ \t]*BEGIN\s+BULK.*", text, maxsplit=1)[-1])[0]
    grids, elements, systems, default_system = [], [], {}, 0
    for name, *fields in _cards(bulk):
        fields += _PADDING
        if name == "GRID":
            grids.append((count_of(fields[0]), count_of(fields[1]) if fields[1] else -1, *map(_real, fields[2:5])))
        elif name in _ELEMENTS:
            kind, size = _ELEMENTS[name]
            elements.append((kind, [count_of(node) for node in fields[2 : 2 + size] if node.strip("0")]))
        elif name in ("CORD2R", "CORD2C", "CORD2S"):
            anchors = np.reshape([_real(field) for field in fields[2:11]], (3, 3))
            systems[count_of(fields[0])] = name[-1], count_of(fields[1] or "0"), anchors
        elif name == "GRDSET":
            default_system = count_of(fields[1] or "0")
        elif name.startswith("="):
            raise InputError("replicated cards (`=`) cannot be read. Export the model with every card written out")
    if not grids:
        raise InputError("it has no GRID card. Give the file that holds or includes the bulk data")
    rows = np.array(grids)
    points, frames = rows[:, 2:], np.where(rows[:, 1] < 0, default_system, rows[:, 1])
    for frame in np.unique(frames):
        points[frames == frame] = _in_basic_system(points[frames == frame], int(frame), systems)
    return Cells.of_labelled(rows[:, 0], points, elements)


def _text(source: SourceFile) -> str:
    """The text without comments, and with the files that it includes."""
    text = re.sub(r"(?m)\$.*|^(//|#).*", "", decode_text(source.data))
    return re.sub(
        r"""(?mi)^[ \t]*INCLUDE\s+(?:'([^']*)'|"([^"]*)"|(\S+))""",
        lambda line: _text(source.companion(re.sub(r"\s*\n\s*", "", line[line.lastindex or 0]))),
        text,
    )


def _cards(text: str) -> Iterator[list[str]]:
    """The name and the data fields of each card, with its continuation lines."""
    card: list[str] = []
    for line in filter(str.strip, text.upper().expandtabs(_FIELD).splitlines()):
        is_free = "," in line
        name = (line.partition(",")[0] if is_free else line[:_FIELD]).strip()
        width = 2 * _FIELD if "*" in name else _FIELD
        count = _FIELD**2 // width
        if is_free:
            fields = line.split(",")[1:]
            if len(fields) == count + 1 and fields[-1].strip()[:1] in ("", "+", "*"):  # a continuation mark
                fields.pop()
        else:
            fields = [line[start : start + width] for start in range(_FIELD, _FIELD + _FIELD**2, width)]
        if name and name[0] not in "+*":
            if card:
                yield card
            card = [name.rstrip("* ")]
        card += [field.strip() for field in fields] + [""] * (count - len(fields))
    if card:
        yield card


def _real(field: str) -> float:
    """A number, whose exponent may lack its letter, as in 1.5-3."""
    try:
        return float(re.sub(r"(?<=[\d.])(?=[-+])|D", "E", field) or 0)
    except ValueError:
        raise Garbled(f"{field!r} stands where a number belongs") from None


def _in_basic_system(points: Array, frame: int, systems: dict[int, tuple[str, int, Array]]) -> Array:
    """`points` (N×3) of the coordinate system `frame`, which its origin and points on +z and in +xz define."""
    if not frame:
        return points
    if frame not in systems:
        raise InputError(f"no CORD2 card defines its coordinate system {frame}. Export it in the basic system")
    shape, parent, anchors = systems[frame]
    others = {number: system for number, system in systems.items() if number != frame}
    origin, on_z, in_xz = _in_basic_system(anchors, parent, others)
    if shape == "C":
        points = from_cylindrical(*points.T)
    elif shape == "S":
        points = from_spherical(points[:, 0], points[:, 2], 90 - points[:, 1])
    return origin + points @ axes_through(on_z - origin, in_xz - origin)[[1, 2, 0]]
