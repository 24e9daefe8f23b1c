"""Meshes in NetCDF files: Exodus, and the grids of climate models (UGRID, MPAS, ICON, ESMF, SCRIP).

All but `read` runs in a child process.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells, Kind, unknown_cells
from psurfns.mesh.formats.coordinates import from_spherical
from psurfns.mesh.formats.libraries import read_in_child
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.arrays import Array

_EXODUS_KINDS = {
    "TRI": Kind.TRIANGLE, "TET": Kind.TETRAHEDRON, "HEX": Kind.HEXAHEDRON, "WED": Kind.WEDGE, "PYR": Kind.PYRAMID,
    **dict.fromkeys(("BAR", "BEA", "TRU", "ROD", "EDG", "LIN", "SPH", "CIR", "NOD", "POI"), Kind.STRAY),
}  # fmt: skip
_CORNER_LISTS = (("grid_corner_lon", "grid_corner_lat"), ("clon_bnds", "clat_bnds"), ("clon_vertices", "clat_vertices"))
_ICON_PLANAR_TORUS = 2  # its `grid_geometry`
_LARGEST_LATITUDE = 90.001  # with round-off; some models call their metres latitude
_ON_UNIT_SPHERE = ("put longitudes and latitudes on the unit sphere",)


def read(source: SourceFile) -> Cells:
    """The mesh of whichever convention the file follows."""
    return read_in_child(_load, source, ("netCDF4",))


def _load(path: Path) -> Cells:
    import netCDF4

    file = netCDF4.Dataset(path)
    file.set_auto_chartostring(False)
    if file.data_model.startswith("NETCDF3"):  # the library reads zeros beyond the end of such a file
        needed = sum(int(variable.size) * variable.dtype.itemsize for variable in file.variables.values())
        if path.stat().st_size < needed:
            raise InputError(f"the file is truncated: its variables need {needed} bytes. Copy it again")
    for convention in (_exodus, _mpas, _icon, _ugrid, _esmf, _corner_lists):
        if cells := convention(file):
            return cells
    raise InputError(
        "it holds no mesh by the conventions that are read: UGRID, MPAS, ICON, ESMF, SCRIP and Exodus. "
        f"Give the grid file, if the model keeps one. Its variables are: {', '.join([*file.variables][:20]) or 'none'}"
    )


def _attribute(holder: Any, name: str) -> str:
    return str(holder.getncattr(name)).strip(" \0") if name in holder.ncattrs() else ""


def _reals(variable: Any) -> Array:
    return np.ma.filled(np.ma.asarray(variable[...], float), np.nan)


def _indices(variable: Any) -> Array:
    """Whole numbers, with −1 where one is missing."""
    return np.nan_to_num(_reals(variable), nan=-1).astype(np.int64)


def _on_sphere(longitude: Any, latitude: Any, default_units: str) -> Array:
    """Points on the unit sphere from two variables."""
    angles = _reals(longitude).ravel(), _reals(latitude).ravel()
    in_radians = (_attribute(latitude, "units") or default_units).lower().startswith("rad")
    return from_spherical(1.0, *(np.degrees(angles) if in_radians else angles))


def _with_fields_along(cells: Cells, file: Any, coordinate: Any) -> Cells:
    """Give `cells` the variables on the dimension of `coordinate`, at the last time and on the first level."""

    def fields() -> dict[str, Array]:
        found = {}
        for name, variable in file.variables.items():
            if (
                coordinate.dimensions[0] in variable.dimensions
                and variable.size
                and np.dtype(variable.dtype).kind == "f"
            ):
                index = [
                    slice(None) if axis == coordinate.dimensions[0] else -1 if "time" in axis.lower() else 0
                    for axis in variable.dimensions
                ]
                found[name] = _reals(variable[tuple(index)])
        return found

    return cells.with_fields(fields)


def _exodus(file: Any) -> Cells | None:
    variables = file.variables
    blocks = sorted(int(name[7:]) for name in variables if re.fullmatch(r"connect\d+", name))
    if not blocks:
        return None
    axes = [_reals(variables[name]) for name in ("coordx", "coordy", "coordz") if name in variables]
    points, parts = np.column_stack(axes) if axes else _reals(variables["coord"]).T, []
    for block in blocks:
        name, nodes = _attribute(file[f"connect{block}"], "elem_type").upper(), _indices(file[f"connect{block}"]) - 1
        if name == "NSIDED":
            parts.append(Cells.of(points, Kind.POLYGON, _indices(file[f"ebepecnt{block}"]), nodes))
        elif name[:3] in _EXODUS_KINDS:
            parts.append(Cells.of_rows(points, _EXODUS_KINDS[name[:3]], nodes))
        elif re.fullmatch(r"(SHELL|QUAD)[89]?", name) and nodes.shape[1] in (8, 9):
            parts.append(Cells.of_rows(points, Kind.QUAD, nodes))
        elif name.startswith(("SHELL", "QUAD")):  # climate tools store polygons of any size as shells
            parts.append(Cells.of_padded(points, nodes))
        else:
            raise unknown_cells(repr(name))

    def fields() -> dict[str, Array]:
        rows = np.ma.filled(file["name_nod_var"][...], b"") if "name_nod_var" in variables else []
        names = [b"".join(row).decode(errors="replace").strip() for row in rows]
        if "vals_nod_var" in variables:
            return dict(zip(names, _reals(file["vals_nod_var"][-1]), strict=False))
        return {name: _reals(file[f"vals_nod_var{number}"][-1]) for number, name in enumerate(names, 1)}

    return Cells.joined(parts).with_fields(fields)


def _mpas(file: Any) -> Cells | None:
    """The triangles that join the centres of the cells."""
    if "cellsOnVertex" not in file.variables:
        return None
    if _attribute(file, "is_periodic").upper() == "YES":
        raise _periodic()
    faces = _indices(file["cellsOnVertex"]) - 1
    if "xCell" in file.variables:
        coordinate, points = file["xCell"], np.column_stack([_reals(file[f"{axis}Cell"]) for axis in "xyz"])
    else:
        radius = float(_attribute(file, "sphere_radius") or 1)
        coordinate, points = file["lonCell"], radius * _on_sphere(file["lonCell"], file["latCell"], "radians")
    is_whole = ((faces >= 0) & (faces < len(points))).all(axis=1)  # at a coast, some cells are missing
    return _with_fields_along(Cells.of_rows(points, Kind.POLYGON, faces[is_whole]), file, coordinate)


def _icon(file: Any) -> Cells | None:
    if not {"vertex_of_cell", "vlon", "vlat"} <= set(file.variables):
        return None
    if _attribute(file, "grid_geometry") == str(_ICON_PLANAR_TORUS):
        raise _periodic()
    faces = _indices(file["vertex_of_cell"]) - 1
    points = _on_sphere(file["vlon"], file["vlat"], "radians")
    cells = Cells.of_padded(points, faces.T if len(faces) < faces.shape[1] else faces)
    return _with_fields_along(replace(cells, notes=_ON_UNIT_SPHERE), file, file["vlon"])


def _periodic() -> InputError:
    return InputError('the grid is a periodic plane, which a mesh file cannot give. Use shape = "flat-torus"')


def _ugrid(file: Any) -> Cells | None:
    """The mesh of faces; of several, the one with the most."""
    meshes = [
        variable
        for variable in file.variables.values()
        if _attribute(variable, "face_node_connectivity") in file.variables and _attribute(variable, "node_coordinates")
    ]
    if not meshes:
        return None
    mesh = max(meshes, key=lambda each: file[_attribute(each, "face_node_connectivity")].size)
    coordinates = [file[name] for name in _attribute(mesh, "node_coordinates").replace(",", " ").split()]
    # UXarray and our own export keep the positions in space beside the longitudes and latitudes.
    in_space = [file.variables.get(f"node_{axis}") for axis in "xyz"]
    has_positions = all(each is not None and each.shape == coordinates[0].shape for each in in_space)
    points, notes = _ugrid_points(in_space if has_positions else coordinates)
    if len(meshes) > 1:
        notes += (f"took the largest of {len(meshes)} meshes, {mesh.name}",)

    connectivity = file[_attribute(mesh, "face_node_connectivity")]
    faces, face_dimension = _indices(connectivity), _attribute(mesh, "face_dimension")
    if face_dimension in connectivity.dimensions:
        is_transposed = connectivity.dimensions[1] == face_dimension
    else:
        is_transposed = 3 <= len(faces) < faces.shape[1]
    faces = faces.T if is_transposed else faces
    # Some models count from 1 without saying so, or the reverse. An index that only one count allows settles it.
    if faces.max() == len(points):
        start = 1
    else:
        start = 0 if (faces[:, :3] == 0).any() else int(float(_attribute(connectivity, "start_index") or 0))
    cells = Cells.of_padded(points, faces - start)
    return _with_fields_along(replace(cells, notes=notes), file, coordinates[0])


def _ugrid_points(coordinates: list[Any]) -> tuple[Array, tuple[str, ...]]:
    """The nodes, from longitudes and latitudes if there are any, and what to report."""

    def find(pattern: str) -> Any:
        for variable in coordinates:
            labels = [variable.name, *(_attribute(variable, key) for key in ("standard_name", "units", "long_name"))]
            if re.search(pattern, " ".join(labels).lower()):
                return variable
        return None

    longitude = find(r"longitude|degrees?_?e|(?<![a-z])lon(?![a-z])")
    latitude = find(r"latitude|degrees?_?n|(?<![a-z])lat(?![a-z])")
    if longitude is None and latitude is None and _attribute(coordinates[0], "units").lower().startswith("deg"):
        longitude, latitude = coordinates[:2]
    if longitude is None or latitude is None or np.nanmax(np.abs(_reals(latitude))) > _LARGEST_LATITUDE:
        return np.column_stack([_reals(variable) for variable in coordinates[:3]]), ()
    # Without units, angles that fill the range of radians are radians: as degrees they would be a speck off Africa.
    span, height = np.ptp(_reals(longitude)), np.abs(_reals(latitude)).max()
    units = "radians" if 1.5 * np.pi < span < 2.001 * np.pi and height < 0.501 * np.pi else "degrees"
    return _on_sphere(longitude, latitude, units), _ON_UNIT_SPHERE


def _esmf(file: Any) -> Cells | None:
    if not {"nodeCoords", "elementConn", "numElementConn"} <= set(file.variables):
        return None
    points, units = _reals(file["nodeCoords"]), _attribute(file["nodeCoords"], "units").lower()
    notes = _ON_UNIT_SPHERE if units.startswith(("deg", "rad")) else ()
    if notes:
        points = from_spherical(1.0, *(np.degrees(points) if units.startswith("rad") else points).T[:2])
    sizes = _indices(file["numElementConn"])
    nodes = _indices(file["elementConn"]) - int(_attribute(file["elementConn"], "start_index") or 1)
    if nodes.ndim == 1:
        return replace(Cells.of(points, Kind.POLYGON, sizes, nodes), notes=notes)
    return replace(
        Cells.of_padded(points, np.where(np.arange(nodes.shape[1]) < sizes[:, None], nodes, -1)), notes=notes
    )


def _corner_lists(file: Any) -> Cells | None:
    """Cells that each list the positions of their own corners, as in SCRIP and in ICON's output."""
    for longitude, latitude in _CORNER_LISTS:
        if longitude in file.variables and latitude in file.variables:
            points = _on_sphere(file[longitude], file[latitude], "degrees" if "grid" in longitude else "radians")
            is_given = np.isfinite(points).all(axis=1)
            points, numbers = np.unique(points[is_given] + 0.0, axis=0, return_inverse=True)
            nodes = np.full(len(is_given), -1)
            nodes[is_given] = numbers.ravel()
            return replace(Cells.of_padded(points, nodes.reshape(-1, file[longitude].shape[-1])), notes=_ON_UNIT_SPHERE)
    return None
