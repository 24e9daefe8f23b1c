"""The warning that a flow has grown finer than its mesh."""

import numpy as np

from psurfns.dec.geometry import Geometry
from psurfns.evolution.clock import Clock
from psurfns.kernels.vectors import weighted_dot
from psurfns.kernels.vertex_values import mean_by_area, mean_of_corners
from psurfns.parallel.collective import total, warn
from psurfns.support.arrays import Array

_STEPS_PER_LOOK = 10
# A shear layer whose enstrophy is 3 % off has gained 0.03; Euler turbulence passes 0.1 soon after it rolls up.
_NOTABLE_GAIN = 0.04
_UNDERFLOW = 1e-250


def mesh_scale_share(geometry: Geometry, velocity: Array) -> float:
    """Collective. The share of the enstrophy that lies at the scale of the mesh.

    It is what a mean to the vertices and back loses, taken twice so that little is left of a resolved flow. The whole
    counts at least the enstrophy of the largest vortex with this energy, since some flows have no vorticity but noise.
    """
    vertices, area, tables = geometry.vertices, geometry.area, geometry.tables

    def smooth_part(values: Array) -> Array:
        return mean_of_corners(tables, vertices.share(mean_by_area(tables, values)))

    vorticity, owned = geometry.vorticity(geometry.edges.with_ghosts(velocity)), geometry.faces.owned
    rough = smooth_part(vorticity)
    np.subtract(vorticity, rough, out=rough)
    rough -= smooth_part(rough)
    if geometry.patch.facts.boundary_edges:  # the means are one-sided there, and lose a share of any slope
        rough[smooth_part(mean_of_corners(tables, geometry.is_boundary_vertex.astype(float))) > 0] = 0
    squares = [weighted_dot(area[:owned], part, part) for part in (rough, vorticity)]
    fine, whole, squared_speed = total(geometry.comm, [*squares, weighted_dot(geometry.own_weight, velocity, velocity)])
    whole = max(whole, 8 * np.pi / geometry.patch.facts.area * squared_speed)
    return fine / whole if whole > _UNDERFLOW else 0.0


class ResolutionWatch:
    """Warns, once, when enstrophy piles up at the scale of the mesh. Collective.

    What is there at the start does not count: creases hold vortex sheets on any mesh.
    """

    def __init__(self, geometry: Geometry, velocity: Array) -> None:
        self._geometry, self._has_warned = geometry, False
        self._at_start = mesh_scale_share(geometry, velocity)

    def check(self, velocity: Array, clock: Clock, is_last: bool) -> None:
        if self._has_warned or (clock.step % _STEPS_PER_LOOK and not is_last):
            return
        share = mesh_scale_share(self._geometry, velocity)
        if share > self._at_start + _NOTABLE_GAIN:
            self._has_warned = True
            warn(
                self._geometry.comm,
                f"enstrophy is piling up at the scale of the mesh: {share:.0%} of it by t = {clock.time:.6g}. The "
                "smallest vortices are not resolved; use a finer mesh, or add viscosity",
            )
