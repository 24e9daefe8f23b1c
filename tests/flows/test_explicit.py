"""The explicit scheme: its orders, its sub-steps, stiff viscosity and restarts."""

import numpy as np
import pytest
from known_flows import REFERENCES, icosphere, orders, reference_errors, solve
from mpi4py import MPI
from open_flows import FREE_SLIP, NO_SLIP, rectangle, solve_open
from solids import box, coin
from support import assert_same_fields, cli, datasets, last_fields, tables, write_case

import psurfns

WAVE = "z + x*y*z"


def explicit(*arguments, **solver):
    return solve(*arguments, scheme="explicit", **solver)


@pytest.mark.parametrize(("reynolds", "order"), [(np.inf, 4), (1, 3)])
def test_the_order_in_time_is_four_or_with_stiff_viscosity_three(reynolds, order):
    flow = {"reynolds": reynolds, "stream_function": "sin(x) + 0.3*cos(2*y)", "force": ["cos(3*t + y)", "0", "0"]}
    runs = [explicit({"shape": "flat-torus", "h": 0.2}, flow, 0.04 / 2**k, 0.4).fields()["velocity"] for k in range(3)]
    assert orders(np.linalg.norm(np.diff(runs, axis=0), axis=(1, 2)), [2, 1])[0] == pytest.approx(order, abs=0.3)


def test_a_step_far_beyond_the_courant_limit_is_taken_in_sub_steps():
    long, short = (explicit(icosphere(8), {"reynolds": 1000, "stream_function": WAVE}, step, 2) for step in (1, 0.02))
    assert long.diagnostics()["courant"].max() > 8 and len(long.diagnostics()["time"]) == 3
    assert_same_fields(long.fields(), short.fields(), 0.02)


def test_a_flow_that_is_thrown_from_rest_within_one_step_stays_stable():
    flow = {"reynolds": 1000, "force": ["10*y + y*z", "-10*x", "0"]}
    long, short = (explicit(icosphere(8), flow, step, 1) for step in (1, 0.005))
    assert_same_fields(long.fields(), short.fields(), 0.02)


def test_creeping_flow_takes_no_more_sub_steps_and_follows_its_force():
    """ψ = xyz decays at the rate 10ν, so a slow force holds it at force / 10ν."""
    force = [f"1e5 * sin(t) * {part}" for part in ("x*(y^2 - z^2)", "y*(z^2 - x^2)", "z*(x^2 - y^2)")]
    run = explicit(icosphere(12), {"reynolds": 1e-4, "force": force}, 0.05, 1)
    x, y, z = run.points.T
    exact = np.sin(1) * np.column_stack([x * (y * y - z * z), y * (z * z - x * x), z * (x * x - y * y)])
    np.testing.assert_allclose(run.fields()["velocity"], exact, atol=0.01)
    assert run.diagnostics()["iterations"][2:].max() < 100  # explicit viscosity would need a million


def test_a_rigid_rotation_is_kept_in_creeping_flow():
    energy = explicit(icosphere(8), {"reynolds": 1e-4, "velocity": ["-y", "x", "0"]}, 0.1, 1).diagnostics()["energy"]
    assert abs(energy / energy[0] - 1).max() < 1e-4


def test_strong_friction_decays_at_its_rate():
    energy = explicit(icosphere(4), {"reynolds": np.inf, "stream_function": "z", "friction": 8}, 0.1, 0.5).diagnostics()
    assert np.log(energy["energy"][0] / energy["energy"][-1]) == pytest.approx(8, rel=0.01)


def test_the_ellipsoid_follows_its_reference():
    shape, flow = REFERENCES["ellipsoid_re10"]
    assert abs(reference_errors("ellipsoid_re10", explicit({"shape": shape, "h": 0.05}, flow, 0.05, 2))).max() < 0.005


