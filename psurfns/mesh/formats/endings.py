"""Text that stops without a line end, so that its last number may have lost some digits. No count can show that."""

import re

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells, Kind
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.arrays import Array
from psurfns.support.text import decode_text, wide_or_marked_encoding

_TAIL = 200  # bytes that hold the last number


def with_ending_checked(cells: Cells, source: SourceFile) -> Cells:
    """Refuse a file whose last face shows a cut in its last index, and report a last number that nothing confirms."""
    if wide_or_marked_encoding(source.head):
        tail = decode_text(source.data)[-_TAIL:]
    elif b"\0" in source.head:
        return cells
    else:
        tail = source.data[-_TAIL:].decode("latin-1")
    if not (last := re.search(r"(?<![^\s,])[-+]?[\d.]+([eEdD]?[-+]?\d*)\Z", tail)) or not len(cells.nodes):
        return cells
    is_whole_number = last[0].removeprefix("-").isdecimal()  # Movie.BYU ends a polygon with a negative index
    is_sure = is_whole_number and float(last[0]) not in cells.points[-1:]
    if is_whole_number and 0 <= 10 * cells.nodes[-1] < len(cells.points):  # it could have had another digit
        node, digits, beside = cells.nodes[-1], last[0].removeprefix("-"), _beside_last_corner(cells)
        neighbours = [counts[node] for counts in beside]
        is_misfit = beside and (max(neighbours) > 1 or (not any(neighbours) and node in cells.nodes[:-1]))
        # Whole files have misfits too, so a cut is assumed only if a longer number would close a gap.
        free_ends = [int(digits) + other - node for counts in beside for other in np.flatnonzero(counts == 1)]
        if is_misfit and any(str(number)[:-1].startswith(digits) for number in free_ends):
            raise InputError(
                "the file seems cut short within its last number: there is no line end, and the last face does not "
                "fit the others. Copy it again, or add the line end if it is whole"
            )
        is_sure = neighbours == [1, 1]
    return cells.noting(not is_sure, f"took {last[0]} for its last number, although no line end follows it")


def _beside_last_corner(cells: Cells) -> list[Array]:
    """For both corners next to the last node: in how many other cells each node (V) is with it. Empty for no face."""
    kind, size = cells.kinds[-1], cells.sizes[-1]
    if (kind, size) not in ((Kind.TRIANGLE, 3), (Kind.QUAD, 4), (Kind.POLYGON, max(size, 3))):
        return []
    *others, last = cells.nodes[-size:]
    if size > 3 and last in others:  # a triangle that is stored as a quad
        return []
    owners, nodes = np.repeat(np.arange(len(cells.sizes) - 1), cells.sizes[:-1]), cells.nodes[:-size]
    fans = (nodes[np.isin(owners, owners[nodes == end])] for end in (others[0], others[-1]))
    return [np.bincount(fan[(fan >= 0) & (fan < len(cells.points))], minlength=len(cells.points)) for fan in fans]
