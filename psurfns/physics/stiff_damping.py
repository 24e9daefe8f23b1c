"""Implicit steps with the damping terms alone, without a matrix:

    (αW + Σ D) u + W d0 q = αW x,        u has no divergence and obeys the boundary's conditions.

On a closed surface with plain viscosity one Stokes solve does it. Otherwise that solve preconditions flexible GMRES.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from petsc4py import PETSc

from psurfns.dec.local_flow import LocalFlow
from psurfns.kernels.vectors import add_multiple
from psurfns.parallel.handles import destroy_with
from psurfns.physics.equation import Equation, polynomial_of
from psurfns.physics.term import Damping
from psurfns.solvers.direct import failure
from psurfns.solvers.shell import Shell, precondition_with, shell_matrix
from psurfns.solvers.stokes import Prescribed, StokesInverse, momentum_scale
from psurfns.support.arrays import Array
from psurfns.support.recent import Recent
from psurfns.support.timing import Timings

# Factors are kept for two step sizes, since a flow on the border between two counts of sub-steps goes back and forth.
_KEPT_FACTORS = 2
_MOST_ITERATIONS = 1000


class StiffDamping:
    """Construction and all methods are collective."""

    def __init__(self, equation: Equation, rtol: float, timings: Timings) -> None:
        self._equation, self._geometry, self._rtol, self._timings = equation, equation.geometry, rtol, timings
        self._poisson, self._fixed = equation.poisson.with_all_edges_free, equation.poisson.fixed_edges
        self._inverses: Recent[StokesInverse] = Recent(_KEPT_FACTORS)

    def _new_inverse(self, polynomial: Array, rate: float) -> StokesInverse:
        with self._timings.set_up("preconditioner"):
            return StokesInverse(self._poisson, self._equation.impedance, polynomial, rate, solves_weak=True)

    @cached_property
    def _gmres(self) -> tuple[PETSc.KSP, PETSc.Vec, PETSc.Vec]:
        """The solver, its solution (u, q) and its right side."""
        geometry, comm = self._geometry, self._geometry.comm
        size = (geometry.edges.owned + geometry.vertices.owned, geometry.edges.count + geometry.vertices.count)
        matrix, ksp = shell_matrix(self, comm, (size, size), Shell(self._apply)), PETSc.KSP().create(comm)
        ksp.setOptionsPrefix("stiff_")
        ksp.setType("fgmres")
        ksp.setOperators(matrix)
        ksp.setTolerances(rtol=self._rtol, atol=0, max_it=_MOST_ITERATIONS)
        precondition_with(ksp, self._precondition)
        ksp.setFromOptions()
        solution, right_side = (destroy_with(self, comm, vector) for vector in matrix.createVecs())
        return destroy_with(self, comm, ksp), solution, right_side

    def _apply(self, unknowns: Array, product: Array) -> None:
        geometry, poisson = self._geometry, self._poisson
        form, potential = np.split(unknowns, [geometry.edges.owned])
        flow, tendency = LocalFlow(geometry, form), add_multiple(-self._rate, form, poisson.gradient(-potential))
        for term in self._terms:
            term.add_tendency(flow, tendency)
        np.multiply(tendency, self._row_factors, out=product[: len(form)])
        product[self._fixed] = form[self._fixed]
        product[len(form) :] = poisson.free * geometry.local_inflow(flow.form)[: len(potential)]

    def _precondition(self, residual: Array, solution: Array) -> None:
        geometry, poisson, inverse = self._geometry, self._poisson, self.inverse
        momentum, inflow = np.split(residual, [geometry.edges.owned])
        form = momentum / self._scale
        form[self._fixed] = inverse.wall_force(momentum[self._fixed])
        form /= inverse.rate * geometry.own_weight
        potential = poisson.approximate(geometry.inflow(form) - inflow)
        solution[: len(form)] = inverse(geometry.own_weight * (form - poisson.gradient(potential)))
        solution[len(form) :] = inverse.rate * potential

    def solve(self, terms: Sequence[Damping], rate: float, known: Array, given: Prescribed | None) -> tuple[Array, int]:
        """The owned u for α = `rate` and the owned x = `known`, and the number of pressure solves."""
        equation, weight, polynomial = self._equation, self._geometry.own_weight, polynomial_of(terms)
        self.inverse = inverse = self._inverses.get((rate, *polynomial), partial(self._new_inverse, polynomial, rate))
        is_exact = self._poisson.method == "cholesky" and all(term.equals_polynomial for term in terms)
        if is_exact and self._poisson is equation.poisson:
            return equation.poisson.project(inverse(rate / inverse.rate * weight * known), given), 1

        self._terms, self._rate, self._scale = terms, rate, momentum_scale(self._geometry, polynomial, 1 / rate)
        self._row_factors = -self._scale * weight
        ksp, solution, right_side = self._gmres
        with right_side as array:
            array[: len(known)], array[len(known) :] = self._scale * rate * weight * known, 0
            if given:
                array[self._fixed], array[len(known) :] = given.along, self._poisson.free * given.outflow
        ksp.solve(right_side, solution)
        if ksp.getConvergedReason() < 0:
            raise failure(ksp)
        return equation.poisson.project(solution.array_r[: len(known)], given), ksp.getIterationNumber() + 1
