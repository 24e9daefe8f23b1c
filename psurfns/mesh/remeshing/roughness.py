"""Smooth away roughness that is too fine for the new triangles: the voxels of a segmented image, or a scan's noise.

Every step or spike has corners, and keeping them all would keep the mesh as fine as it is.
"""

from dataclasses import replace

import numpy as np

from psurfns.mesh.boundary import component_labels
from psurfns.mesh.curved.features import Features, find_features
from psurfns.mesh.measures import area_vectors, dot, norm, sum_rows
from psurfns.mesh.surface import Surface
from psurfns.support.arrays import Array
from psurfns.support.long_work import still_working

FEWEST_CORNERS = 200  # of a rough component
CORNER_DENSITY = 0.2  # the least corners that it has for each square of one new edge
CORNER_SHARE = 0.1  # the least share of its vertices that are corners; a cortex has 0.04
FINE_SHARE = 0.9  # of its area lies in triangles no longer than two new edges, which spares CAD parts
CORNERS_LEFT = 0.005  # smoothing ends when no greater share of them is left
ONE_SIDED_SHARE = 0.5  # of the volume that smoothing sweeps; voxels and noise give below 0.05, and a neuron 0.9
MOST_BATCHES, PASSES = 12, 5
STEPS = (0.6, -0.62)  # of Taubin (1995): the second undoes the shrinking that the first does to long waves


def without_roughness(surface: Surface, features: Features, length: float) -> Surface | None:
    """The surface with its rough components smoothed, or None if none is rough for edges of that length."""
    triangles, count = surface.triangles, len(surface.points)
    following = np.roll(triangles, -1, axis=1)
    inner = np.ones(count, dtype=bool)
    inner[triangles[features.opposite < 0]] = False
    if surface.formula is not None or (features.is_corner & inner).sum() < FEWEST_CORNERS:
        return None
    component = component_labels(count, np.column_stack([triangles.ravel(), following.ravel()]))
    moving = inner & _rough_components(surface, features, component, inner, length)[component]
    if not moving.any():
        return None

    corners, valences = (features.is_corner & moving).sum(), np.bincount(triangles.ravel())[:, None]
    points = surface.points.copy()
    for _ in range(MOST_BATCHES):
        still_working("remeshing: smoothing the given mesh")
        for step in STEPS * PASSES:
            points += step * moving[:, None] * (sum_rows(triangles, points[following], count) / valences - points)
        if (find_features(replace(surface, points=points)).is_corner & moving).sum() <= CORNERS_LEFT * corners:
            break
    moving &= ~_has_shrunk(surface, points, component)[component]
    if not moving.any():
        return None
    points[~moving] = surface.points[~moving]
    report = (
        f"smoothed away steps or noise too fine for surface.h, moving no vertex by more than "
        f"{norm(points - surface.points).max():.2g}; a smaller h keeps them"
    )
    return replace(surface, points=points, repairs=(*surface.repairs, report))


def _has_shrunk(surface: Surface, points: Array, component: Array) -> Array:
    """Which components have moved mostly to one side, as thin branches do. Steps and noise move both ways alike."""
    before, after = surface.points[surface.triangles], points[surface.triangles]
    swept = dot((after - before).mean(axis=1), area_vectors(before) + area_vectors(after))
    net, gross = (np.bincount(component[surface.triangles[:, 0]], each) for each in (swept, np.abs(swept)))
    return np.abs(net) > ONE_SIDED_SHARE * gross


def _rough_components(surface: Surface, features: Features, component: Array, inner: Array, length: float) -> Array:
    areas, of_faces = norm(area_vectors(features.corners)), component[surface.triangles[:, 0]]
    is_fine = norm(features.corners - np.roll(features.corners, 1, axis=1)).max(axis=1) < 2 * length
    area, fine_area = np.bincount(of_faces, areas), np.bincount(of_faces, areas * is_fine)
    corners = np.bincount(component, features.is_corner & inner)
    fewest = np.maximum(
        np.maximum(CORNER_DENSITY * area / length**2, CORNER_SHARE * np.bincount(component)), FEWEST_CORNERS
    )
    return (corners >= fewest) & (fine_area > FINE_SHARE * area)
