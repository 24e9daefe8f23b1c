"""Nastran bulk data in small, large and free fields, with included files and local coordinate systems."""

import re
from collections import Counter

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells, Kind, unknown_cells
from psurfns.mesh.formats.coordinates import axes_through, from_cylindrical, from_spherical
from psurfns.mesh.formats.faces import POINT_OR_LINE
from psurfns.mesh.formats.includes import with_includes
from psurfns.mesh.formats.scanning import Garbled, count_of
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.arrays import Array
from psurfns.support.text import counted

# The elements of each kind, with their number of corners and the most nodes that follow the number and the property.
_FAMILIES = (
    (Kind.TRIANGLE, 3, 3, "CTRIA1 CTRIA2 CTRIA3 CTRIAR CTRMEM CTRPLT CTRBSC CPLSTN3 CPLSTS3 CTRAX3"),
    (Kind.TRIANGLE, 3, 6, "CTRIA6 CPLSTN6 CPLSTS6 CTRAX6 CTRIAX CTRIAX6"),
    (Kind.QUAD, 4, 4, "CQUAD1 CQUAD2 CQUAD4 CQUADR CQDMEM CQDPLT CSHEAR CTWIST CPLSTN4 CPLSTS4 CQUADX4"),
    (Kind.QUAD, 4, 8, "CQUAD8 CPLSTN8 CPLSTS8 CQUADX8"),
    (Kind.QUAD, 4, 9, "CQUAD CQUAD9 CQUADX"),
    (Kind.TETRAHEDRON, 4, 10, "CTETRA"),
    (Kind.PYRAMID, 5, 13, "CPYRAM CPYRA"),
    (Kind.WEDGE, 6, 15, "CPENTA"),
    (Kind.HEXAHEDRON, 8, 20, "CHEXA"),
)
_ELEMENTS = {name: (kind, corners, size) for kind, corners, size, names in _FAMILIES for name in names.split()}
_POINTS_AND_LINES = (
    r"C(BAR|BEAM3?|BEND|ROD|ONROD|TUBE|BUSH([12]D)?|GAP|VISC|WELD|FAST|(ELAS|DAMP|MASS|ONM)\d)|PLOTEL"
    r"|R(BAR1?|BE\d|ROD)"
)
_OTHER_FACES_AND_SOLIDS = r"C(TRI|TRA|TRS|QUA|QD|PLS|HEX|IHEX|IS[23]D|PEN|TET|PYR|WEDGE|IF|SHEAR).*"
_MESH_MAKERS = r"GRID.+|EGRID|CGEN|INSTNCE|RELOC"  # they make nodes and elements, or copy and move them
# Every element's name begins with C or PLOTEL. Of such cards, these are known to be none.
_NO_ELEMENTS = r"CORD\w+|CEND|CSET1?|CBARAO|CONVM?|CREEP|CLOAD"
_FIELD = 8  # characters of a small field, and the number of them that hold data on a line
_DEEPEST_SYSTEM = 200  # of systems that are defined in one another; beyond it they do so in a circle
_PADDING = [""] * 12  # fields left out at the end of a card are blank


def read(source: SourceFile) -> Cells:
    """The grid points, in the basic coordinate system, and the shell and solid elements."""
    include = rb"""(?mi)^[ \t]*INCLUDE(\s*'[^']*'|\s*"[^"]*"|\s+\S+)"""
    text = with_includes(source, rb"(?m)\$.*|^(//|#).*", include, _included_name).decode()
    if re.search(r"(?mi)^[ \t]*BEGIN[ \t,]+(BULK[ \t]+)?(SUPER|MODULE|AUXMODEL|AFPM|FEMODEL)", text):
        raise InputError("superelements and modules cannot be read. Export the model as one bulk data section")
    *before, bulk = re.split(r"(?mi)^[ \t]*BEGIN\s+BULK.*", text, maxsplit=1)
    bulk, *after = re.split(r"(?mi)^[ \t]*ENDDATA", bulk, maxsplit=1)
    grids, elements, systems, default_system, ignored = [], [], {}, 0, Counter[str]()
    for name, *fields in _cards(bulk):
        fields += _PADDING
        if name == "GRID":
            grids.append((count_of(fields[0]), count_of(fields[1]) if fields[1] else -1, *map(_real, fields[2:5])))
        elif name in _ELEMENTS:
            elements.append(_element(name, fields))
        elif name in ("CORD2R", "CORD2C", "CORD2S"):
            anchors = np.reshape([_real(field) for field in fields[2:11]], (3, 3))
            systems[count_of(fields[0])] = name[-1], count_of(fields[1] or "0"), anchors
        elif name == "GRDSET":
            default_system = count_of(fields[1] or "0")
        else:
            ignored[_harmless(name)] += 1
    outside = sum(card[0] == "GRID" or card[0] in _ELEMENTS for card in _cards("\n".join(before + after)))
    if not grids:
        raise InputError("it has no GRID card. Give the file that holds or includes the bulk data")
    rows = np.array(grids)
    points, frames = rows[:, 2:], np.where(rows[:, 1] < 0, default_system, rows[:, 1])
    for frame in np.unique(frames):
        points[frames == frame] = _in_basic_system(points[frames == frame], int(frame), systems)
    cells = Cells.of_labelled(rows[:, 0], points, elements)
    for what, count in ignored.items():
        cells = cells.noting(what, f"ignored {counted(count, what)}")
    return cells.noting(
        outside, f"ignored {counted(outside, 'GRID or element card')} before BEGIN BULK or after ENDDATA"
    ).noting(before and not after, "took the bulk data for whole, although no ENDDATA closes it")


