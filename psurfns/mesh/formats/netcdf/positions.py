"""The points of a climate model's mesh, from longitudes and latitudes or from lengths."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells
from psurfns.mesh.formats.coordinates import from_spherical
from psurfns.mesh.formats.netcdf.variables import attribute, reals
from psurfns.mesh.formats.scanning import Garbled
from psurfns.mesh.measures import dot, norm
from psurfns.mesh.repair.checks import check_indices
from psurfns.support.arrays import Array, expand_ranges
from psurfns.support.text import counted

ON_UNIT_SPHERE = ("put longitudes and latitudes on the unit sphere",)

_LARGEST_LATITUDE = 90.001  # with round-off
_ROUND = 1e-5  # of the radius: by so much the points of a sphere differ in single precision


def angle_units(variable: Any) -> str:
    """Which of "degrees" and "radians" a coordinate says that it is in, if any."""
    units = attribute(variable, "units").lower()
    if re.fullmatch(r"degrees?[ _]?(west|w|south)|degrees?[ _]s", units):
        raise InputError(f'"{variable.name}" is in {units}, which is not read. Give degrees east and north')
    return "radians" if units.startswith("rad") else "degrees" if re.match(r"(decimal[ _]|arc_?)?deg|°", units) else ""


def is_rotated(coordinate: Any) -> bool:
    """Whether it is a longitude or a latitude about another pole than the Earth's."""
    by_name = coordinate.name.lower() in ("rlon", "rlat") or "rotated" in attribute(coordinate, "long_name").lower()
    standard_name = attribute(coordinate, "standard_name")
    return standard_name.startswith("grid_l") or (by_name and standard_name not in ("longitude", "latitude"))


def in_degrees(variable: Any, default_units: str) -> Array:
    """The values of a longitude or a latitude."""
    given = attribute(variable, "units")
    if given.lower() not in ("", "-", "1", "none", "unitless") and not angle_units(variable):
        raise InputError(f'"{variable.name}" is in "{given}", which is no unit of angles. Give it in degrees')
    values = reals(variable)
    return np.degrees(values) if (angle_units(variable) or default_units) == "radians" else values


def on_sphere(longitude: Any, latitude: Any, default_units: str) -> Array:
    """Points on the unit sphere from two variables; or from the columns of the first, if the second is None."""
    if latitude is None:
        lon, lat = in_degrees(longitude, default_units).T[:2]
    else:
        default_units = angle_units(latitude) or angle_units(longitude) or default_units
        lon, lat = (in_degrees(each, default_units).ravel() for each in (longitude, latitude))
    if lon.shape != lat.shape:
        raise Garbled(f"it has {len(lon)} longitudes and {len(lat)} latitudes")
    if (abs(lat) > _LARGEST_LATITUDE).any():
        raise InputError(f"it has a latitude of {np.nanmax(abs(lat)):.6g} degrees. Correct the coordinates' units")
    return from_spherical(1.0, lon, lat)


def node_positions(coordinates: list[Any]) -> tuple[Array, tuple[str, ...]]:
    """The nodes of UGRID, from longitudes and latitudes if there are any, and what to report."""

    def find(pattern: str) -> Any:
        for variable in coordinates:
            labels = [variable.name, *(attribute(variable, key) for key in ("standard_name", "units", "long_name"))]
            if re.search(pattern, " ".join(labels).lower()):
                return variable
        return None

    if len(coordinates) < 2 or len({each.shape for each in coordinates}) > 1 or coordinates[0].ndim != 1:
        raise Garbled("its nodes do not have two coordinates each")
    if any(map(is_rotated, coordinates)):
        raise InputError("its nodes are placed about a rotated pole. Save their true longitudes and latitudes")
    longitude = find(r"longitude|degrees?_?e|(?<![a-z])lon(?![a-z])")
    latitude = find(r"latitude|degrees?_?n|(?<![a-z])lat(?![a-z])")
    if coordinates[0] is find(r"projection_y|^(\S*_)?y "):
        coordinates = [coordinates[1], coordinates[0], *coordinates[2:]]
    if longitude is None and latitude is None and angle_units(coordinates[0]):
        longitude, latitude = coordinates[:2]
    if longitude is None or latitude is None:
        return np.column_stack([reals(variable) for variable in coordinates[:3]]), ()
    span, height = np.ptp(reals(longitude)), np.abs(reals(latitude)).max()
    if height > _LARGEST_LATITUDE or re.fullmatch(r"k?m|(kilo)?met(er|re)s?", attribute(latitude, "units")):
        return np.column_stack([reals(longitude), reals(latitude)]), ("took the longitudes and latitudes for lengths",)
    # Without units, angles that fill the range of radians are radians: as degrees they would be a speck off Africa.
    if not angle_units(latitude) and 1.5 * np.pi < span < 2.001 * np.pi and height < 0.501 * np.pi:
        return on_sphere(longitude, latitude, "radians"), (*ON_UNIT_SPHERE, "took them for radians, by their range")
    return on_sphere(longitude, latitude, "degrees"), ON_UNIT_SPHERE


def facing_outward(cells: Cells) -> Cells:
    """Polygons on a sphere about the origin, all counter-clockwise seen from outside. Others stay as they are.

    Some models list them clockwise. On an open surface nothing else would tell that north had become south.
    """
    check_indices(cells.nodes, len(cells.points))
    if cells.points.shape[1] < 3 or not len(cells.nodes):
        return cells
    corners = cells.points[cells.nodes]
    radii = norm(corners)
    if not np.ptp(radii) < _ROUND * radii.max() or np.ptp(corners[:, 2]) == 0:
        return cells
    sizes, starts = np.repeat(cells.sizes, cells.sizes), np.repeat(cells.starts, cells.sizes)
    steps, owners = expand_ranges(0 * cells.sizes, cells.sizes), np.repeat(np.arange(len(cells.sizes)), cells.sizes)
    spokes = corners - corners[starts]
    turning = dot(corners[starts], np.cross(spokes, spokes[starts + (steps + 1) % sizes]))
    is_inward = np.bincount(owners, turning, len(cells.sizes)) < 0
    if not is_inward.any():
        return cells
    nodes = cells.nodes[starts + np.where(is_inward[owners], -steps % sizes, steps)]
    return replace(cells, nodes=nodes, notes=(*cells.notes, f"turned {counted(is_inward.sum(), 'face')} outward"))
