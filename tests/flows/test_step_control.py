"""Steps that choose themselves, the estimate of their error, and the warning of a fixed step that is too long."""

import logging

import numpy as np
import pytest
from known_flows import ROSSBY_HAURWITZ, icosphere, solve
from mpi4py import MPI
from open_flows import CAVITY, FREE_SLIP, NO_SLIP, OUTFLOW, rectangle
from solids import box
from step_control import Flow, estimate_ratios
from support import cli, refusal, write_case

import psurfns
from psurfns.schemes.four_fields import FourFieldSystem

SCHEMES = ["bdf2", "explicit"]
DECAY = {"viscosity": 1, "stream_function": "x*y*z"}
WAVE = {"reynolds": 500, "stream_function": "z + 2*x*y*z"}
SQUARE = {"shape": "flat-torus", "size": 1, "cells": 6}


def start(surface, flow, scheme="bdf2", comm=None, tables=None, **time):
    case = {"surface": surface, "flow": flow, "time": time, "solver": {"scheme": scheme}}
    return psurfns.Simulation(case | (tables or {}), comm=comm)


def finished(*arguments, **settings):
    simulation = start(*arguments, **settings)
    simulation.advance()
    return simulation


def distance(found, exact):
    found, exact = found.fields()["velocity"], exact.fields()["velocity"]
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("flow", "end", "scheme", "tolerances"),
    [
        (DECAY, 0.3, "bdf2", (1e-3, 1e-4, 1e-5)),
        (DECAY, 0.3, "explicit", (1e-3, 1e-5, 1e-7)),
        (WAVE, 1, "bdf2", (1e-3, 1e-4, 1e-5)),
        (WAVE, 1, "explicit", (1e-5, 1e-7, 1e-9)),  # stability alone keeps its error below 10⁻⁴
    ],
)
def test_the_error_falls_with_the_tolerance(flow, end, scheme, tolerances):
    exact = finished(icosphere(6), flow, "explicit", end=end, step=end / 1000)
    runs = [finished(icosphere(6), flow, scheme, end=end, tolerance=tolerance) for tolerance in tolerances]
    errors = np.array([distance(run, exact) for run in runs])
    assert (errors[1:] < errors[:-1] / 2).all(), errors
    for run, tolerance, error in zip(runs, tolerances, errors, strict=True):
        estimates = run.diagnostics()["time_error"]
        assert estimates.max() <= tolerance and error < 3 * estimates.sum()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("time", [{}, {"step": 0.01}], ids=["chosen", "fixed"])
@pytest.mark.parametrize("flow", [DECAY, WAVE | {"reynolds": np.inf}], ids=["decay", "wave"])
def test_the_estimate_is_near_the_true_error_of_a_step(flow, time, scheme):
    ratios = estimate_ratios(Flow({"surface": icosphere(8), "flow": flow}, 0.8, 0), scheme, **time)
    assert ratios.min() > 1 / 3 and ratios.max() < 3, ratios


@pytest.mark.parametrize(
    ("scheme", "step"),
    [*(("bdf2", step) for step in (0.1, 1, 1e3, 1e9)), *(("explicit", step) for step in (0.1, 1, 30))],
)
def test_a_step_that_is_too_long_is_warned_of_however_long_it_is(scheme, step):
    (warning,) = finished(icosphere(8), DECAY, scheme, step=step, end=step).warnings
    assert "numerical error" in warning and "shorten time.step" in warning