def _included_name(statement: bytes) -> str:
    """The file that an INCLUDE names, perhaps over several lines."""
    return re.sub(r"\s*\n\s*", "", statement.decode().strip()[len("INCLUDE") :].strip().strip("'\""))


def _element(name: str, fields: list[str]) -> tuple[Kind, list[int]]:
    """The kind and the nodes of an element, corners first. Any of the other nodes may be left out."""
    kind, corners, size = _ELEMENTS[name]
    nodes = fields[2 : 2 + size]
    if name == "CTRIAX6":  # its nodes come in turn round it
        nodes = nodes[::2] + nodes[1::2]
    if not all(node.strip("0") for node in nodes[:corners]):
        raise Garbled(f"{name} {fields[0]} lacks one of its {corners} corners")
    return kind, [count_of(node) for node in nodes if node.strip("0")]


def _harmless(name: str) -> str:
    """What to report a card as that adds nothing to the surface: nothing for a load, a property or the like."""
    if name.startswith("="):
        raise InputError("replicated cards (`=`) cannot be read. Export the model with every card written out")
    if (word := name.split()[0]) != name and (word == "GRID" or word in _ELEMENTS):
        raise Garbled(f"the fields of the card {name!r} are neither 8 columns wide nor parted by commas")
    if re.fullmatch(_POINTS_AND_LINES, name):
        return POINT_OR_LINE
    if re.fullmatch(_OTHER_FACES_AND_SOLIDS, name):
        raise unknown_cells(name)
    if re.fullmatch(_MESH_MAKERS, name):
        raise InputError(f"a mesh made with {name} cannot be read. Export it as plain GRID and element cards")
    return f"{name} card" if name.startswith(("C", "PLOTEL")) and not re.fullmatch(_NO_ELEMENTS, name) else ""


def _cards(text: str) -> list[list[str]]:
    """The name and the data fields of each card, with its continuation lines, which a mark may call from afar."""
    cards: list[list[str]] = []
    card, awaited = list[str](), dict[str, list[str]]()
    for line in filter(str.strip, text.upper().expandtabs(_FIELD).splitlines()):
        is_free = "," in line[: _FIELD + _FIELD**2]
        name = (line.partition(",")[0] if is_free else line[:_FIELD]).strip()
        width = 2 * _FIELD if "*" in name else _FIELD
        count = _FIELD**2 // width
        if is_free:
            fields = line.split(",")[1:]
            has_mark = len(fields) == count + 1 and fields[-1].strip()[:1] in ("", "+", "*")
            mark = fields.pop() if has_mark else ""
        else:
            fields = [line[start : start + width] for start in range(_FIELD, _FIELD + _FIELD**2, width)]
            mark = line[_FIELD + _FIELD**2 : 2 * _FIELD + _FIELD**2]
        if name and name[0] not in "+*":
            cards.append(card := [name.rstrip("* ")])
        else:
            card = awaited.pop(name.lstrip("+* "), card)
        card += [field.strip() for field in fields] + [""] * (count - len(fields))
        if mark := mark.strip().lstrip("+* "):
            awaited[mark] = card
    return cards


def _real(field: str) -> float:
    """A number, whose exponent may lack its letter, as in 1.5-3."""
    try:
        return float(re.sub(r"(?<=[\d.])(?=[-+])|D", "E", field) or 0)
    except ValueError:
        raise Garbled(f"{field!r} stands where a number belongs") from None


def _in_basic_system(points: Array, frame: int, systems: dict[int, tuple[str, int, Array]], depth: int = 0) -> Array:
    """`points` (N×3) of the coordinate system `frame`, which its origin and points on +z and in +xz define."""
    if not frame:
        return points
    if frame not in systems or depth > _DEEPEST_SYSTEM:
        raise InputError(
            f"no CORD2 cards lead from its coordinate system {frame} to the basic one. Export it in the basic system"
        )
    shape, parent, anchors = systems[frame]
    origin, on_z, in_xz = _in_basic_system(anchors, parent, systems, depth + 1)
    if shape == "C":
        points = from_cylindrical(*points.T)
    elif shape == "S":
        points = from_spherical(points[:, 0], points[:, 2], 90 - points[:, 1])
    return origin + points @ axes_through(on_z - origin, in_xz - origin)[[1, 2, 0]]
