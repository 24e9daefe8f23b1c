"""From a surface to a mesh that is ready to run on: refine it, flip it, and say how to sample fields on it.

A team does this in slabs. Only its leader ever holds a whole mesh, and that is the one before refinement.
"""

import math
from dataclasses import asdict, replace
from itertools import chain
from typing import Any

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.boundary import loop_sizes, membership, vertex_components
from psurfns.mesh.boundary_splitting import with_sound_boundary
from psurfns.mesh.flips import Flipper
from psurfns.mesh.intrinsic import SlabTriangulation
from psurfns.mesh.limits import check_size
from psurfns.mesh.measures import in_chunks
from psurfns.mesh.normals import face_normals, vertex_normals
from psurfns.mesh.prepared import MeshFacts, PreparedMesh
from psurfns.mesh.samples import sample_arrays
from psurfns.mesh.surface import Surface, chords, scattered
from psurfns.mesh.team import ALONE, Team
from psurfns.mesh.triangles import areas
from psurfns.support.arrays import Array
from psurfns.support.checksum import fingerprint_of_pieces

_SOLID = 1e-7  # a triangle with less area, over its longest side squared, has no circumcircle to speak of
_SYMMETRY_TRIANGLES = 50_000  # the search looks at no more, so it is not refined beyond these


def prepare(
    surface: Surface | None, source: dict[str, Any] | None = None, times: int = 0, team: Team = ALONE
) -> PreparedMesh:
    """Collective. Refine the leader's surface so many times, and make every weight non-negative.

    The geometry, the vertices and the triangles are kept, but an open mesh may gain vertices after the others: see
    `boundary_splitting`. The result holds this member's slabs.
    """
    with team.collective_errors():
        if surface:
            check_size(len(surface.points), "the mesh")
    labels = vertex_components(surface.triangles) if surface else None
    anchors = team.by_leader(lambda: _first_of_each(labels))
    fine = _refined(surface, times, team)
    unmended = team.count(fine.points)
    fine, flipper = with_sound_boundary(fine, team)
    given, mesh, fingerprint = flipper.unflipped, flipper.mesh, _fingerprint(fine, team)
    fine = replace(fine, triangles=fine.triangles[:0].copy())  # `given` has them in half the space
    _require_area(fine, mesh)
    quality = _quality(flipper)
    of_faces = face_normals(fine, given)
    normals, smooth = vertex_normals(fine, given, of_faces, flipper.unflipped_angles)
    flipper.release_geometry()
    samples = sample_arrays(flipper, normals if fine.smooth_formula else of_faces, bool(fine.smooth_formula))
    del flipper, of_faces

    component = np.zeros(len(smooth), np.int32)
    if len(anchors) > 1:
        of_given_faces = labels[surface.triangles[:, 0]] if surface and labels is not None else None
        component = _components(given, of_given_faces, times)
    arrays = {
        "points": fine.points,
        "triangles": given.faces,
        "normals": normals,
        "smooth": smooth.astype(np.int8),
        "component": component,
        "edges": mesh.edges,
        "lengths": mesh.lengths,
        "faces": mesh.faces,
        "face_edges": mesh.face_edges,
        "face_signs": mesh.face_signs,
        **samples,
        **_shape_arrays(fine, given, mesh),
    }
    boundary_facts, boundary_arrays = _boundary(fine, mesh)
    facts = MeshFacts(
        vertices=mesh.vertex_count,
        edges=mesh.edge_count,
        faces=mesh.face_count,
        samples=team.count(arrays["sample_weights"]),
        components=len(anchors),
        repairs=list(fine.repairs),
        period=float(fine.period),
        anchors=anchors,
        symmetries=team.by_leader(lambda: _symmetries(surface, labels, times, is_open=bool(boundary_facts))),
        fingerprint=fingerprint,
        source=source or {},
        **quality,
        **boundary_facts,
        added_vertices=mesh.vertex_count - unmended,
        fidelity=asdict(fine.fidelity) if fine.fidelity else {},
    )
    return PreparedMesh(facts, arrays | boundary_arrays)


def prepared_fingerprint(surface: Surface | None, times: int = 0, team: Team = ALONE) -> str:
    """Collective. The fingerprint that `prepare` would give."""
    return _fingerprint(with_sound_boundary(_refined(surface, times, team), team)[0], team)


def _refined(surface: Surface | None, times: int, team: Team) -> Surface:
    if not times:
        return scattered(surface, team)
    from psurfns.mesh.refinement import refine  # the fits need more of SciPy

    return refine(surface, times, team)


def _fingerprint(surface: Surface, team: Team) -> str:
    points, triangles = surface.points.astype("<f8", copy=False), surface.triangles.astype("<i4")
    found = fingerprint_of_pieces(chain(team.in_turn(points), team.in_turn(triangles)))
    return team.by_leader(lambda: found)


def _require_area(surface: Surface, mesh: SlabTriangulation) -> None:
    flat = np.flatnonzero(~(areas(mesh.sides) > 0))
    if count := mesh.team.count(flat):
        point = mesh.common_at_vertices(surface.points, mesh.team.gather(mesh.faces[flat[:1], 0]))[0]
        place = ", ".join(f"{x:.6g}" for x in point)
        raise InputError(f"{count} faces have no area that flips can remove, one at ({place}); remesh there")


