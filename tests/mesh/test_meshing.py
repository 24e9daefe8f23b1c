"""Every meshed shape is closed, outward, Delaunay and within h, and has the right topology."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from psurfns.errors import InputError
from psurfns.expressions import Expression
from psurfns.mesh.measures import area_vectors, diameters, dot, norm, unit
from psurfns.mesh.shapes import contour
from psurfns.mesh.shapes.catalogue import build_shape

R2 = "(x^2 + y^2 + z^2)"
LEMNISCATE = f"{R2}^2 - 2*(x^2 - y^2 - z^2)"  # two lobes that meet at the origin


def level_set(text, reach, h):
    function = Expression(text, key="surface.level_set")
    return build_shape("level-set", {"level_set": function, "bounds": ((-reach,) * 3, (reach,) * 3), "h": h})


def checked_topology(surface, h):
    """The number of components and the total genus, after checking all that a mesh must satisfy."""
    count, corners = len(surface.points), surface.points[surface.triangles]
    sides = (surface.triangles.ravel(), np.roll(surface.triangles, -1, axis=1).ravel())
    uses = coo_matrix((np.ones(len(sides[0])), sides), (count, count)).tocsr()
    assert uses.max() == 1 and (uses != uses.T).nnz == 0

    normals = area_vectors(corners)
    tips = np.roll(corners, 1, axis=1)
    cotangents = dot(corners - tips, np.roll(corners, -1, axis=1) - tips) / (2 * norm(normals))[:, None]
    weights = coo_matrix((cotangents.ravel(), sides), (count, count))
    assert (weights + weights.T).data.min() > 0
    assert diameters(corners).max() <= h
    outward = surface.formula.normals(corners.mean(axis=1) if surface.creased else surface.points)
    assert dot(normals, outward if surface.creased else outward[surface.triangles].sum(axis=1)).min() > 0
    components = connected_components(uses)[0]
    return components, components - (count - len(corners) / 2) / 2


@pytest.mark.parametrize(
    ("name", "parameters", "genus"),
    [
        ("sphere", {"radius": 1, "h": 0.3}, 0),
        ("torus", {"major_radius": 2, "minor_radius": 0.5, "h": 0.2}, 1),
        ("torus", {"major_radius": 2, "minor_radius": 0.05, "h": 5}, 1),
        ("torus", {"major_radius": 1, "minor_radius": 0.5, "h": 5}, 1),
        ("torus", {"major_radius": 1, "minor_radius": 0.95, "h": 0.5}, 1),
        ("ellipsoid", {"semi_axes": (0.1, 0.1, 1.5), "h": 100}, 0),
        ("biconcave", {"a": 0.72, "c": 0.75, "h": 100}, 0),
        ("biconcave", {"a": 0.72, "c": 0.5, "h": 0.2}, 1),
    ],
)
def test_a_shape_has_a_valid_mesh_of_its_genus_however_coarse_h_is(name, parameters, genus):
    assert checked_topology(build_shape(name, parameters), parameters["h"]) == (1, genus)


@pytest.mark.parametrize(
    ("text", "reach", "components", "genus"),
    [
        pytest.param("2*y*(y^2-3*x^2)*(1-z^2) + (x^2+y^2)^2 - (9*z^2-1)*(1-z^2)", 2.5, 1, 2, id="pretzel"),
        pytest.param(f"({R2}^2 - x^4 - y^4 - z^4)/2 + 4*x*y*z + 1.5*({R2} - 1.5)^2 - 0.3", 2, 1, 3, id="cage"),
        pytest.param("x^4 - 5*x^2 + y^4 - 5*y^2 + z^4 - 5*z^2 + 11.8", 3, 1, 5, id="tanglecube"),
        pytest.param("min((x-1)^2 + y^2 + z^2 - 0.8, (x+1)^2 + y^2 + z^2 - 1e-4)", 3, 2, 0, id="speck"),
        pytest.param(f"({R2} - 1) * ({R2} - 0.3)", 1.5, 2, 0, id="cavity"),
        pytest.param("x^8 + y^8 + z^8 - 1", 2, 1, 0, id="rounded cube"),
        pytest.param(f"{LEMNISCATE} - 1e-4", 2, 1, 0, id="thin neck"),
        pytest.param(f"{LEMNISCATE} + 1e-4", 2, 2, 0, id="narrow gap"),
        pytest.param("max(abs(x), max(abs(y), abs(z))) - 1", 2, 1, 0, id="cube"),
    ],
)
def test_a_level_set_has_a_valid_mesh_of_its_topology(text, reach, components, genus):
    assert checked_topology(level_set(text, reach, 0.5), 0.5) == (components, genus)


@pytest.mark.parametrize("h", [0.53, 0.56, 0.62, 0.68])
def test_the_edges_on_a_crease_have_positive_weights_although_they_cannot_flip(h):
    assert checked_topology(level_set("max(abs(x), max(abs(y), abs(z))) - 1", 2, h), h) == (1, 0)


@pytest.mark.parametrize(
    ("text", "reach"),
    [
        pytest.param(f"{R2} - 1", 1, id="touching its bounds"),
        pytest.param(f"{R2} - 1", 1000, id="loose bounds"),
        pytest.param(f"1e-200 * ({R2} - 1)", 2, id="tiny values"),
        pytest.param(f"exp(40*{R2}) - exp(40)", 3, id="overflow outside"),
        pytest.param(f"sqrt({R2} - 0.75) - 0.5", 2, id="undefined inside"),
        pytest.param(f"0.5 - sqrt(1.25 - {R2})", 2, id="undefined outside"),
        pytest.param(f"1 - 1/{R2}", 2, id="pole"),
    ],
)
def test_any_formula_for_the_unit_sphere_gives_the_unit_sphere(text, reach):
    surface = level_set(text, reach, 0.4)
    assert checked_topology(surface, 0.4) == (1, 0)
    np.testing.assert_allclose(norm(surface.points), 1, rtol=1e-14)
    np.testing.assert_allclose(surface.formula.curvature(0.99 * surface.points), 1, rtol=1e-10)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("ellipsoid", {"semi_axes": (0.5, 0.5, 1.5)}), ("biconcave", {"a": 0.72, "c": 0.75})],
)
def test_the_papers_shapes_get_regular_meshes_no_finer_than_needed(name, parameters):
    surface = build_shape(name, {**parameters, "h": 0.04})
    assert checked_topology(surface, 0.04) == (1, 0)
    corners = surface.points[surface.triangles]
    sides = corners - np.roll(corners, 1, axis=1)
    angles = np.degrees(np.arccos(-dot(unit(sides), np.roll(unit(sides), 1, axis=1))))
    assert norm(sides).mean() > 0.7 * 0.04
    assert angles.min() > 35 and angles.max() < 90
    assert np.mean(np.bincount(surface.triangles.ravel()) == 6) > 0.98


@settings(max_examples=3, deadline=None, derandomize=True, database=None)
@given(st.tuples(*[st.floats(0.5, 1.5)] * 3), st.floats(0.15, 0.6), st.floats(-6, 6))
def test_scaling_an_ellipsoid_and_h_scales_its_mesh(semi_axes, h, exponent):
    scale = 10**exponent
    surface = build_shape("ellipsoid", {"semi_axes": semi_axes, "h": h})
    scaled = build_shape("ellipsoid", {"semi_axes": scale * np.array(semi_axes), "h": scale * h})
    assert checked_topology(surface, h) == (1, 0)
    np.testing.assert_array_equal(scaled.triangles, surface.triangles)
    np.testing.assert_allclose(scaled.points / scale, surface.points, atol=1e-9)


def test_every_run_gives_the_same_mesh():
    first, second = (level_set("x^4 + y^2 + z^2 + x*y - 1", 2, 0.4) for _ in range(2))
    np.testing.assert_array_equal(first.points, second.points)
    np.testing.assert_array_equal(first.triangles, second.triangles)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{R2} + 1", "empty"),
        (f"{R2} - 4.1", "leaves surface.bounds"),
        ("z", "leaves surface.bounds"),
        (f"1 - {R2}", "inside out"),
        (LEMNISCATE, r"singular near \(0, 0, 0\)"),
        (f"({R2} - 1)^3", "singular"),
        (f"{R2} - 1 + sqrt(x)", "not finite"),
    ],
)
def test_a_level_set_that_is_no_closed_surface_is_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=f"surface.level_set.*{cause}"):
        level_set(text, 2, 0.5)


def test_a_sheet_too_thin_to_resolve_is_refused(monkeypatch):
    monkeypatch.setattr(contour, "BUDGETS", (1000,))
    with pytest.raises(InputError, match="surface.level_set.*too thin"):
        level_set("x^2 + y^2 + (z/0.05)^2 - 1", 1, 0.5)


def test_creases_that_cannot_be_followed_are_reported(monkeypatch):
    monkeypatch.setattr("psurfns.mesh.shapes.sharpening.with_creases", lambda *_: None)
    (report,) = level_set("max(abs(x), max(abs(y), abs(z))) - 1", 2, 0.5).repairs
    assert "bevelled the level set's creases, as near (" in report
