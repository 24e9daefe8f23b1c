"""Exact solves with αW + X A⁻¹ d1: the momentum operator of `paper`, with its advection of vorticity.

X takes the faces' vorticity to the edges: X = ν d1ᵀ + W (*e) R. Taking the curl leaves one scalar problem
of convection and diffusion, which is far cheaper to factorise than the whole system:

    (αA + d1 W⁻¹ X) ω = d1 W⁻¹ r,        u = W⁻¹ (r − X ω) / α

A gradient has no curl, so the Schur complement is still L / α.
"""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from psurfns.dec.geometry import Geometry, identity, scaled
from psurfns.solvers.direct import Factors
from psurfns.solvers.policy import Costs, Method, room_for_factors
from psurfns.solvers.system import Block, System
from psurfns.support.arrays import Array

_ROOM = 100  # what its factors need of `room_for_factors`


class FaceTransport:
    """All of it is collective, and nothing is built before the first `refresh`.

    Set `flux`, the owned *e, for each step.
    """

    includes_viscosity = True
    flux: Array

    def __init__(self, geometry: Geometry, viscosity: float, typical_step: float) -> None:
        self._geometry, self._viscosity, self._typical_step = geometry, viscosity, typical_step
        self._is_built = False

    def costs(self, unknowns: int) -> Costs:
        comm = self._geometry.comm
        if not (comm.size == 1 or PETSc.Sys.hasExternalPackage("mumps")) or room_for_factors(comm, unknowns) < _ROOM:
            return {}
        return {Method.TRANSPORT: (unknowns**0.25, 1.1 if comm.size == 1 else 3.0)}  # fitted to timings on icospheres

    def _build(self) -> None:
        geometry, mesh, faces = self._geometry, self._geometry.patch.mesh, self._geometry.faces
        beside = mesh.half_edges() // 3
        self._left, self._right = beside[: geometry.edges.owned].T
        self._left_share = geometry.area[self._left] / (geometry.area[self._left] + geometry.area[self._right])
        sides, signs = mesh.face_edges[: faces.owned].ravel(), mesh.face_signs[: faces.owned].ravel()
        blocks = [Block("vorticity", scaled(geometry.area[: faces.owned], identity(faces)), "rate")]
        for name, face in zip(("left", "right"), beside[sides].T, strict=True):
            entries = (signs.astype(float), face, 3 * np.arange(faces.owned + 1))
            blocks.append(Block("vorticity", sparse.csr_matrix(entries, (faces.owned, faces.size)), name, sides))
        sizes = {"rate": 1, "left": geometry.edges.size, "right": geometry.edges.size}
        scale = self._typical_step / geometry.area[: faces.owned]
        self._system = System(geometry.comm, {"vorticity": faces}, sizes, [(scale, blocks)])
        # The symmetric part is positive definite, so PETSc's own LU, which does not pivot, will do.
        self._factors = Factors(self._system, "mumps" if geometry.comm.size > 1 else "petsc", "transport_")
        self._is_built = True

    def refresh(self, rate: float, method: Method) -> None:
        if not self._is_built:
            self._build()
        # The entries of W⁻¹X for the faces to the left and right of each edge.
        diffusion = self._viscosity / self._geometry.own_weight
        left, right = self.flux * self._left_share + diffusion, self.flux * (1 - self._left_share) - diffusion
        edges, self._entries = self._geometry.edges, (left, right)
        self._system.assemble(rate=rate, left=edges.with_ghosts(left), right=edges.with_ghosts(right))

    def carried(self, form: Array) -> Array:
        """W⁻¹ X ω, for the form W⁻¹ r."""
        geometry, system = self._geometry, self._system
        system.set_right_side(vorticity=geometry.circulation(geometry.edges.with_ghosts(form))[: geometry.faces.owned])
        self._factors.apply(system.right_side, system.solution)
        vorticity = geometry.faces.with_ghosts(system.solved("vorticity"))
        return self._entries[0] * vorticity[self._left] + self._entries[1] * vorticity[self._right]
