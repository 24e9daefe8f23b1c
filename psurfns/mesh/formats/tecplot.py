"""Tecplot's text format: finite-element and ordered zones, packed by point or by block."""

import math
import re
from collections.abc import Callable

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.allowance import Allowance
from psurfns.mesh.formats.cells import Cells, Kind, unknown_cells
from psurfns.mesh.formats.scanning import Garbled, count_of, numbers, plain_text, surplus, whole
from psurfns.mesh.formats.source import SourceFile
from psurfns.mesh.repair.checks import check_indices
from psurfns.support.arrays import Array

_TYPES = {
    "LINESEG": (Kind.STRAY, 2), "TRIANGLE": (Kind.TRIANGLE, 3), "QUADRILATERAL": (Kind.QUAD, 4),
    "TETRAHEDRON": (Kind.TETRAHEDRON, 4), "BRICK": (Kind.HEXAHEDRON, 8),
}  # fmt: skip
_OPTION = r'(?:AUXDATA\s+)?([\w.]+)\s*=\s*("(?:[^"\\]|\\.)*"|\([^)]*\)|[^\s,]+)'
_OTHER_RECORDS = r"TEXT|GEOMETRY|CUSTOMLABELS|DATASETAUXDATA|VARAUXDATA|TITLE|FILETYPE|VARIABLES"
_FAR_ROUGHER = 4  # a mesh that is so many times as rough as another is scrambled

Zone = tuple[dict[int, Array], Array]  # the variables on the nodes, by position, and the cells' nodes


def read(source: SourceFile) -> Cells:
    """All zones. Of a time series, those of its first time."""
    text = re.sub(r"(?m)^[ \t]*#.*", "", plain_text(source.data).decode())
    heading, *records = re.split(r"(?mi)^[ \t]*ZONE\b", text)
    listed = re.search(rf'(?is)\bVARIABLES\s*=((?:"[^"]*"|(?!\n\s*(?:{_OTHER_RECORDS})\b).)*)', heading)
    if not listed or not records:
        raise Garbled("it lacks the VARIABLES or the ZONE of a Tecplot file")
    names = [name.strip("\"'").strip() for name in re.findall(r""""[^"]*"|'[^']*'|[^\s,]+""", listed[1])]
    axes = _axes(names)
    zones: list[Zone] = []
    parts, times = [], []
    for record in records:
        header = re.match(rf"(?:[\s,]*{_OPTION})*", record, re.IGNORECASE)
        assert header is not None
        options = {key: value.strip('"') for key, value in re.findall(_OPTION, header[0].upper())}
        body = re.split(rf"(?mi)^[ \t]*(?:{_OTHER_RECORDS})\b", record[header.end() :])[0]
        cells = _zone(options, _spelled_out(body, source.allowance), names, axes, zones)
        source.allowance.spend(cells.nbytes, "its grids and shared zones")
        if options.get("STRANDID") != "0" and "SOLUTIONTIME" in options:
            times.append(numbers(options["SOLUTIONTIME"].encode()).tolist())
            if times[-1] != times[0]:
                continue
        parts.append(cells)
    later = len(records) - len(parts)
    is_blanked = any("BLANK" in name.upper() for name in names)
    return (
        Cells.joined(parts)
        .noting(later, f"ignored the zones of later times ({later})")
        .noting(is_blanked, "kept all cells, also those that its variables blank")
    )


def _axes(names: list[str]) -> list[int]:
    """Which variables are x, y and perhaps z: as in "X", "x [m]", "CoordinateX" or "X-Coordinate"."""
    plain = [re.sub(r"COORD(INATE)?|POINTS?|[(\[/,].*|[\W_]", "", name.upper()) for name in names]
    if "X" not in plain or "Y" not in plain:
        raise InputError(f"none of its variables ({', '.join(names)}) are called X and Y. Rename the coordinates")
    return [plain.index(axis) for axis in "XYZ" if axis in plain]


def _spelled_out(body: str, allowance: Allowance) -> bytes:
    """The numbers of a zone as plain text. In the file, 3*0.5 stands for three."""
    repeats = r"(?<!\S)(\d{1,18})\*(\S+)"
    body = body.replace(",", " ")
    if "*" in body:
        size = sum(int(count) * (len(value) + 9) for count, value in re.findall(repeats, body))  # as text and as reals
        allowance.spend(size, "its repeated values")
        body = re.sub(repeats, lambda match: f"{match[2]} " * int(match[1]), body)
    return body.encode()


def _members(ranges: str, count: int) -> list[int]:
    """The positions, from 0, of the variables in a list such as 1-3,5."""
    spans = re.findall(r"(\d+)(?:\s*-\s*(\d+))?", ranges)
    return [index for first, last in spans for index in range(int(first) - 1, min(int(last or first), count))]


def _earlier(zones: list[Zone], number: str) -> Zone:
    """The zone with this number, or the last one."""
    position = count_of(number) if number else len(zones)
    if not 0 < position <= len(zones):
        raise Garbled("a zone shares the data of a zone that is not there")
    return zones[position - 1]


