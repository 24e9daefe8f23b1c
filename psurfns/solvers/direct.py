"""Sparse LU factorisations through PETSc. Everything here is collective."""

from petsc4py import PETSc

from psurfns.errors import NOT_FINITE, ComputationError, InputError
from psurfns.parallel.handles import keep
from psurfns.solvers.options import defaults
from psurfns.solvers.system import System

REASONS = PETSc.KSP.ConvergedReason
_PACKAGES = {"mumps": ["mumps"], "umfpack": ["umfpack", "suitesparse"]}  # as PETSc's releases name them
_OUT_OF_WORKSPACE = (-8, -9, -17, -20)  # values of MUMPS's INFOG(1)


def check_available(linear: str, ranks: int) -> None:
    """Refuse a solver that cannot run here."""
    if linear == "umfpack" and ranks > 1:
        raise InputError(f'solver.linear: "umfpack" runs on one rank, not {ranks}; use "fieldsplit" or "mumps"')
    if linear in _PACKAGES and not any(map(PETSc.Sys.hasExternalPackage, _PACKAGES[linear])):
        raise InputError(f'solver.linear: this PETSc was built without {linear}; use "fieldsplit"')


def failure(ksp: PETSc.KSP) -> ComputationError:
    """Why a solve did not succeed."""
    if ksp.getConvergedReason() == REASONS.DIVERGED_NANORINF:
        return ComputationError(NOT_FINITE)
    reason = next(name for name, code in vars(REASONS).items() if code == ksp.getConvergedReason())
    return ComputationError(
        f"the linear solve did not converge ({reason} after {ksp.getIterationNumber()} iterations); "
        "try a smaller time.step, a larger solver.rtol or another solver.linear"
    )


class Factors:
    """Solves a system directly, factorising it again whenever it has been assembled anew."""

    def __init__(self, system: System, package: str, prefix: str = "") -> None:
        self._system, self._package, self._prefix = system, package, prefix
        self.ksp = keep(system, system.comm, PETSc.KSP().create(system.comm))
        self.ksp.setOptionsPrefix(prefix or None)
        self._configure()

    def _configure(self) -> None:
        self.ksp.setType("preonly")
        self.ksp.setOperators(self._system.matrix)
        self.ksp.getPC().setType("lu")
        self.ksp.getPC().setFactorSolverType(self._package)
        self.ksp.setFromOptions()
        self._is_fresh = True

    def apply(self) -> None:
        """Solve, giving MUMPS more workspace if pivoting outgrows its estimate. A failure shows in `ksp`."""
        system, pc = self._system, self.ksp.getPC()
        for margin in (100, 400, 2000):
            with defaults({f"{self._prefix}mat_mumps_icntl_14": str(margin)} if self._is_fresh else {}):
                self.ksp.solve(system.right_side, system.solution)
            self._is_fresh = False
            if self.ksp.getConvergedReason() != REASONS.DIVERGED_PCSETUP_FAILED or pc.getType() != "lu":
                return
            if pc.getFactorSolverType() != "mumps" or pc.getFactorMatrix().getMumpsInfog(1) not in _OUT_OF_WORKSPACE:
                return
            pc.setType("none")
            self._configure()

    def apply_refined(self) -> None:
        """Solve, and correct once by the residual: MUMPS's threshold pivoting can lose half the digits."""
        self.apply()
        system = self._system
        if self._package == "mumps" and self.ksp.getType() == "preonly" and self.ksp.getConvergedReason() > 0:
            correction, residual = system.matrix.createVecs()
            system.matrix.mult(system.solution, residual)
            residual.aypx(-1, system.right_side)
            self.ksp.solve(residual, correction)
            system.solution.axpy(1, correction)
            correction.destroy()
            residual.destroy()

    def solve(self, same_step: bool) -> int:
        """As a step's linear solver."""
        self.apply_refined()
        if self.ksp.getConvergedReason() < 0:
            raise failure(self.ksp)
        return self.ksp.getIterationNumber()
