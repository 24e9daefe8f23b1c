"""An oriented triangle mesh in space."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from psurfns.mesh.remeshing.fidelity import Fidelity
from psurfns.mesh.team import Team
from psurfns.support.arrays import Array

LINES_LEFT_OUT = "left out"  # begins the one kind of line in `Surface.repairs` that deserves a warning


class Formula(Protocol):
    """The smooth surface that a mesh approximates. Points (N×3) may lie a little off it, as on a chord."""

    def nearest(self, points: Array) -> Array:
        """The nearest points (N×3) of the surface."""

    def normals(self, points: Array) -> Array:
        """Outward unit normals (N×3) at the nearest points of the surface."""

    def curvature(self, points: Array) -> Array:
        """Gaussian curvature (N) at the nearest points of the surface."""


@dataclass(frozen=True)
class Surface:
    """A manifold mesh, closed or open, with no unused vertex, its triangles counter-clockwise seen from outside.

    In a team, `points` and `triangles` may be one member's slabs.
    """

    points: Array  # V×3
    triangles: Array  # F×3
    formula: Formula | None = None
    period: float = 0.0  # side of the periodic square at z = 0; zero for a surface in space
    repairs: tuple[str, ...] = ()  # one line for each kind of repair that was made
    boundaries: Mapping[str, Array] = field(default_factory=dict)  # named parts of the boundary: edges (n×2)
    creased: bool = False  # whether edges follow creases of the formula, on which it has no single normal
    fidelity: Fidelity | None = None  # if it comes from the remesher

    def __post_init__(self) -> None:
        # Meshes are changed through flat views, which only arrays in row-major order have.
        object.__setattr__(self, "points", np.ascontiguousarray(self.points, dtype=np.float64))
        object.__setattr__(self, "triangles", np.ascontiguousarray(self.triangles, dtype=np.int64))

    @property
    def smooth_formula(self) -> Formula | None:
        """The formula, if it gives a normal at every vertex."""
        return None if self.creased else self.formula


def scattered(surface: Surface | None, team: Team) -> Surface:
    """Collective. The leader's surface, with this member's slabs of its points and triangles."""

    def without_arrays() -> Surface:
        assert surface is not None
        return replace(surface, points=np.zeros((0, 3)), triangles=np.zeros((0, 3)))

    points, triangles = (surface.points, surface.triangles) if surface else (None, None)
    return replace(team.by_leader(without_arrays), points=team.scatter(points), triangles=team.scatter(triangles))


def chords(tails: Array, heads: Array, period: float) -> Array:
    """The vectors from `tails` to `heads` (…×3), the short way round on a periodic square."""
    vectors = heads - tails
    return vectors - period * np.round(vectors / period) if period else vectors


def wrapped(points: Array, period: float) -> Array:
    """The points (…×3), brought back into a periodic square. Round-off does not put them on its far sides."""
    return np.maximum(points - period * np.floor(points / period + 1e-14), 0) if period else points
