"""Exodus II: blocks of elements, side sets as the names of a boundary, and the variables on nodes."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells, Kind, unknown_cells
from psurfns.mesh.formats.netcdf.exodus_sets import Block, named_edges, named_nodes
from psurfns.mesh.formats.netcdf.slicing import Field, StoredMesh
from psurfns.mesh.formats.netcdf.variables import attribute, indices, reals, texts
from psurfns.mesh.formats.scanning import Garbled
from psurfns.mesh.repair.checks import check_indices
from psurfns.support.arrays import Array
from psurfns.support.text import counted

# A type is known by its first three letters.
_SOLIDS = {"TET": Kind.TETRAHEDRON, "HEX": Kind.HEXAHEDRON, "WED": Kind.WEDGE, "PYR": Kind.PYRAMID}
_FACES = ("TRI", "QUA", "SHE")
_STRAYS = ("BAR", "BEA", "TRU", "ROD", "EDG", "LIN", "SPH", "CIR", "NOD", "POI", "SPR", "PAR", "STR")
_CORNERS = {Kind.TRIANGLE: 3, Kind.QUAD: 4}
# The numbers of nodes of higher-order faces, by the names that have them.
_TRIANGLE_SIZES = {"TRI": (4, 6, 7, 10, 13), "SHE": (6, 7), "QUA": ()}
_QUAD_SIZES = {"TRI": (), "SHE": (5, 8, 9, 12, 16), "QUA": (5, 8, 9, 12, 16)}
_CLEAR_SHARE = 0.9  # of a block's elements: enough to tell what they are, though a few are badly distorted


def read_exodus(file: Any) -> StoredMesh | None:
    """None if the file is not in this format."""
    numbers = sorted(int(name[7:]) for name in file.variables if re.fullmatch(r"connect\d+", name))
    if any(re.fullmatch(r"facconn\d+", name) for name in file.variables):
        raise unknown_cells("'NFACED'")
    if not numbers:
        return None
    points, node_dimension = _points(file)
    blocks = [_block(file, number, points) for number in numbers]
    _check_counts(file, numbers, blocks)
    edges, notes = named_edges(file, blocks)
    if polygons := sum(len(block.corners) for block in blocks if block.family != "NSI" and block.is_polygons):
        notes.append(f"took {counted(polygons, 'shell')} for polygons, going by the positions of their nodes")
    nodes = named_nodes(file, len(points))
    if edges and nodes:
        notes.append(f"ignored {counted(len(nodes), 'node set')}, since side sets name the boundary")
    if _length(file, "num_nodes_global") > len(points):
        notes.append("this is one piece of a decomposed mesh; `epu` joins them all")
    cells = replace(
        Cells.joined([block.cells for block in blocks]),
        named_edges=edges,
        named_nodes={} if edges else nodes,
        notes=tuple(notes),
    )
    return StoredMesh(cells, _fields(file, node_dimension))


def _length(file: Any, dimension: str) -> int:
    return len(file.dimensions.get(dimension, ()))


def _points(file: Any) -> tuple[Array, str]:
    """The nodes, and the name of their dimension."""
    axes = [file[name] for name in ("coordx", "coordy", "coordz") if name in file.variables]
    if not axes and "coord" not in file.variables:
        raise Garbled("it has no coordinates")
    points = np.column_stack([reals(axis) for axis in axes]) if axes else reals(file["coord"]).T
    if _length(file, "num_dim") not in (0, points.shape[1]):
        raise Garbled(f"it declares {_length(file, 'num_dim')} coordinates for a node, but has {points.shape[1]}")
    return points, (axes[0] if axes else file["coord"]).dimensions[-1]


def _block(file: Any, number: int, points: Array) -> Block:
    name, nodes = attribute(file[f"connect{number}"], "elem_type").upper(), indices(file[f"connect{number}"]) - 1
    family, size = name[:3], nodes.shape[-1]
    if name == "NSIDED":
        if f"ebepecnt{number}" not in file.variables:
            raise Garbled(f"it lacks the sizes of the polygons of block {number}")
        cells = Cells.of(points, Kind.POLYGON, indices(file[f"ebepecnt{number}"]), nodes)
        return Block(family, cells, cells.sizes)
    is_line = family == "SHE" and (size == 2 or name.startswith("SHELLLINE") or (size, points.shape[1]) == (3, 2))
    if nodes.ndim != 2 or name.startswith("HEXSHELL") or family not in (*_SOLIDS, *_FACES, *_STRAYS):
        raise unknown_cells(repr(name))
    if is_line or family not in _FACES:
        cells = Cells.of_rows(points, _SOLIDS.get(family, Kind.STRAY), nodes)
        return Block(family, cells, 0 * cells.sizes)
    kind = _face_kind(name, points, nodes)
    if kind == Kind.POLYGON:
        cells = Cells.of_padded(points, nodes)
        return Block(family, cells, cells.sizes)
    return Block(family, Cells.of_rows(points, kind, nodes), np.full(len(nodes), _CORNERS[kind]))


def _face_kind(name: str, points: Array, nodes: Array) -> Kind:
    """Climate tools store polygons under the names of higher-order faces, so the nodes' positions must tell."""
    family, size = name[:3], nodes.shape[1]
    if size < 3:
        raise Garbled(f"its elements of type {name} have {size} nodes")
    if (nodes[:, :3] < 0).any():
        raise Garbled(f"an element of type {name} lacks a node")
    if size == 3 or (nodes < 0).any():  # with fewer corners than there is room for, they are polygons
        return Kind.TRIANGLE if size == 3 else Kind.POLYGON
    if size == 4 and family != "TRI":
        return Kind.QUAD
    kind = Kind.TRIANGLE if size in _TRIANGLE_SIZES[family] else Kind.QUAD if size in _QUAD_SIZES[family] else None
    if kind is None:
        return Kind.POLYGON
    check_indices(nodes.ravel(), len(points))
    share = _has_inner_nodes(points[nodes], _CORNERS[kind]).mean()
    if 1 - _CLEAR_SHARE < share < _CLEAR_SHARE:
        raise InputError(
            f"its elements of type {name} are neither all of higher order, nor all polygons of {size} corners. "
            "Export the surface as linear triangles or quadrilaterals"
        )
    return kind if share > 0.5 else Kind.POLYGON


