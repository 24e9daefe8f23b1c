"""The given mesh as a chart of its curved surface.

A point of the surface has a *foot* on the given flat triangles. Feet are found by walking from a known one,
never across a crease, so that no point can jump to the other side of a thin wall.
"""

from typing import NamedTuple

import numpy as np

from psurfns.mesh.curved.features import find_features
from psurfns.mesh.curved.patches import patch_bulges, place
from psurfns.mesh.measures import dot, norm, unit
from psurfns.mesh.remeshing.curves import trace_curves
from psurfns.mesh.surface import Surface
from psurfns.support.arrays import Array

LONGEST_WALK = 1000  # triangles


class Feet(NamedTuple):
    faces: Array  # N: the given triangles that they lie in
    weights: Array  # N×3: barycentric
    blocked: Array  # N: whether the walk ended at a crease or the boundary, short of its goal


class Guide:
    def __init__(self, surface: Surface, fitted: bool) -> None:
        self.surface = surface
        self.features = features = find_features(surface)
        self.curves = trace_curves(surface, features)
        self._bulges = patch_bulges(surface, features, fitted)
        self._sides = np.roll(features.corners, -1, axis=1) - features.corners
        self._lengths = norm(self._sides)
        self._inward = unit(np.cross(features.face_normals[:, None], self._sides))
        self._offsets = dot(self._inward, features.corners)
        self._across = np.where(features.sharp, -1, features.opposite)

    def flat_points(self, faces: Array, weights: Array) -> Array:
        return np.einsum("nk,nkx->nx", weights, self.features.corners[faces])

    def points(self, faces: Array, weights: Array) -> Array:
        return place(self.features.corners[faces], self._bulges[faces], weights)

    def normals(self, faces: Array, weights: Array) -> Array:
        """Unit normals (N×3) that vary continuously between creases."""
        return unit(np.einsum("nk,nkx->nx", weights, self.features.wedge_normals[self.features.wedges[faces]]))

    def walk(self, faces: Array, starts: Array, goals: Array) -> Feet:
        """The feet of `goals` (N×3), reached in straight lines from `starts` (N×3), which lie in `faces` (N)."""
        found = Feet(faces.copy(), np.full((len(faces), 3), 1 / 3), np.zeros(len(faces), dtype=bool))
        active, entry = np.arange(len(faces)), np.full(len(faces), -1)
        for _ in range(LONGEST_WALK):
            inward, offsets = self._inward[faces], self._offsets[faces]
            depths = dot(inward, goals[:, None]) - offsets
            inside = np.minimum(np.minimum(depths[:, 0], depths[:, 1]), depths[:, 2]) > 0
            areas = (depths[inside] * self._lengths[faces[inside]])[:, [1, 2, 0]]
            found.weights[active[inside]] = areas / (areas @ np.ones(3))[:, None]
            found.faces[active] = faces
            if inside.all():
                return found
            active, faces, starts, goals, entry, depths, inward, offsets = (
                each[~inside] for each in (active, faces, starts, goals, entry, depths, inward, offsets)
            )

            rows, room = np.arange(len(active)), np.maximum(dot(inward, starts[:, None]) - offsets, 0)
            shares = np.where(depths > 0, np.inf, room / (room + np.abs(depths) + np.finfo(float).tiny))
            # Above a ridge the goal lies outside both triangles, and its foot on the edge between them.
            over_ridge = (entry >= 0) & (depths[rows, entry] <= 0)
            side = np.where(over_ridge, entry, shares.argmin(axis=1))
            exits = starts + np.where(over_ridge, 1, shares[rows, side])[:, None] * (goals - starts)
            tails, sides = self.features.corners[faces, side], self._sides[faces, side]
            along = np.clip(dot(exits - tails, sides) / self._lengths[faces, side] ** 2, 0, 1)
            weights = np.zeros((len(active), 3))
            weights[rows, side], weights[rows, (side + 1) % 3] = 1 - along, along
            found.weights[active] = weights

            onward = self._across[faces, side]
            found.blocked[active[onward < 0]] = True
            going = (onward >= 0) & ~over_ridge
            active, goals, starts = active[going], goals[going], (tails + along[:, None] * sides)[going]
            faces, entry = np.divmod(onward[going], 3)
        found.blocked[active] = True
        return found
