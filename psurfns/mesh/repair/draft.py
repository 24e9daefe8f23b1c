"""A mesh under repair, and the tally of what has been done to it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.measures import area_vectors, edge_keys, norm
from psurfns.mesh.repair.checks import place
from psurfns.mesh.repair.grouping import Edges, first_equal_row
from psurfns.mesh.repair.manifold import pinched_vertices, sheets
from psurfns.mesh.surface import LINES_LEFT_OUT, Surface
from psurfns.support.arrays import Array
from psurfns.support.text import counted

# The share of the area that a repair may remove or add. More is a different surface, for the user to choose.
LARGEST_AREA_CHANGE = 0.01
# One face of a very coarse mesh is more than that. As much as its largest face may change, up to this share.
_LARGEST_CHANGE_BY_ONE_FACE = 0.02

# Each kind of repair: its line, and the noun that it counts.
_REPORTS = {
    "duplicate vertices": ("welded {}", "duplicate vertex", "duplicate vertices"),
    "cracks": ("welded {} across round-off cracks up to {gap:.2g} wide", "vertex", "vertices"),
    "zero-length edges": ("collapsed {}", "zero-length edge", ""),
    "collapsed faces": ("dropped {}", "collapsed face", ""),
    "duplicate faces": ("dropped {}", "duplicate face", ""),
    "slivers": ("dropped {}", "loose zero-area face", ""),
    "fins": ("dropped {} of fins or inner walls", "face", ""),
    "strays": ("dropped {}", "stray face", ""),
    "junctions": ("separated sheets that touch along {}", "non-manifold edge", ""),
    "split vertices": ("split {} where sheets touch", "pinched vertex", "pinched vertices"),
    "halved edges": ("halved {} where a sheet touches itself", "edge", ""),
    "holes": ("filled {}", "hole", ""),
    "unused vertices": ("dropped {}", "unused vertex", "unused vertices"),
    "flipped faces": ("flipped {} to point outward", "face", ""),
    "flipped open faces": ("flipped {} to point to the same side as the rest, or up", "face", ""),
}


@dataclass(frozen=True)
class Draft:
    """Triangles, none collapsed or repeated, on the user's points. Welding leaves points unused."""

    points: Array  # V×3
    triangles: Array  # F×3
    windings: Array  # F: copies of the face that ran its way round, less those that ran the other way
    origins: Array  # V: the given vertex that each point is, or is a copy of; −1 for a new point
    welded_into: Array  # for each given vertex, the one that stands for it
    size: float  # the diagonal of the bounding box
    magnitude: float  # the largest coordinate
    tally: Counter[str]
    widest_gap: float = 0.0

    @classmethod
    def of(cls, points: Array, triangles: Array) -> "Draft":
        """Start from checked arrays."""
        used = points[np.flatnonzero(np.bincount(triangles.ravel()))]
        size, magnitude = float(np.linalg.norm(np.ptp(used, axis=0))), float(np.abs(used).max())
        windings, vertices = np.ones(len(triangles), np.int64), np.arange(len(points))
        return cls(points, triangles, windings, vertices, vertices, size, magnitude, Counter())._cleaned()

    @cached_property
    def edges(self) -> Edges:
        """The sides of the triangles, by edge."""
        return Edges.of(self.triangles)

    @cached_property
    def sheets(self) -> Array:
        """The side of the surface that each face's front and back belong to (2×F)."""
        return sheets(self.edges)

    @cached_property
    def patches(self) -> Array:
        """For each face, the first face that it is joined to across edges that have exactly two faces."""
        return self.sheets.min(axis=0)

    @cached_property
    def areas(self) -> Array:
        """The area of each face."""
        return norm(area_vectors(self.points[self.triangles]))

    @cached_property
    def contacts(self) -> int:
        """The number of edges and vertices at which the mesh is not a manifold."""
        return int((self.edges.valence > 2).sum()) + len(pinched_vertices(self.edges))

    @property
    def is_open(self) -> bool:
        """Whether some edge has only one face."""
        return bool((self.edges.valence == 1).any())

    @property
    def is_closed_manifold(self) -> bool:
        """Whether every edge has two faces, and every vertex one fan of them."""
        return not self.is_open and not self.contacts

    @property
    def resolution(self) -> float:
        """The length that cannot be told from zero after a little arithmetic in doubles."""
        return max(1e-12 * self.size, 1e-15 * self.magnitude)

    def used(self) -> Array:
        """The vertices that some triangle has, in increasing order."""
        return np.flatnonzero(np.bincount(self.triangles.ravel()))

    def heights(self, faces: Array | slice) -> Array:
        """The smallest height of each of `faces`."""
        corners = self.points[self.triangles[faces]]
        sides = corners - np.roll(corners, 1, axis=1)
        longest = np.sqrt(np.einsum("fkx,fkx->fk", sides, sides).max(axis=1))
        doubled_areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
        return doubled_areas / np.where(longest > 0, longest, 1)

    def against_majority(self) -> Array:
        """Which faces (a mask) run the other way round than most faces of their patch."""
        fronts, backs = self.sheets
        against_first = fronts > backs
        return against_first != (np.bincount(self.patches, against_first - 0.5)[self.patches] > 0)

    def tolerates(self, area: float) -> bool:
        """Whether a repair may remove or add so much area, if this mesh is the rest."""
        total = self.areas.sum()
        one_face = 1.001 * self.areas.max()  # a face like the largest may differ from it by round-off
        return bool(area <= np.clip(one_face, LARGEST_AREA_CHANGE * total, _LARGEST_CHANGE_BY_ONE_FACE * total))

    def locate_side(self, side: int) -> str:
        """Where a side is, for a message."""
        return f"from {place(self.points[self.edges.tails[side]])} to {place(self.points[self.edges.heads[side]])}"

    def with_points(self, points: Array, origins: Array | None = None) -> "Draft":
        """Add `points` (N×3), which are copies of the given vertices `origins`, or else new."""
        origins = np.full(len(points), -1) if origins is None else origins
        return replace(self, points=np.r_[self.points, points], origins=np.r_[self.origins, origins])

    def with_triangles(self, triangles: Array, repairs: Counter[str]) -> "Draft":
        """Replace all triangles, and count the `repairs` that made the new ones."""
        windings = np.ones(len(triangles), np.int64)
        return replace(self, triangles=triangles, windings=windings, tally=self.tally + repairs)

    def merged(self, vertices: Array, targets: Array, kind: str) -> "Draft":
        """Put `targets` in the place of `vertices`, and count it as a repair of the given kind."""
        moved = int(np.count_nonzero(vertices != targets))
        if not moved:
            return self
        index = np.arange(len(self.points))
        index[vertices] = targets
        tally = self.tally + Counter({kind: moved})
        return replace(
            self, triangles=index[self.triangles], welded_into=index[self.welded_into], tally=tally
        )._cleaned()

    def without_folds(self) -> "Draft":
        """Drop the faces that lay back to back: fins of no thickness, and walls between two solids."""
        folded = self.windings == 0
        return self if folded.all() else self.without(folded, "duplicate faces")

    def without_loose_slivers(self) -> "Draft":
        """Drop the zero-area faces that have a free edge."""
        loose = np.zeros(len(self.triangles), bool)
        faces = self.edges.free_sides() // 3
        loose[faces] = self.heights(faces) <= self.resolution
        return self.without(loose, "slivers")

    def surface(self, named_edges: Mapping[str, Array]) -> Surface:
        """The finished mesh, without its unused vertices. `named_edges` are pairs of given vertices."""
        used = self.used()
        index = np.zeros(len(self.points), np.int64)
        index[used] = np.arange(len(used))
        tally = self.tally.copy()
        welded = tally["duplicate vertices"] + tally["cracks"] + tally["zero-length edges"]
        copies = np.bincount(self.origins[used] + 1, minlength=len(self.welded_into) + 1)[1:]
        tally["unused vertices"] = int((copies == 0).sum()) - welded
        tally["split vertices"] = int((copies > 1).sum())
        repairs = tuple(
            line.format(counted(tally[kind], singular, plural), gap=self.widest_gap)
            for kind, (line, singular, plural) in _REPORTS.items()
            if tally[kind]
        )
        boundaries = {name: index[edges] for name, edges in self._on_boundary(named_edges).items() if len(edges)}
        return Surface(self.points[used], index[self.triangles], repairs=repairs, boundaries=boundaries)

    def lines_left_out(self, named_edges: Mapping[str, Array]) -> tuple[str, ...]:
        """A report for each name that has lines which are not on the boundary."""
        reports = []
        for name, kept in self._on_boundary(named_edges).items():
            tails, heads = self.welded_into[np.reshape(named_edges[name], (-1, 2))].T
            lines = np.setdiff1d(edge_keys(tails, heads)[tails != heads], edge_keys(*self.origins[kept].T))
            if len(lines):
                reports.append(
                    f"{LINES_LEFT_OUT} {counted(len(lines), 'line')} of the group {name}: only the boundary can hold "
                    "a condition. To make a wall inside the mesh, give it a thickness, so that it is a hole"
                )
        return tuple(reports)

    def _on_boundary(self, named_edges: Mapping[str, Array]) -> dict[str, Array]:
        """For each name, the boundary edges (n×2) that its pairs of given vertices have become."""
        if not named_edges:
            return {}
        sides = np.sort(self.edges.free_sides())
        boundary = np.column_stack([self.edges.tails[sides], self.edges.heads[sides]])
        keys = edge_keys(*self.origins[boundary].T)
        return {
            name: boundary[np.isin(keys, edge_keys(*self.welded_into[np.reshape(edges, (-1, 2))].T))]
            for name, edges in named_edges.items()
        }

    def _cleaned(self) -> "Draft":
        collapsed = (self.triangles == np.roll(self.triangles, 1, axis=1)).any(axis=1)
        draft = self.without(collapsed, "collapsed faces")
        first = first_equal_row(np.sort(draft.triangles, axis=1))
        repeated = first != np.arange(len(first))
        if not repeated.any():
            return draft
        rising = (draft.triangles < np.roll(draft.triangles, 1, axis=1)).sum(axis=1)
        signed = np.where(rising == rising[first], draft.windings, -draft.windings)
        windings = np.bincount(first, signed, len(first)).astype(np.int64)
        return replace(draft, windings=windings).without(repeated, "duplicate faces")

    def without(self, dropped: Array, kind: str) -> "Draft":
        """Drop the faces `dropped` (a mask), and count it as a repair of the given kind."""
        if not dropped.any():
            return self
        if dropped.all():
            raise InputError("the mesh has no area: every face is collapsed to a line or a point")
        tally = self.tally + Counter({kind: int(dropped.sum())})
        return replace(self, triangles=self.triangles[~dropped], windings=self.windings[~dropped], tally=tally)
