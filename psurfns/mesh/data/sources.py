"""From the data that a case names to values on the vertices of its mesh. For one process, with the whole mesh."""

import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from psurfns.case.fields import FieldData, real_array
from psurfns.case.tables.surface import SurfaceSettings, is_prepared
from psurfns.errors import InputError
from psurfns.mesh.data import grids, runs
from psurfns.mesh.data.carrying import SourceMesh
from psurfns.mesh.geographic import in_space, lon_lat
from psurfns.mesh.measures import norm
from psurfns.mesh.prepared import MeshFacts
from psurfns.mesh.triangle_search import Hits
from psurfns.support.arrays import Array
from psurfns.support.text import decode_text

_TABLE_SUFFIXES = (".npy", ".npz", ".txt", ".csv")
# Two meshes of one surface lie apart by the bulge of the surface over their triangles. That stays below a quarter of
# an edge on any mesh that resolves the curvature. The cap, a share of √area, is for the long edges of flat faces.
_GAP_PER_EDGE, _LARGEST_GAP = 0.25, 0.03
_TRIAL_POINTS = 200  # enough to tell another surface, on which a search for all points would be slow


@dataclass(frozen=True)
class Target:
    """The vertices that are to get the values."""

    points: Array
    normals: Array
    facts: MeshFacts
    centre: Array | None  # about which the surface is star-shaped


@dataclass(frozen=True)
class Wanted:
    """What kind of field is looked for."""

    name: str  # under which a run stores it
    is_vector: bool = False
    monotone: bool = False  # whether it must keep within the bounds of the data, at the price of kinks
    on_width: Callable[[int], None] = lambda width: None  # is told how many components the data has


def checked_columns(values: Array, wanted: Wanted, rows: int | None = None) -> Array:
    """Finite values as columns (N×k): one for a scalar, and two or three for a vector."""
    columns = values[:, None] if values.ndim == 1 else values
    widths = (2, 3) if wanted.is_vector else (1,)
    if columns.ndim != 2 or columns.shape[1] not in widths or rows not in (None, len(columns)):
        each = "a row of 3 (x, y, z) or 2 (east, north)" if wanted.is_vector else "one number"
        count = "each vertex" if rows is None else f"each of the {rows} points"
        raise InputError(f"its values have the shape {values.shape}: give {each} for {count}")
    if not np.isfinite(columns).all():
        row = np.argwhere(~np.isfinite(columns))[0, 0]
        raise InputError(f"it is not finite: row {row} is {values[row].tolist()}. Replace each NaN and infinity")
    wanted.on_width(columns.shape[1])
    return columns


def carried(data: FieldData, wanted: Wanted, target: Target) -> Array:
    """The data at the target's vertices (V×1, or V×3 for a vector). Refusals are worded to follow the key."""
    names = (data.name,) if isinstance(data.name, str) else data.name or ()
    if data.array is not None:
        return _from_rows(data.array, data.surface, wanted, target)
    if data.run is not None:
        state = runs.state_file(data.run, data.time)
        values = _stacked([runs.stored_array(state, name) for name in names or (wanted.name,)])
        return _from_mesh([runs.stored_mesh(data.run / "mesh.h5")], values, wanted, target)
    if data.file is None:
        raise InputError(f"it was given in Python ({data.description}), and is not stored: give it again, or restart")
    if data.file.is_dir():
        raise InputError("it is a folder: name an output folder with `run`, in place of `file`")
    if not data.file.is_file():
        raise InputError("there is no such file")
    suffix = data.file.suffix.lower()
    is_netcdf = suffix in grids.SUFFIXES
    if is_netcdf and (grid := grids.read_grid(data.file, names, data.time, wanted.name, wanted.is_vector)):
        return _from_grid(grid, wanted, target)
    if data.time is not None:
        raise InputError("only a run or a NetCDF grid has times to choose from: remove `time`")
    if suffix in _TABLE_SUFFIXES:
        return _from_rows(_read_table(data.file, names), data.surface, wanted, target)

    from psurfns.mesh.formats import read_unrepaired

    values = _field_of_mesh_file(data.file, names, wanted)
    mesh = SourceMesh(*read_unrepaired(data.file), target.facts.period)
    # The file may be in the units of the run, or in those of the surface's own file.
    meshes = [mesh, _scaled(mesh, data.surface)] if data.surface and data.surface.scale != 1 else [mesh]
    if is_netcdf and np.allclose(norm(mesh.points), 1):  # longitudes and latitudes, which fit a sphere of any size
        meshes.append(replace(mesh, points=mesh.points * norm(target.points).mean()))
    return _from_mesh(meshes, values, wanted, target)


def _field_of_mesh_file(path: Path, names: tuple[str, ...], wanted: Wanted) -> Array:
    """The named fields; else the one that has the name which a run would give it; else the only one."""
    from psurfns.mesh.formats import read_point_field

    if names:
        return _stacked([read_point_field(path, name) for name in names])
    with suppress(InputError):
        return read_point_field(path, wanted.name)
    if wanted.is_vector:
        with suppress(InputError):
            return _stacked([read_point_field(path, f"{wanted.name}_{axis}") for axis in "xyz"])
    return read_point_field(path, None)


