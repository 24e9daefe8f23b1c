"""The sets of an Exodus file that name the parts of a boundary: those of sides, and those of nodes."""

import re
from typing import Any, NamedTuple

import numpy as np

from psurfns.mesh.formats.cells import Cells, Kind
from psurfns.mesh.formats.netcdf.variables import indices, texts
from psurfns.mesh.formats.scanning import Garbled
from psurfns.mesh.measures import edge_keys
from psurfns.mesh.repair.checks import check_indices
from psurfns.support.arrays import Array, expand_ranges
from psurfns.support.text import counted

_FACES_OF_A_SHELL = 2  # its top and its bottom are its first sides, and its edges follow


class Block(NamedTuple):
    family: str  # the first three letters of its type
    cells: Cells
    corners: Array  # how many each of its elements has, if they are faces, and else 0

    @property
    def is_polygons(self) -> bool:
        return bool((self.cells.kinds == Kind.POLYGON).any())


def named_edges(file: Any, blocks: list[Block]) -> tuple[dict[str, Array], list[str]]:
    """The edges (n×2) of each side set, by its name or else its number; and what to report."""
    names, sets, elements, sides = _entries(file, "side set", "ss", "num_side", ("elem", "side"))
    first = np.cumsum([0, *(len(block.corners) for block in blocks)])
    if ((elements < 0) | (elements >= first[-1]) | (sides < 0)).any():
        raise Garbled("a side set names an element or a side that does not exist")
    edges, notes = np.full((len(sides), 2), -1), []
    if len(sides):
        faces = _Faces(blocks)
        families = np.repeat([block.family for block in blocks], np.diff(first))[elements]
        for family in np.unique(families):
            rows = (families == family) & (faces.corners[elements] > 0)
            usual = _FACES_OF_A_SHELL * (family in ("TRI", "SHE") and blocks[0].cells.points.shape[1] == 3)
            skipped = faces.sides_before_edges(sets[rows], elements[rows], sides[rows], int(usual))
            if skipped != usual:
                notes.append(f"counted the edges of side sets from {skipped + 1}, which puts them on the boundary")
            edges[rows] = faces.edges(elements[rows], sides[rows] - skipped)
    is_edge = edges[:, 0] >= 0
    for name in dict.fromkeys(names[sets[~is_edge]]):
        count = int((names[sets[~is_edge]] == name).sum())
        notes.append(f"ignored {counted(count, 'side')} of the side set {name}: only edges of faces name a boundary")
    return {str(name): edges[is_edge & (names[sets] == name)] for name in dict.fromkeys(names[sets[is_edge]])}, notes


def named_nodes(file: Any, count: int) -> dict[str, Array]:
    """The node sets, of which some programs write nothing else. There are `count` nodes."""
    names, sets, nodes = _entries(file, "node set", "ns", "num_nod", ("node",))
    check_indices(nodes, count)
    return {str(name): nodes[names[sets] == name] for name in dict.fromkeys(names)}


def _entries(file: Any, kind: str, code: str, dimension: str, lists: tuple[str, ...]) -> tuple[Array, ...]:
    """The names of the sets of a kind; and for each entry its set, and what each of the `lists` holds, from 0."""
    pattern = rf"(?:{'|'.join((dimension, *lists))})_{code}(\d+)"
    numbers = sorted(
        {int(found[1]) for name in (*file.variables, *file.dimensions) if (found := re.fullmatch(pattern, name))}
    )
    labels = indices(file[f"{code}_prop1"]).tolist() if f"{code}_prop1" in file.variables else []
    given = texts(file[f"{code}_names"]) if f"{code}_names" in file.variables else []
    names: list[str] = []
    rows = [np.zeros((1 + len(lists), 0), np.int64)]
    for number in numbers:
        stored = [file.variables.get(f"{name}_{code}{number}") for name in lists]
        if None in stored or stored[0].shape != stored[-1].shape or 0 < len(labels) < number:
            raise Garbled(f"its {kind} {number} is incomplete")
        rows.append(np.stack([np.full(stored[0].size, len(names)), *(indices(each).ravel() - 1 for each in stored)]))
        names.append("".join(given[number - 1 : number]) or str(labels[number - 1] if labels else number))
    return np.array(names, str), *np.concatenate(rows, axis=1)


class _Faces:
    """The corners of all elements, in the order of the file."""

    def __init__(self, blocks: list[Block]) -> None:
        self.corners = np.concatenate([block.corners for block in blocks])
        sizes = np.concatenate([block.cells.sizes for block in blocks])
        self._nodes, self._starts = np.concatenate([block.cells.nodes for block in blocks]), np.cumsum(sizes) - sizes
        every = self.edges(np.repeat(np.arange(len(sizes)), self.corners), expand_ranges(0 * sizes, self.corners))
        keys, counts = np.unique(edge_keys(*every.T), return_counts=True)
        self._boundary = keys[counts == 1]

    def edges(self, elements: Array, numbers: Array) -> Array:
        """The ends (n×2) of an edge of each element, counted from 0. They are −1 for a negative number."""
        counts = self.corners[elements, None]
        if (numbers[:, None] >= counts).any():
            raise Garbled("a side set names a side that its element does not have")
        ends = self._nodes[self._starts[elements, None] + (numbers[:, None] + [0, 1]) % counts]
        return np.where(numbers[:, None] < 0, -1, ends)

    def _lie_on_boundary(self, elements: Array, numbers: Array) -> bool:
        exist = ((numbers >= 0) & (numbers < self.corners[elements])).all()
        return bool(exist and np.isin(edge_keys(*self.edges(elements, numbers).T), self._boundary).all())

    def sides_before_edges(self, sets: Array, elements: Array, sides: Array, usual: int) -> int:
        """The `usual` number, unless only the other one makes sense.

        libMesh numbers the sides of plane triangles from 1 though it gives them three coordinates, and Sierra
        numbers those of quadrilaterals in space as a shell's.
        """
        other = _FACES_OF_A_SHELL - usual
        if (sides >= self.corners[elements]).any():
            return _FACES_OF_A_SHELL if usual or self._lie_on_boundary(elements, sides - other) else 0
        is_face = sides < _FACES_OF_A_SHELL
        if usual and np.intersect1d(sets[is_face], sets[~is_face]).size:  # no set holds both faces and edges
            return 0
        only_other_fits = self._lie_on_boundary(elements, sides - other) > self._lie_on_boundary(
            elements, sides - usual
        )
        return other if only_other_fits else usual
