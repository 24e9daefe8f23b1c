"""The remesher ends, keeps the genus, measures truly what it did to the shape, and warns with an h that works."""

import logging
import signal

import numpy as np
import pytest
from awkward_bodies import KINDS, ball, twig
from hypothesis import given, settings
from hypothesis import strategies as st
from polyhedra import CUBE_POINTS, CUBE_TRIANGLES, areas, voxel_ball
from sheets import built, squares
from support import finish, launch, tables, write_case

import psurfns
from psurfns.kernels import locating
from psurfns.mesh.curved.patches import place
from psurfns.mesh.measures import diameters, dot, norm
from psurfns.mesh.preparation import prepare
from psurfns.mesh.remeshing import better_size
from psurfns.mesh.remeshing.measuring import measured
from psurfns.mesh.surface import Surface
from psurfns.support import long_work


def distances(points, surface):
    """From each point to the nearest triangle, by trying all planes and all sides."""
    corners = surface.points[surface.triangles]
    sides, offsets = np.roll(corners, -1, axis=1) - corners, points[:, None, None] - corners
    along = np.clip(dot(offsets, sides) / dot(sides, sides), 0, 1)
    to_sides = norm(offsets - along[..., None] * sides).min(axis=2)
    normals = np.cross(sides[:, 0], sides[:, 1])
    is_above = (dot(offsets, np.cross(normals[:, None], sides)) > 0).all(axis=2)
    return np.where(is_above, np.abs(dot(offsets[:, :, 0], normals)) / norm(normals), to_sides).min(axis=1)


def scattered_on(surface, count, random):
    corners = surface.points[random.choice(surface.triangles, count)]
    return np.einsum("nk,nkx->nx", random.dirichlet([0.3] * 3, count), corners)


def check_remeshing(kind, seed, most_vertices):
    random = np.random.default_rng(seed)
    arrays = KINDS[kind](random) | {"scale": 10 ** random.uniform(-6, 6)}
    old = built(**arrays)
    size, area = np.ptp(old.points, axis=0).max(), areas(old).sum()
    h = max(size / (5 * 20 ** random.random()), min(np.sqrt(2 * area / most_vertices), size / 5))
    new = built(**arrays, h=h)
    before, after, found = prepare(old).facts, prepare(new).facts, new.fidelity
    assert (after.components, after.genus) == (before.components, before.genus)
    assert diameters(new.points[new.triangles]).max() < 1.001 * h
    assert found.area_change == pytest.approx(after.area / area - 1, abs=1e-9)
    for reported, here, there in ((found.to_given, new, old), (found.from_given, old, new)):
        assert distances(scattered_on(here, 20, random), there).max() <= max(1.05 * reported, h / 2)
    if not found.keeps_shape:
        assert found.better_h < h and built(**arrays, h=found.better_h).fidelity.keeps_shape


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 10**6))
def test_an_awkward_body_keeps_its_genus_and_its_shape_or_is_given_an_h_that_does(kind, seed):
    check_remeshing(kind, seed, 500)


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(25))
def test_so_do_many_more_at_any_h_down_to_a_hundredth_of_their_size(kind, seed):
    check_remeshing(kind, seed, np.inf)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_nearest_place_among_slivers_and_triangles_of_any_size(seed):
    random = np.random.default_rng(seed)
    corners = random.normal(size=(150, 1, 3)) + random.normal(size=(150, 3, 3)) * 10 ** random.uniform(
        -4, 0, (150, 3, 1)
    )
    points = random.normal(size=(200, 3))
    faces, weights, found = locating.Boxes(corners.reshape(-1, 3)).nearest(points)
    np.testing.assert_allclose(found, distances(points, Surface(corners.reshape(-1, 3), np.arange(450).reshape(-1, 3))))
    np.testing.assert_allclose(norm(np.einsum("nk,nkx->nx", weights, corners[faces]) - points), found)
    bulges = random.normal(size=(150, 12, 3))
    feet = locating.interpolate(corners.reshape(-1, 3), faces, weights)
    raised = locating.raised(feet, bulges.reshape(-1, 3), faces, weights)
    np.testing.assert_allclose(raised, place(corners[faces], bulges[faces], weights), atol=1e-14)


def test_a_distance_is_found_where_it_lies_far_from_any_vertex():
    """The middle of a large hole is 0.4 from the frame that is left, although all vertices lie on both meshes."""
    whole, grid = squares(1), squares(10)
    frame = Surface(
        grid.points, grid.triangles[np.abs(grid.points[grid.triangles].mean(axis=1) - 0.5)[:, :2].max(axis=1) > 0.4]
    )
    found = measured(frame, whole, 0.1).fidelity
    assert found.to_given < 1e-15 and 0.4 / 1.05 <= found.from_given <= 0.4
    assert found.area_change == pytest.approx(-0.64)


