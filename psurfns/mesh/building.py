"""From the [surface] table of a case to its triangles.

Readers and meshers are imported when needed, since most runs and most ranks need few of them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from psurfns.case import SurfaceSettings
from psurfns.case.tables.surface import is_prepared
from psurfns.errors import InputError
from psurfns.mesh.limits import AREA_PER_H_SQUARED
from psurfns.mesh.measures import area_vectors, norm
from psurfns.mesh.surface import Surface
from psurfns.support.long_work import long_work

_FEWEST_TRIANGLES = 500
_SIZES = (1e-60, 1e60)  # beyond these, the fourth powers of lengths in Heron's formula leave the range of floats


_coarsest: ContextVar[list[Surface] | None] = ContextVar("coarsest", default=None)


@contextmanager
def reusing_the_coarsest() -> Iterator[None]:
    """In the block all surfaces differ only in `refine`, so what is refined is built once."""
    token = _coarsest.set([])
    try:
        yield
    finally:
        _coarsest.reset(token)


def build_coarsest(settings: SurfaceSettings, read: Callable[[], Surface] | None = None) -> Surface:
    """The shape, file or arrays, or else what `read` gives, changed as the keys other than `refine` say."""
    known = _coarsest.get()
    surface = known[0] if known else _built(settings, read)
    if known == []:
        known.append(surface)
    # Refinement brings the mesh nearer to a formula than was measured.
    return replace(surface, fidelity=None) if settings.refine and surface.smooth_formula else surface


def _built(settings: SurfaceSettings, read: Callable[[], Surface] | None) -> Surface:
    def given(settings: SurfaceSettings) -> Surface:
        return _scaled(read() if read else given_surface(settings), settings.scale)

    def made_with(h: float) -> Surface:
        if settings.shape is None:
            return _remeshed(first, replace(settings, h=h))
        parameters = {key: value for key, value in settings.parameters.items() if key not in ("subdivisions", "cells")}
        finer = replace(settings, parameters=parameters | {"h": h})
        return _remeshed(given(finer), finer)

    with long_work():
        surface = _remeshed(first := given(settings), settings)
        if surface.fidelity is None:
            return surface
        from psurfns.mesh.remeshing.better_size import with_better_h

        return with_better_h(surface, made_with)


def _remeshed(surface: Surface, settings: SurfaceSettings) -> Surface:
    h = settings.h or settings.parameters.get("h")
    if surface.period and settings.keep is not None and not surface.boundaries:
        from psurfns.mesh.remeshing.seams import keep_periodic_part

        return keep_periodic_part(surface.period, settings.keep, h or _typical_h(surface))
    if surface.period and (settings.keep is not None or settings.h is not None):
        raise InputError('a prepared flat torus cannot be remeshed: give these keys with shape = "flat-torus"')
    if settings.keep is not None:
        from psurfns.mesh.remeshing.cutting import keep_part

        return keep_part(surface, settings.keep, h or _typical_h(surface))
    if settings.h is not None:
        from psurfns.mesh.remeshing.remesher import remesh

        return remesh(surface, settings.h)
    return surface


def _typical_h(surface: Surface) -> float:
    """The h at which remeshing keeps the number of triangles, but no coarser than resolves a sphere."""
    area = surface.period**2 or float(norm(area_vectors(surface.points[surface.triangles])).sum())
    return float(np.sqrt(area / max(len(surface.triangles), _FEWEST_TRIANGLES) / AREA_PER_H_SQUARED))


def holes_can_be_filled(settings: SurfaceSettings) -> bool:
    """Whether adding `fill_holes = true` would close this open surface. The only sure way to know is to try."""
    if settings.shape or settings.keep or is_prepared(settings.file):
        return False
    try:
        given_surface(replace(settings, fill_holes=True))
    except InputError:
        return False
    return True


def given_surface(settings: SurfaceSettings) -> Surface:
    """The shape, or the repaired file or arrays."""
    if settings.shape is not None:
        from psurfns.mesh.shapes.catalogue import build_shape

        return build_shape(settings.shape, settings.parameters)
    if settings.file is not None:
        from psurfns.mesh.formats import read_surface

        return read_surface(settings.file, fill_holes=settings.fill_holes)
    from psurfns.mesh.repair import repair

    return repair(*settings.arrays or (), fill_holes=settings.fill_holes)


def _scaled(surface: Surface, scale: float) -> Surface:
    if scale == 1:
        return surface
    size = scale * float(np.ptp(surface.points, axis=0).max())
    if not _SIZES[0] < size < _SIZES[1]:
        raise InputError(
            f"surface.scale = {scale:g} makes the surface {size:.3g} across, which is too far from 1 to compute "
            "with; choose other units"
        )
    return replace(surface, points=scale * surface.points, period=scale * surface.period)
