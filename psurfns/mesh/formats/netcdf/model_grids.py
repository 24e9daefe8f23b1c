"""The grids of climate models: UGRID, MPAS, ICON, ESMF and SCRIP."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells, Kind
from psurfns.mesh.formats.netcdf.positions import (
    ON_UNIT_SPHERE,
    angle_units,
    facing_outward,
    node_positions,
    on_sphere,
)
from psurfns.mesh.formats.netcdf.slicing import Field, StoredMesh
from psurfns.mesh.formats.netcdf.variables import attribute, indices, is_numeric, numeric_attribute, reals
from psurfns.mesh.formats.scanning import Garbled
from psurfns.support.arrays import Array
from psurfns.support.text import counted

_CORNER_LISTS = (("grid_corner_lon", "grid_corner_lat"), ("clon_bnds", "clat_bnds"), ("clon_vertices", "clat_vertices"))
_ICON_SPHERE, _ICON_TORUS, _ICON_CHANNEL, _ICON_PLANE = 1, 2, 3, 4  # its `grid_geometry`
_MOST_CORNERS = 12  # of the faces of any model; a longer dimension, beside a shorter one, is that of the faces


def read_model_grid(file: Any) -> StoredMesh | None:
    """None if the file follows none of the conventions."""
    for convention in (_mpas, _icon, _ugrid, _esmf, _corner_lists):
        if mesh := convention(file):
            return mesh._replace(cells=facing_outward(mesh.cells))
    return None


def _required(file: Any, *names: str) -> list[Any]:
    if missing := [name for name in names if name not in file.variables]:
        raise InputError(f'its mesh needs the variable "{missing[0]}", which it lacks. Give the whole grid file')
    return [file[name] for name in names]


def _with_fields(cells: Cells, file: Any, coordinates: list[Any]) -> StoredMesh:
    """The fields are the variables along the dimension of the points' `coordinates`, but for those themselves."""
    along, taken = coordinates[0].dimensions[:1], {each.name for each in coordinates}
    fields = {
        name: Field(variable, along)
        for name, variable in file.variables.items()
        if variable.dimensions.count(along[0]) == 1 and variable.size and is_numeric(variable) and name not in taken
    }
    return StoredMesh(cells, fields)


def _polygons(points: Array, rows: Array, notes: tuple[str, ...]) -> Cells:
    """From rows of corners, which negative numbers may fill up."""
    is_given = rows >= 0
    if rows.ndim != 2 or (is_given[:, 1:] & ~is_given[:, :-1]).any() or np.isin(is_given.sum(axis=1), (1, 2)).any():
        raise Garbled("a face lacks one of its corners, or has one of a wrong number")
    return replace(Cells.of_padded(points, rows), notes=notes)


def _periodic() -> InputError:
    return InputError('the grid is a periodic plane, which a mesh file cannot give. Use shape = "flat-torus"')


def _masked(file: Any, name: str) -> tuple[str, ...]:
    count = int((reals(file[name]) == 0).sum()) if name in file.variables else 0
    return (f"kept {counted(count, 'cell')} that {name} masks",) if count else ()


def _mpas(file: Any) -> StoredMesh | None:
    """The triangles that join the centres of the cells."""
    if "cellsOnVertex" not in file.variables:
        return None
    is_plane, periodic = attribute(file, "on_a_sphere").upper() == "NO", attribute(file, "is_periodic").upper()
    has_period = any(numeric_attribute(file, f"{axis}_period").any() for axis in "xy")
    if periodic == "YES" or (is_plane and has_period and not periodic):
        raise _periodic()
    if "xCell" in file.variables or is_plane:
        coordinates = _required(file, "xCell", "yCell", "zCell")
        points = np.column_stack([reals(each) for each in coordinates])
    else:
        longitude, latitude = coordinates = _required(file, "lonCell", "latCell")
        points = (numeric_attribute(file, "sphere_radius").sum() or 1) * on_sphere(longitude, latitude, "radians")
    faces = indices(file["cellsOnVertex"]) - 1
    # At a coast some cells are missing, for which there stands 0, or one more than their number.
    is_whole = ((faces >= 0) & (faces != len(points))).all(axis=1)
    notes = (
        () if is_whole.all() else (f"ended the mesh at the last cells, without {counted((~is_whole).sum(), 'face')}",)
    )
    return _with_fields(replace(Cells.of_rows(points, Kind.POLYGON, faces[is_whole]), notes=notes), file, coordinates)


def _is_icon_plane(file: Any) -> bool:
    geometry = numeric_attribute(file, "grid_geometry").sum() or _ICON_SPHERE
    if geometry in (_ICON_TORUS, _ICON_CHANNEL):
        raise _periodic()
    if geometry not in (_ICON_SPHERE, _ICON_PLANE):
        raise InputError(f"its grid_geometry, {geometry:g}, is not known. Give a grid of a sphere or a plane")
    return bool(geometry == _ICON_PLANE)


