"""The advection of vorticity as a problem on the vertices, which preconditions `bdf2` on fast flows.

The advection term sees only the vorticity's vertex values. For a right side x = W⁻¹r / α they nearly obey

    (α a + ν L + J) ω = α a ω(x),

in which J is central advection, with an entry for each edge. The Stokes solve then gets x − N(ω; e) / α. Each rank
factorises its own rows and a few rings round them, so the cost is shared out over the ranks.

The subtraction magnifies the error in ω by the Courant number. Up to about 10 one incomplete factorisation is enough.
The thorough way, for larger ones, runs GMRES with the true term in place of J, and factorises each rank's rows exactly.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from psurfns.dec.geometry import Geometry, identity, scaled
from psurfns.dec.local_flow import LocalFlow
from psurfns.dec.operators import laplacian
from psurfns.parallel.handles import destroy_with
from psurfns.solvers.options import defaults, user_set_option
from psurfns.solvers.policy import Costs, Method
from psurfns.solvers.shell import Shell, shell_matrix
from psurfns.solvers.system import Block, System
from psurfns.support.arrays import Array

# PETSc's options for each way, with their prefixes. The overlap is what the flow may cross in a step.
_OPTIONS = {
    Method.TRANSPORT: (
        "transport_",
        {
            "ksp_type": "preonly",
            "pc_asm_overlap": "6",
            "sub_pc_type": "ilu",
            "sub_pc_factor_levels": "2",
            "sub_pc_factor_mat_ordering_type": "rcm",
        },
    ),
    Method.THOROUGH_TRANSPORT: (
        "transport_thorough_",
        {"ksp_pc_side": "right", "ksp_rtol": "3e-3", "ksp_max_it": "30", "pc_asm_overlap": "10", "sub_pc_type": "lu"},
    ),
}
# The Stokes solve has no vorticity on the boundary, which lies about a third of an edge from the faces of a boundary
# vertex. So that vertex loses vorticity this many times as fast as it does to its neighbours.
_BOUNDARY_SINK = 1.5
# The factors are kept until the Courant number of some cell has changed by this much. More would cost iterations.
_TOLERATED_CHANGE = 0.1


class FrozenAdvection(Protocol):
    """The advection term with its velocity e held fixed."""

    def carried(self, vorticity: Array) -> Array:
        """The owned tendency −N(ω; e), of a vorticity on the local vertices."""

    def edge_flux(self) -> Array:
        """The flow of e through the dual of each local edge."""


class VertexTransport:
    """All of it is collective, and nothing is built before the first `refresh`. Set `advection` for each step."""

    includes_viscosity = False
    advection: FrozenAdvection

    def __init__(self, geometry: Geometry, viscosity: float, vorticity: Callable[[LocalFlow], Array]) -> None:
        """`vorticity` takes a flow to the vertex values that the advection term sees."""
        self._geometry, self._viscosity, self._vorticity = geometry, viscosity, vorticity
        self._solvers: dict[Method, PETSc.KSP] = {}
        self._rate, self._method, self._flux = 0.0, Method.PLAIN, np.zeros(0)  # with which the matrix was filled

    def costs(self, unknowns: int) -> Costs:
        return {Method.TRANSPORT: (0.7, 1.3), Method.THOROUGH_TRANSPORT: (5.0, 3.0)}  # fitted to timings on icospheres

    @cached_property
    def _area(self) -> Array:
        return self._geometry.mixed_area[: self._geometry.vertices.owned]

    @cached_property
    def _diffusion(self) -> sparse.csr_matrix:
        geometry, rows = self._geometry, laplacian(self._geometry)
        sinks = _BOUNDARY_SINK * rows.diagonal() * geometry.is_boundary_vertex[: len(self._area)]
        return scaled(self._viscosity / self._area, rows + scaled(sinks, identity(geometry.vertices)))

    @cached_property
    def _system(self) -> System:
        """The equation over a."""
        geometry, vertices, spokes = self._geometry, self._geometry.vertices, self._geometry.d0_transposed
        row = np.repeat(np.arange(vertices.owned), np.diff(spokes.indptr))
        neighbour = geometry.patch.mesh.edges[spokes.indices].sum(axis=1) - row
        # ψ is constant along the boundary for every vortex, so advection there changes no vorticity.
        entries = (-spokes.data / (2 * self._area[row]) * ~geometry.is_boundary_vertex[row], neighbour, spokes.indptr)
        blocks = [
            Block("vorticity", identity(vertices), "rate"),
            Block("vorticity", self._diffusion),
            Block("vorticity", sparse.csr_matrix(entries, (vertices.owned, vertices.size)), "flux", spokes.indices),
        ]
        sizes = {"rate": 1, "flux": geometry.edges.size}
        return System(geometry.comm, {"vorticity": vertices}, sizes, [(np.ones(vertices.owned), blocks)])

    def _apply_true_term(self, vorticity: Array, product: Array) -> None:
        geometry = self._geometry
        local = geometry.vertices.with_ghosts(vorticity)
        change = self._vorticity(LocalFlow(geometry, self.advection.carried(local)))
        product[:] = self._rate * vorticity + self._diffusion @ local - change[: len(vorticity)]

    def _new_solver(self, method: Method) -> PETSc.KSP:
        comm, matrix, (prefix, options) = self._geometry.comm, self._system.matrix, _OPTIONS[method]
        ksp = destroy_with(self, comm, PETSc.KSP().create(comm))
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(shell_matrix(self, comm, matrix.getSizes(), Shell(self._apply_true_term)), matrix)
        if comm.size == 1 and not user_set_option(prefix):  # additive Schwarz would only copy the matrix
            options = {name.removeprefix("sub_"): value for name, value in options.items() if "asm" not in name}
        with defaults({prefix + name: value for name, value in {"pc_type": "asm", **options}.items()}):
            ksp.setFromOptions()
            ksp.setUp()
        return ksp

    def _change_to(self, flux: Array) -> float:
        """By how much the rate at which a cell is emptied has changed at most, since the matrix was filled."""
        geometry = self._geometry
        return geometry.largest(geometry.spoke_sums(abs(flux - self._flux)) / (2 * self._area))

    def refresh(self, rate: float, method: Method) -> None:
        flux = self.advection.edge_flux()
        if rate != self._rate or method is not self._method or self._change_to(flux) > _TOLERATED_CHANGE * rate:
            self._system.assemble(rate=rate, flux=flux)
            self._rate, self._method, self._flux = rate, method, flux
        if method not in self._solvers:
            self._solvers[method] = self._new_solver(method)
        self._solver = self._solvers[method]

    def carried(self, form: Array) -> Array:
        """N(ω; e) / α, for the owned x."""
        geometry, system = self._geometry, self._system
        with system.right_side as array:
            array[:] = self._vorticity(LocalFlow(geometry, form))[: len(array)]
        self._solver.solve(system.right_side, system.solution)
        return self.advection.carried(geometry.vertices.with_ghosts(-system.solution.array_r))