def _stacked(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.column_stack(parts)


def _scaled(mesh: SourceMesh, surface: SurfaceSettings) -> SourceMesh:
    return replace(mesh, points=mesh.points * surface.scale)


def _read_table(path: Path, names: tuple[str, ...]) -> Array:
    suffix = path.suffix.lower()
    if names and suffix != ".npz":
        raise InputError("such a file holds only one field: remove `name`")
    try:
        if suffix in (".txt", ".csv"):
            text = decode_text(path.read_bytes()).replace(",", " ").strip()
            return np.loadtxt(text.splitlines(), ndmin=1) if text else np.zeros(0)
        stored = np.load(path, allow_pickle=False)
        if isinstance(stored, np.ndarray):
            return real_array(stored, "it")
        with stored:
            if not set(names) <= set(stored.files) or (not names and len(stored.files) != 1):
                raise InputError(f"give the `name` of one of its arrays: {', '.join(stored.files)}")
            return real_array(_stacked([stored[name] for name in names or stored.files]), "it")
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"it cannot be read as an array of numbers ({str(error).partition('.')[0]})") from None


def _own_mesh(surface: SurfaceSettings) -> SourceMesh:
    """The mesh as the user gave it: before any repair, cut, remeshing or refinement."""
    if surface.shape is not None:
        from psurfns.mesh.shapes.catalogue import build_shape

        shape = build_shape(surface.shape, surface.parameters)
        return SourceMesh(shape.points, shape.triangles, shape.period)
    if surface.file is None:
        return _scaled(SourceMesh(*surface.arrays or ()), surface)
    if is_prepared(surface.file):
        return _scaled(runs.stored_mesh(surface.file), surface)
    from psurfns.mesh.formats import read_unrepaired

    return _scaled(SourceMesh(*read_unrepaired(surface.file)), surface)


def _from_rows(values: Array, surface: SurfaceSettings | None, wanted: Wanted, target: Target) -> Array:
    """A row for each of the user's vertices; or, if their number differs from the run's, for each of those."""
    columns, count = checked_columns(values, wanted), len(target.points)
    own = _own_mesh(surface) if surface else None
    if own and len(own.points) == len(columns) and not np.array_equal(own.points, target.points):
        return _interpolated(own, own.search.nearest(target.points), columns, wanted, target)
    if len(columns) != count:
        counts = f"{len(own.points)} vertices ({count} as it is run)" if own and len(own.points) != count else ""
        raise InputError(f"it has {len(columns)} rows, but the surface has {counts or f'{count} vertices'}")
    return in_space(columns, target.points, target.normals) if wanted.is_vector else columns


def _interpolated(mesh: SourceMesh, hits: Hits, columns: Array, wanted: Wanted, target: Target) -> Array:
    if columns.shape[1] == 2:  # east and north turn quickly near a pole, so interpolate in space
        columns = in_space(columns, mesh.points, mesh.normals_like(target.points, target.normals))
    return mesh.interpolate(columns, hits, wanted.monotone)


def _from_mesh(meshes: list[SourceMesh], values: Array, wanted: Wanted, target: Target) -> Array:
    """From the first of the meshes, which differ in scale, that is of the target's surface."""
    columns = checked_columns(values, wanted, len(meshes[0].points))
    if abs(meshes[0].period - target.facts.period) > 1e-6 * target.facts.period:
        raise InputError("it belongs to another surface: the two are not periodic over the same length")
    for mesh in meshes:
        for points in (target.points[:: max(len(target.points) // _TRIAL_POINTS, 1)], target.points):
            hits = mesh.search.nearest(points)
            corners = mesh.corners[hits.faces]
            edge = np.maximum(norm(corners - np.roll(corners, 1, axis=1)).max(axis=1), _usual_edge(target.facts))
            too_far = hits.miss > np.minimum(_GAP_PER_EDGE * edge, _LARGEST_GAP * np.sqrt(target.facts.area))
            if too_far.any():
                break
        else:
            return _interpolated(mesh, hits, columns, wanted, target)
    worst = np.where(too_far, hits.miss, 0).argmax()
    place = ", ".join(f"{x:.6g}" for x in points[worst])
    raise InputError(
        f"it belongs to another surface: the vertex at ({place}) is {hits.miss[worst]:.3g} away from its mesh. "
        "Check that both have the same shape, position and units"
    )


def _usual_edge(facts: MeshFacts) -> float:
    return np.sqrt(facts.area / facts.vertices)


def _from_grid(grid: grids.Grid, wanted: Wanted, target: Target) -> Array:
    if target.centre is None:
        raise InputError("a longitude-latitude grid belongs to another surface: this one is not star-shaped")
    checked_columns(grid.values[0], wanted)
    points = target.points - target.centre
    columns = grids.interpolate_grid(grid, *lon_lat(points), wanted.monotone)
    return in_space(columns, points, target.normals) if wanted.is_vector else columns
