"""Linear finite elements on the same triangles. Each matrix has owned rows and local columns."""

import numpy as np
from scipy import sparse

from psurfns.arrays import Array
from psurfns.dec.geometry import Geometry, by_rows, scaled
from psurfns.dec.operators import paper_star


def corner_incidence(geometry: Geometry) -> sparse.csr_matrix:
    """How many corners of each local face lie at each local vertex (faces × vertices)."""
    return by_rows(geometry.patch.mesh.faces, np.ones(3), geometry.vertices.size)


def mass_matrix(geometry: Geometry) -> sparse.csr_matrix:
    """∫ φᵢ φⱼ of the hat functions."""
    corners = corner_incidence(geometry)
    twelfths = scaled(geometry.area / 12, corners).T.tocsr()[: geometry.vertices.owned]
    diagonal = scaled(twelfths @ np.ones(geometry.faces.size), sparse.eye(twelfths.shape[0], corners.shape[1]))
    return twelfths @ corners + diagonal


def jacobian(geometry: Geometry) -> tuple[sparse.coo_matrix, Array]:
    """∫ J(ψ, φ) φᵢ, as the sum over entries m of value[m] · ψ[column[m]] · φ[other[m]] in row i.

    J(ψ, φ) = ⟨n × grad ψ, grad φ⟩ needs no lengths at all. Returns the entries and `other`.
    """
    faces = geometry.patch.mesh.faces
    face, corner = np.nonzero(faces < geometry.vertices.owned)
    columns, others = faces[face][:, [0, 1, 2, 1, 2, 0]], faces[face][:, [1, 2, 0, 0, 1, 2]]
    values = np.tile(np.repeat([1 / 6, -1 / 6], 3), len(face))
    places = (np.repeat(faces[face, corner], 6), columns.ravel())
    return sparse.coo_matrix((values, places), (geometry.vertices.owned, geometry.vertices.size)), others.ravel()


def rotated_gradient(geometry: Geometry) -> sparse.csr_matrix:
    """The 1-form of n × grad ψ, as the mean of its values in the two faces (edges × vertices)."""
    return paper_star(geometry) @ geometry.d0
