"""Forces, torques, work and stresses on walls, against closed forms: on moving walls, in corners, at the seam."""

import numpy as np
import pytest
from mpi4py import MPI
from open_flows import NO_SLIP, OUTFLOW, gartling_step, rectangle, solve_open, wall_errors
from support import CHECKOUT

import psurfns

SCHEMES = ["bdf2", "explicit"]
PARABOLA = ["4*y*(1 - y)", 0, 0]
CHANNEL = {"left": {"type": "inflow", "velocity": PARABOLA}, "right": OUTFLOW, "rest": NO_SLIP}
STRIP = {"shape": "flat-torus", "size": 2, "h": 0.15, "keep": "abs(y - 1) < 0.5"}


def last(run):
    return {name: column[-1] for name, column in run.diagnostics().items()}


def integral(along, values):
    return np.diff(along["length"]) @ (values[1:] + values[:-1]) / 2


@pytest.mark.mpi
def test_couette_flow_across_the_seam_has_its_speed_forces_and_shear():
    top = NO_SLIP | {"where": "y > 1", "velocity": [1, 0, 0]}
    run = solve_open(STRIP, {"viscosity": 1}, {"top": top, "rest": NO_SLIP}, 1, 5)
    found, floor = last(run), run.boundary("rest")
    expected = {"max_speed": 1, "energy": 1 / 3, "force_top_x": -2, "force_rest_x": 2, "boundary_power": 2}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.005)
    assert floor["length"][-1] == pytest.approx(2) and (np.diff(floor["x"]) > 0).all()
    np.testing.assert_allclose(floor["shear"], 1, rtol=0.005)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_periodic_walls_hold_the_whole_force(scheme):
    run = solve_open(STRIP, {"viscosity": 1, "force": [0.8, 0, 0]}, {"cut": NO_SLIP}, 0.25, 2, scheme=scheme)
    assert last(run)["force_cut_x"] == pytest.approx(1.6, rel=0.002)


def test_fluid_crosses_walls_that_cross_the_seam():
    boundary = {"in": {"type": "inflow", "where": "y < 1", "velocity": [0, "1 + sin(pi*x)", 0]}, "rest": OUTFLOW}
    found = last(solve_open(STRIP, {"viscosity": 1}, boundary, 0.1, 0.1))
    assert (found["flux_in"], found["flux_rest"]) == pytest.approx((-2, 2), rel=1e-6)


def test_a_cylinder_on_the_seam_feels_what_one_in_the_middle_does():
    found = []
    for centre, distance in ((1, "x - 1"), (0, "min(x, 2 - x)")):
        surface = {"shape": "flat-torus", "size": 2, "h": 0.12, "keep": f"hypot({distance}, y - 1) > 0.4"}
        flow = {"viscosity": 1, "force": [1, f"0.5 + 3*sin(pi*(x - {centre}))", 0]}
        row = last(solve_open(surface, flow, {"cut": NO_SLIP}, 1, 8))
        force = np.array([row["force_cut_x"], row["force_cut_y"]])
        assert force == pytest.approx((4 - 0.16 * np.pi) * np.array([1, 0.5]), rel=0.01)
        found.append(row["torque_cut_z"] - centre * force[1] + force[0])
    assert found[1] == pytest.approx(found[0], rel=0.02) and found[0] > 0.5


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("shape", ["disc", "cap", "cap from a file"])
def test_a_rigid_rotation_with_its_wall_takes_no_work_and_no_torque(shape, scheme):
    """Its vorticity alone would dissipate 4π on the disc, and 3π/2 on the cap."""
    if shape == "disc":
        surface, turning = (
            rectangle(0.12, 3) | {"size": 3, "keep": "hypot(x - 1.5, y - 1.5) < 1"},
            ["1.5 - y", "x - 1.5", 0],
        )
    else:
        surface, turning = {"shape": "sphere", "h": 0.12, "keep": "z > 0.5"}, ["-y", "x", 0]
    flow, walls = {"viscosity": 1, "velocity": turning}, {"rest": NO_SLIP | {"velocity": turning}}
    run = solve_open(surface, flow, walls, 0.1, 0.3, scheme=scheme)
    if shape == "cap from a file":
        run = solve_open({"points": run.points, "triangles": run.triangles}, flow, walls, 0.1, 0.3, scheme=scheme)
    for name in ("dissipation", "boundary_power", "torque_rest_z"):
        assert abs(last(run)[name]) < 0.02, name
    assert run.warnings == []


def test_couette_flow_between_circles_has_its_work_torques_and_shear():
    ring = {"shape": "rectangle", "size": [3, 3], "h": 0.07, "keep": "0.5 < hypot(x - 1.5, y - 1.5) < 1"}
    inner = NO_SLIP | {"where": "hypot(x - 1.5, y - 1.5) < 0.7", "velocity": ["1.5 - y", "x - 1.5", 0]}
    run = solve_open(ring, {"viscosity": 1}, {"inner": inner, "rest": NO_SLIP}, 0.1, 0.8)
    found, torque = last(run), 4 * np.pi / 3
    for name, sign in (("dissipation", 1), ("boundary_power", 1), ("torque_inner_z", -1), ("torque_rest_z", 1)):
        assert found[name] == pytest.approx(sign * torque, rel=0.01), name
    for name, radius in (("inner", 0.5), ("rest", 1)):  # the inner circle is walked clockwise
        np.testing.assert_allclose(run.boundary(name)["shear"], torque / (2 * np.pi * radius**2), rtol=0.03)


