"""The formats that are HDF5 files: CGNS, Salome's MED and MOAB. All but `read` runs in a child process."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats import netcdf, through_meshio
from psurfns.mesh.formats.cells import Cells, Kind, unknown_cells
from psurfns.mesh.formats.libraries import read_in_child
from psurfns.mesh.formats.scanning import counted_lists
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.arrays import Array, expand_ranges

# For each kind of cell, CGNS's element types and their numbers of nodes.
_CGNS_SIZES = {
    Kind.STRAY: {2: 1, 3: 2, 4: 3, 24: 4},
    Kind.TRIANGLE: {5: 3, 6: 6, 25: 9, 26: 10},
    Kind.QUAD: {7: 4, 8: 8, 9: 9, 27: 12, 28: 16},
    Kind.TETRAHEDRON: {10: 4, 11: 10, 29: 16, 30: 20},
    Kind.PYRAMID: {12: 5, 13: 14, 21: 13},
    Kind.WEDGE: {14: 6, 15: 15, 16: 18},
    Kind.HEXAHEDRON: {17: 8, 18: 20, 19: 27},
}
_CGNS_TYPES = {code: (kind, size) for kind, sizes in _CGNS_SIZES.items() for code, size in sizes.items()}
_CGNS_TETRAHEDRA, _CGNS_MIXED, _CGNS_POLYGONS, _CGNS_POLYHEDRA = 10, 20, 22, 23
_MED_TYPES = {
    Kind.STRAY: r"PO1|SE\d", Kind.TRIANGLE: r"TR\d", Kind.QUAD: r"QU\d", Kind.TETRAHEDRON: "TE4|T10",
    Kind.PYRAMID: "PY5|P13", Kind.WEDGE: "PE6|P15|P18", Kind.HEXAHEDRON: "HE8|H20|H27", Kind.POLYGON: "POG",
}  # fmt: skip
_MOAB_TYPES = {
    Kind.STRAY: r"Edge\d+", Kind.TRIANGLE: r"Tri\d+", Kind.QUAD: r"Quad\d+", Kind.POLYGON: r"Polygon\d+",
    Kind.TETRAHEDRON: r"Tet\d+", Kind.PYRAMID: r"Pyramid\d+", Kind.WEDGE: r"Prism\d+", Kind.HEXAHEDRON: r"Hex\d+",
}  # fmt: skip


class _IsHmf(Exception):
    """The file is in meshio's own format."""


class _IsNetcdf(Exception):
    """The file is in none of the formats of this module. NetCDF-4 is HDF5 too."""


def read(source: SourceFile) -> Cells:
    """All zones or meshes of whichever format the file is in."""
    try:
        return read_in_child(_load, source, ("h5py",))
    except _IsHmf:
        return through_meshio.read(source, "hmf", ".hmf")
    except _IsNetcdf:
        return netcdf.read(source)


def _load(path: Path) -> Cells:
    import h5py

    file = h5py.File(path, "r")
    if "ENS_MAA" in file:
        return _med(file)
    if "tstt" in file:
        return _moab(file["tstt"])
    if file.attrs.get("type") == "hmf":
        raise _IsHmf
    if zones := [zone for base in _groups(file) for zone in _groups(base) if "GridCoordinates" in zone]:
        return Cells.joined([part for zone in zones for part in _cgns_zone(zone)])
    raise _IsNetcdf


def _groups(parent: Any) -> list[Any]:
    return [member for member in parent.values() if hasattr(member, "keys")]


def _kind(name: str, patterns: dict[Kind, str]) -> Kind:
    for kind, pattern in patterns.items():
        if re.fullmatch(pattern, name):
            return kind
    raise unknown_cells(repr(name))


