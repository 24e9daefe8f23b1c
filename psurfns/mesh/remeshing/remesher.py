"""Remesh the surface that a given mesh stands for."""

import numpy as np

from psurfns.mesh.limits import check_size
from psurfns.mesh.measures import area_vectors, norm
from psurfns.mesh.remeshing.curve_sizes import LEAST_SHARE
from psurfns.mesh.remeshing.guide import Guide
from psurfns.mesh.remeshing.measuring import measured
from psurfns.mesh.remeshing.on_mesh import DraftOnMesh
from psurfns.mesh.remeshing.roughness import without_roughness
from psurfns.mesh.remeshing.stages import (
    EDGE_PER_H,
    MOST_ROUNDS,
    SUBDIVISION_OVERHEAD,
    finish,
    polish,
    resize,
    subdivide_evenly,
)
from psurfns.mesh.shapes.structured import ROW_HEIGHT
from psurfns.mesh.surface import Surface

FEWEST_TO_SUBDIVIDE = 400  # vertices
LONGEST_EDGE = 0.5  # in units of √area; any coarser, and a mesh would no longer resemble its surface


def remesh(surface: Surface, h: float) -> Surface:
    """Near-equilateral triangles with circumcircle diameters up to `h`, and how far they are from the given ones."""
    areas = norm(area_vectors(surface.points[surface.triangles]))
    length = min(EDGE_PER_H * h, LONGEST_EDGE * float(np.sqrt(areas.sum())))
    vertices = float(areas.sum()) / ROW_HEIGHT / length / length
    check_size(vertices, f"surface.h = {h:g}")
    # Between vertices that are much closer than the new ones, parabolas are as good as fits.
    guide = Guide(surface, h, fitted=surface.formula is None and len(surface.points) < 4 * vertices)
    if smoothed := without_roughness(surface, guide.features, length):
        guide = Guide(smoothed, h, fitted=False)
    draft, random = DraftOnMesh(guide, length), np.random.default_rng(0)
    # Twice what the shortest edges would need, all over the surface and along its curves.
    along_curves = guide.curves.spans.max(initial=0) / (LEAST_SHARE * length)
    most_vertices = len(surface.points) + 2 * (vertices / LEAST_SHARE**2 + along_curves)

    # Subdividing a coarser mesh is quick, and gives nearly all vertices six neighbours.
    given = areas.sum() / ROW_HEIGHT / np.average(areas / ROW_HEIGHT * 2, weights=areas)
    most = int(np.log(max(vertices / max(FEWEST_TO_SUBDIVIDE, given / 8), 1)) / np.log(4))
    for levels in range(most, -1, -1):
        resize(draft, 2**levels, most_vertices, random, MOST_ROUNDS if levels in (0, most) else MOST_ROUNDS // 4)
        direct = draft.wanted_vertices(draft.wanted_sizes())
        if 4**levels * draft.wanted_vertices(draft.sizes) < SUBDIVISION_OVERHEAD * direct:
            break
    polish(draft, 2**levels, random)
    subdivide_evenly(draft, levels, h, random)
    finish(draft, h, random)
    return measured(draft.surface(), surface, h, guide.flattened)
