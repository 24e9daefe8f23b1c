"""SU2's meshes, of one zone or several. The markers of a plane mesh name the parts of its boundary."""

import re
from dataclasses import replace

import numpy as np

from psurfns.mesh.formats.cells import Cells, kinds_of
from psurfns.mesh.formats.scanning import Garbled, check_count, count_of, plain_text, table, whole
from psurfns.mesh.formats.source import SourceFile
from psurfns.mesh.formats.vtk import CELL_TYPES
from psurfns.support.arrays import Array, expand_ranges

_SIZES = {1: 1, 3: 2, 5: 3, 9: 4, 10: 4, 12: 8, 13: 6, 14: 5}  # the nodes of each of VTK's types that SU2 has
_LINE = 3

Entry = tuple[bytes, bytes, bytes]  # a keyword, its value, and the lines of numbers below it


def read(source: SourceFile) -> Cells:
    """The elements and markers of all zones."""
    pieces = re.split(rb"(?m)^[ \t]*([A-Z_]+)[ \t]*=(.*)", re.sub(rb"%.*", b"", plain_text(source.data)))
    zones: list[list[Entry]] = []
    announced = None
    for name, value, body in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
        if name == b"NZONE":
            announced = count_of(value)
        elif name == b"NDIME":
            zones.append([])
        if zones:
            zones[-1].append((name, value, body))
    if not zones:
        raise Garbled("it lacks the NDIME of an SU2 file")
    check_count(len(zones) if announced is None else announced, len(zones), "zones")
    return Cells.joined([_zone(entries) for entries in zones])


def _zone(entries: list[Entry]) -> Cells:
    found = {name: (value, body) for name, value, body in entries}
    keywords = [name for name, _, _ in entries]
    if keywords.count(b"NPOIN") != 1 or keywords.count(b"NELEM") != 1:
        raise Garbled("a zone does not have one NPOIN and one NELEM")
    points = _points(count_of(found[b"NDIME"][0]), *found[b"NPOIN"])
    parts, tag = [_elements(points, *found[b"NELEM"])], ""
    for name, value, body in entries:
        if name == b"MARKER_TAG":
            tag = value.decode().strip().strip("\"'")
        elif name == b"MARKER_ELEMS":
            marker = _elements(points, value, body)
            lines = marker.nodes[np.repeat(marker.sizes == _SIZES[_LINE], marker.sizes)].reshape(-1, 2)
            parts.append(replace(marker, named_edges={tag: lines}))
    if b"NMARK" in found:
        check_count(count_of(found[b"NMARK"][0]), len(parts) - 1, "markers")
    return Cells.joined(parts).noting(b"NMARK" not in found, "took a zone for whole, although it has no NMARK")


def _lines(count: bytes, body: bytes, things: str) -> tuple[Array, Array, Array]:
    """The `table` of a list, whose `count` may be followed by a second one."""
    values, starts, widths = table(body)
    check_count(count_of(b"".join(count.split()[:1])), len(starts), things)
    return values, starts, widths


def _points(dimension: int, count: bytes, body: bytes) -> Array:
    """The positions, each of which may be followed by its numbers in the zone and in the whole mesh."""
    values, starts, widths = _lines(count, body, "points")
    if dimension not in (2, 3) or (widths < dimension).any():
        raise Garbled(f"its points do not have NDIME = {dimension} coordinates")
    points = values[starts[:, None] + np.arange(dimension)]
    numbers = values[starts[widths > dimension] + dimension]
    if (numbers % 1).any() or (not len(numbers) and np.array_equal(points[:, -1], np.arange(len(points)))):
        raise Garbled(f"its points do not have NDIME = {dimension} coordinates")
    return points


def _elements(points: Array, count: bytes, body: bytes) -> Cells:
    values, starts, widths = _lines(count, body, "elements")
    codes = whole(values[starts])
    kinds = kinds_of(codes, {kind: tuple(set(types) & set(_SIZES)) for kind, types in CELL_TYPES.items()})
    sizes = np.array([_SIZES.get(code, 0) for code in range(max(_SIZES) + 1)])[codes]
    if (sizes >= widths).any():
        raise Garbled("an element has too few nodes")
    cells = Cells.of(points, kinds, sizes, values[expand_ranges(starts + 1, sizes)])
    if points.shape[1] == 2 and (codes > 9).any():
        raise Garbled("it has solid elements, although NDIME = 2")
    return cells
