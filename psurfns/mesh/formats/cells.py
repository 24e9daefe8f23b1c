"""What every reader returns: points, and cells of any kind, in the order of the file."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.scanning import Garbled, whole
from psurfns.mesh.measures import look_up
from psurfns.mesh.repair.checks import check_indices
from psurfns.support.arrays import Array, expand_ranges


class Kind(IntEnum):
    """The shape of a cell. A cell of higher order lists its corners first, and then its other nodes."""

    STRAY = 0  # a point or a line
    POLYGON = 1
    TRIANGLE = 2
    QUAD = 3
    STRIP = 4
    QUADRATIC_POLYGON = 5
    PIXEL = 6  # a quad whose corners come row by row
    VOXEL = 7  # a hexahedron whose corners come row by row
    TETRAHEDRON = 8
    PYRAMID = 9
    WEDGE = 10
    HEXAHEDRON = 11
    PENTAGONAL_PRISM = 12
    HEXAGONAL_PRISM = 13
    FACET = 14  # one face of a polyhedron, or of the outside of a structured block


@dataclass(frozen=True)
class Cells:
    """A mesh as its file lists it."""

    points: Array  # V×3, or V×2 in the plane z = 0
    kinds: Array  # C
    sizes: Array  # C: the number of nodes of each cell
    nodes: Array  # the nodes of one cell after another, as indices into `points`
    named_edges: Mapping[str, Array] = field(default_factory=dict)  # the file's groups of lines (n×2 each)
    point_fields: Callable[[], Mapping[str, Array]] = dict  # reads the fields on the points, by name
    notes: tuple[str, ...] = ()  # a line for each choice that the reader made
    named_nodes: Mapping[str, Array] = field(default_factory=dict)  # sets of points, which name the edges between them
    doubt: str = ""  # a sign that some of the file is missing. Such a file is refused unless its surface is closed.

    @classmethod
    def of(cls, points: Array, kinds: Array | Kind, sizes: Array | int, nodes: Array) -> "Cells":
        """Check that the parts agree. `points` may be V×2; one kind or one size may stand for all cells."""
        nodes = whole(nodes).ravel()
        if isinstance(sizes, int):
            if not 0 < sizes < 2**31:
                raise Garbled(f"it has cells of {sizes} nodes")
            sizes = np.full(len(nodes) // sizes, sizes)
        sizes = whole(sizes)
        kinds = np.full(len(sizes), kinds) if isinstance(kinds, Kind) else kinds
        if len(kinds) != len(sizes) or ((sizes < 0) | (sizes > len(nodes))).any() or sizes.sum() != len(nodes):
            raise Garbled("the sizes of its cells do not match their list of vertices")
        if points.ndim != 2 or points.shape[1] not in (2, 3):
            raise Garbled("its points do not have three coordinates each")
        return cls(points, kinds, sizes, nodes)

    @classmethod
    def of_rows(cls, points: Array, kind: Kind, rows: Array) -> "Cells":
        """Cells of one kind, with a row of nodes each."""
        return cls.of(points, kind, int(rows.shape[1]), rows)

    @classmethod
    def of_padded(cls, points: Array, rows: Array) -> "Cells":
        """Polygons whose rows are filled up with negative numbers, or by repeating a corner."""
        is_corner = (rows >= 0) & (rows != np.roll(rows, 1, axis=1))
        is_corner[:, 1:] &= rows[:, 1:] != rows[:, :1]
        is_corner[:, 0] = rows[:, 0] >= 0
        return cls.of(points, Kind.POLYGON, is_corner.sum(axis=1), rows[is_corner])

    @classmethod
    def of_labelled(cls, labels: Array, points: Array, cells: Sequence[tuple[Kind, list[int]]]) -> "Cells":
        """Cells of any kinds, which name their nodes by the `labels` of `points`."""
        kinds, sizes = np.array([(kind, len(nodes)) for kind, nodes in cells], np.int64).reshape(-1, 2).T
        wanted = np.array([node for _, nodes in cells for node in nodes])
        return cls.of(points, kinds, sizes, positions_of(wanted, labels, points))

    @classmethod
    def of_grid(cls, points: Array, extents: Sequence[int]) -> "Cells":
        """The lines or quads of a structured grid, whose last index runs fastest. Of a block, its six sides."""
        index = np.arange(len(points)).reshape([extent for extent in extents if extent > 1] or [-1])
        if index.ndim == 1:
            return cls.of_rows(points, Kind.STRAY, np.column_stack([index[:-1], index[1:]]))
        if index.ndim == 2:
            return cls.of_rows(points, Kind.QUAD, _quads(index))
        turns = [index.transpose(np.roll(range(3), -axis)) for axis in range(3)]
        sides = np.concatenate([_quads(side) for block in turns for side in (block[0], block[-1].T)])
        corners = points[sides] - points[0]
        is_inward = points.shape[1] == 3 and np.linalg.det(corners[:, [[0, 1, 2], [0, 2, 3]]]).sum() < 0
        return cls.of_rows(points, Kind.FACET, sides[:, ::-1] if is_inward else sides)

    @classmethod
    def joined(cls, parts: list["Cells"]) -> "Cells":
        """The cells of all `parts`. Parts that hold the very same array of points go on sharing it."""
        if not parts:
            raise InputError("the file has no faces")
        if len(parts) == 1:
            return parts[0]
        for part in parts:  # afterwards, a wrong index would name a point of another part
            check_indices(part.nodes, len(part.points))
        arrays = {id(part.points): part.points for part in parts}
        offsets = dict(zip(arrays, np.cumsum([0, *map(len, arrays.values())]), strict=False))

        def point_fields() -> dict[str, Array]:
            fields = [part.point_fields() for part in {id(part.points): part for part in parts}.values()]
            shared = [name for name in fields[0] if all(name in others for others in fields)]
            return {name: np.concatenate([each[name] for each in fields]) for name in shared}

        def merged(groups: list[Mapping[str, Array]]) -> dict[str, Array]:
            members: dict[str, list[Array]] = {}
            for part, group in zip(parts, groups, strict=True):
                for name, nodes in group.items():
                    members.setdefault(name, []).append(nodes + offsets[id(part.points)])
            return {name: np.concatenate(each) for name, each in members.items()}

        return cls(
            np.concatenate([with_three_coordinates(points) for points in arrays.values()]),
            np.concatenate([part.kinds for part in parts]),
            np.concatenate([part.sizes for part in parts]),
            np.concatenate([part.nodes + offsets[id(part.points)] for part in parts]),
            named_edges=merged([part.named_edges for part in parts]),
            point_fields=point_fields,
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            named_nodes=merged([part.named_nodes for part in parts]),
            doubt=max(part.doubt for part in parts),
        )

    def with_fields(self, point_fields: Callable[[], Mapping[str, Array]]) -> "Cells":
        """The same cells, with a function that reads the fields on their points when they are wanted."""
        return replace(self, point_fields=point_fields)

    def noting(self, condition: object, note: str) -> "Cells":
        """The same cells, with a further line to report if the `condition` holds."""
        return replace(self, notes=(*self.notes, note)) if condition else self

    def doubting(self, condition: object, sign: str) -> "Cells":
        """The same cells, with this `sign` that some of the file is missing if the `condition` holds."""
        return replace(self, doubt=sign) if condition else self

    def with_line_groups(self, groups: Array, names: Callable[[int], Iterable[str]] | None = None) -> "Cells":
        """The same cells, with their lines named after the number of each cell's group (C).

        `names` gives the names that a number stands for. Without it a group goes by its number, and 0 is none.
        """
        is_line = (self.kinds == Kind.STRAY) & (self.sizes > 1)
        ends, groups = self.nodes[self.starts[is_line, None] + np.arange(2)], whole(groups)[is_line]
        members: dict[str, list[int]] = {}
        for group in np.unique(groups).tolist():
            for name in names(group) if names else [str(group)] * bool(group):
                members.setdefault(name, []).append(group)
        return replace(self, named_edges={name: ends[np.isin(groups, members[name])] for name in members})

    @property
    def nbytes(self) -> int:
        """The memory that the points and the nodes take."""
        return self.points.nbytes + self.nodes.nbytes

    @property
    def starts(self) -> Array:
        """Where in `nodes` each cell begins (C)."""
        return np.cumsum(self.sizes) - self.sizes

    def corners(self, kind: Kind, count: int) -> Array:
        """The first `count` nodes of each cell of the given kind (N×count)."""
        chosen = self.kinds == kind
        if (self.sizes[chosen] < count).any():
            raise Garbled(f"a {kind.name.lower()} has fewer than {count} vertices")
        return self.nodes[expand_ranges(self.starts[chosen], np.full(chosen.sum(), count))].reshape(-1, count)


def _quads(index: Array) -> Array:
    """The quads (N×4) between the entries of a table of nodes."""
    return np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], axis=2).reshape(-1, 4)


def with_three_coordinates(points: Array) -> Array:
    """Points (V×2 or V×3) with three coordinates."""
    return points if points.shape[1] == 3 else np.pad(points, ((0, 0), (0, 1)))


def positions_of(wanted: Array, labels: Array, points: Array | None = None) -> Array:
    """Where in `labels` each of the node labels `wanted` (any shape) is. A label may not stand for two `points`."""
    wanted, order = whole(wanted), np.argsort(labels, kind="stable")
    if points is not None and len(twins := np.flatnonzero(np.diff(labels[order]) == 0)):
        differ = (points[order[twins]] != points[order[twins + 1]]).any(axis=1)
        if differ.any():
            raise Garbled(f"it lists node {labels[order[twins[differ][0]]]:.0f} twice, at different places")
    found = look_up(labels[order], wanted)
    if (found < 0).any():
        raise Garbled(f"an element refers to node {wanted[found < 0][0]}, which is not listed")
    return order[found]


def kinds_of(codes: Array, known: dict[Kind, tuple[int, ...]]) -> Array:
    """Translate a format's cell type `codes` (C), given the codes of each kind."""
    kinds = np.full(len(codes), -1)
    for kind, members in known.items():
        kinds[np.isin(codes, members)] = kind
    if (kinds < 0).any():
        raise unknown_cells(codes[kinds < 0][0])
    return kinds


def unknown_cells(name: object) -> InputError:
    """The refusal of a type of cell."""
    return InputError(f"cells of type {name} cannot be read. Export the surface as triangles or polygons")
