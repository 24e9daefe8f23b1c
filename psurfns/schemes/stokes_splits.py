"""The preconditioner of the four-field system: its exact inverse, were there no advection or curvature."""

import numpy as np
from scipy import sparse

from psurfns.arrays import Array, Operator
from psurfns.schemes.base import Problem
from psurfns.solvers.system import System


class StokesSplits:
    """Split 0 is (u, *u, p), which is block triangular. Split 1 is q, with the Schur complement −L/α."""

    factorisation = "FULL"
    standard = True

    def __init__(
        self, problem: Problem, system: System, viscous: Operator, star: Operator, vertex_mean: sparse.csr_matrix
    ) -> None:
        self._geometry, self._poisson = problem.geometry, problem.poisson
        self._parts, self._scale = system.parts, system.scale
        self._scaled_weight = system.scale[system.parts["u"]] * problem.geometry.own_weight
        self._viscous, self._star, self._vertex_mean = viscous, star, vertex_mean
        self._schur_is_solved = False
        self._rate = 0.0

    def update(self, rate: float, about: Array, star_about: Array) -> None:
        """Take this step's α, and its local e and *e."""
        if rate != self._rate:
            self._unscale = 1 / (rate * self._scale[self._parts["u"]])
        self._rate, self._about, self._star_about = rate, about, star_about

    def solve_first(self, right_side: Array, solution: Array) -> None:
        velocity = self._parts["u"]
        momentum = right_side[velocity] * self._unscale
        # A full factorisation solves this split before and after the other. Of the first result only the
        # divergence is used, and viscosity does not change that.
        if self.standard and not self._schur_is_solved:
            np.divide(momentum, self._geometry.own_weight, out=solution[velocity])
            return
        self._schur_is_solved = False
        solution[velocity] = self._viscous(momentum)
        self._substitute(right_side, solution)

    def _substitute(self, right_side: Array, solution: Array) -> None:
        """*u and p − q, from u."""
        edges, parts = self._geometry.edges, self._parts
        local = edges.with_ghosts(solution[parts["u"]])
        np.add(right_side[parts["star"]], self._star(local), out=solution[parts["star"]])
        products = self._about * local
        products += self._star_about * edges.with_ghosts(solution[parts["star"]])
        solution[parts["p"]] = right_side[parts["p"]] / self._scale[parts["p"]] - self._vertex_mean @ products

    def solve_schur(self, right_side: Array, solution: Array) -> None:
        np.multiply(self._poisson.approximate(right_side), -self._rate, out=solution)
        self._schur_is_solved = True

    def apply_upper(self, second: Array, first: Array) -> None:
        parts = self._parts
        np.multiply(self._poisson.gradient(second), self._scaled_weight, out=first[parts["u"]])
        first[parts["star"]] = 0
        first[parts["p"]] = -self._scale[parts["p"]] * second

    def apply_lower(self, first: Array, second: Array) -> None:
        second[:] = self._poisson.free * self._geometry.inflow(first[self._parts["u"]])

    def complete(self, right_side: Array, solution: Array) -> None:
        self._substitute(right_side, solution)
        solution[self._parts["p"]] += solution[self._parts["q"]]
