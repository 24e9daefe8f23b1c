"""Walls, inflow and outflow, against closed forms and published benchmarks."""

import json
from math import factorial

import numpy as np
import pytest
from known_flows import jittered_hull, orders
from mpi4py import MPI
from open_flows import (
    CAVITY,
    FREE_SLIP,
    NO_SLIP,
    OUTFLOW,
    cavity_errors,
    rectangle,
    schaefer_turek_steady,
    schaefer_turek_unsteady,
    solve_open,
)
from solids import geometry_of
from support import assert_same_fields, cli, datasets, last_fields, write_case

import psurfns
from psurfns.parallel.collective import total

SCHEMES = ["bdf2", "explicit"]
PARABOLA = ["4*y*(1 - y)", 0, 0]
CHANNEL = {"left": {"type": "inflow", "velocity": PARABOLA}, "right": OUTFLOW, "rest": NO_SLIP}


def last(run):
    return {name: column[-1] for name, column in run.diagnostics().items()}


def squares(columns, rows):
    """A grid of unit height, in squares cut in two: the diagonals have no weight."""
    row, column = np.divmod(np.arange((columns + 1) * (rows + 1)), columns + 1)
    here = np.flatnonzero((row < rows) & (column < columns))
    above = here + columns + 1
    triangles = np.r_[np.c_[here, here + 1, above + 1], np.c_[here, above + 1, above]]
    return {"points": np.c_[column, row, 0 * row] / rows, "triangles": triangles}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_poiseuille_flow_leaves_undistorted_with_its_pressure_forces_and_flux(scheme, caplog):
    run = solve_open(rectangle(0.07, 2), {"viscosity": 0.05, "velocity": PARABOLA}, CHANNEL, 0.1, 2, scheme=scheme)
    (x, y, _), fields, found = run.points.T, run.fields(), last(run)
    error = np.hypot(fields["velocity"][:, 0] - 4 * y * (1 - y), fields["velocity"][:, 1])
    assert error[x > 0.2].max() < 0.005
    np.testing.assert_allclose(fields["pressure"][x > 0.2], 0.4 * (2 - x[x > 0.2]), atol=0.005)
    assert (found["flux_left"], found["flux_right"], found["flux_rest"]) == pytest.approx((-2 / 3, 2 / 3, 0), abs=1e-7)
    assert (found["force_left_x"], found["force_rest_x"]) == pytest.approx((-0.8, 0.8), rel=0.04)
    assert (found["boundary_power"], found["dissipation"]) == pytest.approx((1.6 / 3,) * 2, rel=0.005)
    assert "warning" not in caplog.text


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_flow_on_the_hemisphere_decays_at_its_rate_between_no_slip_walls(scheme):
    surface, flow = {"shape": "sphere", "h": 0.1, "keep": "z > 0"}, {"reynolds": 10, "velocity": ["-y*z", "x*z", 0]}
    energy = solve_open(surface, flow, {"cut": NO_SLIP}, 0.05, 1, scheme=scheme).diagnostics()["energy"]
    assert np.log(energy[5] / energy[-1]) / 0.75 == pytest.approx(0.8, rel=0.005)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("height", [0.5, -0.3])
def test_a_free_slip_cap_keeps_the_rotation_about_its_own_axis(height, scheme):
    surface = {"shape": "sphere", "h": 0.15, "keep": f"0.6*x - 0.8*z > {height}"}
    run = solve_open(
        surface, {"reynolds": 1, "stream_function": "0.6*x - 0.8*z"}, {"cut": FREE_SLIP}, 0.1, 2, scheme=scheme
    )
    assert run.energy == pytest.approx(run.diagnostics()["energy"][0], rel=1e-4)


def test_free_slip_walls_are_free_of_stress_where_they_curve():
    """In a disc, v = J₁(kr) with k J₁′(k) = J₁(k), that is J₂(k) = 0, decays at the rate νk²."""
    k = 5.1356223
    bessel = " + ".join(
        f"{(-1) ** n * (k / 2) ** (2 * n + 1) / (factorial(n) * factorial(n + 1))!r} * r2^{n}" for n in range(14)
    )
    angular = "(" + bessel.replace("r2", "((x - 1.5)^2 + (y - 1.5)^2)") + ")"
    flow = {"viscosity": 0.01, "velocity": [f"-(y - 1.5) * {angular}", f"(x - 1.5) * {angular}", 0]}
    disc = {"shape": "rectangle", "size": [3, 3], "h": 0.07, "keep": "hypot(x - 1.5, y - 1.5) < 1"}
    energy = solve_open(disc, flow, {"cut": FREE_SLIP}, 0.05, 1).diagnostics()["energy"]
    assert np.log(energy[10] / energy[-1]) == pytest.approx(0.01 * k**2, rel=0.005)


def test_the_corners_of_a_free_slip_square_do_not_count_as_curvature():
    flow = {"viscosity": 0.01, "stream_function": "sin(pi*x) * sin(pi*y)"}
    energy = solve_open(rectangle(0.05), flow, {"rest": FREE_SLIP}, 0.01, 0.2).diagnostics()["energy"]
    assert np.log(energy[10] / energy[-1]) / 0.2 == pytest.approx(0.02 * np.pi**2, rel=0.005)