def test_the_loss_of_implicit_euler_is_half_the_square_of_its_change():
    found = finished(icosphere(8), DECAY, step=0.1, end=0.1).diagnostics()
    assert found["numerical_loss"][1] == pytest.approx(np.diff(np.sqrt(found["energy"]))[0] ** 2, rel=1e-3)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_long_steps_to_a_creeping_flow_round_an_island_get_no_warning(scheme):
    ring = {"shape": "rectangle", "size": 2.4, "h": 0.2, "keep": "0.5 < hypot(x - 1.2, y - 1.2) < 1"}
    inner = NO_SLIP | {"where": "hypot(x - 1.2, y - 1.2) < 0.7", "velocity": ["1.2 - y", "x - 1.2", 0]}
    boundary = {"boundary": {"inner": inner, "rest": NO_SLIP}}
    assert not finished(ring, {"viscosity": 100}, scheme, tables=boundary, step=1, end=2).warnings


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", SCHEMES)
def test_steps_land_on_output_times_and_are_the_same_on_any_ranks(scheme):
    tables = {"output": {"fields_every": 0.3}, "tracer": {"dye": {"initial": "x", "diffusivity": 0.05}}}
    shared, alone = (
        finished(box(4), {"reynolds": 50, "stream_function": "x + y*z"}, scheme, comm, tables, end=1).diagnostics()
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    np.testing.assert_array_equal(shared["time"], alone["time"])
    assert abs(shared["time"][:, None] - [0.3, 0.6, 0.9, 1]).min(axis=0).max() < 1e-12
    halvings = np.log2(0.3 / shared["time_step"][1:-1])
    np.testing.assert_allclose(halvings, halvings.round(), atol=1e-9)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_step_and_cfl_bound_the_steps_of_a_tolerance(scheme):
    flow = {"reynolds": 100, "stream_function": "z"}
    bounded = finished(icosphere(6), flow, scheme, end=1, tolerance=1e-3, step=0.07).diagnostics()
    assert 0.06 < bounded["time_step"].max() <= 0.07
    assert 0.1 < finished(icosphere(6), flow, scheme, end=1, cfl=0.25).diagnostics()["courant"].max() <= 0.25


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("force", "impulse"),
    [
        ("exp(-((t - 5.3)/0.02)^2)", 0.02 * np.sqrt(np.pi)),
        ("where(3.1 < t < 3.2, 2, 0)", 0.2),
        ("max(t - 7.7, 0)", 2.3**2 / 2),
        ("cos(7*t)", np.sin(70) / 7),
    ],
    ids=["pulse", "jumps", "late ramp", "wave"],
)
@pytest.mark.parametrize("second", [1, 1e-4])
def test_a_force_in_time_is_followed_though_the_flow_is_quiet_before(scheme, force, impulse, second):
    flow = {"viscosity": 0, "force": [f"({force.replace('t', f'(t/{second})')}) / {second}^2", 0, 0]}
    run = finished(SQUARE, flow | {"velocity": [1 / second, 0, 0] if "cos" in force else None}, scheme, end=10 * second)
    assert run.fields()["velocity"][0, 0] * second - ("cos" in force) == pytest.approx(impulse, rel=0.01)
    assert not run.warnings and run.diagnostics()["step"][-1] < 1000


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_force_that_the_pressure_balances_does_not_shorten_the_steps(scheme):
    tables = {"boundary": {"rest": NO_SLIP}}
    run = finished(rectangle(0.2), {"viscosity": 0.01, "force": [0, -9.81, 0]}, scheme, tables=tables, end=10)
    assert run.diagnostics()["step"][-1] < 30 and run.diagnostics()["max_speed"].max() < 1e-6


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_jump_of_an_inflow_is_met_exactly(scheme):
    inflow = {"type": "inflow", "velocity": ["where(t < 0.37, 1, 2)", 0, 0]}
    tables = {"boundary": {"left": inflow, "right": OUTFLOW, "rest": FREE_SLIP}, "tracer": {"dye": {"inflow": 1}}}
    run = finished(rectangle(0.25, 4), {"viscosity": 0.01}, scheme, tables=tables, end=0.5)
    assert run.diagnostics()["tracer_dye_total"][-1] == pytest.approx(0.37 + 2 * 0.13, rel=1e-5) and not run.warnings


def test_an_instability_grows_from_a_seed_far_below_the_tolerance():
    flow = {"viscosity": 1e-3, "stream_function": "cos(4*pi*y)/(4*pi) + 1e-9*sin(2*pi*(x - 0.1))"}
    chosen, fine = (
        finished(SQUARE | {"cells": 20}, flow, end=6, **time).fields()["velocity"][:, 1]
        for time in ({}, {"step": 0.02})
    )
    assert abs(fine).max() > 1e-6 and abs(chosen).max() == pytest.approx(abs(fine).max(), rel=0.3)


