"""Interpolating on a grid of longitudes and latitudes."""

from dataclasses import dataclass

import numpy as np

from psurfns.errors import InputError
from psurfns.support.arrays import Array

_OVERLAP = 4  # rows and columns that are repeated beyond a pole or the date line, where a cubic spline needs them
_SAME = 1e-3  # degrees by which one longitude may differ a turn later, in single precision
_WIDEST = 1.01  # of the widest cell: a step of that size is still one between neighbours


@dataclass(frozen=True)
class Grid:
    lon: Array  # in radians, rising, over less than a full turn
    lat: Array  # in radians, rising
    values: Array  # latitudes × longitudes, with NaN in any gaps

    @property
    def goes_round(self) -> bool:
        return bool(self.lon[0] + 2 * np.pi - self.lon[-1] < _WIDEST * np.diff(self.lon).max())

    def unwound(self, lon: Array) -> Array:
        """The same longitudes, in the turn that is centred on the grid."""
        middle = (self.lon[0] + self.lon[-1]) / 2
        return middle + (lon - middle + np.pi) % (2 * np.pi) - np.pi


def place(lon: float, lat: float) -> str:
    """For a message."""
    return f"longitude {round(np.degrees(lon), 4) % 360:.6g}, latitude {round(np.degrees(lat), 4):.6g}"


def sorted_grid(lon: Array, lat: Array, values: Array) -> Grid:
    """From coordinates in degrees, in any order."""
    if not (np.isfinite(lon).all() and (abs(lat) <= 90 + 1e-4).all() and np.ptp(lon) < 720):
        raise InputError("its coordinates are no longitudes and latitudes: give them in degrees, from −90 to 90")
    if len(np.unique(lat)) < len(lat) or len(np.unique(lon)) < len(lon):
        raise InputError("it has the same longitude or latitude twice: correct its coordinates")
    lat, rows = np.unique(np.radians(lat), return_index=True)
    # A column that repeats another a full turn later is dropped, and the grid begins after its widest gap.
    columns = np.argsort(lon)[: np.count_nonzero(lon < lon.min() + 360 - _SAME)]
    lon = np.radians(lon[columns])
    if min(len(lon), len(lat)) < _OVERLAP:
        raise InputError(f"its grid has {len(lon)} × {len(lat)} points, too few to interpolate")
    shift = -1 - np.diff(lon, append=lon[0] + 2 * np.pi).argmax()
    columns, lon = np.roll(columns, shift), np.roll(lon, shift)
    return Grid(lon[0] + (lon - lon[0]) % (2 * np.pi), lat, values[np.ix_(rows, columns)])


def _reaches_poles(grid: Grid) -> tuple[bool, bool]:
    gap = _WIDEST * np.diff(grid.lat).max()
    return grid.goes_round and grid.lat[0] - gap < -np.pi / 2, grid.goes_round and grid.lat[-1] + gap > np.pi / 2


def require_cover(grid: Grid, lon: Array, lat: Array) -> None:
    """A grid reaches half a cell beyond its outermost points."""
    lon, (south, north) = grid.unwound(lon), _reaches_poles(grid)
    low, high = -np.pi / 2 if south else grid.lat[0], np.pi / 2 if north else grid.lat[-1]
    outside = abs(lat - lat.clip(low, high)) > _WIDEST * np.diff(grid.lat).max() / 2
    if not grid.goes_round:
        outside |= abs(lon - lon.clip(*grid.lon[[0, -1]])) > _WIDEST * np.diff(grid.lon).max() / 2
    if outside.any():
        raise InputError(
            f"its grid does not reach {place(lon[outside][0], lat[outside][0])}: give one that covers the surface, "
            "in degrees"
        )


def interpolate_grid(grid: Grid, lon: Array, lat: Array, monotone: bool, is_compass: bool) -> Array:
    """The values (N) of a grid without gaps, by splines: cubic, or linear if `monotone`.

    `is_compass` says that they are an eastward or a northward component.
    """
    from scipy.interpolate import RectBivariateSpline, make_interp_spline

    columns, rows, values, degree = grid.lon, grid.lat, grid.values, 1 if monotone else 3
    if grid.goes_round:
        turns, repeated = np.divmod(np.arange(-_OVERLAP, len(columns) + _OVERLAP), len(columns))
        columns, values = columns[repeated] + 2 * np.pi * turns, values[:, repeated]
    if any(reaches := _reaches_poles(grid)):
        off_pole = np.flatnonzero(abs(rows) < np.pi / 2 - 1e-6)
        south, north = off_pole[: _OVERLAP * reaches[0]][::-1], off_pole[::-1][: _OVERLAP * reaches[1]]
        # Beyond a pole lies the opposite meridian, on which east and north point the other way.
        along_rows = make_interp_spline(columns, values[np.r_[south, north]], degree, axis=1)
        opposite = along_rows(grid.unwound(columns + np.pi)) * (-1 if is_compass else 1)
        rows = np.concatenate([-np.pi - rows[south], rows, np.pi - rows[north]])
        values = np.concatenate([opposite[: len(south)], values, opposite[len(south) :]])
    return RectBivariateSpline(rows, columns, values, kx=degree, ky=degree).ev(lat, grid.unwound(lon))
