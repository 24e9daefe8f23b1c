"""The force on the boundary's edges that changes their velocity by a given amount, for the preconditioner.

The Stokes solve is exact only if u is given nowhere but along an outflow. So the edges of a wall or an inflow stay free
in it, and get a force that nearly brings about the wanted change. For a wave of wavenumber k along a straight boundary,
and m² = α/ν, that force over the change in speed is

    ν (k + √(k² + m²)).

Each inverse square root is a short sum of solves along the boundary, from 1/√A = (2/π) ∫ (A + σ²)⁻¹ dσ. The boundary
has about √V edges, so every rank that touches it solves for all of it.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from psurfns.dec.geometry import by_rows
from psurfns.dec.rim import Rim
from psurfns.parallel.slabs import gather
from psurfns.support.arrays import Array, Operator
from psurfns.support.recent import Recent

_SPACING = 1.6  # of the quadrature points in log σ, which is good to half a per cent
_REACH = 30  # by how much those points go beyond the smallest and the largest √A
# With this factor the force is right to within 0.6 to 1.4 times, on Gmsh's meshes and our own, but for a few long
# waves.
_DETOUR_FACTOR = 1.2
_LEAST_WEIGHT = 0.02  # keeps the resistance of a corner finite


class WallImpedance:
    """Construction and all methods are collective. Arrays have a row for each owned edge whose u is given."""

    def __init__(self, rim: Rim, is_given: Array, is_outflow: Array) -> None:
        """The masks are over the rim's edges."""
        geometry, given = rim.geometry, np.flatnonzero(is_given[: rim.owned])
        self._is_wall, self._weight = ~is_outflow[given], geometry.weight[rim.edges[given]]
        self.held, mine = rim.on_edges(is_outflow), given[self._is_wall]  # the Stokes solve leaves these local edges be
        self._comm, self._signs = geometry.comm, rim.signs[mine]
        first = sum(self._comm.allgather(len(mine))[: self._comm.rank])
        self._mine = slice(first, first + len(mine))
        lengths = rim.lengths[mine]
        self._lengths = gather(self._comm, lengths)
        # The depth of each edge's dual, and how far the vorticity of its face lies from it.
        self._depth = gather(self._comm, geometry.weight[rim.edges[mine]] * lengths)
        self._reach = gather(self._comm, geometry.area[rim.faces[mine]] / lengths)
        self._own_faces = rim.faces[mine]
        self._own_ends = np.column_stack([rim.tails[mine], rim.heads[mine]])
        self._ends = gather(self._comm, geometry.vertices.ids[self._own_ends])
        self._stiffness = self._along(self._ends, gather(self._comm, rim.is_corner[self._own_ends]))
        self._geometry, self._is_free = geometry, ~rim.on_edges(is_given)
        self._at_outflow = rim.sum_over_ends(is_outflow, is_outflow) > 0
        self._potential: Recent[Operator] = Recent(1)  # it is the same for all but the longest steps

    def _along(self, ends: Array, is_corner: Array) -> sparse.csr_matrix:
        """k² along the boundary, times the lengths.

        Slip vanishes in a corner of walls, and is free where a wall ends.
        """
        lengths, order = self._lengths, np.argsort(ends[:, 0])
        if not len(order):
            return sparse.csr_matrix((0, 0))
        following = order[np.searchsorted(ends[order, 0], ends[:, 1]).clip(max=len(order) - 1)]
        meets = ends[following, 0] == ends[:, 1]
        linked, cornered = np.flatnonzero(meets & ~is_corner[:, 1]), np.flatnonzero(meets & is_corner[:, 1])
        unit = sparse.identity(len(order), format="csr")
        difference = sparse.diags(np.sqrt(2 / (lengths + lengths[following]))[linked]) @ (
            unit[linked] - unit[following[linked]]
        )
        held = np.bincount(np.r_[cornered, following[cornered]], minlength=len(order))
        return difference.T @ difference + sparse.diags(2 * held / lengths)

    def _inner_edge_resistance(self, rate: float, viscosity: float) -> sparse.csr_matrix:
        """The further force at the scale of the mesh. Where the flux along a wall changes from one edge to the next,
        the difference must leave by the inner edges of their vertex, whose inertia and viscosity resist it."""
        geometry, vertices = self._geometry, self._geometry.vertices
        weight = np.maximum(geometry.own_weight, _LEAST_WEIGHT)
        passed = geometry.edges.with_ghosts(weight**2 / (rate * weight + viscosity * geometry.stiffness()))
        conductance = vertices.with_ghosts(geometry.spoke_sums(passed * self._is_free))
        resistance = gather(
            self._comm, _DETOUR_FACTOR * ~self._at_outflow[self._own_ends] / conductance[self._own_ends]
        )
        ids, place = np.unique(self._ends.ravel(), return_inverse=True)
        fluxes = np.sqrt(resistance) * np.outer(self._depth / self._lengths, [1, -1])
        balance = by_rows(place.reshape(-1, 2), fluxes, len(ids))
        return balance @ balance.T

    def _inverse_root(self, shift: float) -> Operator:
        """1/√(k² + shift)."""
        lengths = self._lengths
        lowest, highest = np.sqrt(shift), np.sqrt(shift + 4 / lengths.min() ** 2)
        points = np.exp(np.arange(np.log(lowest / _REACH), np.log(highest * _REACH), _SPACING))
        blocks = sparse.kron(sparse.identity(len(points)), self._stiffness, format="csc")
        factors = splu(blocks + sparse.diags(np.outer(shift + points**2, lengths).ravel(), format="csc"))
        weights = 2 / np.pi * _SPACING * points
        return lambda values: weights @ factors.solve(np.tile(lengths * values, len(points))).reshape(len(points), -1)

    def for_rate(self, rate: float, viscosity: float, contrast: Array | None = None) -> Operator:
        """From the wanted change in u to the right side of its momentum row, for this α and ν. A `contrast` multiplies
        ν on each local face."""
        scale = np.ones(len(self._lengths))
        if not len(scale):
            return lambda change: rate * self._weight * change
        if contrast is not None:
            along, inertia = viscosity * gather(self._comm, contrast[self._own_faces]), rate * self._depth * self._reach
            viscosity = float(np.exp(np.log(along).mean()))
            scale = np.sqrt((inertia + along) / (inertia + viscosity))
        resistance, own = self._inner_edge_resistance(rate, viscosity), self._mine
        on_speed = (
            self._viscous(rate, viscosity)
            if viscosity and own.stop > own.start
            else lambda speed: rate * self._depth * speed
        )

        def force(change: Array) -> Array:
            whole = scale * gather(self._comm, self._signs * change[self._is_wall])
            found = rate * self._weight * change
            found[self._is_wall] = self._signs * (scale * (on_speed(whole / self._lengths) + resistance @ whole))[own]
            return found

        return force

    def _viscous(self, rate: float, viscosity: float) -> Operator:
        """The formula at the top of this file, for the whole boundary."""
        lengths, squared = self._lengths, rate / viscosity
        # Where the boundary layer is thinner than a face, the edge's own inertia and its face's vorticity take over.
        scale = np.sqrt(np.sqrt(1 / (1 + squared * self._reach**2) + squared * self._depth**2))
        layer, least = self._inverse_root(squared), min(squared, 1 / lengths.sum() ** 2)
        potential = self._potential.get(least, partial(self._inverse_root, least))

        def force(speed: Array) -> Array:
            damped = layer(scale * speed)
            along = self._stiffness @ (damped + potential(scale * speed)) / lengths
            return viscosity * scale * (squared * damped + along)

        return force
