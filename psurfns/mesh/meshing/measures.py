"""Sizes of triangles, and the few vector operations that the meshers share."""

import numpy as np

from psurfns.arrays import Array


def dot(first: Array, second: Array) -> Array:
    """Scalar products (…) of vectors (…×3)."""
    return np.einsum("...i,...i->...", first, second)


def norm(vectors: Array) -> Array:
    """Lengths (…) of vectors (…×3)."""
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Array) -> Array:
    """The vectors (…×3) scaled to length one; zero vectors stay zero."""
    return vectors / np.maximum(norm(vectors), np.finfo(float).tiny)[..., None]


def area_vectors(corners: Array) -> Array:
    """Normals (…×3) as long as the areas of the triangles with these corners (…×3×3)."""
    return np.cross(corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :]) / 2


def diameters(corners: Array) -> Array:
    """Circumcircle diameters (F) of the triangles with these corners (F×3×3)."""
    sides = norm(corners - np.roll(corners, 1, axis=1))
    return sides.prod(axis=1) / (2 * norm(area_vectors(corners)))
