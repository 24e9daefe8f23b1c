"""Elimination within the dense fronts that lie between ranks."""

import numpy as np
from scipy.linalg import blas, lapack

from psurfns.kernels.factoring import SMALLEST_PIVOT
from psurfns.support.arrays import Array


def eliminate(columns: Array, rest: Array, diagonal: Array) -> None:
    """Eliminate, in place, the first p unknowns of a front with `columns` [A; B] (p + q, p) and the `rest` D (q, q).

    Only lower triangles count, and A's upper one must be zero. `diagonal` (p,) holds its entries in the original
    matrix. With A = CCᵀ, the columns become the sweep matrix M = [C⁻¹; −BA⁻¹], and the rest the Schur complement
    D − BA⁻¹Bᵀ. The forward sweep multiplies by M and the backward sweep by Mᵀ. Storing A⁻¹ in place of C⁻¹ would lose
    the small differences between strongly coupled unknowns. Raises LinAlgError unless A is positive definite.
    """
    if not len(diagonal):
        return
    square, below = (part.T for part in np.split(columns, [len(diagonal)]))  # as LAPACK sees them
    failure = lapack.dpotrf(square, clean=False, overwrite_a=True)[1]
    if failure or not np.all(square.diagonal() ** 2 > SMALLEST_PIVOT * diagonal):
        raise np.linalg.LinAlgError
    lapack.dtrtri(square, overwrite_c=True)
    if len(rest):
        blas.dtrmm(1.0, square, below, trans_a=True, overwrite_b=True)
        blas.dsyrk(-1.0, below, 1.0, rest.T, trans=True, overwrite_c=True)
        blas.dtrmm(-1.0, square, below, overwrite_b=True)


def packed(square: Array) -> Array:
    """The lower triangle, row after row."""
    return square[np.tri(len(square), dtype=bool)]
