"""The boundary of a repaired surface, and the names that a file's sets of points give to its parts."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from psurfns.mesh.measures import edge_keys
from psurfns.mesh.repair.grouping import first_equal_row
from psurfns.mesh.surface import Surface
from psurfns.support.arrays import Array


def free_edges(triangles: Array) -> Array:
    """The edges (n×2) that only one triangle has, each running as it does there."""
    sides = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 2)
    _, firsts, uses = np.unique(edge_keys(*sides.T), return_index=True, return_counts=True)
    return sides[np.sort(firsts[uses == 1])]


def with_point_sets(surface: Surface, points: Array, sets: Mapping[str, Array]) -> Surface:
    """Name the free edges whose two ends are in a set of the file's `points`. A name that lines have stays theirs."""
    if not sets or not len(free := free_edges(surface.triangles)):
        return surface
    places = first_equal_row(np.concatenate([points, surface.points[free.ravel()]]))  # repairs move no vertex
    ends = places[len(points) :].reshape(-1, 2)
    named = {name: free[np.isin(ends, places[members]).all(axis=1)] for name, members in sets.items()}
    return replace(
        surface, boundaries={name: edges for name, edges in named.items() if len(edges)} | {**surface.boundaries}
    )
