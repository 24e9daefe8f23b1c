"""The flow W⁻¹ d1ᵀ χ that has a given circulation round each face. It is collective, and works on owned arrays."""

from functools import cached_property

import numpy as np
from mpi4py import MPI

from psurfns.dec.geometry import Geometry, identity, scaled
from psurfns.dec.operators import face_laplacian
from psurfns.errors import ComputationError
from psurfns.parallel.collective import total
from psurfns.solvers.stokes import face_solver
from psurfns.support.arrays import Array, Operator

_ROUND_OFF = 1e-22  # of the energy


class RotationalFlow:
    """χ is zero on the boundary, so the flow does not cross it, and is orthogonal to all gradients and harmonic flows.

    On the local boundary edges that are `held`, u is left as it is instead. The solver is set up on first use.
    """

    def __init__(self, geometry: Geometry, method: str, held: Array | bool = False) -> None:
        self._geometry, self._method = geometry, method
        self._weight = np.where(held, np.inf, geometry.weight)
        walls = (geometry.on_boundary & np.isfinite(self._weight))[: geometry.edges.owned]
        # The components on which χ is not given anywhere. Their circulations must sum to zero.
        self.is_closed = geometry.patch.sum_by_component(geometry.edge_component, walls.astype(float)) == 0

    @cached_property
    def _free(self) -> Array:
        """Whether χ is unknown on a local face: it is pinned on the first face of each closed component."""
        patch = self._geometry.patch
        component = patch.component[patch.mesh.faces[:, 0]]
        first = np.full(patch.facts.components, np.inf)
        np.minimum.at(first, component, patch.faces.ids)
        return (patch.faces.ids != total(patch.comm, first, MPI.MIN)[component]) | ~self.is_closed[component]

    @cached_property
    def _solver(self) -> Operator:
        geometry, free = self._geometry, self._free[: self._geometry.faces.owned]
        rows = scaled(free, face_laplacian(geometry, self._weight), self._free)
        return face_solver(geometry, self._method, "hodge", rows + scaled(~free, identity(geometry.faces)))

    def with_circulation(self, form: Array, wanted: Array | float = 0.0) -> Array:
        """The nearest 1-form with the `wanted` circulations.

        Zero weights cost the solve half its digits, so it is repeated on what it leaves.
        """
        geometry, faces = self._geometry, self._geometry.faces
        size, before = geometry.inner(form, form), np.inf
        while True:
            missing = wanted - geometry.circulation(geometry.edges.with_ghosts(form))[: faces.owned]
            stream = faces.with_ghosts(self._solver(missing * self._free[: faces.owned]))
            rotational = geometry.jumps(stream) / self._weight[: len(form)]
            form, change = form + rotational, geometry.inner(rotational, rotational)
            size = max(size, change)
            if change <= _ROUND_OFF * size:
                return form
            if not change < before / 2:
                raise ComputationError(
                    "the solve for the flow's rotational part does not converge on this mesh; "
                    'set solver.inner = "cholesky", or remesh its slivers'
                )
            before = change
