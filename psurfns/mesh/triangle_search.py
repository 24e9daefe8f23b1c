"""Finding the triangle that is nearest to a point, or that a ray from the origin meets.

The triangles need no connectivity and no orientation, and may differ in size by any factor.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, product

import numpy as np

from psurfns.kernels import locating
from psurfns.mesh.measures import dot, norm, unit
from psurfns.mesh.surface import chords
from psurfns.support.arrays import Array

GRAZING = 1e-6  # a ray that passes outside a triangle by a smaller share of it still meets it
_PAIRS = 200_000  # of a ray and a triangle, examined at a time, to bound the memory


@dataclass(frozen=True)
class Hits:
    """For each of N points, a place in a triangle. Where none was found, `miss` is infinite."""

    faces: Array  # N
    shares: Array  # N×3: the barycentric coordinates
    miss: Array  # N: the distance from the point; for a ray, by what share it passes outside the triangle

    @classmethod
    def none(cls, count: int) -> "Hits":
        return cls(np.zeros(count, dtype=np.int64), np.zeros((count, 3)), np.full(count, np.inf))

    def improve(self, rows: Array, faces: Array, shares: Array, miss: Array) -> None:
        """Take these places for distinct rows, where they miss by less."""
        better = miss < self.miss[rows]
        for kept, found in ((self.faces, faces), (self.shares, shares), (self.miss, miss)):
            kept[rows[better]] = found[better]


class NearestSearch:
    """Among triangles given by their corners (F×3×3), in space or on a periodic square."""

    def __init__(self, corners: Array, period: float = 0.0) -> None:
        corners = np.asarray(corners, dtype=float)
        if period:
            corners = self._in_square(corners[:, :1], period) + chords(corners[:, :1], corners, period)
        self._period, self._boxes = period, locating.Boxes(corners.reshape(-1, 3)) if len(corners) else None
        self._low, self._high = corners.min(axis=(0, 1), initial=np.inf), corners.max(axis=(0, 1), initial=-np.inf)

    @staticmethod
    def _in_square(points: Array, period: float) -> Array:
        return points - period * np.floor(points / period) * [1, 1, 0]

    def nearest(self, points: Array) -> Hits:
        """The nearest place to each point (N×3)."""
        hits, points, period = Hits.none(len(points)), np.asarray(points, dtype=float), self._period
        if self._boxes is None:
            return hits
        points, shifts = (self._in_square(points, period), (0, -period, period)) if period else (points, (0,))
        for shift in product(shifts, shifts, (0,)):
            images = points + shift
            rows = np.flatnonzero(norm(images - np.clip(images, self._low, self._high)) < hits.miss)
            hits.improve(rows, *self._boxes.nearest(images[rows]))
        return hits


def _points_in_balls(points: Array, centres: Array, radii: Array) -> Iterator[tuple[Array, Array]]:
    """Batches of pairs of a point and a ball, which include every point that lies in a ball."""
    from scipy.spatial import cKDTree  # slow to import

    # Balls are sorted into classes of like radius, so that a few large ones do not widen every search. Each class spans
    # a factor of two, and the last takes all that are a thousand times below the largest.
    levels = np.minimum(np.log2(radii.max(initial=0) / np.maximum(radii, 1e-300)), 10).astype(int)
    for level in np.unique(levels) if len(points) else ():
        members = np.flatnonzero(levels == level)
        tree, radius = cKDTree(centres[members]), radii[members].max() * (1 + 1e-9)
        counts = tree.query_ball_point(points, radius, return_length=True)
        asking = np.flatnonzero(counts)
        for rows in np.split(asking, np.flatnonzero(np.diff(np.cumsum(counts[asking]) // _PAIRS)) + 1):
            if len(rows):
                found = tree.query_ball_point(points[rows], radius)
                yield np.repeat(rows, counts[rows]), members[np.fromiter(chain.from_iterable(found), int)]


def ray_hits(corners: Array, rays: Array) -> Hits:
    """Where rays from the origin (N×3, unit) meet triangles (F×3×3) that all face away from it."""
    seen, hits = unit(corners), Hits.none(len(rays))
    centres = unit(seen.sum(axis=1))
    radii = norm(seen - centres[:, None]).max(axis=1, initial=0)
    radii[radii >= np.sqrt(2)] = 2  # a cap beyond a hemisphere is not convex
    planes = np.cross(np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1))
    for rows, faces in _points_in_balls(rays, centres, radii):
        shares = dot(planes[faces], rays[rows, None])
        sums = shares.sum(axis=1)
        shares /= np.where(sums > 0, sums, 1)[:, None]
        miss = np.where(sums > 0, np.maximum(-shares.min(axis=1), 0), np.inf)
        order = np.lexsort((miss, rows))
        best = order[np.diff(rows[order], prepend=-1) > 0]
        hits.improve(rows[best], faces[best], shares[best], miss[best])
    return hits
