"""The one warning that a mesh is too poor for a run, with the `h` that cures it. All of it is collective."""

import math

import numpy as np

from psurfns.dec.geometry import Geometry
from psurfns.expressions import Expression
from psurfns.mesh.limits import AREA_PER_H_SQUARED
from psurfns.mesh.measures import dot
from psurfns.mesh.triangles import opposite_angles
from psurfns.parallel.collective import total, warn
from psurfns.support.text import rounded_down

ENERGY_ERROR = 0.05  # the share by which the initial energy may be off
SLIVER_ANGLE = 10  # degrees, after the flips
SLIVER_SHARE = 0.03  # of the area
WALL_SHARE = 0.25  # of the area, in triangles with no smooth vertex; CAD parts have a half or more
SIZES_PER_H = 20  # h = √(area/4π) / 20 gave the initial energy within 3 % on CAD parts, scans and a cortex
AIMED_ERROR = 0.02  # in the energy, of the h that is advised
RADIANS_PER_H = 0.5  # of a wave, at which its energy is off by less than that


def judge_mesh(geometry: Geometry, key: str = "", held: float = 1.0, stream_function: Expression | None = None) -> bool:
    """Warn if the mesh is too poor, and return whether it is.

    `held` is the share of its energy that the initial field `key` has on the mesh. If it is the flow of a
    `stream_function`, that tells how fine a mesh it needs, however badly this one resolves it.
    """
    facts = geometry.patch.facts
    faults = _faults_of_triangles(geometry)
    present = math.sqrt(facts.area / facts.faces / AREA_PER_H_SQUARED)
    h = min(math.sqrt(facts.area / (4 * math.pi)) / SIZES_PER_H, present) if faults else present
    if abs(held - 1) > ENERGY_ERROR:
        if not faults:
            # At a crease the error falls only in proportion to h.
            has_creases = total(geometry.comm, geometry.at_creases.sum()) > 0
            h *= (AIMED_ERROR / min(abs(held - 1), 1)) ** (1 if has_creases else 0.5)
        if stream_function is not None and (wavenumber := _wavenumber(geometry, stream_function)):
            h = min(h, RADIANS_PER_H / wavenumber)
        subject = f"too {'poor' if faults else 'coarse'} for {key}"
        faults.append(f"it holds {held:.0%} of that flow's energy")
    elif faults:
        subject = "too poor"
    else:
        return False
    h *= 2 ** facts.source.get("refine", 0)
    replaced = "".join(f" in place of {size}" for size in ("subdivisions", "cells") if size in facts.source)
    advice = f"Set h = {rounded_down(h):.2g} under [surface]{replaced}"
    warn(geometry.comm, f"the mesh is {subject}: {'; '.join(faults)}. {advice}")
    return True


def _faults_of_triangles(geometry: Geometry) -> list[str]:
    """A mesh that psurfns made has none that another h would cure."""
    patch, owned = geometry.patch, geometry.faces.owned
    if patch.facts.source.keys() & {"shape", "h", "keep"}:
        return []
    is_sliver = opposite_angles(geometry.sides()[:owned]).min(axis=1) < math.radians(SLIVER_ANGLE)
    is_wall = ~patch.smooth[patch.mesh.faces[:owned]].any(axis=1)
    slivers, walls = total(geometry.comm, np.stack([is_sliver, is_wall]) @ geometry.area[:owned]) / patch.facts.area
    faults = [f"slivers cover {slivers:.0%} of its area"] if slivers > SLIVER_SHARE else []
    return faults + [f"{walls:.0%} of its area has no vertex away from sharp edges"] * bool(walls > WALL_SHARE)


def _wavenumber(geometry: Geometry, stream_function: Expression) -> float:
    """The root of the ratio of the mean squares of ψ's second and first derivatives along the surface, or 0."""
    owned = geometry.vertices.owned
    points, normals = geometry.patch.points[:owned], geometry.patch.normals[:owned]
    along = np.eye(3) - normals[:, :, None] * normals[:, None, :]
    with np.errstate(all="ignore"):
        first = np.cross(normals, stream_function.gradient(points, check=False))
        second = (along @ stream_function.hessian(points, check=False) @ along).reshape(-1, 9)
        squares = np.nan_to_num([dot(second, second), dot(first, first)], posinf=0)
    curvature, slope = total(geometry.comm, squares @ geometry.voronoi_area[:owned])
    return math.sqrt(curvature / slope) if slope > 0 and curvature < math.inf else 0.0
