"""What the fluid and the boundary do to each other: stresses, fluxes and work."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psurfns.case.tables.boundary import FREE_SLIP, OUTFLOW
from psurfns.mesh.measures import dot
from psurfns.physics.boundary.conditions import Conditions
from psurfns.support.arrays import Array


@dataclass(frozen=True)
class Reactions:
    """What holds the flow to the boundary's conditions at one time. Its methods are collective.

    t runs along the boundary with the fluid on its left, and m points outward.
    """

    conditions: Conditions
    time: float
    form: Array  # the local u
    head: Array  # q = p + ½‖v‖² on the owned vertices
    residual: Array  # of the momentum rows of the rim's owned edges: ν times the vorticity on the wall, signed as u

    @cached_property
    def _cell_outflow(self) -> Array:
        """The flux that leaves each owned vertex's cell through the boundary."""
        geometry = self.conditions.geometry
        return (geometry.local_inflow @ self.form)[: geometry.vertices.owned]

    @cached_property
    def _outflow_speed(self) -> Array:
        """On the local vertices: the flux that no inflow accounts for, over the cell's width at an outflow."""
        conditions, rim, vertices = self.conditions, self.conditions.rim, self.conditions.geometry.vertices
        width = rim.at_ends(*[(conditions.kind == OUTFLOW) * rim.lengths / 2] * 2)[: vertices.owned]
        free = self._cell_outflow - conditions.prescribed(self.time).outflow
        return vertices.with_ghosts(np.divide(free, width, out=0 * width, where=width > 0))

    def power(self) -> float:
        """This rank's share of ∮ (ν ω v·t − q v·m), which is the boundary's power but for `strain_beyond_vorticity`."""
        geometry, rim = self.conditions.geometry, self.conditions.rim
        carried = self.head @ (self._cell_outflow * geometry.is_boundary_vertex[: len(self.head)])
        return float(self.residual @ self.form[rim.edges[: rim.owned]] - carried)

    def strain_beyond_vorticity(self) -> float:
        """This rank's share of ∫ 2|D|² − ∫ (ω² − 2κ‖v‖²) = −2 ∮ n · (v × ∂v/∂s), with D the rate of strain.

        Viscosity times this belongs both to the dissipation and to the boundary's power. Free-slip walls are left out,
        since the viscous operator holds their share. In each edge's frame v is a complex number that is linear along
        the edge, and from one edge to the next the frame turns with the boundary.
        """
        conditions, rim, geometry = self.conditions, self.conditions.rim, self.conditions.geometry
        leaving = self._outflow_speed * ~rim.is_corner
        at_tails, at_heads = (
            dot(given, rim.chords) / rim.lengths
            - 1j * (dot(given, rim.outward) + (conditions.kind == OUTFLOW) * leaving[ends])
            for given, ends in zip(conditions.velocity_at_ends(self.time), (rim.tails, rim.heads), strict=True)
        )
        arriving, departing = np.zeros((2, geometry.vertices.size), complex)
        arriving[rim.heads], departing[rim.tails] = at_heads, at_tails * np.exp(1j * geometry.boundary_turn[rim.tails])
        along_edges = np.vdot(at_tails[: rim.owned], at_heads[: rim.owned])
        at_vertices = np.vdot(arriving[: geometry.vertices.owned], departing[: geometry.vertices.owned])
        return -2 * float((along_edges + at_vertices).imag)

    def fluxes(self) -> Array:
        """Out through each owned edge of the rim."""
        conditions, rim, speed = self.conditions, self.conditions.rim, self._outflow_speed
        given = conditions.values(self.time)
        free = (conditions.kind == OUTFLOW) * rim.lengths * (speed[rim.tails] + speed[rim.heads]) / 2
        return (given.out_at_tails + given.out_at_heads + free)[: rim.owned]

    def viscous_stresses(self, velocity: Array, viscosity: float) -> tuple[Array, Array]:
        """Of the fluid on each owned edge of the rim, along m and along t, given the velocity at the owned vertices.

        They are 2ν ∂v/∂s · t, and −ν ω − 2ν ∂v/∂s · m.
        """
        rim, vertices = self.conditions.rim, self.conditions.geometry.vertices
        tails, heads, lengths = (array[: rim.owned] for array in (rim.tails, rim.heads, rim.lengths))
        change = np.column_stack([np.subtract(*vertices.with_ghosts(axis)[[heads, tails]]) for axis in velocity.T])
        slope = 2 * viscosity * change / lengths[:, None]
        shear = -rim.signs[: rim.owned] * self.residual - dot(slope, rim.outward[: rim.owned])
        is_slipping = self.conditions.kind[: rim.owned] == FREE_SLIP
        return dot(slope, rim.chords[: rim.owned]) / lengths, np.where(is_slipping, 0, shear)
