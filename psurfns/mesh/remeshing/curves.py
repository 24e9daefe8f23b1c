"""The creases and the boundary of a mesh as curves from pin to pin, laid end to end on one axis of arc length."""

from dataclasses import dataclass

import numpy as np

from psurfns.mesh.boundary import membership
from psurfns.mesh.curved.features import Features
from psurfns.mesh.measures import norm
from psurfns.mesh.surface import Surface
from psurfns.mesh.triangles import turned
from psurfns.support.arrays import Array


@dataclass(frozen=True)
class Curves:
    """Rows are the sharp edges (N), in order along the curves."""

    halves: Array  # a half-edge of each
    reverse: Array  # whether the curve runs against that half-edge
    ends: Array  # N×2: the vertices, in the curve's direction
    spans: Array  # N×2: the arc lengths at those
    curve: Array  # the curve of each edge
    parts: Array  # N×P: whether it is in each named part
    pinned: Array  # V: corners, changes of name, and one vertex of any loop that has neither

    def edge_at(self, arcs: Array) -> Array:
        return np.minimum(np.searchsorted(self.spans[:, 1], arcs), len(self.spans) - 1)

    def locate(self, arcs: Array) -> tuple[Array, Array]:
        """The triangles (M) and the barycentric weights (M×3) at these arc lengths (M)."""
        edge = self.edge_at(arcs)
        start, end = self.spans[edge].T
        fractions = np.abs(self.reverse[edge] - (arcs - start) / (end - start))
        faces, sides = np.divmod(self.halves[edge], 3)
        weights, rows = np.zeros((len(arcs), 3)), np.arange(len(arcs))
        weights[rows, sides], weights[rows, (sides + 1) % 3] = 1 - fractions, fractions
        return faces, weights


def trace_curves(surface: Surface, features: Features) -> Curves:
    halves = features.sharp_halves()
    ends = surface.triangles.ravel()[np.column_stack([halves, turned(halves, 1)])]
    parts = membership(surface.boundaries, ends)

    # End 2e + k of edge e leads on to the end `onward` of the next edge, unless its vertex is pinned.
    vertices, pinned = ends.ravel(), features.is_corner.copy()
    by_vertex = np.argsort(vertices, kind="stable")
    first, second = by_vertex[~pinned[vertices[by_vertex]]].reshape(-1, 2).T
    onward = np.full(len(vertices), -1)
    onward[first], onward[second] = second, first
    pinned[vertices[first[(parts[first // 2] != parts[second // 2]).any(axis=1)]]] = True
    onward[pinned[vertices]] = -1

    entries, curve, seen, following = [], [], [False] * len(halves), onward.tolist()
    for start in np.argsort(onward >= 0, kind="stable").tolist():
        if not seen[start // 2]:
            pinned[vertices[start]] = True
        end = start
        while end >= 0 and not seen[end // 2]:
            seen[end // 2] = True
            entries.append(end)
            curve.append(start)
            end = following[end ^ 1]
    entered = np.array(entries, dtype=np.int64)
    ordered = vertices[np.column_stack([entered, entered ^ 1])]
    arcs = np.r_[0, np.cumsum(norm(surface.points[ordered[:, 1]] - surface.points[ordered[:, 0]]))]
    edges, spans = entered // 2, np.column_stack([arcs[:-1], arcs[1:]])
    return Curves(halves[edges], entered % 2 == 1, ordered, spans, np.array(curve), parts[edges], pinned)
