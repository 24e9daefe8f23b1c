"""Shape models of asteroids and moons, as the Planetary Data System tabulates them."""

import re
from dataclasses import replace

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells, Kind
from psurfns.mesh.formats.coordinates import from_spherical
from psurfns.mesh.formats.scanning import Garbled, check_count, plain_text, table, whole
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.arrays import Array

_LAYOUTS = "`v` and `f` lines, counted vertices and plates, a cube of quadrilaterals (ICQ), or a grid of radii"
# A grid reaches round the body, or to a pole, if the gap is no wider than so many of its largest steps.
_WIDEST_GAP = 1.01


def read(source: SourceFile) -> Cells:
    """The surface in whichever of the layouts the table has."""
    text = re.sub(rb"#.*", b"", plain_text(source.data)).replace(b",", b" ").replace(b'"', b" ")
    text = re.sub(rb"(?m)(?<=[\d.])[ \t]+(?!(?i:nan|inf))[A-Za-z].*", b"", text)  # a remark after a row's numbers
    vertices, plates = (re.findall(rb"(?mi)^[ \t]*%b[ \t](.*)" % letter, text) for letter in (b"v", b"f"))
    if vertices and plates:
        return _plates(_triples(vertices), _triples(plates))
    values, starts, widths = table(re.sub(rb"\A(?:\s*[A-Za-z].*\n)+", b"", text))  # without column headings

    def rows(first: int, count: int) -> Array:
        """Three numbers from each of `count` lines, after the line's own number or size, if it has one."""
        lines = slice(first, first + count)
        if count <= 0 or (widths[lines] >= 3).sum() < count:
            raise Garbled("it has fewer vertices or plates than it announces")
        leads = values[starts[lines]]
        is_led = widths[lines].min() > 3 and ((np.diff(leads) == 1).all() or (leads == 3).all())
        return values[starts[lines, None] + is_led + np.arange(3)]

    if len(widths) > 1 and widths[0] <= 2:
        count = int(whole(values[:1])[0])
        if widths[0] == 1 and len(widths) == 1 + 6 * (count + 1) ** 2:
            faces = rows(1, len(widths) - 1).reshape(6, -1, 3)
            return Cells.joined([Cells.of_grid(face, [count + 1, count + 1]) for face in faces])
        points, first = rows(1, count), 1 + count
        if first < len(widths) and widths[first] == 1:
            announced, first = values[starts[first], None], first + 1
        else:
            announced = values[1:2] if widths[0] == 2 else np.array([len(widths) - first])
        check_count(int(whole(announced)[0]), len(widths) - first, "plates")
        return _plates(points, rows(first, len(widths) - first))
    if len(widths) and widths.min() >= 3 and (grid := _grid_of_radii(*values[starts + np.arange(3)[:, None]])):
        return grid
    raise InputError(f"the table is not laid out as a shape model that is read: {_LAYOUTS}")


def _triples(lines: list[bytes]) -> Array:
    """The numbers of `v` or `f` lines. Where all have four, the first must count them."""
    values, starts, widths = table(b"\n".join(lines))
    is_numbered = (widths == 4).all() and (np.diff(values[starts]) == 1).all()
    if len(starts) < len(lines) or not (is_numbered or (widths == 3).all()):
        raise Garbled("a vertex or a plate does not have three numbers")
    return values[starts[:, None] + is_numbered + np.arange(3)]


def _plates(points: Array, plates: Array) -> Cells:
    """Some archives count vertices from 0, and others from 1."""
    is_unsure = plates.min() > 0 and plates.max() < len(points)
    cells = Cells.of_rows(points, Kind.TRIANGLE, whole(plates) - int(plates.min() > 0))
    return cells.noting(is_unsure, "took its vertices to be counted from 1")


def _grid_of_radii(first: Array, second: Array, radii: Array) -> Cells | None:
    """The surface through rows of two angles in degrees and a radius, if they make a full grid."""
    latitudes, longitudes = (first, second) if np.abs(first).max() <= 90 else (second, first)
    parallels, rows = np.unique(latitudes, return_inverse=True)
    meridians, columns = np.unique(longitudes % 360, return_inverse=True)
    if min(len(parallels), len(meridians)) < 3 or len(parallels) * len(meridians) > 3 * len(radii):
        return None
    grid = np.full((len(parallels), len(meridians)), -1)
    grid[rows[::-1], columns[::-1]] = np.arange(len(radii))[::-1]  # of 0° and 360°, the first listed stays
    for pole in np.flatnonzero(np.abs(parallels) == 90):
        grid[pole] = grid[pole].max()
    gaps = np.diff(meridians, append=meridians[0] + 360)
    if (grid < 0).any() or np.abs(parallels).max() > 90 or gaps.max() > _WIDEST_GAP * np.sort(gaps)[-2]:
        return None
    points, east = from_spherical(radii, longitudes, latitudes), np.roll(grid, -1, axis=1)
    parts = [Cells.of_padded(points, np.stack([grid[:-1], east[:-1], east[1:], grid[1:]], axis=2).reshape(-1, 4))]
    for ring, latitude in ((grid[0, ::-1], -parallels[0]), (grid[-1], parallels[-1])):
        if 0 < 90 - latitude <= _WIDEST_GAP * np.diff(parallels).max():
            parts.append(Cells.of_rows(points, Kind.POLYGON, ring[None]))
    return replace(Cells.joined(parts), notes=("made faces on a grid of radii, with longitudes taken as eastward",))