def test_couette_flow_between_two_circles_has_its_velocity_and_its_work():
    ring = {"shape": "rectangle", "size": [3, 3], "h": 0.06, "keep": "0.5 < hypot(x - 1.5, y - 1.5) < 1"}
    inner = NO_SLIP | {"where": "hypot(x - 1.5, y - 1.5) < 0.7", "velocity": ["1.5 - y", "x - 1.5", 0]}
    run = solve_open(ring, {"viscosity": 1}, {"inner": inner, "rest": NO_SLIP}, 0.05, 10, steady=1e-5)
    radius = np.hypot(*(run.points[:, :2] - 1.5).T)
    np.testing.assert_allclose(np.linalg.norm(run.fields()["velocity"], axis=1), (1 / radius - radius) / 3, atol=0.003)
    assert run.time < 2 and last(run)["boundary_power"] == pytest.approx(last(run)["dissipation"], rel=1e-4)


@pytest.mark.parametrize(("scheme", "order"), [("bdf2", 1.8), ("explicit", 2.5)])
def test_an_inflow_that_changes_in_time_keeps_the_order(scheme, order):
    inflow = {"type": "inflow", "velocity": ["4*y*(1 - y) * sin(2*t)^4", "0", 0]}
    runs = [
        solve_open(
            rectangle(0.25, 2),
            {"viscosity": 0.005},
            CHANNEL | {"left": inflow},
            0.04 / 2**k,
            0.8,
            scheme=scheme,
            rtol=1e-11,
        )
        for k in range(3)
    ]
    changes = np.linalg.norm(np.diff([run.fields()["velocity"] for run in runs], axis=0), axis=(1, 2))
    assert orders(changes, [2, 1])[0] > order


@pytest.mark.parametrize("scheme", SCHEMES)
def test_an_accelerating_plug_flow_pushes_back_on_its_inlet(scheme):
    tables = {"left": {"type": "inflow", "velocity": ["t^2", 0, 0]}, "right": OUTFLOW, "rest": FREE_SLIP}
    run = solve_open(rectangle(0.2, 2), {"viscosity": 0}, tables, 0.02, 1, scheme=scheme)
    np.testing.assert_allclose(run.fields()["velocity"] - [1, 0, 0], 0, atol=0.02)
    found = last(run)
    assert (found["force_left_x"], found["boundary_power"]) == pytest.approx((-4, 4), rel=0.01)
    assert abs(found["numerical_loss"]) < 2e-3


@pytest.mark.mpi
@pytest.mark.parametrize("kind", [NO_SLIP, FREE_SLIP])
def test_advection_does_no_work_between_walls(kind):
    surface = {"shape": "sphere", "h": 0.4, "keep": "z > -0.3 and x < 0.8"}
    equation = solve_open(surface, {"reynolds": 1, "rotation": [1, 2, 3]}, {"rest": kind}, 1, 0)._evolution.equation
    geometry, edges = equation.geometry, equation.geometry.edges
    velocity = equation.project(np.random.default_rng(0).normal(size=edges.count)[edges.ids[: edges.owned]], 0)
    form = edges.with_ghosts(velocity)
    work = geometry.own_weight * velocity * equation.advection.tendency(equation.flow_of(velocity))
    net, gross = total(geometry.comm, [work.sum(), abs(work).sum()])
    assert abs(net) < 1e-11 * gross
    assert abs(geometry.d1 @ edges.share(equation.advection.star(form))).max() < 1e-10


def test_the_boundary_turns_by_what_gauss_and_bonnet_leave():
    geometry = geometry_of({"shape": "sphere", "h": 0.1, "keep": "z > 0.5"})
    assert geometry.boundary_turn.sum() == pytest.approx(np.pi, rel=0.005)
    assert geometry.boundary_turn.sum() + geometry.angle_defect.sum() == pytest.approx(2 * np.pi)


