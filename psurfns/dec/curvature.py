"""Gaussian curvature on the edges. Everything here is collective."""

import numpy as np

from psurfns.dec.geometry import Geometry
from psurfns.errors import InputError
from psurfns.support.arrays import Array

_PASSES = 8


def exact_curvature(geometry: Geometry) -> Array:
    """The formula's curvature at the middle of the owned edges."""
    arrays = geometry.patch.whole.arrays
    if "exact_curvature" not in arrays:
        raise InputError('surface.curvature: this mesh has no formula, so only "mesh" is possible')
    return geometry.edges.selection.fetch(arrays["exact_curvature"])


def mesh_curvature(geometry: Geometry, smoothed: bool) -> Array:
    """On the owned edges: the angle defects at both ends, over their Voronoi areas."""
    defect = _without_noise(geometry) if smoothed else geometry.angle_defect
    ends = geometry.own_ends.T.astype(np.intp, order="C")
    return np.add(*defect.take(ends)) / np.add(*geometry.voronoi_area.take(ends))


def _without_noise(geometry: Geometry) -> Array:
    """Angle defects with their mesh-scale noise diffused away, between smooth vertices only.

    Diffusion keeps their sum. What it takes out is diffused once more and put back (Tukey's twicing), so
    that curvature which the mesh resolves changes only at fourth order.
    """
    vertices, area, ends = geometry.vertices, geometry.voronoi_area, geometry.patch.mesh.edges
    stable_step = 2 / 3 * area / np.maximum(vertices.with_ghosts(geometry.spoke_sums(geometry.weight)), 1e-8)
    diffusivity = np.minimum(*(geometry.patch.smooth * stable_step).take(ends.T))

    def diffused(defect: Array) -> Array:
        for _ in range(_PASSES):
            slope = geometry.gradient(defect / area)
            slope *= diffusivity
            defect = vertices.share(defect - geometry.local_inflow(slope))
        return defect

    smooth = diffused(geometry.angle_defect)
    return smooth + diffused(geometry.angle_defect - smooth)
