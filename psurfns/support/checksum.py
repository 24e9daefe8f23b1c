"""A checksum of arrays that does not depend on how their rows are spread over ranks."""

import hashlib
import math
from collections.abc import Iterable

import numpy as np

from psurfns.kernels import rows as loops
from psurfns.support.arrays import Array

MODULUS = 2**64


def checksum(rows: Array, first_row: int = 0) -> int:
    """The sum, modulo 2⁶⁴, of a hash of each entry's bits and place. The sums of slabs add up."""
    entries = np.ascontiguousarray(rows, rows.dtype.newbyteorder("=")).reshape(-1).view(f"u{rows.itemsize}")
    return loops.sum_of_hashes(entries, first_row * math.prod(rows.shape[1:]))


def fingerprint_of_pieces(pieces: Iterable[Array]) -> str:
    """What tells one mesh from another: the digest of its points ("<f8") and then of its triangles ("<i4")."""
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(np.ascontiguousarray(piece).ravel().data)
    return digest.hexdigest()
