"""The ways to solve a step's system: fieldsplit, MUMPS and UMFPACK. Everything here is collective."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from psurfns.errors import NOT_FINITE, ComputationError, InputError
from psurfns.parallel.handles import keep
from psurfns.parallel.together import note
from psurfns.solvers.fieldsplit import Splits, set_fieldsplit
from psurfns.solvers.guess import Predictor
from psurfns.solvers.options import defaults, given
from psurfns.solvers.policy import Policy
from psurfns.solvers.system import System

_REASONS = PETSc.KSP.ConvergedReason
_PACKAGES = {"mumps": "mumps", "umfpack": "suitesparse"}
_MOST_ITERATIONS = 2000
_RESTART, _SHORT_RESTART = 30, 4


class LinearSolver(Protocol):
    def solve(self, same_step: bool) -> int:
        """Fill the system's solution and return the iterations. `same_step`: τ is as it was last time."""


def check_available(linear: str, ranks: int) -> None:
    """Refuse a solver that cannot run here."""
    if linear == "umfpack" and ranks > 1:
        raise InputError(f'solver.linear: "umfpack" runs on one rank, not {ranks}; use "fieldsplit" or "mumps"')
    if linear in _PACKAGES and not PETSc.Sys.hasExternalPackage(_PACKAGES[linear]):
        raise InputError(f'solver.linear: this PETSc was built without {linear}; use "fieldsplit"')


def _failure(ksp: PETSc.KSP) -> ComputationError:
    if ksp.getConvergedReason() == _REASONS.DIVERGED_NANORINF:
        return ComputationError(NOT_FINITE)
    reason = next(name for name, code in vars(_REASONS).items() if code == ksp.getConvergedReason())
    return ComputationError(
        f"the linear solve did not converge ({reason} after {ksp.getIterationNumber()} iterations); "
        "try a smaller time.step, a larger solver.rtol or another solver.linear"
    )


def _set_factorisation(ksp: PETSc.KSP, system: System, package: str) -> None:
    ksp.setOperators(system.matrix)
    ksp.getPC().setType("lu")
    ksp.getPC().setFactorSolverType(package)
    ksp.setFromOptions()


def _solve_factoring(ksp: PETSc.KSP, system: System) -> None:
    """Solve, giving MUMPS more workspace whenever pivoting outgrows its estimate."""
    pc = ksp.getPC()
    uses_mumps = pc.getType() == "lu" and pc.getFactorSolverType() == "mumps"
    for margin in (100, 400, 2000):
        with defaults({f"{ksp.getOptionsPrefix() or ''}mat_mumps_icntl_14": str(margin)}):
            ksp.solve(system.right_side, system.solution)
        failed = ksp.getConvergedReason() == _REASONS.DIVERGED_PCSETUP_FAILED
        if not (uses_mumps and failed and pc.getFactorMatrix().getMumpsInfog(1) in (-8, -9, -17, -20)):
            return
        pc.setType("none")
        _set_factorisation(ksp, system, "mumps")
        system.solution.set(0)


class Direct:
    """A sparse LU factorisation at every step."""

    def __init__(self, system: System, package: str) -> None:
        self._system = system
        self._ksp = keep(system, system.comm, PETSc.KSP().create(system.comm))
        self._ksp.setType("preonly")
        _set_factorisation(self._ksp, system, package)

    def solve(self, same_step: bool) -> int:
        _solve_factoring(self._ksp, self._system)
        if self._ksp.getConvergedReason() < 0:
            raise _failure(self._ksp)
        return self._ksp.getIterationNumber()


class _Convergence:
    """PETSc's test, but a guess never passes unimproved: its errors would add up over many steps."""

    right_norm = 0.0

    def __call__(self, ksp: PETSc.KSP, iterations: int, norm: float) -> int:
        if not np.isfinite(norm):
            return _REASONS.DIVERGED_NANORINF
        if norm == 0 or (iterations and norm <= max(ksp.rtol * self.right_norm, ksp.atol)):
            return _REASONS.CONVERGED_RTOL
        return _REASONS.ITERATING


