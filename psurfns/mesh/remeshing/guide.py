"""The given mesh as a chart of its curved surface.

A point of the surface has a *foot* on the given flat triangles. Feet are found by walking from a known one,
never across a crease, so that no point can jump to the other side of a thin wall.
"""

from typing import NamedTuple

import numpy as np

from psurfns.kernels import locating
from psurfns.mesh.curved.features import find_features
from psurfns.mesh.curved.patches import patch_bulges
from psurfns.mesh.curved.restraint import kinks, restrain
from psurfns.mesh.measures import unit
from psurfns.mesh.remeshing.curves import trace_curves
from psurfns.mesh.remeshing.fidelity import AREA_TOLERANCE, DISTANCE_TOLERANCE
from psurfns.mesh.surface import Surface
from psurfns.support.arrays import Array

LONGEST_WALK = 1000  # triangles
SHORTEST_KINK = 3  # in units of h; shorter ones are roughness, which the new edges need not follow
# The shares of the tolerances that the curved surface may use up. The rest is for new edges that bevel its kinks.
RISE_SHARE, GROWTH_SHARE = 0.6, 0.95


class Feet(NamedTuple):
    faces: Array  # N: the given triangles that they lie in
    weights: Array  # N×3: barycentric
    blocked: Array  # N: whether the walk ended at a crease or the boundary, short of its goal


class Guide:
    """Without a formula, the surface is only as curved as a mesh of size `h` may differ from the flat triangles."""

    def __init__(self, surface: Surface, h: float, fitted: bool) -> None:
        self.surface, self.flattened = surface, 0.0  # the share of the area on which the fit is held back
        features = find_features(surface)
        bulges = patch_bulges(surface, features, fitted)
        if surface.formula is None:
            most_rise, most_growth = RISE_SHARE * DISTANCE_TOLERANCE * h, GROWTH_SHARE * AREA_TOLERANCE
            self.flattened = restrain(features, bulges, most_rise, most_growth)
            found = kinks(features, bulges, SHORTEST_KINK * h)
            if found.any():  # the new triangles would bevel them, unless they are creases
                features = find_features(surface, found)
        self.features, self.curves = features, trace_curves(surface, features)
        self._corners, self._bulges = features.corners.reshape(-1, 3), bulges.reshape(-1, 3)
        self._normals = features.wedge_normals.take(features.wedges.ravel(), axis=0)
        self._across = np.where(features.sharp, -1, features.opposite).astype(np.int64)

    def feet(self, faces: Array, weights: Array) -> Array:
        return locating.interpolate(self._corners, faces, weights)

    def points_and_feet(self, faces: Array, weights: Array) -> tuple[Array, Array]:
        feet = self.feet(faces, weights)
        return locating.raised(feet, self._bulges, faces, weights), feet

    def normals(self, faces: Array, weights: Array) -> Array:
        """Unit normals (N×3) that vary continuously between creases."""
        return unit(locating.interpolate(self._normals, faces, weights))

    def walk(self, faces: Array, starts: Array, goals: Array) -> Feet:
        """The feet of `goals` (N×3), reached in straight lines from `starts` (N×3), which lie in `faces` (N)."""
        faces, normals = faces.copy(), self.features.face_normals
        return Feet(faces, *locating.walk(self._corners, normals, self._across, LONGEST_WALK, faces, starts, goals))
