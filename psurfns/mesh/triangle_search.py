"""Finding the triangle that is nearest to a point, or that a ray from the origin meets.

The triangles need no connectivity and no orientation, and may differ in size by any factor.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from psurfns.mesh.measures import dot, norm, unit
from psurfns.mesh.surface import chords
from psurfns.support.arrays import Array

GRAZING = 1e-6  # a ray that passes outside a triangle by a smaller share of it still meets it
_PAIRS = 200_000  # of a point and a triangle, examined at a time, to bound the memory


@dataclass(frozen=True)
class Hits:
    """For each of N points, a place in a triangle. Where none was found, `miss` is infinite."""

    faces: Array  # N
    shares: Array  # N×3: the barycentric coordinates
    miss: Array  # N: the distance from the point; for a ray, by what share it passes outside the triangle


class _Balls:
    """Balls sorted into classes of like radius, so that a few large ones do not widen every search."""

    def __init__(self, centres: Array, radii: Array, period: float = 0.0) -> None:
        from scipy.spatial import cKDTree  # slow to import

        self._period, self._classes = period, []
        # Each class spans a factor of two, and the last takes all that are a thousand times below the largest.
        levels = np.minimum(np.log2(radii.max(initial=0) / np.maximum(radii, 1e-300)), 10).astype(int)
        for level in np.unique(levels):
            members = np.flatnonzero(levels == level)
            tree = cKDTree(self._wrapped(centres[members]), boxsize=period or None)
            self._classes.append((members, tree, radii[members].max() * (1 + 1e-9)))

    def _wrapped(self, points: Array) -> Array:
        # Twice, since a tiny negative number comes out as the period itself.
        return points[:, :2] % self._period % self._period if self._period else points

    def with_nearest_centre(self, points: Array) -> Iterator[tuple[Array, Array]]:
        """Batches of pairs of a point and, of each class, the ball whose centre is nearest."""
        for members, tree, _ in self._classes:
            for rows in np.array_split(np.arange(len(points)), len(points) // _PAIRS + 1):
                yield rows, members[tree.query(self._wrapped(points[rows]))[1]]

    def within(self, points: Array, reach: Array) -> Iterator[tuple[Array, Array]]:
        """Batches of pairs that include every point and ball which are within that point's `reach` of each other."""
        points = self._wrapped(points)
        for members, tree, radius in self._classes if len(points) else ():
            counts = tree.query_ball_point(points, reach + radius, return_length=True)
            asking = np.flatnonzero(counts)
            for rows in np.split(asking, np.flatnonzero(np.diff(np.cumsum(counts[asking]) // _PAIRS)) + 1):
                if len(rows):
                    found = tree.query_ball_point(points[rows], reach[rows] + radius)
                    yield np.repeat(rows, counts[rows]), members[np.fromiter(chain.from_iterable(found), int)]


def _best(count: int, pairs: Iterator[tuple[Array, Array]], fit: Callable[[Array, Array], tuple[Array, Array]]) -> Hits:
    """For each point the pair that misses least. `fit` gives the shares and the miss of pairs."""
    hits = Hits(np.zeros(count, dtype=np.int64), np.zeros((count, 3)), np.full(count, np.inf))
    for rows, faces in pairs:
        shares, miss = fit(rows, faces)
        order = np.lexsort((miss, rows))
        first = order[np.diff(rows[order], prepend=-1) > 0]
        better = first[miss[first] < hits.miss[rows[first]]]
        for kept, found in ((hits.faces, faces), (hits.shares, shares), (hits.miss, miss)):
            kept[rows[better]] = found[better]
    return hits


def _nearest_to_origin(corners: Array) -> tuple[Array, Array]:
    """The shares (N×3) and distance (N) of each triangle's (N×3×3) point that is nearest to the origin."""
    sides = np.roll(corners, -1, axis=1) - corners
    along = np.clip(-dot(corners, sides) / np.maximum(dot(sides, sides), 1e-300), 0, 1)
    rows, side = np.arange(len(corners)), norm(corners + along[..., None] * sides).argmin(axis=1)
    shares = np.zeros((len(corners), 3))
    shares[rows, side], shares[rows, (side + 1) % 3] = 1 - along[rows, side], along[rows, side]

    # Unless the origin lies straight above the inside.
    normals = np.cross(sides[:, 0], sides[:, 1])
    inner = np.roll(dot(np.cross(corners, sides), normals[:, None]), -1, axis=1)
    has_area = norm(normals) > 1e-10 * dot(sides, sides).max(axis=1)
    inside = (inner > 0).all(axis=1) & has_area
    shares[inside] = inner[inside] / inner[inside].sum(axis=1, keepdims=True)
    return shares, norm(np.einsum("nc,ncx->nx", shares, corners))


class NearestSearch:
    """Among triangles given by their corners (F×3×3), in space or on a periodic square."""

    def __init__(self, corners: Array, period: float = 0.0) -> None:
        corners = corners[:, :1] + chords(corners[:, :1], corners, period) if period else corners
        self._corners, self._centres, self._period = corners, corners.mean(axis=1), period
        self._balls = _Balls(self._centres, norm(corners - self._centres[:, None]).max(axis=1, initial=0), period)

    def _search(self, points: Array, pairs: Iterator[tuple[Array, Array]]) -> Hits:
        def fit(rows: Array, faces: Array) -> tuple[Array, Array]:
            offsets = self._corners[faces] - points[rows, None]
            if self._period:
                offsets[..., :2] -= self._period * np.round(offsets[..., :2].mean(axis=1, keepdims=True) / self._period)
            return _nearest_to_origin(offsets)

        return _best(len(points), pairs, fit)

    def upper_bound(self, points: Array) -> Array:
        """Quickly, a distance (N) within which each point (N×3) has a triangle."""
        return self._search(points, self._balls.with_nearest_centre(points)).miss

    def nearest(self, points: Array, reach: Array | None = None) -> Hits:
        """The nearest place to each point (N×3). With `reach` (N), one that is further away may be missed."""
        reach = self.upper_bound(points) if reach is None else reach
        return self._search(points, self._balls.within(points, reach))


def ray_hits(corners: Array, rays: Array) -> Hits:
    """Where rays from the origin (N×3, unit) meet triangles (F×3×3) that all face away from it."""
    seen = unit(corners)
    centres = unit(seen.sum(axis=1))
    radii = norm(seen - centres[:, None]).max(axis=1, initial=0)
    balls = _Balls(centres, np.where(radii < np.sqrt(2), radii, 2))  # a cap beyond a hemisphere is not convex
    planes = np.cross(np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1))

    def fit(rows: Array, faces: Array) -> tuple[Array, Array]:
        shares = dot(planes[faces], rays[rows, None])
        sums = shares.sum(axis=1)
        shares /= np.where(sums > 0, sums, 1)[:, None]
        return shares, np.where(sums > 0, np.maximum(-shares.min(axis=1), 0), np.inf)

    return _best(len(rays), balls.within(rays, np.zeros(len(rays))), fit)
