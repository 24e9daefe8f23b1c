"""Scenes: meshes that a graph of parts places any number of times."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from psurfns.mesh.formats.allowance import Allowance
from psurfns.mesh.formats.cells import Cells, Kind
from psurfns.mesh.formats.scanning import Garbled
from psurfns.mesh.repair.checks import check_indices
from psurfns.support.arrays import Array

Part = TypeVar("Part", bound=Hashable)
_BYTES_PER_ROW, _BYTES_PER_MATRIX = 24, 128


def placed(
    root: Part,
    members: Mapping[Part, Sequence[tuple[Part, Array]]],
    meshes: Mapping[Part, tuple[Array, Array]],
    allowance: Allowance,
) -> Cells:
    """A copy of each mesh for each way from `root` to it.

    `members` gives the parts within a part, each with the matrix (4×4, for column vectors) that places it there.
    `meshes` gives the points (V×3) and the triangles (F×3) of the parts that have any.
    """
    order = _outer_parts_first(root, members)
    counts = dict.fromkeys(order, 0) | {root: 1}
    for part in order:
        rows = sum(map(len, meshes.get(part, ())))
        allowance.spend(counts[part] * (_BYTES_PER_MATRIX + _BYTES_PER_ROW * rows), "the copies of its parts")
        for member, _ in members.get(part, ()):
            counts[member] += counts[part]

    arrivals: dict[Part, list[Array]] = {part: [] for part in order} | {root: [np.eye(4)[None]]}
    matrices = {}
    for part in order:
        matrices[part] = np.concatenate(arrivals.pop(part))
        for member, matrix in members.get(part, ()):
            arrivals[member].append(matrices[part] @ matrix)
    return Cells.joined([_copies(*meshes[part], matrices[part]) for part in meshes if part in matrices])


def _outer_parts_first(root: Part, members: Mapping[Part, Sequence[tuple[Part, Array]]]) -> list[Part]:
    """The parts that `root` leads to, each after all that hold it."""
    holders, reached = {root: 0}, [root]
    for part in reached:
        for member, _ in members.get(part, ()):
            if member not in holders:
                reached.append(member)
            holders[member] = holders.get(member, 0) + 1
    order = [root]
    for part in order:
        for member, _ in members.get(part, ()):
            holders[member] -= 1
            if not holders[member]:
                order.append(member)
    if len(order) != len(reached):
        raise Garbled("one of its parts contains itself")
    return order


def _copies(points: Array, triangles: Array, matrices: Array) -> Cells:
    check_indices(triangles, len(points))
    moved = points @ matrices[:, :3, :3].transpose(0, 2, 1) + matrices[:, None, :3, 3]
    faces = triangles + len(points) * np.arange(len(matrices))[:, None, None]
    is_mirror = np.linalg.det(matrices) < 0  # which turns the faces over
    faces[is_mirror] = faces[is_mirror][:, :, [0, 2, 1]]
    return Cells.of(moved.reshape(-1, 3), Kind.TRIANGLE, 3, faces)
