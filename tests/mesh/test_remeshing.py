"""Remeshing and cutting keep the shape and the topology, and give good triangles."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polyhedra import CUBE_POINTS, CUBE_TRIANGLES, areas, ring, volume, voxel_ball
from scipy.spatial.transform import Rotation
from sheets import built, cap, squares
from solids import box, coin, crumpled, random_hull, side_by_side

from psurfns.errors import InputError
from psurfns.mesh.boundary import boundary_edges
from psurfns.mesh.measures import norm
from psurfns.mesh.preparation import prepare
from psurfns.mesh.remeshing.remesher import remesh

CUBE = {"points": CUBE_POINTS, "triangles": CUBE_TRIANGLES}
RING = dict(zip(("points", "triangles"), ring(8), strict=True))


def good_facts(surface, h, least_angle=18):
    facts = prepare(surface).facts
    assert facts.h < 1.001 * h and facts.smallest_angle > least_angle
    return facts


def length_of(surface, name):
    return norm(np.diff(surface.points[surface.boundaries[name]], axis=1)).sum()


@pytest.mark.parametrize(("arrays", "h"), [(CUBE, 0.2), (box(12), 0.5), (box(1, (1, 1, 0.03)), 0.25)])
def test_a_box_keeps_its_faces_and_thin_walls_exactly(arrays, h):
    old, new = built(**arrays), built(**arrays, h=h)
    assert good_facts(new, h).area == pytest.approx(areas(old).sum(), rel=1e-12)
    assert volume(new) == pytest.approx(volume(old), rel=1e-12)


@pytest.mark.parametrize(("subdivisions", "h"), [(5, 0.1), (16, 0.3)])
def test_a_ball_is_remeshed_finer_or_coarser_on_the_smooth_sphere(subdivisions, h):
    ball = built(shape="sphere", subdivisions=subdivisions)
    new = built(points=ball.points, triangles=ball.triangles, h=h)
    assert good_facts(new, h, 30).vertices == pytest.approx(4 * np.pi / 0.487 / h**2, rel=0.15)
    np.testing.assert_allclose(norm(new.points), 1, atol=1e-4)


def test_the_slivers_of_a_coin_give_way_to_good_triangles_on_its_smooth_rim():
    new = built(**coin(), h=0.2)
    good_facts(new, 0.2)
    x, y, z = new.points.T
    radii = np.hypot(x, y / 0.7)
    assert (np.abs(z) < 0.0251).all() and np.abs(
        radii[np.abs(z) < 0.02] - 1
    ).max() < 4e-3  # the given sides sag by 7e-3


def test_voxels_are_smoothed_away_and_reported_when_h_is_too_coarse_for_them():
    points, triangles = voxel_ball(9.3)
    new = built(points=points, triangles=triangles, h=2)
    assert good_facts(new, 2).area == pytest.approx(4 * np.pi * 9.3**2, rel=0.03)  # the steps have half as much again
    assert len(new.points) < 700 and "smoothed away" in new.repairs[-1]


def test_boundaries_keep_their_curves_corners_and_names():
    square = squares(2)
    edges = boundary_edges(square.triangles)
    x, y, _ = square.points[edges].mean(axis=1).T
    new = remesh(replace(square, boundaries={"slot": edges[(y == 0) & (x < 0.5)], "all": edges}), 0.13)
    assert good_facts(new, 0.13).area == pytest.approx(1)
    assert (length_of(new, "slot"), length_of(new, "all")) == pytest.approx((0.5, 4))
    new = remesh(cap(8), 0.1)
    np.testing.assert_allclose(new.points[boundary_edges(new.triangles), 2], np.cos(1), atol=1e-12)


BODIES = [
    (CUBE, 1, 0),
    (RING, 1, 1),
    (side_by_side(RING, random_hull(30, 1), (9, 0, 0)), 2, 1),
    (crumpled(20, 2), 1, 0),
]


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(BODIES), st.integers(0, 1000), st.floats(-6, 6), st.sampled_from([None, 0.15, 0.3, 100]))
def test_genus_and_components_survive_any_numbering_orientation_and_units(body, seed, exponent, fineness):
    (arrays, components, genus), random = body, np.random.default_rng(seed)
    order = random.permutation(len(arrays["points"]))
    points = Rotation.random(random_state=seed).apply(arrays["points"][order]) + random.normal(size=3)
    triangles = random.permutation(np.argsort(order)[arrays["triangles"]])[:, :: random.choice([1, -1])]
    keys = {"h": fineness * 10**exponent * np.ptp(points, axis=0).max()} if fineness else {}
    new = built(points=points, triangles=triangles, scale=10**exponent, refine=1, **keys)
    facts = prepare(new).facts
    assert (facts.components, facts.genus, facts.boundary_edges) == (components, genus, 0) and volume(new) > 0


@pytest.mark.parametrize(
    ("text", "area", "tolerance"),
    [
        ("max(abs(x), max(abs(y), abs(z))) - 1", 24, 1e-9),
        ("max(x^2 + y^2 - 1, abs(z) - 1)", 6 * np.pi, 0.01),
        ("abs(x) + abs(y) + abs(z) - 1", 4 * 3**0.5, 1e-4),  # its corners start as knots of tiny triangles
    ],
)
def test_a_level_set_keeps_its_creases(text, area, tolerance):
    surface = built(shape="level-set", level_set=text, bounds=[[-2] * 3, [2] * 3], h=0.35)
    assert good_facts(surface, 0.35).area == pytest.approx(area, rel=tolerance)


@pytest.mark.parametrize(
    ("keys", "area", "loops"),
    [
        ({"shape": "sphere", "keep": "z > 0"}, 2 * np.pi, 1),
        (
            {"shape": "sphere", "keep": "abs(lon) < 0.6 and lat > 0.2 and lat < 0.9"},
            1.2 * (np.sin(0.9) - np.sin(0.2)),
            1,
        ),
        ({"shape": "sphere", "keep": "not abs(z) > 0.5"}, 2 * np.pi, 2),
        ({"shape": "sphere", "keep": "lon > 1"}, 2 * (np.pi - 1), 1),
        (CUBE | {"keep": "x > 0.3 or y > 0.6"}, 6 - 0.6 - 0.3 - 2 * 0.18, 1),
    ],
)
def test_a_cut_gives_the_part_that_is_kept_in_good_triangles(keys, area, loops):
    facts = good_facts(built(**keys, h=0.2), 0.2)
    assert facts.area == pytest.approx(area, rel=0.005)
    assert (len(facts.boundary_loops), facts.boundary_names, facts.boundary_sizes) == (
        loops,
        ["cut"],
        [facts.boundary_edges],
    )


def test_a_hole_smaller_than_h_is_found_and_is_round_under_refinement():
    channel = built(shape="rectangle", size=[1, 0.41], h=0.15, keep="(x - 0.2)^2 + (y - 0.2)^2 > 0.05^2", refine=1)
    np.testing.assert_allclose(norm(channel.points[channel.boundaries["cut"]] - [0.2, 0.2, 0]), 0.05, rtol=1e-9)
    assert [length_of(channel, name) for name in ("left", "right", "top")] == pytest.approx([0.41, 0.41, 1])
    assert good_facts(channel, 0.08).boundary_loops[1] > 30


@pytest.mark.parametrize(
    ("keep", "area", "loops", "genus"),
    [
        ("abs(y - 1 - 0.2*sin(pi*x)) < 0.5", 2, 2, 0),
        ("(x - 0.3)^2 + (y - 1)^2 > 0.2^2", 4 - 0.04 * np.pi, 1, 1),
        ("min(x, 2 - x)^2 + min(y, 2 - y)^2 > 0.25", 4 - np.pi / 4, 1, 1),
        ("x > 0.5", 3, 2, 0),
        ("x > 0.5 or y < 1", 3.5, 1, 1),
    ],
)
def test_a_part_of_the_flat_torus_stays_periodic(keep, area, loops, genus):
    coarse, fine = (built(shape="flat-torus", size=2, h=0.2, keep=keep, refine=times) for times in (0, 1))
    facts = good_facts(coarse, 0.25)
    assert (len(facts.boundary_loops), facts.genus, facts.period) == (loops, genus, 2)
    assert prepare(fine).facts.area == pytest.approx(area, rel=2e-3)


@pytest.mark.parametrize("seed", range(6))
def test_a_corner_on_one_side_of_the_seam_leaves_no_sliver_on_the_other(seed):
    x, y = np.random.default_rng(seed).uniform(0.3, 1.5, 2).round(2)
    facts = good_facts(built(shape="flat-torus", size=2, h=0.2, keep=f"x > {x} or y < {y}"), 0.25, least_angle=25)
    assert facts.area == pytest.approx(4 - x * (2 - y), rel=2e-3)


def test_a_cap_cut_from_a_sphere_keeps_its_own_axis():
    ((rotation,),) = prepare(built(shape="sphere", h=0.3, keep="x + y > 0.5")).facts.symmetries
    np.testing.assert_allclose(rotation, [0.5**0.5, 0.5**0.5, 0, 0, 0, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"shape": "sphere", "keep": "z > 2"}, "holds nowhere"),
        ({"shape": "rectangle", "keep": "(x > 0.4 and y > 0.4) or (x < 0.4 and y < 0.4)"}, "touch in a point"),
        (CUBE | {"h": 1e-7}, "surface.h = 1e-07 gives"),
    ],
)
def test_what_cannot_be_meshed_is_refused_with_the_cause(keys, message):
    with pytest.raises(InputError, match=message):
        built(**{"h": 0.5} | keys)