def test_a_loose_tolerance_gives_inviscid_turbulence_no_energy():
    flow = {"viscosity": 0, "random": {"wavenumber": 6, "energy": 6, "seed": 1}}
    energy = finished(icosphere(16), flow, end=10, tolerance=1e-2).diagnostics()["energy"]
    assert energy.max() < 1.01 * energy[0]


def test_a_tracer_that_changes_in_a_still_fluid_shortens_the_steps():
    def dye(**time):
        tracer = {"tracer": {"c": {"initial": "300 + x*y*z", "diffusivity": 1}}}
        return finished(icosphere(16), {"viscosity": 1}, tables=tracer, end=0.5, **time).fields()["c"] - 300

    chosen, fine, single = dye(), dye(step=0.002), dye(step=0.5)
    assert abs(chosen - fine).max() < 0.01 * abs(fine).max() < 0.1 * abs(single - fine).max()


@pytest.mark.parametrize("source", ["exp(-((t - 5.3)/0.02)^2) / (0.02*sqrt(pi))", "4 * max(t - 9, 0)^3"])
def test_a_tracer_that_grows_from_nothing_is_followed(source):
    tracer = {"tracer": {"c": {"source": f"(2 + sin(2*pi*x)) * {source}"}}}
    found = finished(SQUARE, {"viscosity": 1}, tables=tracer, end=10).diagnostics()
    assert found["tracer_c_total"][-1] == pytest.approx(2, rel=0.01) and found["step"][-1] < 1000


def test_a_flow_that_dies_is_not_followed_for_ever():
    run = finished(icosphere(4), DECAY | {"friction": 1e6}, end=10)
    assert run.diagnostics()["step"][-1] < 600 and run.energy < 1e-20


def test_steady_alone_finds_the_state_of_a_fixed_step_in_growing_steps():
    tables = {"boundary": CAVITY}
    alone = finished(rectangle(0.07), {"reynolds": 400}, tables=tables, steady=1e-4)
    fixed = finished(rectangle(0.07), {"reynolds": 400}, tables=tables, steady=1e-4, step=0.2, end=200)
    steps = alone.diagnostics()["time_step"][1:]
    assert alone.is_steady and distance(alone, fixed) < 2e-3 and steps[-1] >= 16 * steps[0]
    assert len(steps) < fixed.diagnostics()["step"][-1] / 2
    assert "unstable" in alone.adjustments[0] and not alone.warnings


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("time", [{}, {"tolerance": 1e-3}, {"step": 0.2}], ids=["alone", "tolerance", "step"])
def test_a_run_with_no_end_waits_for_its_force(scheme, time):
    flow = {"viscosity": 0.1, "friction": 1, "force": ["1 + (t > 30)", 0, 0]}
    run = finished(SQUARE, flow, scheme, steady=1e-4, **time)
    assert run.time > 30 and run.diagnostics()["max_speed"][-1] == pytest.approx(2, rel=2e-3)


@pytest.mark.parametrize("flow", [DECAY, {"viscosity": 1}], ids=["decaying", "at rest"])
def test_rest_is_a_steady_state_of_a_run_with_no_end(flow):
    run = finished(icosphere(4), flow | {"friction": 1}, steady=1e-4)
    assert run.is_steady and run.energy < 1e-12


def test_a_missed_steady_state_is_warned_of(monkeypatch):
    (warning,) = finished(icosphere(4), WAVE, steady=1e-4, end=1).warnings
    assert "time.end has come before a steady state" in warning
    monkeypatch.setattr("psurfns.evolution.steadiness._PATIENCE", 20)
    endless = start(icosphere(4), ROSSBY_HAURWITZ.flow | {"reynolds": np.inf}, "explicit", steady=1e-4)
    for _ in range(25):
        endless.step()
    assert any("may have none" in text for text in endless.warnings)


def test_a_step_whose_solver_fails_is_taken_again_shorter(monkeypatch):
    expected, solve_system, calls = finished(icosphere(4), WAVE, end=0.5), FourFieldSystem.solve, []

    def failing_once(*arguments):
        calls.append(None)
        if len(calls) == 10:
            raise psurfns.ComputationError("the linear solve did not converge")
        return solve_system(*arguments)

    monkeypatch.setattr(FourFieldSystem, "solve", failing_once)
    assert distance(finished(icosphere(4), WAVE, end=0.5), expected) < 1e-3


