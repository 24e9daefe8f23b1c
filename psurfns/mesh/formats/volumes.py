"""The boundary of a volume mesh."""

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.allowance import GROWTH, SPARE_BYTES
from psurfns.mesh.formats.cells import Cells, Kind
from psurfns.mesh.repair.grouping import first_equal_row
from psurfns.support.arrays import Array


def _prism(count: int) -> list[tuple[int, ...]]:
    walls = [(k, (k + 1) % count, (k + 1) % count + count, k + count) for k in range(count)]
    return [tuple(range(count)), tuple(range(count, 2 * count)), *walls]


# The faces of each solid, as cycles of its corners.
SOLIDS: dict[Kind, list[tuple[int, ...]]] = {
    Kind.TETRAHEDRON: [(0, 1, 2), (0, 1, 3), (1, 2, 3), (2, 0, 3)],
    Kind.PYRAMID: [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    Kind.WEDGE: _prism(3),
    Kind.HEXAHEDRON: _prism(4),
    Kind.VOXEL: [(0, 1, 3, 2), (4, 5, 7, 6), (0, 1, 5, 4), (1, 3, 7, 5), (3, 2, 6, 7), (2, 0, 4, 6)],
    Kind.PENTAGONAL_PRISM: _prism(5),
    Kind.HEXAGONAL_PRISM: _prism(6),
}


def boundary(points: Array, cells: Cells) -> tuple[Array, Array]:
    """The sizes and the joined corners of the faces that only one solid has, turned away from it."""
    # Faces are matched by position, since the pieces of a partitioned mesh have their own copies of a point.
    places = first_equal_row(points)
    present = {kind: cycles for kind, cycles in SOLIDS.items() if (cells.kinds == kind).any()}
    is_facet = cells.kinds == Kind.FACET
    width = max(4, cells.sizes[is_facet].max(initial=0), *(len(cycles[0]) for cycles in present.values()))
    if 8 * int(width) * len(cells.kinds) > SPARE_BYTES + GROWTH * cells.nodes.nbytes:
        raise InputError(f"a polyhedron's face has {width} corners, too many for so large a mesh. Export the surface")

    # All faces get the same width by repeating their last corner. The facets of polyhedra keep their direction.
    facets = cells.nodes[cells.starts[is_facet, None] + np.minimum(np.arange(width), cells.sizes[is_facet, None] - 1)]
    face_blocks, centre_blocks, owner_blocks, solid_count = [facets], [np.zeros((1, 3))], [0 * facets[:, 0]], 1
    for kind, cycles in present.items():
        solids = cells.corners(kind, max(map(max, cycles)) + 1)
        # Gmsh lists a cell once for each physical group that it is in.
        solids = solids[first_equal_row(np.sort(places[solids], axis=1)) == np.arange(len(solids))]
        padded = [cycle + cycle[-1:] * (width - len(cycle)) for cycle in cycles]
        face_blocks.append(solids[:, padded].reshape(-1, width))
        centre_blocks.append(points[solids].mean(axis=1))
        owner_blocks.append(np.repeat(solid_count + np.arange(len(solids)), len(cycles)))
        solid_count += len(solids)
    faces, centres, owners = map(np.concatenate, (face_blocks, centre_blocks, owner_blocks))

    # Repeated corners do not count: some programs save every solid as a collapsed hexahedron.
    keys = places[faces]
    distinct = keys != np.roll(keys, 1, axis=1)
    first = first_equal_row(np.sort(np.where(distinct, keys, -1), axis=1))
    outer = (np.bincount(first)[first] == 1) & (distinct.sum(axis=1) >= 3)
    faces, distinct, owners = faces[outer], distinct[outer], owners[outer]

    corners = points[faces] - centres[owners, None]
    normals = np.cross(corners, np.roll(corners, -1, axis=1)).sum(axis=1)
    inward = (np.einsum("fx,fkx->f", normals, corners) < 0) & (owners > 0)
    faces[inward], distinct[inward] = faces[inward, ::-1], distinct[inward, ::-1]
    return distinct.sum(axis=1), faces[distinct]