def _quality(flipper: Flipper) -> dict[str, Any]:
    """The facts that describe the user's own triangles."""
    team, sides, angles = flipper.mesh.team, flipper.unflipped.sides, flipper.unflipped_angles
    area = areas(sides)
    return {
        "area": _exact_sum(area, team),
        "h": team.largest(in_chunks(_diameters, sides, area).max(initial=0)),
        "smallest_angle": math.degrees(-team.largest(-angles.min(initial=np.pi))),
        "largest_angle": math.degrees(team.largest(angles.max(initial=0))),
        "negative_weights": flipper.negative_weights,
        "flips": flipper.flips,
    }


def _diameters(sides: Array, area: Array) -> Array:
    a, b, c = sides.T
    longest = np.maximum(np.maximum(a, b), c)
    return np.divide(a * b * c, 2 * area, out=longest, where=area > _SOLID * longest**2)


def _exact_sum(values: Array, team: Team) -> float:
    """Non-negative numbers are summed as integers of two 32-bit digits, so that their order does not matter."""
    exponent = math.frexp(team.largest(values.max(initial=0)))[1] - 32
    fractions, wholes = np.modf(values * 2.0**-exponent)
    high, low = team.total(np.array([digits.astype(np.int64).sum() for digits in (wholes, fractions * 2.0**32)]))
    return math.ldexp((int(high) << 32) + int(low), exponent - 32)


def _first_of_each(labels: Array | None) -> list[int]:
    """Components are numbered by their first vertices."""
    assert labels is not None
    return np.flatnonzero(np.diff(np.maximum.accumulate(labels), prepend=-1)).tolist()


def _components(mesh: SlabTriangulation, of_given_faces: Array | None, times: int) -> Array:
    """A slab of the vertices' components, from those of the leader's triangles before refinement."""
    team, rows = mesh.team, mesh.team.slab(mesh.face_count)
    slab = team.scatter(of_given_faces)
    parents, count = np.arange(rows.start, rows.stop) >> 2 * times, team.count(slab)
    labels = np.full(len(parents), -1, dtype=np.int32)  # not yet known on the faces that mend the boundary
    labels[parents < count] = team.select(count, parents[parents < count]).fetch(slab)
    component, corners = np.full(team.size_of_slab(mesh.vertex_count), -1, dtype=np.int32), mesh.faces
    while team.count(labels):
        known = labels >= 0
        team.select(mesh.vertex_count, corners[known].ravel()).put(component, np.repeat(labels[known], 3))
        corners = corners[~known]
        labels = team.select(mesh.vertex_count, corners.ravel()).fetch(component).reshape(-1, 3).max(axis=1)
    return component


def _symmetries(surface: Surface | None, labels: Array | None, times: int, is_open: bool) -> list[list[list[float]]]:
    """Those of the given surface, so that all its levels agree; or else those of its first level, which is rounder."""
    from psurfns.mesh.symmetry import find_symmetries

    assert surface is not None and labels is not None
    found = find_symmetries(surface, labels, may_be_open=is_open)
    is_missing, is_small = ~found.any(axis=(1, 2)), 4 * len(surface.triangles) <= _SYMMETRY_TRIANGLES
    # Refinement takes a polygon of 12 sides for a circle, where the search needs 16.
    if times and is_missing.any() and is_small and (is_open or surface.formula is None):
        finer = _refined(surface, 1, ALONE)
        found[is_missing] = find_symmetries(finer, vertex_components(finer.triangles), is_open)[is_missing]
    return [rows[rows.any(axis=1)].tolist() for rows in found]


def _shape_arrays(surface: Surface, given: SlabTriangulation, mesh: SlabTriangulation) -> dict[str, Array]:
    """The arrays that only a mesh with a formula has, or a periodic one."""
    team, formula, arrays = mesh.team, surface.formula, {}
    if formula is not None:
        points, places = team.table(surface.points, mesh.vertex_count, mesh.edges)

        def curvature(ends: Array) -> Array:
            tails, heads = (points.take(end, axis=0) for end in ends.T)
            return formula.curvature(tails + chords(tails, heads, surface.period) / 2)

        with team.collective_errors():
            arrays["exact_curvature"] = in_chunks(curvature, places)
    if surface.period:
        table, places = team.table(surface.points, mesh.vertex_count, given.faces)
        extents = in_chunks(lambda corners: np.ptp(table.take(corners.T, axis=0), axis=0).max(axis=1), places)
        arrays["drawn_triangles"] = team.evened(given.faces[extents <= surface.period / 2])
    return arrays


def _boundary(surface: Surface, mesh: SlabTriangulation) -> tuple[dict[str, Any], dict[str, Array]]:
    """The facts and the arrays that only an open mesh has."""
    outer = mesh.on_boundary()
    edges = mesh.team.gather(mesh.edges[outer])
    if not len(edges):
        return {}, {}
    inside = membership(surface.boundaries, mesh.edges[outer])
    sizes = mesh.team.total(inside.sum(axis=0))
    present = sizes > 0
    parts = np.zeros((len(outer), max(1, -(-present.sum() // 8))), dtype=np.uint8)
    if present.any():
        parts[outer] = np.packbits(inside[:, present], axis=1, bitorder="little")
    facts = {
        "boundary_edges": len(edges),
        "boundary_loops": loop_sizes(edges),
        "boundary_names": [name for name, there in zip(surface.boundaries, present, strict=True) if there],
        "boundary_sizes": sizes[present].tolist(),
    }
    return facts, {"on_boundary": outer.astype(np.int8), "edge_parts": parts}
