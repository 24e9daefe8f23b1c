"""TetGen and Triangle: a .node file with its .ele, .face or .smesh, numbered from 0 or from 1."""

import re
from pathlib import Path

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells, Kind, positions_of, unknown_cells
from psurfns.mesh.formats.scanning import Garbled, plain_text, table, whole
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.arrays import Array, expand_ranges

_ELEMENTS = {3: Kind.TRIANGLE, 6: Kind.TRIANGLE, 4: Kind.TETRAHEDRON, 10: Kind.TETRAHEDRON}


class _Lines:
    """The lines of numbers in a file. Each list is led by a line that counts it."""

    def __init__(self, source: SourceFile) -> None:
        self.values, self.starts, self.widths = table(re.sub(rb"#.*", b"", plain_text(source.data)).replace(b",", b" "))
        self.name, self.position = source.name, 0

    def header(self) -> list[int]:
        """The next line's numbers, followed by zeros."""
        (start,), (width,) = self.take(1, 1), self.widths[self.position - 1 : self.position]
        return [*whole(self.values[start : start + width]).tolist(), 0]

    def take(self, count: int, width: int) -> Array:
        """Where the next `count` lines begin, which have at least `width` numbers."""
        lines = slice(self.position, self.position + count)
        if (self.widths[lines] >= width).sum() != count:
            raise Garbled(f"{self.name} has fewer whole lines than it announces")
        self.position += count
        return self.starts[lines]

    def rows(self, count: int, width: int) -> Array:
        """The first `width` numbers of the next `count` lines."""
        return self.values[self.take(count, width)[:, None] + np.arange(width)]


def read(source: SourceFile) -> Cells:
    """The cells of the file given. For a .node file, those of its .ele, .face or .smesh, the first that exists."""
    stem, suffix = Path(source.name).stem, source.suffix

    def beside(wanted: str) -> str:
        return stem + (wanted.upper() if Path(source.name).suffix.isupper() else wanted)

    if suffix == ".node":
        suffix = next((each for each in (".ele", ".face", ".smesh") if source.find_beside(beside(each))), "")
        if not suffix:
            raise InputError(f"it holds only points, and neither {stem}.ele nor {stem}.face lies beside it")
    lines = nodes = _Lines(source if suffix == source.suffix else source.companion(beside(suffix)))
    if suffix != ".smesh" or not (header := lines.header())[0]:
        nodes = _Lines(source.companion(beside(".node")))
        header = nodes.header()
    rows = nodes.rows(header[0], 3 if header[1] == 2 else 4)
    labels, points = whole(rows[:, 0]), rows[:, 1:]

    count, size, *_ = lines.header()
    if suffix == ".smesh":
        starts = lines.take(count, 2)
        sizes = whole(lines.values[starts])
        if ((sizes < 0) | (sizes >= lines.widths[lines.position - count : lines.position])).any():
            raise Garbled("a facet has fewer corners than it announces")
        return Cells.of(
            points, Kind.POLYGON, sizes, positions_of(lines.values[expand_ranges(starts + 1, sizes)], labels)
        )
    size = 3 if suffix == ".face" else size or 4
    if size not in _ELEMENTS:
        raise unknown_cells(f"with {size} nodes")
    return Cells.of_rows(points, _ELEMENTS[size], positions_of(lines.rows(count, 1 + size)[:, 1:], labels))