PULSING = {
    "rest": NO_SLIP,
    "right": OUTFLOW | {"where": "x > 1.999"},
    "left": {"type": "inflow", "where": "x < 0.001", "velocity": ["4*y*(1 - y) * (1 + sin(3*t))", "0.1*y*(1 - y)", 0]},
    "belt": NO_SLIP | {"where": "y > 0.999", "velocity": ["x*(2 - x) * t", 0, 0]},
    "floor": FREE_SLIP | {"where": "y < 0.001 and x > 1"},
}


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("scheme", "solver"),
    [
        ("bdf2", {}),
        ("bdf2", {"inner": "multigrid"}),
        ("bdf2", {"linear": "mumps"}),
        ("explicit", {}),
        ("explicit", {"inner": "multigrid"}),
    ],
)
@pytest.mark.parametrize("surface", [rectangle(0.25, 2), squares(12, 6)], ids=["rectangle", "zero weights"])
def test_every_solver_on_any_ranks_gives_the_same_flow_and_forces(surface, scheme, solver):
    arguments = (surface, {"viscosity": 0.05}, PULSING, 0.05, 0.1)
    found = solve_open(*arguments, scheme=scheme, **solver)
    expected = solve_open(
        *arguments, comm=MPI.COMM_SELF, scheme=scheme, linear="umfpack" if scheme == "bdf2" else "fieldsplit"
    )
    assert_same_fields(found.fields(), expected.fields(), 1e-6)
    names = [name for name in last(found) if name.startswith(("force", "flux", "boundary"))]
    assert [last(found)[name] for name in names] == pytest.approx([last(expected)[name] for name in names], abs=1e-5)
    assert last(found)["max_speed"] < 2 and last(found)["divergence"] < 1e-6


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_restart_on_other_ranks_equals_the_unbroken_run(tmp_path, scheme):
    def case(name):
        path = write_case(tmp_path / name, surface=rectangle(0.25, 2), solver={"scheme": scheme})
        lines = [
            f"[boundary.{part}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())
            for part, table in PULSING.items()
        ]
        path.write_text(path.read_text() + "".join(lines))
        return path

    psurfns.run(case("whole"))
    cli(case("broken"), "--set", "time.end=0.15", ranks=2)
    psurfns.run(case("broken"), restart=True)
    assert_same_fields(last_fields(tmp_path / "broken/out"), last_fields(tmp_path / "whole/out"), 1e-8)
    whole, broken = (datasets(tmp_path / name / "out/diagnostics.h5") for name in ("whole", "broken"))
    for name in ("force_belt_x", "flux_right", "numerical_loss"):
        np.testing.assert_allclose(broken[name], whole[name], atol=1e-7)


def test_bending_a_sheet_without_stretching_it_changes_nothing():
    flat = squares(24, 12)
    x, y, _ = flat["points"].T
    radius = 1 / 24 / np.sin(1 / 24 / 0.5)  # of the drum on which each row of squares keeps its width
    rolled = flat | {"points": np.c_[radius * np.sin(2 * x), y, radius * np.cos(2 * x)]}
    inflow = {"type": "inflow", "where": "abs(x) < 1e-6 and z > -0.1"}
    runs = [
        solve_open(
            surface,
            {"viscosity": 0.01},
            {
                "rest": NO_SLIP,
                "in": inflow | {"velocity": [f"{part} * y*y*(1 - y)" for part in along]},
                "out": OUTFLOW | {"where": end},
            },
            0.1,
            1,
            rtol=1e-11,
        )
        for surface, along, end in (
            (flat, (6, 0, 0), "x > 1.999"),
            (rolled, (6 * np.cos(1 / 12), 0, -6 * np.sin(1 / 12)), f"x < {radius * np.sin(4) + 1e-6}"),
        )
    ]
    for name in ("energy", "enstrophy", "flux_out", "boundary_power"):
        np.testing.assert_allclose(*(run.diagnostics()[name] for run in runs), rtol=1e-7)


@pytest.mark.parametrize("diffusion", [0.1, 10, 1e3, 1e6])
def test_the_stokes_cavity_needs_few_iterations_at_any_step(diffusion):
    step = diffusion * 0.03**2 * 1e-3
    assert (
        solve_open(rectangle(0.035), {"viscosity": 1e3}, CAVITY, step, 3 * step).diagnostics()["iterations"].max() <= 35
    )


def test_the_cavity_at_reynolds_100_converges_at_second_order():
    coarse, fine = (cavity_errors(100, rectangle(0.055) | {"refine": refine}) for refine in (0, 1))
    # The extrema lie anywhere between vertices, so their errors scatter and change sign: they are judged together.
    assert abs(fine).max() < 0.005 and np.linalg.norm(coarse) > 3 * np.linalg.norm(fine)


@pytest.mark.long
def test_the_cavity_at_reynolds_1000():
    assert abs(cavity_errors(1000, rectangle(0.016))).max() < 0.015


@pytest.mark.long
def test_the_steady_flow_past_a_cylinder_has_its_drag_and_pressure_difference():
    drag, _, difference = schaefer_turek_steady(refine=1)
    assert (drag, difference) == pytest.approx((5.57953523, 0.11752017), rel=0.005)


@pytest.mark.long
def test_the_vortex_street_has_its_frequency_and_drag():
    *_, (strouhal, drag, _) = schaefer_turek_unsteady(finest=2)
    assert 0.295 < strouhal < 0.305 and 3.22 < drag < 3.24


def test_a_rough_free_slip_rim_feeds_no_growing_mode(caplog):
    hull = jittered_hull(600)
    kept = hull["triangles"][hull["points"][hull["triangles"], 2].mean(axis=1) > 0]
    run = solve_open(hull | {"triangles": kept}, {"viscosity": 1, "stream_function": "z"}, {"rest": FREE_SLIP}, 0.05, 2)
    assert (np.diff(run.diagnostics()["energy"]) < 0).all() and "has a growing mode" not in caplog.text