def _icon(file: Any) -> StoredMesh | None:
    if not {"vertex_of_cell", "vlon", "vlat"} <= set(file.variables):
        return None
    notes: tuple[str, ...] = ()
    if _is_icon_plane(file):  # its longitudes and latitudes are made up
        coordinates = _required(file, "cartesian_x_vertices", "cartesian_y_vertices")
        points = np.column_stack([reals(each) for each in coordinates])
    else:
        coordinates = [file["vlon"], file["vlat"]]
        points, notes = on_sphere(file["vlon"], file["vlat"], "radians"), ON_UNIT_SPHERE
    faces = indices(file["vertex_of_cell"]) - 1
    has_row_for_each_cell = len(faces) > _MOST_CORNERS or (faces.shape[1] == 3 and len(faces) != 3)
    return _with_fields(_polygons(points, faces if has_row_for_each_cell else faces.T, notes), file, coordinates)


def _ugrid(file: Any) -> StoredMesh | None:
    """The mesh of faces; of several, the one with the most."""
    variables = file.variables
    topologies = [each for each in variables.values() if attribute(each, "node_coordinates")]
    meshes = [each for each in topologies if attribute(each, "face_node_connectivity") in variables]
    if any(attribute(each, "volume_node_connectivity") for each in meshes or topologies):
        raise InputError("it is a UGRID mesh of volumes, which is not read. Save its surface as a mesh of faces")
    if not meshes:
        return None
    mesh = max(meshes, key=lambda each: file[attribute(each, "face_node_connectivity")].size)
    coordinates = _required(file, *attribute(mesh, "node_coordinates").replace(",", " ").split())
    # UXarray and our own export keep the positions in space beside the longitudes and latitudes.
    in_space = [variables.get(f"node_{axis}") for axis in "xyz"]
    has_positions = all(each is not None and each.shape == coordinates[0].shape for each in in_space)
    points, notes = node_positions(in_space if has_positions else coordinates)
    others = [each for each in topologies if attribute(each, "cf_role") == "mesh_topology" or each in meshes]
    if len(others) > 1:
        notes += (f"took the largest of {len(others)} meshes, {mesh.name}",)

    connectivity = file[attribute(mesh, "face_node_connectivity")]
    faces = indices(connectivity).T if _lists_corners_first(mesh, connectivity) else indices(connectivity)
    # Some models count from 1 without saying so, or the reverse. An index that only one count allows settles it.
    declared = int(numeric_attribute(connectivity, "start_index").sum())
    start = 1 if faces.max() == len(points) else 0 if (faces[:, :3] == 0).any() else declared
    if start != declared:
        notes += (f"counted the nodes from {start}, as the faces require, and not from {declared}",)
    cells = _polygons(points, faces - start, notes)
    return _with_fields(cells, file, coordinates + in_space * has_positions)


def _lists_corners_first(mesh: Any, connectivity: Any) -> bool:
    """UGRID allows that order only with the attribute `face_dimension`, but some models leave that out."""
    if connectivity.ndim != 2 or not connectivity.size:
        raise Garbled(f'"{connectivity.name}" is no table of faces and their corners')
    if (declared := attribute(mesh, "face_dimension")) in connectivity.dimensions:
        return bool(connectivity.dimensions[1] == declared)
    (rows, columns), name = connectivity.shape, connectivity.dimensions[1].lower()
    is_named_for_faces = re.search("face|elem|cell|nele", name) and not re.search("nod|max|vert|corner|per", name)
    return bool(3 <= rows < columns and (columns > _MOST_CORNERS or is_named_for_faces))


def _esmf(file: Any) -> StoredMesh | None:
    if not {"nodeCoords", "elementConn", "numElementConn"} <= set(file.variables):
        return None
    coordinates, connectivity = file["nodeCoords"], file["elementConn"]
    points, notes = reals(coordinates), _masked(file, "elementMask")
    if angle_units(coordinates):
        points, notes = on_sphere(coordinates, None, "degrees"), notes + ON_UNIT_SPHERE
    sizes, nodes = indices(file["numElementConn"]), indices(connectivity)
    if np.isin(nodes, numeric_attribute(connectivity, "polygon_break_value")).any():
        raise InputError("it has elements of several polygons each, which are not read. Make each an element")
    nodes -= int(numeric_attribute(connectivity, "start_index").sum()) if attribute(connectivity, "start_index") else 1
    if nodes.ndim == 1:
        return StoredMesh(replace(Cells.of(points, Kind.POLYGON, sizes, nodes), notes=notes), {})
    nodes = np.where(np.arange(nodes.shape[1]) < sizes[:, None], nodes, -1)
    if ((nodes >= 0).sum(axis=1) != sizes).any():
        raise Garbled("numElementConn does not match elementConn")
    return StoredMesh(_polygons(points, nodes, notes), {})


def _corner_lists(file: Any) -> StoredMesh | None:
    """Cells that each list the positions of their own corners, as in SCRIP and in ICON's output."""
    for longitude, latitude in _CORNER_LISTS:
        if longitude in file.variables and latitude in file.variables:
            if _is_icon_plane(file):
                raise InputError("its grid is a plane, whose positions it does not hold. Give the model's grid file")
            points = on_sphere(file[longitude], file[latitude], "degrees" if "grid" in longitude else "radians")
            is_given = np.isfinite(points).all(axis=1)
            points, numbers = np.unique(points[is_given] + 0.0, axis=0, return_inverse=True)
            nodes = np.full(len(is_given), -1)
            nodes[is_given] = numbers.ravel()
            notes = ON_UNIT_SPHERE + _masked(file, "grid_imask")
            return StoredMesh(_polygons(points, nodes.reshape(-1, file[longitude].shape[-1]), notes), {})
    return None
