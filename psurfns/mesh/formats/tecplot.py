"""Tecplot's text format: finite-element and ordered zones, packed by point or by block."""

import math
import re
from dataclasses import replace

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells, Kind, unknown_cells
from psurfns.mesh.formats.scanning import Garbled, count_of, numbers, plain_text, whole
from psurfns.mesh.formats.source import SourceFile, check_unpacked_size
from psurfns.support.arrays import Array

_TYPES = {
    "LINESEG": (Kind.STRAY, 2), "TRIANGLE": (Kind.TRIANGLE, 3), "QUADRILATERAL": (Kind.QUAD, 4),
    "TETRAHEDRON": (Kind.TETRAHEDRON, 4), "BRICK": (Kind.HEXAHEDRON, 8),
}  # fmt: skip
_OPTION = r'(?:AUXDATA\s+)?([\w.]+)\s*=\s*("(?:[^"\\]|\\.)*"|\([^)]*\)|[^\s,]+)'
_OTHER_RECORDS = r"TEXT|GEOMETRY|CUSTOMLABELS|DATASETAUXDATA|VARAUXDATA|TITLE|FILETYPE|VARIABLES"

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
        cells = _zone(options, _values(body), names, axes, zones)
        if options.get("STRANDID") != "0" and "SOLUTIONTIME" in options:
            times.append(numbers(options["SOLUTIONTIME"].encode()).tolist())
            if times[-1] != times[0]:
                continue
        parts.append(cells)
    later = len(records) - len(parts)
    return replace(Cells.joined(parts), notes=(f"ignored the zones of later times ({later})",) if later else ())


def _axes(names: list[str]) -> list[int]:
    """Which variables are x, y and perhaps z: as in "X", "x [m]", "CoordinateX" or "X-Coordinate"."""
    plain = [re.sub(r"COORD(INATE)?|POINTS?|[(\[/,].*|[\W_]", "", name.upper()) for name in names]
    if "X" not in plain or "Y" not in plain:
        raise InputError(f"none of its variables ({', '.join(names)}) are called X and Y. Rename the coordinates")
    return [plain.index(axis) for axis in "XYZ" if axis in plain]


def _values(body: str) -> Array:
    """The numbers of a zone, where 3*0.5 stands for three."""
    repeats = r"(\d{1,18})\*(\S+)"
    body = body.replace(",", " ")
    if "*" in body:
        check_unpacked_size(sum(int(count) * (len(value) + 1) for count, value in re.findall(repeats, body)))
        body = re.sub(repeats, lambda match: f"{match[2]} " * int(match[1]), body)
    return numbers(body.encode())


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


def _zone(options: dict[str, str], values: Array, names: list[str], axes: list[int], zones: list[Zone]) -> Cells:
    """The cells of one zone, whose data is appended to `zones` for later ones to share."""
    packing = options.get("F") or options.get("DATAPACKING", "BLOCK")
    shape = options.get("ET") or options.get("ZONETYPE", "ORDERED").removeprefix("FE")
    if is_ordered := shape == "ORDERED" and not packing.startswith("FE"):
        extents = [count_of(options.get(axis, "1")) for axis in "KJI"]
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
    is_by_point = packing.endswith("POINT") and not on_cells
    columns = data.reshape(node_count, len(stored)).T if is_by_point else np.split(data, np.cumsum(lengths)[:-1])
    variables |= {index: column for index, column in zip(stored, columns, strict=False) if index not in on_cells}
    if any(len(variables.get(axis, ())) != node_count for axis in axes):
        raise InputError("a zone has no coordinates on its nodes. Give the file that holds the grid")
    points = np.column_stack([variables[axis] for axis in axes])

    if is_ordered:
        cells = Cells.of_grid(points, extents)
    else:
        kind, size = _TYPES[shape]
        if "CONNECTIVITYSHAREZONE" in options or "FECONNECT" in options.get("D", ""):
            nodes = _earlier(zones, options.get("CONNECTIVITYSHAREZONE", ""))[1]
        elif len(nodes := whole(rest[: cell_count * size]) - 1) < cell_count * size:
            raise Garbled(f"a zone ends before the last of its {cell_count} elements")
        cells = Cells.of(points, kind, size, nodes)
    zones.append((variables, cells.nodes))
    return cells.with_fields(lambda: {names[index]: variables[index] for index in variables if index not in axes})
