"""Longitude, latitude, east and north, all about the z axis."""

import numpy as np

from psurfns.mesh.measures import dot, unit
from psurfns.support.arrays import Array


def lon_lat(points: Array) -> tuple[Array, Array]:
    """The longitudes (−π to π) and latitudes of points (N×3), in radians."""
    x, y, z = points.T
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def rays_at(lon: Array, lat: Array) -> Array:
    """The unit vectors (N×3) of longitudes and latitudes (N each)."""
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def directions(lon: Array, lat: Array) -> Array:
    """The unit vectors (N×3) of a grid, latitude by latitude."""
    return rays_at(*(angles.ravel() for angles in np.meshgrid(lon, lat)))


def cell_centres(latitudes: int) -> tuple[Array, Array]:
    """The longitudes and latitudes of a grid of square cells over the whole sphere, in radians."""
    spacing = np.pi / latitudes
    return (np.arange(2 * latitudes) + 0.5) * spacing - np.pi, (np.arange(latitudes) + 0.5) * spacing - np.pi / 2


def east_and_north(points: Array, normals: Array) -> Array:
    """Unit tangents (N×2×3): east is as near to the direction round the z axis as it can be, and north is to its left.

    On the axis they are those of longitude 0.
    """
    lon = lon_lat(points)[0]
    round_axis = np.column_stack([-np.sin(lon), np.cos(lon), np.zeros(len(lon))])
    east = unit(round_axis - dot(round_axis, normals)[:, None] * normals)
    return np.stack([east, np.cross(normals, east)], axis=1)


def in_space(components: Array, points: Array, normals: Array) -> Array:
    """Vectors (N×3) from their east and north components (N×2). Three components are returned as they are."""
    if components.shape[1] == 3:
        return components
    return np.einsum("nk,nkx->nx", components, east_and_north(points, normals))
