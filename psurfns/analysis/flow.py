"""The analysis that `Simulation` and `Output` both offer: from owned 1-forms to whole arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np

from psurfns.analysis.hodge import Splitter
from psurfns.analysis.open_stream import open_stream_function, zero_points
from psurfns.analysis.spectra import spectrum
from psurfns.analysis.trajectories import trajectory_table, write_csv
from psurfns.analysis.vortices import MESH_ARRAYS, Vortex, VortexFinder
from psurfns.dec.elements import hat_circulation
from psurfns.dec.reconstruction import Reconstruction
from psurfns.errors import InputError
from psurfns.parallel.collective import on_root
from psurfns.parallel.slabs import gather
from psurfns.solvers.stokes import Poisson
from psurfns.support.arrays import Array

PROMINENCE = 0.01


@dataclass(frozen=True)
class HodgeDecomposition:
    """A velocity as the sum of three orthogonal parts, each at the vertices (V×3)."""

    gradient: Array  # grad φ; it carries all that flows through a boundary
    rotational: Array  # n × grad ψ
    harmonic: Array  # free of divergence and of vorticity
    energies: dict[str, float]  # ½∫‖v‖² of each part, by its name


class Analysis:
    """Construction and all methods are collective. What they return is whole, and the same on every rank."""

    def __init__(self, poisson: Poisson) -> None:
        if poisson.geometry.patch.facts.boundary_edges:  # a run's own holds the conditions on the boundary
            poisson = Poisson(poisson.geometry, poisson.method)
        self._poisson, self._geometry, self._patch = poisson, poisson.geometry, poisson.geometry.patch
        self._splitter, self._reconstruction = Splitter(poisson), Reconstruction(poisson.geometry)

    def _whole(self, owned: Array) -> Array:
        return gather(self._patch.comm, self._patch.vertices.selection.store(owned))

    def _velocity(self, form: Array) -> Array:
        local, fit = self._patch.edges.with_ghosts(form), self._reconstruction
        return self._whole(fit.without_noise(local, fit.velocity(local)))

    def curvature(self) -> Array:
        """Gaussian curvature (V): the angle defects round each vertex, over their Voronoi areas."""
        geometry = self._geometry
        around = abs(geometry.d0_transposed) @ abs(geometry.d0)
        defect = np.where(abs(geometry.angle_defect) > 1e-11, geometry.angle_defect, 0)  # flat stays flat
        return self._whole(around @ defect / (around @ geometry.voronoi_area))

    def vertex_areas(self) -> Array:
        """The areas of the Voronoi cells (V)."""
        return self._whole(self._geometry.voronoi_area[: self._patch.vertices.owned])

    def spectrum(self, form: Array) -> dict[str, Array]:
        return spectrum(self._geometry, form, self._poisson.method)

    def _of_mesh(self, name: str) -> Array:
        return gather(self._patch.comm, self._patch.whole.arrays[name])

    @cached_property
    def _zero_points(self) -> Array:
        """For each vertex, the one of its component at which ψ = 0; −1 on a closed component."""
        outer, component = self._of_mesh("on_boundary") > 0, self._of_mesh("component")
        zeros = zero_points(
            self._of_mesh("points"), component, self._of_mesh("edges")[outer], self._of_mesh("lengths")[outer]
        )
        by_component = np.full(self._patch.facts.components, -1)
        by_component[component[zeros]] = zeros
        return by_component[component]

    def stream_function(self, form: Array) -> Array:
        """The ψ (V) with Δψ = ω. It has zero mean on a closed component, and is zero on the rim of an open one."""
        geometry = self._geometry
        if not self._patch.facts.boundary_edges:
            return self._whole(geometry.without_mean(self._poisson.solve(-hat_circulation(geometry, form))))
        stream = self._whole(geometry.without_mean(open_stream_function(self._poisson, form)))
        return stream - np.where(self._zero_points < 0, 0, stream[self._zero_points])

    def _energies(self, parts: Mapping[str, Array]) -> dict[str, float]:
        return {name: self._geometry.inner(part, part) / 2 for name, part in parts.items()}

    def hodge_energies(self, form: Array) -> dict[str, float]:
        return self._energies(self._splitter.split(form))

    def hodge_decomposition(self, form: Array) -> HodgeDecomposition:
        parts = self._splitter.split(form)
        velocities = {name: self._velocity(part) for name, part in parts.items()}
        return HodgeDecomposition(**velocities, energies=self._energies(parts))

    def harmonic_basis(self) -> Array:
        """Orthonormal harmonic fields (n×V×3)."""
        fields = [self._velocity(form) for form in self._splitter.harmonic_basis()]
        return np.array(fields).reshape(-1, self._patch.facts.vertices, 3)

    @cached_property
    def _finder(self) -> VortexFinder:
        patch, mesh = self._patch, {name: self._of_mesh(name) for name in MESH_ARRAYS}
        on_rim = self._whole(self._geometry.is_boundary_vertex[: patch.vertices.owned].astype(float))
        return VortexFinder(mesh, self.vertex_areas(), patch.facts.period, np.flatnonzero(on_rim))

    def vortices(self, form: Array, prominence: float) -> list[Vortex]:
        """`prominence` counts in √(2E) of each component, which has the unit of ψ."""
        if not 0 <= prominence < np.inf:
            raise InputError(f"prominence is {prominence}; give a number of at least 0, such as {PROMINENCE}")
        geometry = self._geometry
        squares = self._patch.sum_by_component(geometry.edge_component, geometry.own_weight * form**2)
        # A component at rest holds the round-off of those that move.
        depth = np.maximum(prominence * np.sqrt(squares), 1e-9 * np.sqrt(squares.sum()))
        vorticity = self._whole(self._reconstruction.vorticity(self._patch.edges.with_ghosts(form)))
        return self._finder(self.stream_function(form), vorticity, depth)

    def trajectories(
        self, vortices: Mapping[float, Sequence[Vortex]], csv: str | PathLike[str] | None
    ) -> dict[str, Array]:
        """Link the vortices of several times, and save the table if a file is named."""
        table = trajectory_table(vortices, self._patch.facts.period)
        if csv is not None:
            on_root(self._patch.comm, lambda: write_csv(Path(csv), table))
        return table