@pytest.mark.parametrize("scheme", SCHEMES)
def test_edges_of_no_weight_do_not_shorten_the_first_step(scheme):
    flow = {"viscosity": 0.01, "stream_function": "sin(pi*x)^2 * sin(pi*y)^2 * (1 + x*y)"}
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 13)] * 2, [0.0], indexing="ij"), axis=-1).reshape(-1, 3)
    corners = np.arange(13 * 12).reshape(12, 13)[:, :12].reshape(-1, 1)
    squares = {"points": grid, "triangles": np.vstack([corners + [0, 13, 14], corners + [0, 14, 1]])}
    first = []
    for surface in (squares, rectangle(1 / 12)):
        simulation = start(surface, flow, scheme, tables={"boundary": {"rest": NO_SLIP}}, end=1)
        simulation.step()
        first.append(simulation.time)
    assert first[0] >= first[1] / 4


def test_explicit_steps_outgrow_the_limit_of_stiff_viscosity_between_walls():
    flow = {"viscosity": 100, "force": ["y", 0, 0]}
    runs = [finished(rectangle(0.1), flow, scheme, tables={"boundary": CAVITY}, end=0.1) for scheme in SCHEMES]
    implicit, explicit = (len(run.diagnostics()["step"]) for run in runs)
    assert explicit < 2 * implicit and distance(*runs) < 1e-4


def test_a_singular_formula_ends_the_run_with_its_cause():
    with pytest.raises(psurfns.ComputationError, match="no step is short enough"):
        finished(SQUARE, {"viscosity": 0, "force": ["1/(t - 0.3)^2", 0, 0]}, end=1)


def test_an_unstable_fixed_step_is_taken_in_parts_and_keeps_its_rows():
    run = solve(icosphere(6), {"viscosity": 0, "stream_function": "z + 2*x*y*z"}, 0.5, 10)
    found = run.diagnostics()
    assert "taken in parts" in run.adjustments[0] and found["energy"].max() < 1.001 * found["energy"][0]
    np.testing.assert_array_equal(found["time_step"][1:], 0.5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": {"end": None}}, "time.end is missing"),
        ({"time": {"tolerance": 1e-14}}, "time.tolerance must be a number from 1e-10 to 0.1"),
        ({"time": {"step": None}, "solver": {"scheme": "paper"}}, '"paper" cannot choose its steps; give time.step'),
        ({"time": {"tolerance": 1e-3}, "solver": {"scheme": "sfem"}}, '"sfem" cannot choose its steps'),
        ({"time": {"end": None, "steady": 1e-3}, "flow": {"stirring": None}}, None),
    ],
)
def test_what_cannot_be_run_is_refused(tmp_path, changes, message):
    case = write_case(tmp_path, **changes)
    overrides = [] if message else ["flow.stirring={wavenumber=3,power=1}"]
    with pytest.raises(psurfns.InputError, match=message or "never becomes steady"):
        psurfns.load_case(case, overrides)


def test_the_log_keeps_rejections_behind_verbose(tmp_path, caplog):
    case = write_case(tmp_path, time={"step": None, "end": 1}, flow={"force": ["50*max(t - 0.5, 0)*y*z", 0, 0]})
    caplog.set_level(logging.INFO, "psurfns")
    psurfns.run(case)
    assert "rejected" not in caplog.text and "is rejected" in cli(case, "--verbose", "--overwrite").stdout
    assert "--steps needs" in refusal("scaling", case, "--ranks", "1", "--steps", "3")


def test_a_run_with_no_end_shows_its_progress(tmp_path):
    case = write_case(tmp_path, time={"step": None, "end": None, "steady": 1e-3}, flow={"friction": 1})
    log = cli(case).stdout
    assert "until steady" in log and "%" not in log and "the flow is steady" in log


def test_converge_tightens_the_tolerance_with_the_mesh(tmp_path):
    case = write_case(tmp_path, time={"step": None}, surface={"subdivisions": 3})
    log = cli("converge", case, "--levels", "2", "--no-plot").stdout
    assert "refine = 0, tolerance = 0.0001" in log and "refine = 1, tolerance = 1.25e-05" in log
