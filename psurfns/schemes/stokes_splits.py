"""The preconditioner of the four-field system: its exact inverse, were there no advection or curvature."""

import numpy as np
from scipy import sparse

from psurfns.arrays import Array
from psurfns.schemes.base import Problem, Retuning
from psurfns.solvers.stokes import Viscous
from psurfns.solvers.system import System


class StokesSplits:
    """Split 0 is (u, *u, p), which is block triangular. Split 1 is q, with the Schur complement −L/α."""

    factorisation = "FULL"
    standard = True

    def __init__(self, problem: Problem, system: System, star: sparse.spmatrix, vertex_mean: sparse.spmatrix) -> None:
        self._problem, self._system, self._star, self._vertex_mean = problem, system, star, vertex_mean
        self._retuning = Retuning()
        self._viscous: Viscous | None = None
        self._schur_is_solved = False

    def update(self, rate: float, steady_rate: float, about: Array, star_about: Array) -> None:
        """Collective. Take this step's α, that of later steps of its size, and its local e and *e."""
        problem = self._problem
        self._rate, self._about, self._star_about = rate, about, star_about
        self._unscale = 1 / (rate * self._system.scale[self._system.parts["u"]])
        if self._retuning.due(steady_rate):
            with problem.timings.phase("preconditioner"):
                self._viscous = None  # free the old factors first
                self._viscous = Viscous(problem.geometry, problem.poisson.method, steady_rate * problem.flow.reynolds)

    def solve_first(self, right_side: Array, solution: Array) -> None:
        geometry, parts, scale = self._problem.geometry, self._system.parts, self._system.scale
        momentum = right_side[parts["u"]] * self._unscale
        # A full factorisation solves this split before and after the other. Of the first result only the
        # divergence is used, and viscosity does not change that.
        if self.standard and not self._schur_is_solved:
            np.divide(momentum, geometry.own_weight, out=solution[parts["u"]])
            solution[parts["u"].stop :] = 0
            return
        self._schur_is_solved = False
        assert self._viscous is not None
        solution[parts["u"]] = self._viscous(momentum)
        local = geometry.edges.with_ghosts(solution[parts["u"]])
        np.add(right_side[parts["star"]], self._star @ local, out=solution[parts["star"]])
        products = self._about * local + self._star_about * geometry.edges.with_ghosts(solution[parts["star"]])
        solution[parts["p"]] = right_side[parts["p"]] / scale[parts["p"]] - self._vertex_mean @ products

    def solve_schur(self, right_side: Array, solution: Array) -> None:
        np.multiply(self._problem.poisson.approximate(right_side), -self._rate, out=solution)
        self._schur_is_solved = True
