"""Measure the change of area, and the largest distance both ways, between a new mesh and the surface that was given."""

from dataclasses import replace

import numpy as np

from psurfns.kernels import drafting, locating
from psurfns.mesh.measures import norm
from psurfns.mesh.refinement import CHILDREN
from psurfns.mesh.remeshing.better_size import estimated_h
from psurfns.mesh.remeshing.fidelity import DISTANCE_TOLERANCE, Fidelity
from psurfns.mesh.surface import Formula, Surface
from psurfns.support.arrays import Array
from psurfns.support.long_work import still_working

MARGIN = 1.05  # a distance near or beyond the tolerance is found to within this factor


def measured(new: Surface, given: Surface, h: float, flattened: float = 0.0) -> Surface:
    """The new mesh with its `fidelity`: to the formula where that is smooth, and else to the given flat triangles."""
    still_working("remeshing: measuring the distance from the given surface")
    area, corners = _area(new.points, new.triangles), _corners(new)
    to_new = locating.Boxes(corners)
    from_given = to_new.furthest(given.points, 0)
    if formula := new.smooth_formula:
        given_area, to_given = _against_formula(new, formula, area)
        from_given = max(from_given, to_given)
    else:
        given_area, given_corners, small = _area(given.points, given.triangles), _corners(given), DISTANCE_TOLERANCE * h
        to_old = locating.Boxes(given_corners)
        to_given = to_old.furthest_within(corners, to_old.furthest(new.points, 0), small, MARGIN)
        still_working("remeshing: measuring the distance from the new mesh")
        from_given = to_new.furthest_within(given_corners, from_given, small, MARGIN)
    found = Fidelity(h, area / given_area - 1, to_given, from_given, flattened)
    if not found.keeps_shape:
        found = replace(found, better_h=estimated_h(found, None if formula else given))
    return replace(new, fidelity=found)


def _corners(surface: Surface) -> Array:
    return surface.points.take(surface.triangles.ravel(), axis=0)


def _area(points: Array, triangles: Array) -> float:
    return float(drafting.areas_and_diameters(points, triangles)[0].sum())


def _against_formula(new: Surface, formula: Formula, area: float) -> tuple[float, float]:
    """The formula's area, and its largest distance from the triangles, from its points above their edges' middles."""
    (tail, head, *_), of_sides = drafting.edge_table(new.triangles, len(new.points))
    middles = (new.points.take(tail, axis=0) + new.points.take(head, axis=0)) / 2
    above = formula.nearest(middles)
    children = np.c_[new.triangles, len(new.points) + of_sides].take(CHILDREN.ravel(), axis=1).reshape(-1, 3)
    # Halving the edges leaves a quarter of the missing area. At the centre a paraboloid has 4/3 of their mean rise.
    finer, rises = _area(np.r_[new.points, above], children), above - middles
    at_centres = 4 / 3 * drafting.corner_means(rises, of_sides)
    return finer + (finer - area) / 3, float(max(norm(rises).max(), norm(at_centres).max()))
