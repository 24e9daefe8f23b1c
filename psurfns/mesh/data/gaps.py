"""Missing values in a grid, such as those over land. They may lie wherever the surface does not."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.data.findings import Findings
from psurfns.mesh.data.grids import Grid, place
from psurfns.support.arrays import Array
from psurfns.support.text import counted

_REACH = 3  # cells over which the data is continued; a sharp corner of a surface can lie that far from a point on it
_ON_LINE = 1e-4  # of a cell: a vertex so near to one of its sides does not use the other
_MARGIN = 0.25  # of a cell: a gap so near to the boundary is not held to lie on the surface
_FEW = 0.01  # of the vertices, as in the corners of a surface


def filled(
    grid: Grid, lon: Array, lat: Array, covers: Callable[[Array, Array], Array], monotone: bool, findings: Findings
) -> Grid:
    """The grid without gaps, for vertices at `lon` and `lat`. `covers` tells which places lie on the surface.

    A vertex uses the corners of its cell. Those beyond the boundary may be missing, and the data is continued to them.
    """
    from scipy.ndimage import distance_transform_edt

    is_missing = ~np.isfinite(grid.values)
    if not is_missing.any():
        return grid
    rows, columns = _corners(grid, lon, lat)
    lacking = is_missing[rows, columns]
    values = np.where(is_missing, np.nan, grid.values)
    for _ in range(_REACH):
        _continue_by_one(values, grid.goes_round, monotone)
    row, column = np.unique(np.stack([rows[lacking], columns[lacking]]), axis=1)
    is_fatal = np.isnan(values[row, column])
    if len(row) and not is_fatal.any():
        is_fatal = _lie_inside(grid, row, column, covers)
    if is_fatal.any():
        raise InputError(
            "it has missing values or NaN where the surface is, for example at "
            f"{place(grid.lon[column[is_fatal][0]], grid.lat[row[is_fatal][0]])}: fill them in, as with "
            "`cdo setmisstonn`, or leave that part out with surface.keep"
        )
    if count := int(lacking.any(axis=0).sum()):
        text = f"continued the data into its gaps for {counted(count, 'vertex', 'vertices')} near the boundary"
        if (without_any := lacking.all(axis=0).mean()) > _FEW:
            findings.warnings.append(f"{text}; {without_any:.0%} of all have no value in their cell. Use a finer grid")
        else:
            findings.notes.append(text)
    # The rest only has to leave the splines undisturbed.
    nearest = distance_transform_edt(np.isnan(values), return_distances=False, return_indices=True)
    return replace(grid, values=values[nearest[0], nearest[1]])


def _neighbours(axis: Array, places: Array) -> tuple[Array, Array]:
    """The indices (N each) of the points of `axis` on either side of the places."""
    position = np.interp(places, axis, np.arange(len(axis)))
    return np.floor(position + _ON_LINE).astype(int), np.ceil(position - _ON_LINE).astype(int)


def _corners(grid: Grid, lon: Array, lat: Array) -> tuple[Array, Array]:
    """The rows and the columns (4×N each) of the points that the vertices use."""
    axis, lon = grid.lon, grid.unwound(lon)
    if grid.goes_round:
        axis, lon = np.append(axis, axis[0] + 2 * np.pi), axis[0] + (lon - axis[0]) % (2 * np.pi)
    rows, columns = np.array(list(product(_neighbours(grid.lat, lat), _neighbours(axis, lon)))).swapaxes(0, 1)
    return rows, columns % len(grid.lon)


def _lie_inside(grid: Grid, rows: Array, columns: Array, covers: Callable[[Array, Array], Array]) -> Array:
    lon, lat = grid.lon[columns], grid.lat[rows]
    width, height = _MARGIN * np.gradient(grid.lon)[columns], _MARGIN * np.gradient(grid.lat)[rows]
    around = [(lon, lat), (lon - width, lat), (lon + width, lat), (lon, lat - height), (lon, lat + height)]
    return covers(*np.concatenate(around, axis=1)).reshape(len(around), -1).all(axis=0)


def _continue_by_one(values: Array, goes_round: bool, monotone: bool) -> None:
    """Give each gap beside data the mean of the straight lines through it; of its neighbours, if there is no line."""
    padded = np.pad(values, 2, constant_values=np.nan)
    if goes_round:
        padded[2:-2, :2], padded[2:-2, -2:] = values[:, -2:], values[:, :2]
    is_known, (height, width) = ~np.isnan(padded), values.shape
    steps = [step for step in product((-1, 0, 1), repeat=2) if any(step)]
    is_beside = np.zeros(values.shape, bool)
    for down, right in steps:
        is_beside |= is_known[2 + down : 2 + down + height, 2 + right : 2 + right + width]
    rows, columns = np.nonzero(is_beside & np.isnan(values))
    near, far = (np.array([padded[rows + 2 + k * i, columns + 2 + k * j] for i, j in steps]) for k in (1, 2))
    lines = 2 * near - far
    estimates = np.where(monotone | np.isnan(lines).all(axis=0), near, lines)
    values[rows, columns] = np.nanmean(estimates, axis=0)
