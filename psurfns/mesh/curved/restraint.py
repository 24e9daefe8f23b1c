"""Keep curved patches near their flat triangles, where the vertices are too far apart to tell what lies between."""

import numpy as np

from psurfns.mesh.curved.features import Features
from psurfns.mesh.curved.patches import growths_and_rises, lessen, place
from psurfns.mesh.measures import area_vectors, dot, norm, unit
from psurfns.support.arrays import Array

KINK_ANGLE = np.radians(45)  # an edge of length s that reaches across a lesser kink passes within s/5 of it
_ROUNDS = 4
_BESIDE_A_SIDE = np.array([[0.505, 0.495, 0], [0.495, 0.505, 0], [0.495, 0.495, 0.01]])  # a small triangle at side 0


def restrain(features: Features, bulges: Array, most_rise: float, most_growth: float) -> float:
    """Lessen the bulges in place, until no patch rises by more, and all together add no more than that share of area.

    Returns the share of the area on which a patch has lost more than a tenth of its bulges, here or for straying.
    """
    areas, (growths, rises) = norm(area_vectors(features.corners)), growths_and_rises(features.corners, bulges)
    shares, is_straight = np.ones(len(areas)), rises == 0
    # A patch whose side a neighbour has lessened may rise further than before.
    for _ in range(_ROUNDS):
        if rises.max() < 1.01 * most_rise:
            break
        lessen(features, bulges, kept := most_rise / np.maximum(rises, most_rise))
        shares, (growths, rises) = shares * kept, growths_and_rises(features.corners, bulges)
    overall = most_growth / max(abs(growths.sum()) / areas.sum(), most_growth)
    bulges *= overall
    return float(areas @ np.where(is_straight, ~features.flat, shares * overall < 0.9) / areas.sum())


def kinks(features: Features, bulges: Array, least_length: float) -> Array:
    """The smooth sides (F×3) of at least that length at which the patches still meet as if in a crease."""
    corners, normals, opposite = features.corners, features.face_normals, features.opposite
    found = ~features.sharp & (dot(normals[:, None], normals[opposite // 3]) < np.cos(KINK_ANGLE))
    found &= norm(np.roll(corners, -1, axis=1) - corners) > least_length
    first, second = (_normals_beside(features, bulges, halves) for halves in (np.flatnonzero(found), opposite[found]))
    found[found] = dot(first, second) < np.cos(KINK_ANGLE)
    return found


def _normals_beside(features: Features, bulges: Array, halves: Array) -> Array:
    """The patches' normals (N×3) at the middles of these sides."""
    faces, sides = np.divmod(halves, 3)
    turned = (np.arange(3) - sides[:, None]) % 3
    points = [place(features.corners[faces], bulges[faces], weights[turned]) for weights in _BESIDE_A_SIDE]
    return unit(area_vectors(np.stack(points, axis=1)))