def test_a_formula_is_measured_against_its_true_area_and_shape():
    surface = built(shape="ellipsoid", semi_axes=[1, 1, 1], h=0.3)
    corners = surface.points[surface.triangles]
    sagitta = 1 - np.sqrt(1 - diameters(corners).max() ** 2 / 4)
    assert surface.fidelity.area_change == pytest.approx(areas(surface).sum() / (4 * np.pi) - 1, rel=0.02)
    assert surface.fidelity.to_given == pytest.approx(sagitta, rel=0.15)


@pytest.mark.parametrize("keys", [{"h": 0.3}, {"refine": 2}])
@pytest.mark.parametrize("seed", [1, 4, 7])
def test_a_crooked_twig_does_not_swell_between_its_far_apart_vertices(seed, keys):
    arrays = twig(np.random.default_rng(seed))
    assert areas(built(**arrays, **keys)).sum() < (1.02 if "h" in keys else 1.1) * areas(built(**arrays)).sum()


def test_a_fit_that_rises_beyond_the_tolerance_is_flattened_and_that_is_told():
    new = built(**ball(3), h=0.04)
    assert new.fidelity.keeps_shape and "flattened on 100 % of the area" in new.fidelity.describe()
    assert "flattened" not in built(**ball(6), h=0.2).fidelity.describe()


def test_an_h_that_is_too_costly_to_try_is_estimated_and_keeps_a_thin_tube(monkeypatch):
    monkeypatch.setattr(better_size, "MOST_TRIED_VERTICES", 0)
    tube = built(shape="torus", major_radius=1, minor_radius=0.03, h=0.03)
    arrays = {"points": tube.points, "triangles": tube.triangles}
    found = built(**arrays, h=0.6).fidelity
    assert found.area_change < -0.1 and "should keep" in found.warning()
    assert built(**arrays, h=found.better_h).fidelity.keeps_shape


@pytest.mark.mpi
def test_a_run_reports_the_figures_and_warns_in_its_summary_until_the_advice_is_followed(shared_path, caplog):
    def warnings(name, h):
        case = tables(surface=ball(6) | {"h": h}, time={"end": 0}, output={"directory": shared_path / name})
        return [text for text in psurfns.run(psurfns.case_from_mapping(case))["warnings"] if "given surface" in text]

    caplog.set_level(logging.INFO, "psurfns")
    (warning,) = warnings("coarse", 0.8)
    assert warning.endswith("keeps the shape") and "area -" in warning
    assert not warnings("advised", float(warning.split()[-4]))


def test_smoothing_voxels_away_counts_as_a_change_of_shape(monkeypatch):
    monkeypatch.setattr(better_size, "MOST_TRIED_VERTICES", 0)
    points, triangles = voxel_ball(9.3)
    assert built(points=points, triangles=triangles, h=2).fidelity.area_change == pytest.approx(-1 / 3, abs=0.03)


def test_a_rough_thin_branch_is_not_smoothed_since_that_would_shrink_it_to_a_line():
    arrays = twig(np.random.default_rng(0), sides=4, rings=150, radius=0.4)
    new = built(**arrays, h=4)
    assert new.fidelity.keeps_shape and not any("smoothed" in line for line in new.repairs)


def test_long_work_tells_its_stage_and_short_work_is_silent(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "psurfns")
    for seconds, lines in ((1e9, 0), (0, 1)):
        monkeypatch.setattr(long_work, "LONG", seconds)
        built(points=CUBE_POINTS, triangles=CUBE_TRIANGLES, h=0.5)
        assert len(caplog.messages) == lines
    assert caplog.messages[0].startswith("remeshing: ")


def test_a_signal_during_a_long_remeshing_stops_all_ranks_with_nothing_written(tmp_path):
    case = write_case(tmp_path, surface={"shape": "ellipsoid", "h": 0.004})
    script = "import runpy, psurfns.support.long_work as w; w.LONG = 0; runpy.run_module('psurfns', None, '__main__')"
    process = launch("-c", script, case, ranks=2)
    assert process.stdout.readline().startswith("remeshing: ")
    process.send_signal(signal.SIGUSR1)
    assert finish(process, 75).stderr.count("stopped by SIGUSR1 while making the mesh") == 1
    assert not (tmp_path / "out").exists()