class Iterative:
    """Flexible GMRES from a predicted solution, with fieldsplit or, where that is slow, lagged LU factors."""

    def __init__(self, system: System, splits: Splits, rtol: float) -> None:
        self._system, self._splits, self._rtol = system, splits, rtol
        first, *_, last = system.parts.values()
        self._predictor = Predictor(system.comm, [first, last])
        self._lagged: PETSc.KSP | None = None
        self._convergence = _Convergence()
        # On a large mesh the Krylov vectors would fill a fifth of the memory, and few are needed as a rule.
        self._short = system.size > 2e6 and not given("ksp_type", "ksp_gmres", "ksp_max_it")
        self._split = self._krylov(lambda ksp: set_fieldsplit(ksp, system, splits))
        # A user who steers the solver gets that solver, and its failures.
        can_factor = PETSc.Sys.hasExternalPackage("mumps") and not given("pc_", "fieldsplit_", "ksp_max_it")
        self._policy = Policy(system.comm, system.size) if can_factor else None

    def _krylov(self, configure: Callable[[PETSc.KSP], None], prefix: str = "") -> PETSc.KSP:
        ksp = keep(self._system, self._system.comm, PETSc.KSP().create(self._system.comm))
        ksp.setOptionsPrefix(prefix or None)
        ksp.setType("fgmres")
        ksp.setTolerances(rtol=self._rtol, max_it=_MOST_ITERATIONS)
        ksp.setGMRESRestart(_SHORT_RESTART if self._short else _RESTART)
        configure(ksp)
        if ksp.getType() != "preonly":
            ksp.setInitialGuessNonzero(True)
        if ksp.getType() == "fgmres":
            ksp.setConvergenceTest(self._convergence)
        return ksp

    def _by_fieldsplit(self) -> PETSc.KSP:
        system, ksp = self._system, self._split
        if self._short:
            ksp.setTolerances(max_it=4 * _SHORT_RESTART)
            ksp.solve(system.right_side, system.solution)
            if ksp.getConvergedReason() > 0:
                return ksp
            self._short = False
            ksp.setGMRESRestart(_RESTART)
            ksp.setTolerances(max_it=_MOST_ITERATIONS)
        if self._policy:
            ksp.setTolerances(max_it=self._policy.patience(_MOST_ITERATIONS))
        ksp.solve(system.right_side, system.solution)
        return ksp

    def _by_factors(self, refresh: bool) -> PETSc.KSP:
        system = self._system
        if self._lagged is None:
            note(system.comm, "fieldsplit is slow on this flow: preconditioning with lagged LU factors")
            self._lagged = self._krylov(lambda ksp: _set_factorisation(ksp, system, "mumps"), "lagged_")
            self._lagged.setTolerances(max_it=Policy.MOST_WITH_FACTORS)
        if not np.isfinite(system.solution.norm()):
            system.solution.set(0)
        self._lagged.getPC().setReusePreconditioner(not refresh)
        _solve_factoring(self._lagged, system)
        return self._lagged

    def solve(self, same_step: bool) -> int:
        system, policy = self._system, self._policy
        if not same_step:
            self._predictor.restart()
        self._convergence.right_norm = system.right_side.norm()
        with system.solution as array:
            self._predictor.predict(array)
            self._splits.complete(system.right_side.array_r, array)
            if not self._convergence.right_norm:
                array[:] = 0

        iterations = 0
        for method in policy.attempts() if policy else ["fieldsplit"]:
            ksp = self._by_fieldsplit() if method == "fieldsplit" else self._by_factors(method == "factor")
            iterations += ksp.getIterationNumber()
            if policy:
                policy.observe(method, ksp.getIterationNumber(), ksp.getConvergedReason() > 0)
            if ksp.getConvergedReason() > 0:
                self._predictor.record(system.solution.array_r)
                return iterations
        raise _failure(ksp)
