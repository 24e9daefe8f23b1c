"""Cut the flat torus: cut its square, give opposite sides the same vertices, and join them."""

from dataclasses import replace

import numpy as np

from psurfns.expressions import Expression
from psurfns.mesh.boundary import boundary_edges, component_labels
from psurfns.mesh.remeshing.cutting import CUT, keep_part, require_no_pinch
from psurfns.mesh.remeshing.draft import PINNED, Draft
from psurfns.mesh.remeshing.guide import Guide
from psurfns.mesh.remeshing.on_mesh import DraftOnMesh
from psurfns.mesh.remeshing.relaxing import relax
from psurfns.mesh.remeshing.stages import POLISHED_SHORT
from psurfns.mesh.remeshing.surgery import collapse, make_delaunay, split
from psurfns.mesh.shapes.catalogue import rectangle
from psurfns.mesh.surface import Surface
from psurfns.support.arrays import Array

SAME_PLACE = 1e-6  # in periods
MOST_ROUNDS = 30
FEWEST_EDGES = 6  # across the square, so that no edge reaches halfway round


def keep_periodic_part(period: float, condition: Expression, h: float) -> Surface:
    """The part of the periodic square [0, period)² where `condition` holds."""
    h = min(h, period / FEWEST_EDGES)
    square = keep_part(rectangle((period, period), h), condition, h)
    draft = DraftOnMesh(Guide(square, h, fitted=False), h)
    draft.keep_sizes()
    for axis in (0, 1):
        _match(_Side(draft, axis, 0, period), _Side(draft, axis, period, period))
    for _ in range(4):
        relax(draft, 2)
        make_delaunay(draft, 5)

    pairs = []
    for axis in (0, 1):
        near, far = _Side(draft, axis, 0, period), _Side(draft, axis, period, period)
        # Vertices are joined where an edge of one side has its like on the other.
        (edges, spans), (twins, twin_spans) = near.edges(), far.edges()
        first, second = np.nonzero(np.abs(spans[:, None] - twin_spans).max(axis=2) < 2 * SAME_PLACE * period)
        pairs.append(np.column_stack([near.ends(edges[first]).ravel(), far.ends(twins[second]).ravel()]))
    numbers = component_labels(len(draft.points), np.concatenate(pairs))
    points, triangles = draft.points[np.unique(numbers, return_index=True)[1]] % period, numbers[draft.triangles]
    rim = boundary_edges(triangles)
    require_no_pinch(points, rim, condition)
    return replace(square, points=points, triangles=triangles, period=period, boundaries={CUT: rim} if len(rim) else {})


class _Side:
    """The side of the square on which the coordinate `axis` has this value. Places run along it."""

    def __init__(self, draft: Draft, axis: int, value: float, period: float) -> None:
        self.draft, self._axis, self._value, self._tolerance = draft, axis, value, SAME_PLACE * period

    def vertices(self) -> tuple[Array, Array]:
        """Their numbers and their places."""
        numbers = np.flatnonzero(np.abs(self.draft.points[:, self._axis] - self._value) < self._tolerance)
        return numbers, self.draft.points[numbers, 1 - self._axis]

    def pinned_places(self) -> Array:
        vertices, places = self.vertices()
        return places[self.draft.freedom[vertices] == PINNED]

    def ends(self, edges: Array) -> Array:
        """The vertices (N×2) of edges, in the order of their places."""
        ends = np.column_stack([self.draft.edges.tail[edges], self.draft.edges.head[edges]])
        return np.take_along_axis(ends, self.draft.points[ends, 1 - self._axis].argsort(axis=1), axis=1)

    def edges(self) -> tuple[Array, Array]:
        """Their numbers, and the places of their ends (N×2)."""
        edges, vertices = self.draft.edges, self.vertices()[0]
        numbers = np.flatnonzero(
            (edges.left == edges.right) & np.isin(edges.tail, vertices) & np.isin(edges.head, vertices)
        )
        return numbers, self.draft.points[self.ends(numbers), 1 - self._axis]

    def inside_edges(self, places: Array) -> Array:
        """Whether each edge (N) has each of the places (M) strictly between its ends (N×M)."""
        spans = self.edges()[1]
        return (spans[:, :1] + self._tolerance < places) & (places < spans[:, 1:] - self._tolerance)

    def insert(self, places: Array) -> None:
        """Put a vertex at each of the places that lies on an edge."""
        draft = self.draft
        for _ in range(MOST_ROUNDS):
            inside = self.inside_edges(places)
            if not inside.any():
                return
            edges, inside = self.edges()[0][inside.any(axis=1)], inside[inside.any(axis=1)]
            tails, heads = (draft.points[ends[edges], 1 - self._axis] for ends in (draft.edges.tail, draft.edges.head))
            split(draft, edges, (places[inside.argmax(axis=1)] - tails) / (heads - tails))
            draft.find_normals()

    def pin(self, places: Array) -> None:
        """Have a pinned vertex at each of the places that lies on this side."""
        self.insert(places)
        vertices, own_places = self.vertices()
        self.draft.freedom[vertices[(np.abs(own_places[:, None] - places) <= self._tolerance).any(axis=1)]] = PINNED


def _share_corners(near: _Side, far: _Side, random: np.random.Generator) -> None:
    """Give each side the pinned vertices of the other, and remove the vertices that then lie too close to them."""
    draft, corners = near.draft, np.r_[near.pinned_places(), far.pinned_places()]
    for side in (near, far):
        side.pin(corners)
        for _ in range(MOST_ROUNDS):
            edges = side.edges()[0]
            if not collapse(draft, edges[draft.stretches()[edges] < POLISHED_SHORT], random):
                break
    make_delaunay(draft, 3)
    relax(draft, 4)


def _match(near: _Side, far: _Side) -> None:
    """Where both sides have edges, give the far one the vertices of the near one, and pin all."""
    draft, random = near.draft, np.random.default_rng(0)
    _share_corners(near, far, random)
    draft.freedom[near.vertices()[0]] = PINNED
    far.insert(near.vertices()[1])
    vertices, places = far.vertices()
    draft.freedom[vertices[~near.inside_edges(places).any(axis=0)]] = PINNED
    for _ in range(MOST_ROUNDS):
        make_delaunay(draft, 3)
        edges = far.edges()[0]
        edges = edges[(draft.freedom[far.ends(edges)] == PINNED).sum(axis=1) == 1]
        if not collapse(draft, edges[np.argsort(draft.lengths()[edges])], random):
            break
    draft.freedom[far.vertices()[0]] = PINNED
    near.insert(far.vertices()[1])  # any that would not collapse
    draft.freedom[near.vertices()[0]] = PINNED