def test_a_source_flow_dissipates_without_any_vorticity():
    ring = {"shape": "rectangle", "size": [3, 3], "h": 0.07, "keep": "0.5 < hypot(x - 1.5, y - 1.5) < 1"}
    source = {"type": "inflow", "where": "hypot(x - 1.5, y - 1.5) < 0.7", "velocity": ["4*(x - 1.5)", "4*(y - 1.5)", 0]}
    found = last(solve_open(ring, {"viscosity": 1}, {"source": source, "rest": OUTFLOW}, 0.1, 0.5))
    assert (found["dissipation"], found["boundary_power"]) == pytest.approx((12 * np.pi,) * 2, rel=0.01)


def test_the_pressure_and_the_vorticity_converge_at_every_vertex_corners_too():
    errors = []
    for refine in range(3):
        surface = rectangle(0.24, 2) | {"refine": refine}
        run = solve_open(surface, {"viscosity": 0.05, "velocity": PARABOLA}, CHANNEL, 0.1, 0.5)
        (x, y, _), fields = run.points.T, run.fields()
        errors.append([abs(fields["pressure"] - 0.4 * (2 - x)).max(), abs(fields["vorticity"] + 4 - 8 * y).max()])
    assert (np.divide(errors[1:], errors[:-1]) < 0.6).all() and errors[-1][0] < 0.05


def test_the_pressure_and_the_shear_converge_at_every_vertex_of_a_curved_wall():
    coarse, remeshed, refined = (np.array(wall_errors(*mesh)[1:]) for mesh in ((0.8, 0), (0.2, 0), (0.8, 2)))
    assert (remeshed < coarse / 2).all() and (refined < coarse).all() and refined[0] < 0.05


@pytest.mark.mpi
def test_the_table_along_a_part_sums_to_the_true_force_and_is_stored(shared_path):
    case = {
        "surface": rectangle(0.1, 2),
        "flow": {"viscosity": 0.05, "velocity": PARABOLA},
        "boundary": CHANNEL | {"top": NO_SLIP},
        "time": {"step": 0.1, "end": 0.2},
        "output": {"directory": shared_path / "out"},
    }
    psurfns.run(case)
    output, alone = psurfns.load_output(shared_path / "out"), psurfns.Simulation(case, comm=MPI.COMM_SELF)
    alone.advance()
    for name, sign in (("rest", 1), ("top", -1)):
        along = output.boundary(name)
        assert list(along) == ["length", "x", "y", "z", "pressure", "shear"]
        np.testing.assert_allclose(along["x"], 1 + sign * (along["length"] - 1), atol=1e-12)
        np.testing.assert_allclose(along["shear"][abs(along["x"] - 1) < 0.8], sign * 0.2, rtol=0.02)
        assert sign * integral(along, along["shear"]) == pytest.approx(0.4, rel=0.02)
        np.testing.assert_allclose(list(along.values()), list(alone.boundary(name).values()), atol=1e-6)
    with pytest.raises(psurfns.InputError, match="left, right, rest, top"):
        alone.boundary("walls")


@pytest.mark.mpi
def test_ranks_far_from_any_wall_take_their_part():
    surface = {"shape": "ellipsoid", "semi_axes": [0.3, 0.3, 3], "h": 0.3, "keep": "z < 2.5"}
    tables = {"out": OUTFLOW | {"where": "x > 0", "pressure": "y"}, "rest": NO_SLIP}
    arguments = (surface, {"viscosity": 1, "force": [0, 1, "x"]}, tables, 0.1, 0.1)
    found, alone = (solve_open(*arguments, comm=comm).boundary("rest") for comm in (None, MPI.COMM_SELF))
    np.testing.assert_allclose(list(found.values()), list(alone.values()), atol=1e-5)


def test_a_run_goes_on_if_the_error_next_to_its_walls_cannot_be_worked_out(monkeypatch):
    monkeypatch.setattr("psurfns.physics.stiff_damping._MOST_ITERATIONS", 1)
    run = solve_open(rectangle(0.2, 2), {"viscosity": 1}, CHANNEL, 0.1, 0.1)
    assert any("may be rough" in text for text in run.warnings) and np.isfinite(run.boundary("rest")["shear"]).all()


def test_a_part_in_two_pieces_is_one_table():
    along = solve_open(rectangle(0.2, 2), {"viscosity": 1}, CHANNEL, 1, 0).boundary("rest")
    assert along["length"][-1] == pytest.approx(4) and (np.diff(along["length"]) == 0).sum() == 1


def test_an_output_from_before_those_tables_says_how_to_get_them():
    with pytest.raises(psurfns.InputError, match="--restart"):
        psurfns.load_output(CHECKOUT / "tests/data/output_v2").boundary("rest")


@pytest.mark.long
@pytest.mark.timeout(3600)
def test_the_flow_over_a_backward_step_reattaches_where_gartling_found():
    *_, (_, lower, _) = gartling_step(finest=2)
    assert lower[-1] == pytest.approx(6.10, rel=0.02)