@pytest.mark.mpi
@pytest.mark.parametrize("inner", ["cholesky", "multigrid"])
@pytest.mark.parametrize(("surface", "reynolds"), [(icosphere(5), 1000), (box(4), 20), (coin(), 2)])
def test_any_ranks_and_inner_solver_give_the_same_flow(surface, reynolds, inner):
    def fields(comm, inner):
        solver = {"scheme": "explicit", "inner": inner}
        case = tables(surface=surface, flow={"reynolds": reynolds}, solver=solver, time={"step": 0.01, "end": 0.03})
        simulation = psurfns.Simulation(case, comm=comm)
        simulation.advance()
        return simulation.fields()

    assert_same_fields(fields(MPI.COMM_WORLD, inner), fields(MPI.COMM_SELF, "cholesky"), 1e-7)


def test_a_restart_on_other_ranks_equals_the_unbroken_run(tmp_path):
    whole, broken = (write_case(tmp_path / name, solver={"scheme": "explicit"}) for name in ("whole", "broken"))
    psurfns.run(whole)
    cli(broken, "--set", "time.end=0.15", ranks=2)
    psurfns.run(broken, restart=True)
    assert_same_fields(last_fields(broken.parent / "out"), last_fields(whole.parent / "out"), 1e-9)
    losses = [datasets(case.parent / "out/diagnostics.h5")["numerical_loss"] for case in (whole, broken)]
    np.testing.assert_allclose(*losses, atol=1e-10)


@pytest.mark.parametrize("schemes", [("bdf2", "explicit"), ("explicit", "bdf2"), ("sfem", "explicit")])
def test_a_run_goes_on_with_another_scheme(tmp_path, schemes):
    psurfns.run(write_case(tmp_path, solver={"scheme": schemes[0]}, time={"end": 0.15}))
    found = psurfns.run(write_case(tmp_path, solver={"scheme": schemes[1]}), restart=True)
    unbroken = psurfns.Simulation(tables(solver={"scheme": schemes[0]}))
    unbroken.advance()
    assert found["first_step"] == 3 and found["energy"] == pytest.approx(unbroken.energy, rel=0.03)


def test_a_gentle_start_from_rest_needs_no_more_sub_steps_than_the_steps_after_it():
    solves = explicit(icosphere(6), {"reynolds": 20, "force": ["y*z", "x*t", "0"]}, 0.05, 0.2).diagnostics()[
        "iterations"
    ]
    assert solves[1] == solves[-1] <= 8


@pytest.mark.mpi
def test_edges_of_no_weight_between_walls_cost_few_solves_and_little_accuracy():
    """Refining a right triangle makes such edges."""
    lid = {"top": NO_SLIP | {"velocity": ["16*x^2*(1 - x)^2", 0, 0]}, "rest": NO_SLIP}
    flow = {"viscosity": 1e-3, "stream_function": "0.1*(sin(pi*x) * sin(2*pi*y))^2"}
    surface = rectangle(0.2) | {"refine": 1}
    run = solve_open(surface, flow, lid, 0.05, 0.2, scheme="explicit")
    found = run.diagnostics()
    assert run._evolution.geometry.largest(1 / run._evolution.geometry.weight) > 1e7
    assert found["iterations"].max() <= 9 and found["divergence"].max() < 1e-12
    assert_same_fields(run.fields(), solve_open(surface, flow, lid, 0.004, 0.2, comm=MPI.COMM_SELF).fields(), 2e-3)


def test_multigrid_copes_with_hyperviscosity_on_edges_of_no_weight():
    flow = {"viscosity": 0.05, "hyperviscosity": 2e-5, "stream_function": "sin(pi*x) * sin(pi*y)"}
    arguments = (rectangle(0.3) | {"refine": 1}, flow, {"rest": FREE_SLIP}, 0.01, 0.01)
    found, expected = (solve_open(*arguments, scheme="explicit", inner=name) for name in ("multigrid", "cholesky"))
    assert_same_fields(found.fields(), expected.fields(), 1e-5)
