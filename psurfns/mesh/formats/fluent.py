"""Fluent's .msh and .cas, text and binary. They list faces, each with the cells on its two sides."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells, Kind, positions_of, unknown_cells
from psurfns.mesh.formats.scanning import (
    Garbled,
    check_count,
    counted_lists,
    hexadecimals,
    is_padding,
    numbers,
    unmarked,
)
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.arrays import Array, expand_ranges
from psurfns.support.text import counted, decode_text

_NODES, _CELLS, _FACES, _PERIODIC_PAIRS, _FACE_TREE, _NAMES = 10, 12, 13, 18, 59, (39, 45)
# A section's number, and then a comment, or a header and perhaps the bracket that opens a body.
_START = rb'[ \t]*\(\s*(\d{1,4})(?:\s+"[^"]*"\s*\)|\s+\d+\s*\)|\s*\(([^()]*)\)\s*([()]?))'
_NEXT_SECTION, _SECTION_OF_A_LINE = re.compile(rb"[\s)]*" + _START), re.compile(rb"(?m)^" + _START)
_MIXED, _POLYGONS = 0, 5  # in these zones, each face begins with its number of nodes
_INTERIOR, _PARENT_FACES, _PARENT_CELLS = 2, 31, 32  # types of zones. Refined cells and faces are kept as parents.
_OVERLAPS = 1000  # is added to the type of the faces in which two zones that do not match overlap
_CELL_TYPES = {
    1: (Kind.TRIANGLE, 3), 2: (Kind.TETRAHEDRON, 4), 3: (Kind.QUAD, 4), 4: (Kind.HEXAHEDRON, 8),
    5: (Kind.PYRAMID, 5), 6: (Kind.WEDGE, 6),
}  # fmt: skip


@dataclass(frozen=True)
class _Section:
    """A range of nodes, cells or faces. The zone 0 only declares the total."""

    zone: int
    first: int
    count: int
    type: int
    shape: int  # of the cells or faces; of nodes, their dimension
    precision: int  # 0 for text; 2 and 3 for binary data with single and double reals
    body: bytes

    def integers(self, binary_type: str = "<i4") -> Array:
        """The body, as whole numbers."""
        return self._binary(binary_type).astype(np.int64) if self.precision else hexadecimals(self.body)

    def points(self) -> Array:
        """The body, as the positions of nodes."""
        values = self._binary("<f4" if self.precision == 2 else "<f8") if self.precision else numbers(self.body)
        width = self.shape if self.shape in (2, 3) else 2 if len(values) == 2 * self.count else 3
        check_count(width * self.count, len(values), "coordinates in a zone")
        return values.reshape(self.count, width)

    def _binary(self, dtype: str) -> Array:
        count, spare = divmod(len(self.body), np.dtype(dtype).itemsize)
        is_on_next_line = self.body.startswith(b"\n") and spare > self.body.endswith(b"\n")
        return np.frombuffer(self.body, dtype, count, int(is_on_next_line))


def read(source: SourceFile) -> Cells:
    """The faces that have no cell on one side. Of a plane mesh the cells, whose boundary its zones name."""
    zones: dict[int, list[_Section]] = {_NODES: [], _CELLS: [], _FACES: []}
    totals, names, parents, is_periodic = {}, {}, [], False
    for number, header, precision, body in _sections(unmarked(source.data)):
        if number in _NAMES and len(words := decode_text(header).split()) > 2 and words[0].isdecimal():
            names[int(words[0])] = words[2].strip('"')
        elif number == _FACE_TREE:
            parents.append(hexadecimals(header)[:2].tolist())
        elif number in zones:
            if len(fields := hexadecimals(header).tolist()) < 3:
                raise Garbled("the header of a section is unfinished")
            zone, first, last, zone_type, shape = (fields + [0, 0])[:5]
            if not zone:
                totals[number] = last - first + 1 if last else 0
            elif last >= first:
                zones[number].append(_Section(zone, first, last - first + 1, zone_type, shape, precision, body))
        is_periodic |= number == _PERIODIC_PAIRS
    for number, things in ((_NODES, "nodes"), (_FACES, "faces")):
        found = sum(section.count for section in zones[number])
        check_count(totals.get(number, found), found, things)
    blocks = [section.points() for section in zones[_NODES]]
    if len({block.shape[1] for block in blocks}) != 1:
        raise Garbled("its nodes are missing, or differ in their dimension")
    points = np.concatenate(blocks)
    labels = np.concatenate([section.first + np.arange(section.count) for section in zones[_NODES]])
    if not zones[_FACES]:
        return Cells.joined([_listed_cells(section, points, labels) for section in zones[_CELLS]])

    active = [section for section in zones[_FACES] if section.type != _PARENT_FACES and section.type < _OVERLAPS]
    if not active:
        raise Garbled("it has no faces but those of cells that were refined")
    sizes, nodes, sides, zone_of = map(np.concatenate, zip(*(_faces(each, parents) for each in active), strict=True))
    nodes, is_outer = positions_of(nodes, labels, points), (sides == 0).any(axis=1)
    if found := len(np.unique(sides[sides > 0])):
        refined = sum(section.count for section in zones[_CELLS] if section.type == _PARENT_CELLS)
        check_count(totals.get(_CELLS, found + refined) - refined, found, "cells")
    is_named = np.isin(zone_of, [section.zone for section in active if section.type != _INTERIOR])
    if (sizes == 2).all():
        edges, groups = nodes.reshape(-1, 2), np.unique(zone_of[is_named]).tolist()
        named = {names.get(zone, str(zone)): edges[zone_of == zone] for zone in groups}
        cells = replace(_plane_cells(points, edges, sides), named_edges=named)
        unnamed = sum(zone not in names for zone in groups)
        cells = cells.noting(unnamed, f"found no name for {counted(unnamed, 'zone')}, so its number stands for each")
    else:
        inner = int((is_named & ~is_outer).sum())
        cells = Cells.of(points, Kind.POLYGON, sizes[is_outer], nodes[np.repeat(is_outer, sizes)])
        cells = cells.noting(inner, f"ignored {counted(inner, 'face')} of zones inside the volume")
    has_overlaps = any(section.type >= _OVERLAPS for section in zones[_FACES])
    return cells.noting(is_periodic, "took its periodic zones for plain boundaries").noting(
        has_overlaps, "took its interfaces, whose nodes do not match, for plain boundaries"
    )


def _sections(data: bytes) -> Iterator[tuple[int, bytes, int, bytes]]:
    """The number, header, precision and body of each section. The settings in a case file are passed over."""
    position = 0
    while start := _NEXT_SECTION.match(data, position) or _SECTION_OF_A_LINE.search(data, position):
        (precision, number), position, body = divmod(int(start[1]), 1000), start.end(), b""
        if start[2] is None or not (number in _NAMES or re.fullmatch(rb"[\s0-9a-fA-F]*", start[2])):
            continue  # a comment, or a line of one that explains the format
        if start[3] == b"(" and (precision or number in (_NODES, _CELLS, _FACES)):
            if precision not in (0, 2, 3):
                raise InputError(f"its binary section {start[1].decode()} cannot be read. Write the file as text")
            if not (end := re.compile(rb"\)\s*End of Binary[^)]*" if precision else rb"\)").search(data, position)):
                raise Garbled("a section is unfinished")
            body, position = data[position : end.start()], end.end()
        yield number, start[2], precision, body
    rest = data[position:]
    if not is_padding(rest.rpartition(b")")[2]) or rest.count(b"(") > rest.count(b")"):
        raise Garbled("its last section is unfinished")


def _faces(section: _Section, parents: list[list[int]]) -> tuple[Array, Array, Array, Array]:
    """The sizes, joined nodes, cells (F×2) and zones of the faces that are in none of the ranges of `parents`."""
    values = section.integers()
    if section.shape in (_MIXED, _POLYGONS):
        lengths, values = counted_lists(values, section.count, extra=2)
    else:
        check_count(section.count * (section.shape + 2), len(values), "numbers in a zone of faces")
        lengths = np.full(section.count, section.shape + 2)
    if lengths.min() < 4:
        raise Garbled("a face has fewer than two nodes")
    labels, kept = section.first + np.arange(section.count), np.ones(section.count, bool)
    for span in filter(None, parents):
        kept &= (labels < span[0]) | (labels > span[-1])
    ends, sizes = np.cumsum(lengths)[kept], lengths[kept] - 2
    nodes = values[expand_ranges(ends - 2 - sizes, sizes)]
    return sizes, nodes, values[ends[:, None] - [2, 1]], np.full(len(sizes), section.zone)


def _listed_cells(section: _Section, points: Array, labels: Array) -> Cells:
    """Cells that list their own nodes, as meshio writes them and Fluent does not."""
    if not section.body:
        raise Garbled("it has no faces")
    if section.shape not in _CELL_TYPES:
        raise unknown_cells(section.shape)
    (kind, size), nodes = _CELL_TYPES[section.shape], section.integers("<i4" if section.precision == 2 else "<i8")
    check_count(size * section.count, len(nodes), "nodes in a zone of cells")
    return Cells.of(points, kind, size, positions_of(nodes, labels))


def _plane_cells(points: Array, edges: Array, sides: Array) -> Cells:
    """The polygons that `edges` (E×2) enclose, given the cells on their `sides` (E×2), anticlockwise."""
    # Each cell has each of its edges in both directions. Sorted, the two that leave a corner are neighbours.
    owners, ends = sides[sides > 0].repeat(2), edges[np.nonzero(sides > 0)[0]].ravel()
    order = np.lexsort((ends, owners))
    owners, corners = owners[order], ends[order]
    _, firsts, doubled = np.unique(owners, return_index=True, return_counts=True)
    if not len(owners) or (owners[::2] != owners[1::2]).any() or (corners[::2] != corners[1::2]).any():
        raise Garbled("the edges of a cell do not close round it")
    following = np.argsort(order)[order ^ 1] ^ 1  # at an edge's far end, the other edge
    sizes, walk = doubled // 2, np.empty(len(owners) // 2, np.int64)
    current, places, left = firsts, firsts // 2, sizes
    while len(current):
        walk[places] = current
        goes_on = left > 1
        current, places, left = following[current[goes_on]], places[goes_on] + 1, left[goes_on] - 1
    if len(np.unique(walk // 2)) < len(walk):
        raise Garbled("the edges of a cell make several loops")
    nodes, starts = corners[walk], firsts // 2
    here, there = (points[each] - points[nodes[starts]].repeat(sizes, 0) for each in (nodes, corners[following[walk]]))
    is_clockwise = np.add.reduceat(here[:, 0] * there[:, 1] - here[:, 1] * there[:, 0], starts) < 0
    steps = np.arange(len(nodes))
    backwards = np.repeat(2 * starts + sizes - 1, sizes) - steps
    return Cells.of(points, Kind.POLYGON, sizes, nodes[np.where(is_clockwise.repeat(sizes), backwards, steps)])
