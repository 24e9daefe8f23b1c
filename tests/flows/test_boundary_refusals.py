"""Boundary tables that cannot be right are refused, with the cause and the remedy."""

from contextlib import nullcontext

import numpy as np
import pytest
from known_flows import icosphere
from open_flows import FREE_SLIP, NO_SLIP, OUTFLOW, rectangle, solve_open
from support import refusal, write_case

import psurfns
from psurfns.mesh.shapes.catalogue import sphere

INFLOW = {"type": "inflow", "velocity": [1, 0, 0]}
WALLS = {"rest": NO_SLIP}


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({}, r"open.*1 loop of \d+ edges.*\[boundary.rest\] and type = \"no-slip\".*\[boundary.left\].*top\]\.$"),
        ({"top": NO_SLIP}, r"no \[boundary\] table takes \d+ of them"),
        ({"lef": NO_SLIP} | WALLS, r"\[boundary.lef\].*names are left, right, bottom, top \(did you mean left"),
        ({"lid": NO_SLIP | {"where": "y > 2"}} | WALLS, r"\[boundary.lid\] takes no edge.*y > 2"),
        ({"all": NO_SLIP | {"where": "y < 2"}, "top": FREE_SLIP}, r"\[boundary.top\] takes no edge: earlier tables"),
        ({"top": NO_SLIP | {"velocity": [1, 0.1, 0]}} | WALLS, r"\[boundary.top\].*crosses the wall.*inflow"),
        ({"top": NO_SLIP | {"velocity": [1, "max(t - 0.5, 0)", 0]}} | WALLS, r"crosses the wall at t = 0.57"),
        ({"left": INFLOW} | WALLS, r"a flux of 1 comes in and cannot get out.*outflow"),
        ({"right": INFLOW} | WALLS, r"goes out and cannot be replaced"),
        ({"left": {"type": "inflow"}} | WALLS, r"boundary.left.velocity is missing"),
        ({"left": OUTFLOW | {"velocity": [1, 0, 0]}} | WALLS, r"velocity has no meaning"),
        ({"rest": NO_SLIP | {"where": "x > 0"}}, r"remove its where"),
        ({"rest": {"type": "noslip"}}, r'did you mean "no-slip"'),
        ({"rest": {}}, r"boundary.rest.type is missing"),
        ({"a/b": NO_SLIP | {"where": "x > -1"}}, r"without a /"),
        (
            {"left": INFLOW | {"velocity": ["sqrt(y - 0.5)", 0, 0]}, "rest": OUTFLOW},
            r"boundary.left.velocity.*not finite",
        ),
    ],
)
def test_bad_tables_are_refused_on_all_ranks(tables, message):
    with pytest.raises(psurfns.InputError, match=message):
        solve_open(rectangle(0.3), {"viscosity": 1}, tables, 0.1, 1)


@pytest.mark.mpi
@pytest.mark.parametrize(("missing", "is_offered"), [(1, True), (60, False)])
def test_fill_holes_is_offered_exactly_where_following_that_advice_works(missing, is_offered):
    ball = sphere(1, subdivisions=4)
    surface = {
        "points": ball.points,
        "triangles": ball.triangles[np.argsort(ball.points[ball.triangles, 2].sum(1))][missing:],
    }
    with pytest.raises(psurfns.InputError, match="the surface is open") as refused:
        solve_open(surface, {"viscosity": 1}, {}, 0.1, 0.1)
    assert ("fill_holes" in str(refused.value)) == is_offered
    with nullcontext() if is_offered else pytest.raises(psurfns.InputError, match="filling 1 hole would add"):
        solve_open(surface | {"fill_holes": True}, {"viscosity": 1}, {}, 0.1, 0.1)


def test_a_closed_surface_takes_no_table():
    with pytest.raises(psurfns.InputError, match="the surface is closed.*keep"):
        solve_open(icosphere(2), {"viscosity": 1}, WALLS, 0.1, 1)


@pytest.mark.parametrize("scheme", ["paper", "sfem"])
def test_the_papers_schemes_say_why_they_cannot(scheme):
    with pytest.raises(psurfns.InputError, match=f'"{scheme}" cannot run on an open surface: .*; use "bdf2"'):
        solve_open(rectangle(0.3), {"viscosity": 1}, WALLS, 0.1, 1, scheme=scheme)


def test_a_fluid_without_viscosity_cannot_stick():
    with pytest.raises(psurfns.InputError, match="without viscosity.*free-slip"):
        solve_open(rectangle(0.3), {"viscosity": 0}, WALLS, 0.1, 1)


def test_two_inflows_that_balance_need_no_outflow():
    run = solve_open(rectangle(0.3), {"viscosity": 1}, {"left": INFLOW, "right": INFLOW, "rest": FREE_SLIP}, 0.1, 0.2)
    assert run.energy == pytest.approx(0.5, rel=1e-6)


def test_the_command_line_refuses_an_open_surface_once_and_leaves_no_folder(tmp_path):
    assert "[boundary.rest]" in refusal(write_case(tmp_path, surface=rectangle(0.3)), ranks=2)
    assert not (tmp_path / "out").exists()
