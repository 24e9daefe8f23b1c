"""Linear finite elements on the same triangles. Each matrix has owned rows and local columns."""

import numpy as np
from scipy import sparse

from psurfns.dec.geometry import Geometry, by_rows, identity, scaled
from psurfns.dec.operators import paper_star
from psurfns.support.arrays import Array


def corner_incidence(geometry: Geometry) -> sparse.csr_matrix:
    """How many corners of each local face lie at each local vertex (faces × vertices)."""
    return by_rows(geometry.patch.mesh.faces, np.ones(3), geometry.vertices.size)


def mass_matrix(geometry: Geometry) -> sparse.csr_matrix:
    """∫ φᵢ φⱼ of the hat functions."""
    corners = corner_incidence(geometry)
    twelfths = scaled(geometry.area / 12, corners).T.tocsr()[: geometry.vertices.owned]
    diagonal = scaled(twelfths @ np.ones(geometry.faces.size), identity(geometry.vertices))
    return twelfths @ corners + diagonal


def hat_circulation(geometry: Geometry, form: Array) -> Array:
    """Collective. ∫ rot u φᵢ of an owned 1-form: a third of the circulation of every face round the vertex."""
    thirds, vertices = np.repeat(geometry.circulation(geometry.edges.with_ghosts(form)) / 3, 3), geometry.vertices
    return np.bincount(geometry.patch.mesh.faces.ravel(), thirds, vertices.size)[: vertices.owned]


def jacobian(geometry: Geometry) -> tuple[sparse.csr_matrix, Array]:
    """∫ J(ψ, φ) φᵢ, as the sum over entries m of value[m] · ψ[column[m]] · φ[other[m]] in row i.

    J(ψ, φ) = ⟨n × grad ψ, grad φ⟩ needs no lengths at all. Returns the entries and `other`.
    """
    faces = geometry.patch.mesh.faces
    counts = np.bincount(faces.ravel(), minlength=geometry.vertices.size)[: geometry.vertices.owned]
    around = faces[np.argsort(faces.ravel(), kind="stable")[: counts.sum()] // 3]
    columns, others = around[:, [0, 1, 2, 1, 2, 0]].ravel(), around[:, [1, 2, 0, 0, 1, 2]].ravel()
    values, pointers = np.tile(np.repeat([1 / 6, -1 / 6], 3), len(around)), 6 * np.append(0, np.cumsum(counts))
    return sparse.csr_matrix((values, columns, pointers), (len(counts), geometry.vertices.size)), others


def rotated_gradient(geometry: Geometry) -> sparse.csr_matrix:
    """The 1-form of n × grad ψ, as the mean of its values in the two faces (edges × vertices)."""
    return paper_star(geometry) @ geometry.d0
