"""A quartic height function over each wedge's tangent plane, through its vertex and near three rings of others."""

import math

import numpy as np
from scipy.sparse import csr_matrix

from psurfns.mesh.curved.features import Features
from psurfns.mesh.measures import dot, norm, tangent_frames
from psurfns.support.arrays import Array
from psurfns.support.long_work import still_working

RINGS = 3
TERMS = (14, 9, 5)  # of a quartic, a cubic and a quadratic with no constant
SPARE_POINTS = 3  # more than there are terms, so that the misfit means something
MOST_TRIANGLES = 16  # a wedge with more is the hub of a fan of slivers
LEAST_COSINE = 0.4  # a neighbour whose normal is turned further lies beyond the horizon
FALL_OFF = 3.0  # residuals are weighted by (1 + r²/h²) to the minus this; flatter weights blunt tips
MOST_VARIANCE = 60  # of a fitted bulge, for data of unit variance; more means that the points leave it open
MOST_ERROR = 0.01  # the standard error of a fitted bulge, in edge lengths
RIDGE = 1e-9
CHUNK = 4096

_POWERS = [(degree - k, k) for degree in range(1, 5) for k in range(degree + 1)]


def _monomials(plane: Array) -> Array:
    """The terms (…×14) at points (…×2), scaled so that the ridge is indifferent to the direction of x."""
    x, y = ([1.0, each, each * each, each * each * each, (each * each) ** 2] for each in np.moveaxis(plane, -1, 0))
    return np.stack([math.sqrt(math.comb(i + j, j)) * x[i] * y[j] for i, j in _POWERS], axis=-1)


class HeightFits:
    """`trusted` (W) tells the wedges whose neighbours settle a fit and agree with it."""

    def __init__(self, features: Features) -> None:
        wedges, normals, corners = features.wedges, features.wedge_normals, features.corners
        count, heads = len(normals), np.roll(wedges, -1, axis=1)
        self._features, self._points = features, np.empty((count, 3))
        self._points[wedges] = corners
        lengths, fan = norm(np.roll(corners, -1, axis=1) - corners), np.bincount(wedges.ravel())
        self._spacing = np.bincount(wedges.ravel(), (lengths + np.roll(lengths, 1, axis=1)).ravel()) / (2 * fan)
        self._frames = tangent_frames(normals) / self._spacing[:, None, None]
        self._coefficients = np.zeros((count, len(_POWERS)))
        self.trusted = np.zeros(count, dtype=bool)

        usable = fan <= MOST_TRIANGLES
        usable[wedges[features.flat]] = False
        linked = usable[wedges] & usable[heads]
        ring = csr_matrix((np.ones(linked.sum(), dtype=bool), (wedges[linked], heads[linked])), (count, count))
        ring = ring + ring.T
        for start in range(0, count, CHUNK):
            still_working(f"remeshing: fitting a curved surface, at vertex {start:,} of {count:,}")
            reach = ring[start : start + CHUNK]
            for _ in range(RINGS - 1):
                reach = reach + reach @ ring
            rows = np.flatnonzero(np.diff(reach.indptr) > TERMS[-1] + SPARE_POINTS)
            if len(rows):
                self._fit(start + rows, reach[rows], ring[start + rows])

    def _offsets(self, wedges: Array, neighbours: csr_matrix) -> tuple[Array, Array, Array]:
        """Each wedge's neighbours, padded to one length (N×K), which entries count, and their offsets (N×K×3)."""
        counts = np.diff(neighbours.indptr)
        used = np.arange(counts.max()) < counts[:, None]
        others = np.repeat(wedges[:, None], counts.max(), axis=1)
        others[used] = neighbours.indices
        return others, others != wedges[:, None], self._points[others] - self._points[wedges, None]

    def _fit(self, wedges: Array, reach: csr_matrix, ring: csr_matrix) -> None:
        normals, spacing = self._features.wedge_normals, self._spacing[wedges, None]
        frames, up = self._frames[wedges].transpose(0, 2, 1), normals[wedges, None]
        others, used, offsets = self._offsets(wedges, reach)
        used &= dot(normals[others], up) > LEAST_COSINE
        roots = used * ((1 + dot(offsets, offsets) / spacing**2) / 2) ** -FALL_OFF
        basis, heights = _monomials(offsets @ frames) * roots[..., None], dot(offsets, up) / spacing * roots
        gram, points = basis.transpose(0, 2, 1) @ basis + RIDGE * np.eye(len(_POWERS)), used.sum(axis=1)
        spokes = self._offsets(wedges, ring)[2] @ frames
        bulges = _monomials(spokes / 2) - _monomials(spokes) / 2

        # Where the points do not settle a quartic, as beside a boundary, they may settle a lower degree.
        rows = np.arange(len(wedges))
        for terms in TERMS:
            covariance, columns, bulge = (
                np.linalg.inv(gram[rows, :terms, :terms]),
                basis[rows, :, :terms],
                bulges[rows, :, :terms],
            )
            coefficients = (heights[rows, None] @ columns @ covariance)[:, 0]
            misfit, spare = heights[rows] - dot(columns, coefficients[:, None]), points[rows] - terms
            variance = dot(bulge @ covariance, bulge).max(axis=1)
            error = np.sqrt(np.abs(variance) * dot(misfit, misfit) / np.maximum(spare, 1))
            good = (spare >= SPARE_POINTS) & (variance < MOST_VARIANCE) & (error < MOST_ERROR)
            self._coefficients[wedges[rows[good]], :terms] = (coefficients * spacing[rows])[good]
            self.trusted[wedges[rows[good]]] = True
            rows = rows[~good]

    def rises(self, faces: Array, corner: int, weights: Array) -> Array:
        """How far (N×K) the fit of one corner of these faces (N) rises above them at barycentric weights (K×3).

        The rise is measured from the fit's own values at the three corners, so that it vanishes there.
        """
        wedges, corners = self._features.wedges[faces, corner], self._features.corners[faces]
        plane = (corners - corners[:, [corner]]) @ self._frames[wedges].transpose(0, 2, 1)
        heights = dot(_monomials(np.r_[np.eye(3), weights] @ plane), self._coefficients[wedges, None])
        return heights[:, 3:] - heights[:, :3] @ weights.T
