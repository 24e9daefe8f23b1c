"""Abaqus and CalculiX input: flat, or as parts that an assembly places any number of times."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells, Kind, positions_of, unknown_cells
from psurfns.mesh.formats.coordinates import axes_through, from_cylindrical, from_spherical, rotated
from psurfns.mesh.formats.scanning import Garbled, leading_columns, plain_text, table, whole
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.arrays import Array
from psurfns.support.text import counted

# Families of element types. The number that follows is that of the nodes.
_FACE_TYPES = r"(?:D?S|STRI|(?:M|R|SFM|F|ASI)3D|CP[ES]G?|(?:D?C|DCC|AC|CG|COH)AX|(?:DCC?|AC|COH|WARP|EMC)2D)(\d)"
_SOLID_TYPES = r"(?:(?:D?CC?|AC|EC|FC|COH|GK|Q|EMC)3D|SC|CSS)(\d+)"
_POINT_AND_LINE_TYPES = (
    r"B[23]\d|T[23]D|PIPE|ELBOW|FRAME|CONN|SPRING|DASHPOT|MASS|ROTARYI|HEATCAP|R2D|RB[23]D|RAX|D?SAX|MG?AX|SFMG?AX"
    r"|D?GAP|DCOUP|DCC?1D|AC1D|JOINT|ITS|ITT|P[CD]3D|F2D|FAX|FLINK|D$"
)
_FACES = {3: Kind.TRIANGLE, 6: Kind.TRIANGLE, 4: Kind.QUAD, 8: Kind.QUAD, 9: Kind.QUAD}
_SOLIDS = {4: Kind.TETRAHEDRON, 10: Kind.TETRAHEDRON, 5: Kind.PYRAMID, 6: Kind.WEDGE, 15: Kind.WEDGE}
_SOLIDS |= dict.fromkeys((8, 20, 27), Kind.HEXAHEDRON)
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")


@dataclass
class _Scope:
    """A part, an instance or the model itself. Each numbers its nodes for itself."""

    nodes: list[tuple[Array, Array]] = field(default_factory=list)  # labels and positions
    elements: list[tuple[Kind, Array]] = field(default_factory=list)  # the labels of their nodes, in rows
    origin: Array = field(default_factory=lambda: np.zeros(3))  # of the *SYSTEM in force
    axes: Array = field(default_factory=lambda: np.eye(3))
    placement: Array = field(default_factory=lambda: np.zeros(0))  # a shift, then two points and an angle

    def cells(self) -> list[Cells]:
        """The blocks of elements, on placed points."""
        if not self.elements:
            return []
        if not self.nodes:
            raise InputError("it has elements but no *NODE. Give the file that includes both")
        labels, points = map(np.concatenate, zip(*self.nodes, strict=True))
        placement = np.r_[self.placement, np.zeros(10)]
        points = points + placement[:3]
        if placement[9]:
            points = rotated(points, placement[3:6], placement[6:9], placement[9])
        return [Cells.of_rows(points, kind, positions_of(rows, labels)) for kind, rows in self.elements]


def read(source: SourceFile) -> Cells:
    """The elements of every instance, or of every part if nothing places them, and those of the model."""
    scope = model = _Scope()
    parts: dict[str, _Scope] = {}
    instances, ignored = [], 0
    for keyword, options, body in _blocks(source):
        if keyword == "PART":
            scope = parts[options.get("NAME", "").upper()] = _Scope()
        elif keyword == "INSTANCE":
            if (part := parts.get(options.get("PART", "").upper())) is None:
                raise InputError(f"the part of its instance {options.get('NAME')!r} is not defined in this file")
            lines = _table(body, 7)
            scope = _Scope([*part.nodes], [*part.elements], placement=np.r_[lines[:1, :3].ravel(), lines[1:].ravel()])
            instances.append(scope)
        elif keyword in ("ENDPART", "ENDINSTANCE"):
            scope = model
        elif keyword == "SYSTEM":
            scope.origin, scope.axes = _system(_table(body, 6))
        elif keyword == "NODE":
            rows = _table(body, 4)
            scope.nodes.append((whole(rows[:, 0]), scope.origin + _cartesian(rows[:, 1:], options) @ scope.axes))
        elif keyword == "ELEMENT":
            if re.match(_POINT_AND_LINE_TYPES, name := options.get("TYPE", "").upper()):
                ignored += len(body.strip().splitlines())
            elif body.strip():
                scope.elements.append(_elements(name, body))
        elif keyword in _GENERATORS:
            raise InputError(f"a mesh made by *{keyword} cannot be read. Write it out node by node from Abaqus/CAE")
    cells = Cells.joined([block for each in (*(instances or parts.values()), model) for block in each.cells()])
    return replace(cells, notes=(f"ignored {counted(ignored, 'point or line element')}",) if ignored else ())


def _blocks(source: SourceFile) -> Iterator[tuple[str, dict[str, str], bytes]]:
    """Each keyword in capitals and without spaces, its options, and its data lines."""
    # A keyword's line goes on after a comma, if an option follows.
    pieces = re.split(rb"(?m)^[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z]))*.*)", _text(source))
    for line, body in zip(pieces[1::2], pieces[2::2], strict=True):
        keyword, options = _keyword(line)
        if "INPUT" in options and keyword in ("NODE", "ELEMENT"):
            body = _text(source.companion(options["INPUT"]))
        yield keyword, options, body


def _text(source: SourceFile) -> bytes:
    """The text without comments, and with the files that it includes."""
    text = re.sub(rb"(?m)^[ \t]*\*\*.*\n?", b"", plain_text(source.data))
    return re.sub(
        rb"(?mi)^[ \t]*\*(INCLUDE\b.*)",
        lambda line: _text(source.companion(_keyword(line[1])[1].get("INPUT", ""))),
        text,
    )


def _keyword(line: bytes) -> tuple[str, dict[str, str]]:
    keyword, _, rest = line.decode().partition(",")
    options = re.findall(r'([^,=]+)=\s*("[^"]*"|[^,]*)', rest)
    return "".join(keyword.upper().split()), {key.strip().upper(): value.strip().strip('"') for key, value in options}


def _table(body: bytes, width: int) -> Array:
    """The first `width` numbers of each line. What is left out is zero."""
    if b"<" in body:
        raise InputError("its positions are *PARAMETER names, which cannot be read. Write them out as numbers")
    return leading_columns(re.sub(rb"(?m)(^|,)(?=[ \t]*,)", rb"\1 0", body).replace(b",", b" "), width)


def _cartesian(rows: Array, options: dict[str, str]) -> Array:
    system = options.get("SYSTEM", "R").upper()[:1]
    return from_cylindrical(*rows.T) if system == "C" else from_spherical(*rows.T) if system == "S" else rows


def _system(lines: Array) -> tuple[Array, Array]:
    """The origin and axes of a *SYSTEM: a point on its x axis and one in its xy plane may follow the origin."""
    if not len(lines):
        return np.zeros(3), np.eye(3)
    origin, ahead = lines[0, :3], lines[0, 3:] - lines[0, :3]
    if len(lines) > 1:
        return origin, axes_through(ahead, lines[1, :3] - origin)
    if not lines[0, 3:].any():
        return origin, np.eye(3)
    return origin, axes_through(ahead * [1, 1, 0], np.cross([0, 0, 1], ahead))


def _elements(name: str, body: bytes) -> tuple[Kind, Array]:
    for pattern, kinds in ((_FACE_TYPES, _FACES), (_SOLID_TYPES, _SOLIDS)):
        if (match := re.match(pattern, name)) and (size := int(match[1])) in kinds:
            if re.search(rb"[\w\"]\.\d+", body):
                raise InputError("elements that join the nodes of instances cannot be read. Save it without parts")
            values, line_starts, _ = table(body.replace(b",", b" "))
            if len(values) % (1 + size) or not np.isin(np.arange(0, len(values), 1 + size), line_starts).all():
                raise Garbled(f"its elements of type {name} do not have {size} nodes each")
            return kinds[size], values.reshape(-1, 1 + size)[:, 1:]
    raise unknown_cells(repr(name))
