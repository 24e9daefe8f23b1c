"""Velocities on the boundary that jump in time."""

import numpy as np
import pytest
from open_flows import FREE_SLIP, NO_SLIP, OUTFLOW, rectangle, solve_open
from support import assert_same_fields, cli, last_fields, write_case

import psurfns
from psurfns.expressions import Expression

SCHEMES = ["bdf2", "explicit"]


def fed(speed, profile="1", walls=FREE_SLIP):
    return {"left": {"type": "inflow", "velocity": [f"{profile}*({speed})", 0, 0]}, "right": OUTFLOW, "rest": walls}


def plug_flow(speed, scheme, metre=1, second=1):
    """Through a channel of 4 by 1, until t = 0.5. It brings in a dye."""
    simulation = psurfns.Simulation(
        {
            "surface": {"shape": "rectangle", "size": [4 * metre, metre], "h": 0.25 * metre},
            "flow": {"viscosity": 0.01 * metre**2 / second},
            "boundary": fed(speed.replace("T", f"(t/{second})"), f"{metre / second}"),
            "tracer": {"dye": {"initial": 0, "inflow": 1}},
            "time": {"step": 0.05 * second, "end": 0.5 * second},
            "solver": {"scheme": scheme, "rtol": 1e-10},
        }
    )
    simulation.advance()
    return simulation


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "speed, last_speed, volume, units",
    [
        ("where(T < 0.25, 1, 2)", 2, 0.75, (1, 1)),
        ("where(T <= 0.25, 2, 1)", 1, 0.75, (1, 1)),
        ("1 + heaviside(T - 0.25)", 2, 0.75, (1, 1)),
        ("T > 0", 1, 0.5, (1, 1)),
        ("1 + (T >= 0.5)", 2, 0.5, (1, 1)),
        ("1 + floor(T/0.18)", 3, 0.96, (1e-5, 3e-3)),
        ("1 + (0.21 < T < 0.24)", 1, 0.53, (6e6, 86400)),
    ],
)
def test_a_plug_flow_follows_its_inflow_at_once_and_without_loss(scheme, speed, last_speed, volume, units):
    (metre, second), run = units, plug_flow(speed, scheme, *units)
    found, energy = run.diagnostics(), metre**4 / second**2
    assert found["energy"][-1] == pytest.approx(2 * last_speed**2 * energy, rel=1e-7)
    assert found["tracer_dye_total"][-1] == pytest.approx(volume * metre**2, rel=1e-6)
    assert abs(found["numerical_loss"]).max() < 1e-6 * energy
    assert abs(found["force_left_x"]).max() < 1e-5 * energy / metre  # between the jumps nothing is pushed
    assert not run.warnings and not run.adjustments


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_jump_from_rest_is_a_fresh_start_and_no_step_is_taken_again(scheme):
    def channel(speed, end):
        boundary = fed(speed, "4*y*(1 - y)", NO_SLIP)
        return solve_open(rectangle(0.2, 2), {"viscosity": 0.01}, boundary, 0.05, end, scheme=scheme, rtol=1e-10)

    late, fresh = channel("t >= 0.25", 0.5), channel("1", 0.25)
    assert_same_fields(late.fields(), fresh.fields(), 1e-7)
    assert late.diagnostics()["iterations"].max() <= fresh.diagnostics()["iterations"].max()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_wall_that_starts_within_a_step_drags_the_fluid_as_the_series_says(scheme):
    walls = {"top": NO_SLIP | {"where": "y > 1", "velocity": ["t > 0.013", 0, 0]}, "rest": NO_SLIP}
    surface = {"shape": "flat-torus", "size": 2, "h": 0.08, "keep": "abs(y - 1) < 0.5"}
    run = solve_open(surface, {"viscosity": 1}, walls, 0.01, 0.1, scheme=scheme)
    y, n = run.points[:, 1] - 0.5, np.arange(1, 20)[:, None]
    series = y + (2 * (-1.0) ** n / (n * np.pi) * np.sin(n * np.pi * y) * np.exp(-((n * np.pi) ** 2) * 0.087)).sum(0)
    np.testing.assert_allclose(run.fields()["velocity"][:, 0], series, atol=5e-3)


def test_a_switch_between_values_that_meet_is_no_jump():
    switched, ramp = (plug_flow(speed, "bdf2") for speed in ("where(T < 0.22, 1 + T, 1.22)", "1 + min(T, 0.22)"))
    for name in ("energy", "iterations", "tracer_dye_total"):
        np.testing.assert_allclose(switched.diagnostics()[name], ramp.diagnostics()[name], rtol=1e-12)


def test_a_jump_that_no_switch_in_time_shows_puts_no_spike_into_the_force():
    run = plug_flow("where(T + x < 0.25, 1 + T, 2 + 3*T)", "bdf2")
    accelerations = np.where(run.diagnostics()["time"] < 0.249, 1, 3)
    np.testing.assert_allclose(run.diagnostics()["force_left_x"], -4 * accelerations, rtol=1e-5)


def test_a_formula_need_not_be_finite_after_the_end():
    assert plug_flow("1 + sqrt(0.5 - T)", "bdf2").energy == pytest.approx(2)


@pytest.mark.parametrize("stop", [0.25, 0.35])
def test_a_restart_on_other_ranks_just_after_a_jump_changes_nothing(tmp_path, stop):
    case = write_case(
        tmp_path,
        {"surface": rectangle(0.2, 2), "flow": {"viscosity": 0.01}, "solver": {"rtol": 1e-10}}
        | {"time": {"step": 0.05, "end": 0.5}, "output": {"directory": "out"}}
        | {
            f"boundary.{name}": table
            for name, table in fed("1 + (t >= 0.25) - (t > 0.33)", "4*y*(1 - y)", NO_SLIP).items()
        },
    )
    psurfns.run(psurfns.load_case(case, [f"output.directory={tmp_path / 'whole'}"]))
    psurfns.run(psurfns.load_case(case, [f"time.end={stop}"]))
    cli(case, "--restart", ranks=3)
    assert_same_fields(last_fields(tmp_path / "out"), last_fields(tmp_path / "whole"), 1e-7)


def test_the_switches_of_a_formula_are_its_stepped_parts_in_time_alone():
    formula = Expression("where(t < 2 and x > 0, floor(t)*y, sign(t - x)) + abs(t)", variables="xyzt")
    found = [switch.over_time(np.array([0.5, 1.5, 2.5])).tolist() for switch in formula.switches_in_time()]
    assert found == [[1, 1, 0], [0, 1, 2]]
