"""An exact distributed solver for the sparse positive definite matrices of a surface mesh."""

from psurfns.solvers.cholesky.solver import Cholesky

__all__ = ["Cholesky"]
