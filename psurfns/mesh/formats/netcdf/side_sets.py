"""The side sets of an Exodus file, as named edges."""

import re
from typing import Any, NamedTuple

import numpy as np

from psurfns.mesh.formats.cells import Cells, Kind
from psurfns.mesh.formats.netcdf.variables import indices, texts
from psurfns.mesh.formats.scanning import Garbled
from psurfns.mesh.measures import edge_keys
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
    names, sets, elements, sides = _entries(file)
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


def _entries(file: Any) -> tuple[Array, Array, Array, Array]:
    """The names of the sets; and for each side in any of them its set, element and number, all counted from 0."""
    patterns = (
        re.fullmatch(r"(?:elem_ss|side_ss|num_side_ss)(\d+)", name) for name in (*file.variables, *file.dimensions)
    )
    numbers = sorted({int(found[1]) for found in patterns if found})
    labels = indices(file["ss_prop1"]).tolist() if "ss_prop1" in file.variables else []
    given = texts(file["ss_names"]) if "ss_names" in file.variables else []
    names: list[str] = []
    rows = [np.zeros((3, 0), np.int64)]
    for number in numbers:
        lists = [file.variables.get(f"{name}_ss{number}") for name in ("elem", "side")]
        if None in lists or lists[0].shape != lists[1].shape or 0 < len(labels) < number:
            raise Garbled(f"its side set {number} is incomplete")
        rows.append(np.stack([np.full(lists[0].size, len(names)), *(indices(each).ravel() - 1 for each in lists)]))
        names.append("".join(given[number - 1 : number]) or str(labels[number - 1] if labels else number))
    sets, elements, sides = np.concatenate(rows, axis=1)
    return np.array(names, str), sets, elements, sides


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