def _cgns_zone(zone: Any) -> list[Cells]:
    coordinates = zone["GridCoordinates"]
    if "CoordinateX" not in coordinates or "CoordinateY" not in coordinates or "Rind" in coordinates:
        raise InputError("CGNS zones with rind points, or not in x, y and z, cannot be read. Save it as .vtu")
    axes = [coordinates[f"Coordinate{axis}/ data"][()] for axis in "XYZ" if f"Coordinate{axis}" in coordinates]
    points = np.column_stack([axis.ravel() for axis in axes])
    if axes[0].ndim > 1:
        return [Cells.of_grid(points, axes[0].shape)]
    sections = [section for section in _groups(zone) if "ElementConnectivity" in section]
    codes = [int(section[" data"][0]) if " data" in section else _CGNS_TETRAHEDRA for section in sections]
    uses = [
        np.abs(_cgns_lists(section)[1])
        for section, code in zip(sections, codes, strict=True)
        if code == _CGNS_POLYHEDRA
    ]
    parts = []
    for section, code in zip(sections, codes, strict=True):
        values = section["ElementConnectivity/ data"][()].ravel().astype(np.int64)
        if code == _CGNS_POLYGONS:
            sizes, nodes = _cgns_lists(section)
            is_outer = np.ones(len(sizes), bool)
            if uses:  # of the faces of polyhedra, those that only one has
                numbers = section["ElementRange/ data"][0] + np.arange(len(sizes))
                is_outer = np.bincount(np.concatenate(uses), minlength=numbers[-1] + 1)[numbers] < 2
            elif "ParentElements" in section:
                is_outer = (section["ParentElements/ data"][()] == 0).any(axis=0)
            parts.append(Cells.of(points, Kind.POLYGON, sizes[is_outer], nodes[np.repeat(is_outer, sizes)] - 1))
        elif code == _CGNS_MIXED:
            parts.append(_cgns_mixed(points, values))
        elif code in _CGNS_TYPES:
            parts.append(Cells.of(points, *_CGNS_TYPES[code], values - 1))
        elif code != _CGNS_POLYHEDRA:
            raise unknown_cells(code)
    return parts


def _cgns_lists(section: Any) -> tuple[Array, Array]:
    """The sizes and joined items of a section of polygons or polyhedra. Before CGNS 4, each is led by its size."""
    values = section["ElementConnectivity/ data"][()].ravel().astype(np.int64)
    if "ElementStartOffset" in section:
        return np.diff(section["ElementStartOffset/ data"][()]), values
    first, last = section["ElementRange/ data"][()]
    return counted_lists(values, int(last - first + 1))


def _cgns_mixed(points: Array, values: Array) -> Cells:
    items, position, cells = values.data, 0, []
    while position < len(items):
        if items[position] not in _CGNS_TYPES:
            raise unknown_cells(items[position])
        kind, size = _CGNS_TYPES[items[position]]
        cells.append((kind, position + 1, size))
        position += 1 + size
    kinds, starts, sizes = np.array(cells, np.int64).reshape(-1, 3).T
    return Cells.of(points, kinds, sizes, values[expand_ranges(starts, sizes)] - 1)


def _med(file: Any) -> Cells:
    """Every mesh, at its first step."""
    parts = []
    for mesh in _groups(file["ENS_MAA"]):
        step = mesh if "NOE" in mesh else _groups(mesh)[0]
        points = step["NOE/COO"][()].reshape(int(mesh.attrs["ESP"]), -1).T
        for name, block in step.get("MAI", {}).items():
            kind, nodes = _kind(name, _MED_TYPES), block["NOD"][()] - 1
            if kind == Kind.POLYGON:
                parts.append(Cells.of(points, kind, np.diff(block["INN"][()]), nodes))
            else:
                parts.append(Cells.of_rows(points, kind, nodes.reshape(-1, int(block["NOD"].attrs["NBR"])).T))
    cells = Cells.joined(parts)
    return replace(cells, notes=(f"joined {len(file['ENS_MAA'])} meshes",) if len(file["ENS_MAA"]) > 1 else ())


def _moab(root: Any) -> Cells:
    coordinates = root["nodes/coordinates"]
    points, first = coordinates[()], int(coordinates.attrs.get("start_id", 1))
    cells = Cells.joined([
        Cells.of_rows(points, _kind(name, _MOAB_TYPES), block["connectivity"][()].astype(np.int64) - first)
        for name, block in root["elements"].items()
    ])  # fmt: skip
    return cells.with_fields(lambda: {name: tag[()] for name, tag in root["nodes"].get("tags", {}).items()})
