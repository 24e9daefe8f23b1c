"""A state as formulas see it: on the owned vertices, with the velocity as vectors."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from psurfns.case.tables.phase import PHASE
from psurfns.dec.geometry import Geometry
from psurfns.dec.reconstruction import Reconstruction
from psurfns.physics.boundary.conditions import Conditions
from psurfns.physics.state import PHASE_FIELD, VELOCITY, State
from psurfns.support.arrays import Array


@dataclass(frozen=True)
class VertexFields:
    """Its methods are collective."""

    geometry: Geometry
    reconstruction: Reconstruction
    conditions: Conditions | None
    evolving: tuple[str, ...]  # the names of the fields that move in time beside the flow

    def velocity(self, form: Array, time: float) -> Array:
        """Vectors (V×3): fitted to an owned or a local 1-form, or as the boundary gives them."""
        return self._with_given(self.reconstruction.velocity(self.geometry.edges.with_ghosts(form)), time)

    def without_noise(self, state: State, vectors: Array) -> Array:
        """For output, from the `velocity` of that state. The steps do not take the time for it."""
        fixed = self.conditions.fixed if self.conditions else None
        better = self.reconstruction.without_noise(self.geometry.edges.with_ghosts(state.velocity), vectors, fixed)
        return vectors if better is vectors else self._with_given(better, state.time)

    def _with_given(self, vectors: Array, time: float) -> Array:
        return self.conditions.with_given_velocity(vectors, time) if self.conditions else vectors

    def of(self, state: State, reads: Collection[str]) -> dict[str, Array]:
        """The fields beside the flow, and the velocity if a formula `reads` it. That is zero before there is a flow."""
        if VELOCITY.name not in reads:
            return state.written
        if VELOCITY not in state.fields:
            return state.written | {VELOCITY.name: np.zeros((self.geometry.vertices.owned, 3))}
        return state.written | {VELOCITY.name: self.velocity(state.velocity, state.time)}

    def for_coefficient(self, state: State, reads: Collection[str]) -> dict[str, Array]:
        """`of`, with the phase cut off at ±1. It passes those beside a curved interface, and a viscosity or a friction
        that is linear in it would then turn negative."""
        fields = self.of(state, reads)
        if PHASE in reads and PHASE_FIELD in state.fields:
            fields[PHASE] = fields[PHASE].clip(-1, 1)
        return fields


def squared_slope(geometry: Geometry, values: Array) -> Array:
    """Collective. ‖grad c‖² of a field on the owned vertices."""
    differences = geometry.gradient(geometry.vertices.with_ghosts(values))
    return geometry.spoke_sums(geometry.weight * differences**2) / (2 * geometry.voronoi_area[: len(values)])
