"""The names that a file's sets of points give to the parts of a repaired surface's boundary."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from psurfns.mesh.boundary import boundary_edges
from psurfns.mesh.repair.grouping import first_equal_row
from psurfns.mesh.surface import Surface
from psurfns.support.arrays import Array


def with_point_sets(surface: Surface, points: Array, sets: Mapping[str, Array]) -> Surface:
    """Name the free edges whose two ends are in a set of the file's `points`. A name that lines have stays theirs."""
    if not sets or not len(free := boundary_edges(surface.triangles)):
        return surface
    places = first_equal_row(np.concatenate([points, surface.points[free.ravel()]]))  # repairs move no vertex
    ends = places[len(points) :].reshape(-1, 2)
    named = {name: free[np.isin(ends, places[members]).all(axis=1)] for name, members in sets.items()}
    return replace(
        surface, boundaries={name: edges for name, edges in named.items() if len(edges)} | {**surface.boundaries}
    )
