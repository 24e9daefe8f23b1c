"""Energy spectra of owned 1-forms. Everything here is collective, and every spectrum sums to the energy ½uᵀWu."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI
from scipy.linalg import eigh_tridiagonal

from psurfns.dec.geometry import Geometry
from psurfns.mesh.geographic import lon_lat
from psurfns.mesh.measures import dot, norm
from psurfns.mesh.surface import chords
from psurfns.parallel.collective import total
from psurfns.solvers.stokes import Viscous
from psurfns.support.arrays import Array

_ROUNDNESS = 1e-3  # a sphere's vertices have the same radius to within this share
_LEAST_AREA = 0.9  # of the sphere's own: a cube has its vertices on a sphere too
# With five grid points to the shortest wave and six in the stencil, that wave is off by 2 %, and one twice as long
# by 0.03 %.
_POINTS_PER_WAVE, _STENCIL = 5, 6
_BANDS_PER_OCTAVE = 2
_STEPS_PER_RANGE = 12  # Lanczos steps, over the root of the ratio of the highest wavenumber to the lowest


def spectrum(geometry: Geometry, form: Array, method: str) -> dict[str, Array]:
    """The columns `wavenumber` and `energy`, and on a sphere `degree`. `method` is that of the inner solver."""
    if geometry.patch.facts.period and not geometry.patch.facts.boundary_edges:
        return _by_wavenumber(geometry, form)
    sphere = _sphere_of(geometry)
    return _by_degree(geometry, form, *sphere) if sphere else _by_scale(geometry, form, method)


def _sphere_of(geometry: Geometry) -> tuple[Array, float] | None:
    """The centre and the radius, if the surface is a whole sphere."""
    comm, facts, points = geometry.comm, geometry.patch.facts, geometry.patch.points[: geometry.vertices.owned]
    if facts.components > 1 or facts.boundary_edges:
        return None
    middle = total(comm, points.sum(axis=0)) / facts.vertices
    offsets = points - middle
    moments = total(comm, offsets.T @ np.column_stack([offsets, dot(offsets, offsets) / 2]))
    centre = middle + np.linalg.lstsq(moments[:, :3], moments[:, 3], rcond=None)[0]
    radii = norm(points - centre)
    radius = float(total(comm, radii.sum())) / facts.vertices
    is_round = total(comm, abs(radii - radius).max(initial=0), MPI.MAX) < _ROUNDNESS * radius
    return (centre, radius) if is_round and facts.area > _LEAST_AREA * 4 * np.pi * radius**2 else None


def _circulations(geometry: Geometry, form: Array) -> tuple[Array, Array]:
    """The centroid (F×3) and the circulation of each owned face."""
    patch, owned = geometry.patch, geometry.faces.owned
    corners = patch.points[patch.mesh.faces[:owned]]
    centres = corners[:, 0] + chords(corners[:, :1], corners, patch.facts.period).mean(axis=1)
    return centres, geometry.circulation(geometry.edges.with_ghosts(form))[:owned]


def _stencil(places: Array, count: int) -> Iterator[tuple[Array, Array]]:
    """The grid points round each place, and their weights in Lagrange's interpolation."""
    first = np.floor(places).astype(np.int64) - _STENCIL // 2 + 1
    for node in range(_STENCIL):
        factors = [(places - first - other) / (node - other) for other in range(_STENCIL) if other != node]
        yield (first + node) % count, np.prod(factors, axis=0)


def _spread(comm: MPI.Comm, rows: Array, columns: Array, amounts: Array, shape: tuple[int, int]) -> Array:
    """Amounts at fractional rows and columns, shared out over a periodic grid.

    Summed with a smooth function, the grid gives what the amounts give with that function at their own places. So one
    fast transform does the work of a sum over the faces for every mode.
    """
    grid, across = np.zeros(shape[0] * shape[1]), list(_stencil(columns, shape[1]))
    for row, row_weight in _stencil(rows, shape[0]):
        for column, weight in across:
            grid += np.bincount(row * shape[1] + column, amounts * row_weight * weight, len(grid))
    return total(comm, grid).reshape(shape)


def _summing_to(energy: float, shares: Array) -> Array:
    """The modes miss the energy by the mesh's error, and by what is finer than the last of them."""
    return shares * max(energy, 0) / shares.sum() if shares.any() else shares


