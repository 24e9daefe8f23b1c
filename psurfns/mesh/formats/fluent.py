"""Fluent's .msh and .cas, text and binary. They list faces, each with the cells on its two sides."""

import re

import numpy as np

from psurfns.mesh.formats import through_meshio
from psurfns.mesh.formats.cells import Cells, Kind, positions_of
from psurfns.mesh.formats.scanning import Garbled, numbers, unmarked
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.arrays import Array

# A section of nodes (10) or faces (13) with a body. A prefix of 20 or 30 marks binary data, single or double.
_SECTION = rb"\(\s*(20|30|)(10|13)\s*\(([\s0-9a-fA-F]+)\)\s*\("
_MIXED, _POLYGONS = 0, 5  # in these zones, each face begins with its number of nodes


def read(source: SourceFile) -> Cells:
    """The faces that have no cell on one side, or of a plane mesh its cells."""
    data, position = unmarked(source.data), 0
    labels, blocks, faces = [], [], []
    while section := re.compile(_SECTION).search(data, position):
        precision, header = section[1], [int(word, 16) for word in section[3].split()]
        end = re.compile(rb"\)\s*End of Binary" if precision else rb"\)").search(data, section.end())
        if not end or len(header) < 4:
            raise Garbled("a section is unfinished")
        body, position, count = data[section.end() : end.start()], end.end(), header[2] - header[1] + 1
        if not header[0] or count <= 0:  # zone 0 only declares the totals
            continue
        if section[2] == b"13":
            faces += _faces(_integers(body, bool(precision)), count, header[4] if len(header) > 4 else _MIXED)
            continue
        real = np.dtype("<f4" if precision == b"20" else "<f8")
        values = np.frombuffer(body, real, len(body) // real.itemsize) if precision else numbers(body)
        if len(values) not in (2 * count, 3 * count):
            raise Garbled(f"a zone announces {count} nodes, but has {len(values)} coordinates")
        labels.append(header[1] + np.arange(count))
        blocks.append(values.reshape(count, -1))
    if not faces:  # meshio writes cells with their nodes instead, which Fluent does not
        return through_meshio.read(source, "ansys", ".msh")
    if not blocks or len({block.shape[1] for block in blocks}) > 1:
        raise Garbled("its nodes are missing, or differ in their dimension")
    points, all_labels = np.concatenate(blocks), np.concatenate(labels)
    if points.shape[1] == 2:
        return _plane_cells(points, all_labels, faces)
    outer = [(Kind.POLYGON, face[:-2]) for face in faces if not (face[-2] and face[-1])]
    return Cells.of_labelled(all_labels, points, outer)


def _integers(body: bytes, is_binary: bool) -> list[int]:
    if is_binary:
        return np.frombuffer(body, "<i4", len(body) // 4).tolist()
    try:
        return [int(word, 16) for word in body.split()]
    except ValueError:
        raise Garbled("a face has something other than hexadecimal numbers") from None


def _faces(values: list[int], count: int, shape: int) -> list[list[int]]:
    """For each face, its nodes and then its two cells."""
    faces, position = [], 0
    for _ in range(count):
        size = shape
        if shape in (_MIXED, _POLYGONS) and position < len(values):
            size, position = values[position], position + 1
        if not 2 <= size <= len(values) - position - 2:
            raise Garbled(f"a zone ends before the last of its {count} faces")
        faces.append(values[position : position + size + 2])
        position += size + 2
    return faces


def _plane_cells(points: Array, labels: Array, edges: list[list[int]]) -> Cells:
    """Convex cells from their edges: the nodes of each, in the order of their angles about its middle."""
    pairs = np.unique([(cell, node) for edge in edges for cell in edge[-2:] if cell for node in edge[:-2]], axis=0)
    nodes = positions_of(pairs.reshape(-1, 2)[:, 1], labels)
    _, owners, sizes = np.unique(pairs.reshape(-1, 2)[:, 0], return_inverse=True, return_counts=True)
    x, y = (axis - (np.bincount(owners, axis) / sizes)[owners] for axis in points[nodes].T)
    return Cells.of(points, Kind.POLYGON, sizes, nodes[np.lexsort((np.arctan2(y, x), owners))])
