"""A run as one NetCDF file, by the CF or the UGRID conventions. For an output that one rank has loaded alone."""

import json
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import psurfns
from psurfns.analysis.regridding import LonLatGrid, latitudes_for
from psurfns.api.output import Output, owned_fields, patch_of
from psurfns.errors import InputError
from psurfns.mesh.data.netcdf_writing import NAME_ATTRIBUTE, Variable, write_netcdf
from psurfns.mesh.geographic import cell_centres, east_and_north, lon_lat
from psurfns.parallel.locating import star_centre
from psurfns.parallel.patch import Patch
from psurfns.support.arrays import Array

_LON = {"standard_name": "longitude", "long_name": "longitude about the z axis", "units": "degrees_east"}
_LAT = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
_LONG_NAMES = {
    "velocity_east": "eastward velocity",
    "velocity_north": "northward velocity",
    "vorticity": "relative vorticity",
    "pressure": "pressure over density",
}
_MOST_FOR_A_PART = 720  # latitudes that a small surface gets by default: the grid spans the whole sphere


def _usual_latitudes(patch: Patch) -> int:
    """As fine as the mesh, also where that covers only a part of the sphere."""
    count, centre = latitudes_for(patch), star_centre(patch)
    if centre is None or not patch.facts.boundary_edges:
        return count
    share = patch.facts.area / (4 * np.pi * np.square(patch.whole.arrays["points"] - centre).sum(axis=1).mean())
    return max(count, min(2 * round(count / np.sqrt(share) / 2), _MOST_FOR_A_PART))


def export_grid(output: Output, path: Path, times: Array, latitudes: int | None, time_units: str | None) -> None:
    """The fields at the centres of a longitude-latitude grid."""
    patch = patch_of(output)
    lon, lat = cell_centres(_usual_latitudes(patch) if latitudes is None else latitudes_for(patch, latitudes))
    grid = LonLatGrid(patch, lon, lat, "export its mesh with --ugrid")
    variables = {}
    for name, angles, attributes in (("lat", lat, _LAT | {"axis": "Y"}), ("lon", lon, _LON | {"axis": "X"})):
        degrees, half = np.round(np.degrees(angles), 10), 90 / len(lat)
        variables[name] = Variable((name,), attributes | {"bounds": f"{name}_bounds"}, degrees)
        variables[f"{name}_bounds"] = Variable((name, "ends"), {}, degrees[:, None] + [-half, half])
    variables["radius"] = Variable(("lat", "lon"), {"long_name": "distance from the centre"}, grid.radii())
    layout = Variable(("time", "lat", "lon"), {})
    about = {"Conventions": "CF-1.8", "centre": grid.centre}
    _write(output, path, times, time_units, about, variables, layout, lambda t: grid.sample(owned_fields(output, t)))


def export_mesh(output: Output, path: Path, times: Array, time_units: str | None) -> None:
    """The fields on the vertices, unchanged, with the mesh."""
    patch = patch_of(output)
    arrays, centre = patch.whole.arrays, star_centre(patch)
    points = arrays["points"]
    variables = {
        f"node_{axis}": Variable(("n_node",), {"long_name": axis}, points[:, i]) for i, axis in enumerate("xyz")
    }
    if np.ptp(points[:, 2]) > 0:
        # UGRID places a node by two coordinates. They tell the nodes apart only on a star-shaped surface.
        lon, lat = np.degrees(lon_lat(points if centre is None else points - centre))
        variables |= {"node_lon": Variable(("n_node",), _LON, lon), "node_lat": Variable(("n_node",), _LAT, lat)}
    coordinates = "node_lon node_lat" if "node_lon" in variables else "node_x node_y"
    topology = {
        "cf_role": "mesh_topology",
        "topology_dimension": np.int32(2),
        "node_coordinates": coordinates,
        "face_node_connectivity": "face_node_connectivity",
        "face_dimension": "n_face",
    }
    variables["mesh"] = Variable((), topology, np.array(0, np.int32))
    variables["face_node_connectivity"] = Variable(
        ("n_face", "n_max_face_nodes"),
        {"cf_role": "face_node_connectivity", "start_index": np.int32(0)},
        arrays.get("drawn_triangles", arrays["triangles"]),
    )
    on_nodes = {"mesh": "mesh", "location": "node", "coordinates": coordinates}
    variables["node_area"] = Variable(("n_node",), on_nodes | {"long_name": "Voronoi area"}, output.vertex_areas())

    def state(time: float) -> dict[str, Array]:
        fields = output.fields(time=time)
        velocity = fields.pop("velocity")
        components = {f"velocity_{axis}": values for axis, values in zip("xyz", velocity.T, strict=True)}
        if centre is not None:
            east, north = np.einsum("nkx,nx->kn", east_and_north(points - centre, arrays["normals"]), velocity)
            components |= {"velocity_east": east, "velocity_north": north}
        return components | fields

    layout = Variable(("time", "n_node"), on_nodes)
    _write(output, path, times, time_units, {"Conventions": "CF-1.8 UGRID-1.0"}, variables, layout, state)


def _variable_names(fields: list[str]) -> dict[str, str]:
    """A name in NetCDF begins with no punctuation, and is in Unicode's composed form. Others get a prefix."""
    names: dict[str, str] = {}
    for field in fields:
        name = unicodedata.normalize("NFC", field)
        if name != field or not re.match(r"\w|[^\0-\x7f]", name):
            while (name := f"tracer_{name}") in (*fields, *names.values()):
                pass
        names[field] = name
    return names


def _write(
    output: Output,
    path: Path,
    times: Array,
    time_units: str | None,
    attributes: dict[str, Any],
    variables: dict[str, Variable],
    layout: Variable,
    state: Callable[[float], dict[str, Array]],
) -> None:
    """Add the time and the fields, each laid out as `layout`, to the variables that describe the surface."""
    calendar = {"standard_name": "time", "axis": "T", "units": time_units} if time_units else {"units": "1"}
    variables = {"time": Variable(("time",), {"long_name": "time", **calendar}, times), **variables}
    names = _variable_names(list(state(times[-1])))
    for name, stored_name in names.items():
        if stored_name in variables:
            raise InputError(f'the field "{name}" has the name of a coordinate of the NetCDF file; rename it')
        labels = {"long_name": _LONG_NAMES.get(name, name.replace("_", " "))}
        labels |= {} if stored_name == name else {NAME_ATTRIBUTE: name}
        variables[stored_name] = Variable(layout.dimensions, layout.attributes | labels)
    attributes |= {"source": f"psurfns {psurfns.__version__}", "case": json.dumps(output.summary.get("case", {}))}

    def whole_state(time: float) -> dict[str, Array]:
        fields = state(time)  # a restart may have added a field that the earlier states lack
        return {stored: fields.get(name, np.nan * fields["pressure"]) for name, stored in names.items()}

    write_netcdf(path, attributes, variables, map(whole_state, times))
