"""Gaussian curvature on the edges."""

from psurfns.arrays import Array
from psurfns.dec.geometry import Geometry
from psurfns.dec.operators import laplacian
from psurfns.errors import InputError
from psurfns.parallel.slabs import Selection
import os, numpy as np


def exact_curvature(geometry: Geometry) -> Array:
    """Collective. The formula's curvature at the middle of the owned edges."""
    arrays = geometry.patch.whole.arrays
    if "exact_curvature" not in arrays:
        raise InputError(
            'surface.curvature: this mesh did not come from a formula, so only "mesh" is possible'
        )
    return geometry.edges.selection.fetch(arrays["exact_curvature"])


def mesh_curvature(geometry: Geometry, smoothed: bool) -> Array:
    """Collective. On the owned edges: the angle defects at both ends, over their Voronoi areas."""
    defect, area = geometry.angle_defect, geometry.voronoi_area
    passes = int(os.environ.get("PASSES", 0))
    if passes:
        vertices, patch = geometry.vertices, geometry.patch
        smooth = Selection(patch.comm, vertices.count, vertices.ids).fetch(patch.whole.arrays["smooth"])
        diagonal = vertices.with_ghosts(laplacian(geometry).diagonal())
        ends = patch.mesh.edges
        flow = laplacian(geometry, smooth[ends].all(axis=1) * (area / diagonal)[ends].min(axis=1) * 2 / 3)
        for _ in range(passes):
            defect = vertices.with_ghosts(defect[: vertices.owned] - flow @ (defect / area))
    return defect[geometry.own_ends].sum(axis=1) / area[geometry.own_ends].sum(axis=1)