def _by_degree(geometry: Geometry, form: Array, centre: Array, radius: float) -> dict[str, Array]:
    """From the vorticity's spherical harmonics, up to the degree at which they are as many as the vertices."""
    highest = int(np.sqrt(geometry.vertices.count)) - 1
    count = _POINTS_PER_WAVE * highest
    spacing, rows = 2 * np.pi / count, count // 2 + 2 * _STENCIL  # the stencils reach beyond the poles
    centres, circulations = _circulations(geometry, form)
    lon, lat = lon_lat(centres - centre)
    grid = _spread(geometry.comm, (lat + np.pi / 2) / spacing + _STENCIL, lon / spacing, circulations, (rows, count))
    orders = np.fft.rfft(grid)[:, : highest + 1].T
    latitudes = (np.arange(rows) - _STENCIL) * spacing - np.pi / 2

    # The orthonormal Legendre functions of one degree after another, with a row for each order.
    now, before = np.zeros((2, highest + 1, rows))
    now[0], shares = 1, np.zeros(highest + 1)
    for degree in range(1, highest + 1):
        m = np.arange(degree)[:, None]
        rise = np.sqrt((4 * degree**2 - 1) / (degree**2 - m**2))
        fall = np.sqrt(((degree - 1) ** 2 - m**2) / abs(4 * (degree - 1) ** 2 - 1))
        before[:degree] = rise * (np.sin(latitudes) * now[:degree] - fall * before[:degree])
        before[degree] = np.sqrt(1 + 1 / (2 * degree)) * np.cos(latitudes) * now[degree - 1]
        now, before = before, now
        squares = abs(dot(now[: degree + 1], orders[: degree + 1])) ** 2
        shares[degree] = (2 * squares.sum() - squares[0]) / (degree * (degree + 1))
    degrees = np.arange(highest + 1)
    energies = _summing_to(geometry.inner(form, form) / 2, shares)
    return {"degree": degrees, "wavenumber": np.sqrt(degrees * (degrees + 1)) / radius, "energy": energies}


def _by_wavenumber(geometry: Geometry, form: Array) -> dict[str, Array]:
    """In shells one lowest wavenumber wide, from the vorticity's Fourier series. The first is the mean flow."""
    patch, period = geometry.patch, geometry.patch.facts.period
    highest = int(np.sqrt(geometry.vertices.count) / 2)
    count = _POINTS_PER_WAVE * highest
    centres, circulations = _circulations(geometry, form)
    x, y = centres[:, :2].T * count / period
    waves = np.arange(-highest, highest + 1)
    series = np.fft.fft2(_spread(geometry.comm, x, y, circulations, (count, count)))[np.ix_(waves, waves)]
    sizes = np.hypot(waves[:, None], waves).ravel()
    shares = np.bincount(np.rint(sizes).astype(int), abs(series).ravel() ** 2 * (sizes > 0) / np.maximum(sizes, 1) ** 2)

    tails, heads = patch.points[geometry.own_ends.T]
    momentum = total(geometry.comm, (geometry.own_weight * form) @ chords(tails, heads, period))
    of_mean = float(momentum @ momentum) / (2 * period**2)
    energies = _summing_to(geometry.inner(form, form) / 2 - of_mean, shares)
    energies[0] = of_mean
    return {"wavenumber": 2 * np.pi / period * np.arange(len(energies)), "energy": energies}


def _by_scale(geometry: Geometry, form: Array, method: str) -> dict[str, Array]:
    """In bands of the wavenumbers k of the surface's own modes, for which −rot rot v = k² v. The first is harmonic.

    A mode between the middles of two bands is shared between them. That makes a band's energy a continuous function of
    the operator, which Lanczos's method gives without any mode being computed (Golub and Meurant, 2010).
    """
    comm, facts, points = geometry.comm, geometry.patch.facts, geometry.patch.points
    extent = total(comm, [points.max(axis=0, initial=-np.inf), -points.min(axis=0, initial=np.inf)], MPI.MAX).sum(
        axis=0
    )
    lowest, highest = 1 / norm(extent), 2 * np.pi * np.sqrt(facts.vertices / facts.area)
    first, last = np.round(_BANDS_PER_OCTAVE * np.log2([lowest, highest])).astype(int)
    middles = np.append(0, 2 ** (np.arange(first, last + 1) / _BANDS_PER_OCTAVE))

    # The operator 1 / (1 + k²/shift) resolves both ends of the range alike, however short the shortest edge is.
    shift = lowest * highest
    factors, energies = _lanczos(
        geometry, Viscous(geometry, method, shift), form, int(_STEPS_PER_RANGE * np.sqrt(highest / lowest))
    )
    wavenumbers = np.sqrt(shift * (1 / factors.clip(1e-30, 1) - 1))
    bands = np.interp(wavenumbers, middles, np.arange(len(middles)))
    overlaps = np.maximum(1 - abs(bands - np.arange(len(middles))[:, None]), 0)
    return {"wavenumber": middles, "energy": overlaps @ energies}


def _lanczos(geometry: Geometry, smooth: Viscous, form: Array, steps: int) -> tuple[Array, Array]:
    """Eigenvalues of u → smooth(W u), and the energies that `form` has in them, as the nodes and weights of Gauss."""
    squared_norm = geometry.inner(form, form)
    if not squared_norm:
        return np.ones(1), np.zeros(1)
    now, before, diagonal, beside = form / np.sqrt(squared_norm), 0 * form, [], [0.0]
    for _ in range(steps):
        after = smooth(geometry.own_weight * now) - beside[-1] * before
        diagonal.append(geometry.inner(after, now))
        after -= diagonal[-1] * now
        beside.append(np.sqrt(geometry.inner(after, after)))
        if beside[-1] < 1e-10:
            break
        now, before = after / beside[-1], now
    nodes, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside[1:-1]), lapack_driver="stev")
    return nodes, squared_norm / 2 * vectors[0] ** 2