def _has_inner_nodes(places: Array, count: int) -> Array:
    """Whether the nodes of each element (E×n×3) that follow its `count` corners lie along its sides, or amid it."""
    corners, others = places[:, :count], places[:, count:]
    following = np.roll(corners, -1, axis=1)
    if others.shape[1] == 1:
        centres = corners.mean(axis=1, keepdims=True)
        spans, misses = corners - centres, others - centres
    else:
        each = 1 if others.shape[1] < 2 * count else 2
        middles = others[:, : each * count].reshape(len(places), count, each, -1).mean(axis=2)
        spans, misses = following - corners, middles - (corners + following) / 2
    return np.linalg.norm(misses, axis=2).max(axis=1) < np.linalg.norm(spans, axis=2).max(axis=1) / 2


def _check_counts(file: Any, numbers: list[int], blocks: list[Block]) -> None:
    for name in file.dimensions:
        if (
            (found := re.fullmatch(r"num_el_in_blk(\d+)", name))
            and _length(file, name)
            and int(found[1]) not in numbers
        ):
            raise Garbled(f"it declares the block {found[1]}, but does not list its elements")
    count = sum(len(block.corners) for block in blocks)
    if _length(file, "num_elem") not in (0, count):
        raise Garbled(f"it declares {_length(file, 'num_elem')} elements, but has {count}")
    if 0 < _length(file, "num_el_blk") < numbers[-1]:
        raise Garbled(f"it declares {counted(_length(file, 'num_el_blk'), 'block')}, but has {numbers[-1]}")


def _fields(file: Any, node_dimension: str) -> dict[str, Field]:
    fields = {}
    for index, name in enumerate(texts(file["name_nod_var"]) if "name_nod_var" in file.variables else ()):
        if (own := file.variables.get(f"vals_nod_var{index + 1}")) is not None:
            fields[name] = Field(own, own.dimensions[1:])
        elif (shared := file.variables.get("vals_nod_var")) is not None:
            fields[name] = Field(shared, (node_dimension,), {shared.dimensions[1]: index})
    return fields
