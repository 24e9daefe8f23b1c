"""Which edges of a mesh are creases, which vertices are corners, and which triangles lie in flat faces."""

from dataclasses import dataclass

import numpy as np

from psurfns.mesh.boundary import component_labels, opposite_sides
from psurfns.mesh.intrinsic import triangulation_of
from psurfns.mesh.measures import area_vectors, dot, norm, sum_rows, unit
from psurfns.mesh.normals import face_normals
from psurfns.mesh.surface import Surface, chords
from psurfns.mesh.triangles import at_corners, opposite_angles, turned
from psurfns.support.arrays import Array

SHARP_ANGLE = np.radians(30.5)  # of a crease or a corner; a regular polygon of 12 sides is still a circle
CERTAIN_ANGLE = np.radians(80)  # an edge that is bent by more is a crease even on a rough surface
CONTRAST = 4  # how many times more than the edges round it a crease is bent
FLAT_ANGLE = 2e-4  # radians; what six printed digits leave of a plane
FACET_ANGLE = np.radians(1)  # two flat faces that meet at more have a crease between them
DOMINANCE = 4  # how many times larger than its neighbours a flat face with no inner vertex is
TIP_DEFECT = np.radians(45)  # the least angle defect of a cone's tip


@dataclass(frozen=True)
class Features:
    """Side k of a triangle runs from its corner k. A *wedge* is a vertex's fan between two sharp edges."""

    corners: Array  # F×3×3: positions, continued across the seams of a periodic square
    opposite: Array  # F×3: the half-edge that runs against each side, or −1
    face_normals: Array  # F×3
    sharp: Array  # F×3: whether a side is a crease or on the boundary
    flat: Array  # F: whether a triangle lies in a flat face
    is_corner: Array  # V: where sharp curves end, meet or turn, and the tips of cones
    wedges: Array  # F×3: the wedge of each corner
    wedge_normals: Array  # W×3

    def sharp_halves(self) -> Array:
        """One half-edge for each sharp edge."""
        return np.flatnonzero(self.sharp.ravel() & (self.opposite.ravel() < np.arange(self.sharp.size)))


def find_features(surface: Surface, kinks: Array | bool = False) -> Features:
    """`kinks` (F×3) are sides to take for creases in any case."""
    triangles = surface.triangles
    corners = surface.points[triangles]
    if surface.period:
        corners = corners[:, :1] + chords(corners[:, :1], corners, surface.period)
    opposite, normals = opposite_sides(triangles), face_normals(surface, triangulation_of(surface))
    lengths, areas = norm(np.roll(corners, -1, axis=1) - corners), norm(area_vectors(corners))
    angles, inner = at_corners(opposite_angles(lengths)), opposite >= 0
    bends = inner * 2 * np.arcsin(np.minimum(norm(normals[:, None] - normals[opposite // 3]) / 2, 1))

    sharp = ~inner if surface.smooth_formula else ~inner | _creases(triangles, inner, bends, lengths)
    flat = _flat_faces(triangles, opposite, sharp, bends, lengths, areas)
    if surface.smooth_formula and (bends > FLAT_ANGLE).any():
        flat[:] = False
    sharp |= kinks | flat[:, None] & flat[opposite // 3] & (bends > FACET_ANGLE)

    halves = np.flatnonzero(~sharp)
    pairs = np.column_stack([halves, turned(opposite.ravel()[halves], 1)])
    wedges = component_labels(triangles.size, pairs).reshape(-1, 3)
    # Large faces count most, and flat ones alone, so that the long triangles of CAD files stay straight.
    weights = angles * areas[:, None] * np.where(flat, 1, 1e-12)[:, None]
    wedge_normals = unit(sum_rows(wedges, weights[..., None] * normals[:, None], wedges.max() + 1))
    if surface.smooth_formula:
        wedge_normals[wedges] = surface.smooth_formula.normals(surface.points)[triangles]
    is_corner = _corners(surface, sharp & (opposite < np.arange(opposite.size).reshape(-1, 3)), angles)
    return Features(corners, opposite, normals, sharp, flat, is_corner, wedges, wedge_normals)


def _creases(triangles: Array, inner: Array, bends: Array, lengths: Array) -> Array:
    """The strongly bent sides (F×3), except for networks of them that are only part of a general roughness."""
    count, heads = triangles.max() + 1, np.roll(triangles, -1, axis=1)
    bent = bends > SHARP_ANGLE
    if not bent.any():
        return bent
    gentle = inner & ~bent
    bending, length = (np.bincount(triangles[gentle], each[gentle], count) for each in (bends * lengths, lengths))
    ends = np.column_stack([triangles[bent], heads[bent]])
    roughness = bending[ends].sum(axis=1) / np.maximum(length[ends].sum(axis=1), np.finfo(float).tiny)
    network = component_labels(count, ends)[ends[:, 0]]
    votes = np.bincount(network, np.where(bends[bent] > CONTRAST * roughness, 1, -1) * lengths[bent])
    creases = bends > CERTAIN_ANGLE
    # A network of one or two edges, each seen from both sides, is a dent.
    creases[bent] |= ((votes > 0) & (np.bincount(network) > 4))[network]
    return creases


def _flat_faces(triangles: Array, opposite: Array, sharp: Array, bends: Array, lengths: Array, areas: Array) -> Array:
    """The triangles (F) of planar regions that are faces, and not just facets of something curved."""
    level = ~sharp & (bends < FLAT_ANGLE)
    face = np.broadcast_to(np.arange(len(triangles))[:, None], triangles.shape)
    region = component_labels(len(triangles), np.column_stack([face[level], opposite[level] // 3]))
    area, count = np.bincount(region, areas), region.max() + 1

    on_rim = np.zeros(triangles.max() + 1, dtype=bool)
    on_rim[triangles[~level]] = True
    has_inner_vertex = np.bincount(region, ~on_rim[triangles].all(axis=1)) > 0
    border = ~sharp & ~level
    here, there = region[face[border]], region[opposite[border] // 3]
    beside, length = (np.bincount(here, lengths[border] * weight, count) for weight in (area[there], 1))
    dominates = (area * length > DOMINANCE * beside) & (np.bincount(region) > 1)
    return (has_inner_vertex | dominates | (length == 0))[region]


def _corners(surface: Surface, sharp_once: Array, angles: Array) -> Array:
    triangles, count = surface.triangles, len(surface.points)
    heads = np.roll(triangles, -1, axis=1)
    ends = np.column_stack([triangles[sharp_once], heads[sharp_once]])
    along = unit(chords(surface.points[ends[:, 0]], surface.points[ends[:, 1]], surface.period))
    valence, pull = np.bincount(ends.ravel(), minlength=count), sum_rows(ends, np.stack([along, -along], 1), count)
    turns = dot(pull, pull) > (2 * np.sin(SHARP_ANGLE / 2)) ** 2

    defect = np.abs(2 * np.pi - np.bincount(triangles.ravel(), angles.ravel())) * (valence == 0)
    around = np.bincount(triangles.ravel(), defect[heads].ravel()) / np.bincount(triangles.ravel())
    is_tip = (defect > TIP_DEFECT) & (defect > 2 * CONTRAST * around)
    return np.where(valence == 0, is_tip, (valence != 2) | turns)