def _zone(options: dict[str, str], text: bytes, names: list[str], axes: list[int], zones: list[Zone]) -> Cells:
    """The cells of one zone, whose data is appended to `zones` for later ones to share."""
    values, packing = numbers(text), options.get("F") or options.get("DATAPACKING", "")
    if packing.removeprefix("FE") not in ("", "POINT", "BLOCK"):
        raise Garbled(f"a zone is packed by {packing!r}, and not by POINT or BLOCK")
    shape = options.get("ET") or options.get("ZONETYPE", "ORDERED").removeprefix("FE")
    if is_ordered := shape == "ORDERED" and not packing.startswith("FE"):
        extents = [count_of(options.get(axis, "1")) for axis in "KJI"]
        if not options.keys() & set("KJI"):  # a line, as long as its data
            extents[-1] = len(values) // len(names)
        node_count = math.prod(extents)
        # Data on the cells of an ordered zone is stored for the cells alone.
        cell_count = math.prod(max(extent - 1, 1) for extent in extents)
    elif shape in _TYPES:
        node_count = count_of(options.get("N") or options.get("NODES") or options.get("I"))
        cell_count = count_of(options.get("E") or options.get("ELEMENTS") or options.get("J"))
    else:
        raise unknown_cells(repr(shape))

    variables, count = {}, len(names)
    shared = re.findall(r"\[([^\]]*)\](?:\s*=\s*(\d+))?", options.get("VARSHARELIST", ""))
    absent = set(_members(options.get("PASSIVEVARLIST", ""), count))
    for ranges, number in [*shared, (options.get("D", ""), "")]:
        for index in _members(ranges, count):
            absent.add(index)
            if index in (earlier := _earlier(zones, number)[0]):
                variables[index] = earlier[index]
    on_cells = _members(",".join(re.findall(r"\[([^\]]*)\]\s*=\s*CELL", options.get("VARLOCATION", ""))), count)
    on_cells += range(count_of(options.get("NV", str(count))), count)
    stored = [index for index in range(count) if index not in absent]
    lengths = [cell_count if index in on_cells else node_count for index in stored]
    if len(values) < sum(lengths):
        raise Garbled(f"a zone announces {sum(lengths)} values, but has {len(values)}")
    data, rest = np.split(values, [sum(lengths)])
    if is_ordered:
        nodes = np.empty(0, np.int64)
    elif "CONNECTIVITYSHAREZONE" in options or "FECONNECT" in options.get("D", ""):
        nodes = _earlier(zones, options.get("CONNECTIVITYSHAREZONE", ""))[1]
    else:
        nodes, rest = np.split(whole(rest) - 1, [min(cell_count * _TYPES[shape][1], len(rest))])
    if not is_ordered and len(nodes) != cell_count * _TYPES[shape][1]:
        raise Garbled(f"a zone ends before the last of its {cell_count} elements")
    if len(rest) and not count_of(options.get("FACENEIGHBORCONNECTIONS", "0")):
        raise surplus(f"{node_count} nodes and {cell_count} cells of a zone")

    def unpacked(by_point: bool) -> tuple[dict[int, Array], Cells]:
        columns = data.reshape(node_count, len(stored)).T if by_point else np.split(data, np.cumsum(lengths)[:-1])
        found = variables | {key: column for key, column in zip(stored, columns, strict=False) if key not in on_cells}
        if any(axis not in found or len(found[axis]) != node_count for axis in axes):
            raise InputError("a zone has no coordinates on its nodes. Give the file that holds the grid")
        points = np.column_stack([found[axis] for axis in axes])
        return found, Cells.of_grid(points, extents) if is_ordered else Cells.of(points, *_TYPES[shape], nodes)

    is_unsaid = not packing and not on_cells and len(stored) > 1
    if is_unsaid:
        is_by_point = _seems_by_point(text, len(stored), lambda by_point: unpacked(by_point)[1])
    else:
        is_by_point = packing.endswith("POINT") and not on_cells
    fields, cells = unpacked(is_by_point)
    zones.append((fields, nodes))
    return cells.with_fields(lambda: {names[index]: fields[index] for index in fields if index not in axes}).noting(
        is_unsaid,
        f"took a zone that does not say how it is packed for DATAPACKING={'POINT' if is_by_point else 'BLOCK'}",
    )


def _seems_by_point(text: bytes, width: int, cells_if: Callable[[bool], Cells]) -> bool:
    """Whether a zone that does not say so is packed by point: Tecplot's default has changed between versions.

    The wrong choice scrambles the points. Where that does not show, the width of the first line decides.
    """
    by_block, by_point = _roughness(cells_if(False)), _roughness(cells_if(True))
    if max(by_block, by_point) > _FAR_ROUGHER * min(by_block, by_point):
        return by_point < by_block
    return len(text.lstrip().partition(b"\n")[0].split()) == width


def _roughness(cells: Cells) -> float:
    """The mean square of the distance between successive nodes of a cell, relative to the spread of all points."""
    check_indices(cells.nodes, len(cells.points))
    if not len(cells.sizes) or not (spread := cells.points.var(axis=0).sum()) > 0:
        return math.inf
    return float(np.mean(np.diff(cells.points[cells.nodes.reshape(len(cells.sizes), -1)], axis=1) ** 2) / spread)
