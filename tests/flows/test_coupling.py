"""Forces, friction and sources that name fields, against closed forms."""

import numpy as np
import pytest
from coupled_flows import (
    CAVITY_SIZES,
    COUPLED_WAVE,
    EXACT_FRONT,
    coupled_wave_errors,
    finished,
    fisher_speed,
    layer,
    nusselt_errors,
    orders_in_time,
    roll_growth_error,
    sharp_front_speed,
)
from known_flows import icosphere, jittered_hull, orders
from open_flows import FREE_SLIP, NO_SLIP, OUTFLOW, rectangle
from scipy.integrate import solve_ivp

import psurfns
from psurfns import ComputationError, InputError

both_schemes = pytest.mark.parametrize("scheme", ["bdf2", "explicit"])
SQUARE = {"shape": "flat-torus", "size": 1, "cells": 4}


def distance(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.mpi
@both_schemes
def test_a_manufactured_coupled_flow_is_of_second_order(scheme):
    runs = [finished(COUPLED_WAVE | {"surface": icosphere(n)}, scheme, step=0.4 / n, end=0.6) for n in (6, 12)]
    errors = [coupled_wave_errors(run) for run in runs]
    assert errors[1].max() < 0.01 and orders(errors, [2, 1]).min() > 1.8


@both_schemes
def test_the_coupling_is_of_second_order_in_time_alone(scheme):
    assert orders_in_time(scheme).min() > 1.8


@pytest.mark.parametrize(("scheme", "order", "step"), [("bdf2", 2, 0.0125), ("explicit", 4, 0.125)])
def test_a_drag_that_names_the_velocity_and_the_time_has_the_schemes_own_order(scheme, order, step):
    """v′ = −(1 + t) v², so 1/v = 1 + t + t²/2."""
    case = {"surface": SQUARE, "flow": {"viscosity": 0, "velocity": [1, 0, 0], "friction": "(1 + t)*speed"}}
    runs = [finished(case, scheme, step=each, end=0.25).diagnostics() for each in (step, step / 2)]
    assert orders([found["max_speed"][-1] * 41 / 32 - 1 for found in runs], [2, 1])[0] > order - 0.2
    found = runs[1]
    np.testing.assert_allclose(found["dissipation"], (1 + found["time"]) * found["max_speed"] ** 3, rtol=1e-7)
    assert not found["power"].any()


@both_schemes
def test_rolls_grow_at_their_rate(scheme):
    assert abs(roll_growth_error(0.1, scheme)) < 0.01


def test_rolls_grow_at_their_rate_in_a_creeping_flow():
    assert abs(roll_growth_error(0.1, "bdf2", viscosity=20, diffusivity=1e-5)) < 0.01


@pytest.mark.long
@both_schemes
@pytest.mark.parametrize(("rayleigh", "h"), CAVITY_SIZES.items())
def test_the_heated_cavity_has_its_nusselt_numbers(scheme, rayleigh, h):
    assert abs(nusselt_errors(rayleigh, h, scheme)).max() < 0.01


@pytest.mark.mpi
@both_schemes
@pytest.mark.parametrize("time", [{}, {"step": 2}])
@pytest.mark.parametrize("wall", [NO_SLIP, FREE_SLIP], ids=["no-slip", "free-slip"])
def test_a_linear_stratification_stays_at_rest(scheme, time, wall):
    case = layer(0.2, -1, 0.05, 1e-3, 0)
    case["boundary"] = {name: table | wall for name, table in case["boundary"].items()}
    run = finished(case, scheme, end=8, **time)
    assert run.diagnostics()["max_speed"].max() < 1e-13 and not run.warnings
    fields, y = run.fields(), run.points[:, 1]
    np.testing.assert_allclose(fields["T"], 1 - y, atol=1e-13)
    assert np.ptp(fields["pressure"] - (y * y / 2 - y)) < (2e-3 if wall is NO_SLIP else 1e-10)  # it is smoothed there


@both_schemes
def test_it_stays_at_rest_in_kelvins_on_a_rough_globe_without_viscosity(scheme):
    """The waves have 0.01 radians a second, and turn 100 times."""
    surface = jittered_hull(150, (1000, 1000, 1500))
    flow, tracer = {"viscosity": 0, "force": [0, 0, "9.81*(T/300 - 1)"]}, {"T": {"initial": "320 + 0.003*z"}}
    run = finished({"surface": surface, "flow": flow, "tracer": tracer}, scheme, step=50, end=10_000)
    assert run.diagnostics()["max_speed"].max() < 1e-11


@both_schemes
def test_a_plain_force_that_is_a_gradient_drives_no_flow(scheme):
    case = {"surface": rectangle(0.2), "flow": {"viscosity": 1, "force": [0, -9.81, 0]}, "boundary": {"rest": NO_SLIP}}
    assert finished(case, scheme, step=0.5, end=1).diagnostics()["max_speed"].max() < 1e-13


@pytest.mark.parametrize("gravity", [1, 3, 9.81])
def test_round_off_in_a_fluid_at_rest_is_not_taken_for_an_unstable_step(gravity):
    """The flow's energy jumps about, and the tracer has an error of its own. Steps in parts would change the tracer."""
    flow, tracer = {"viscosity": 0, "force": ["vy", gravity, 0]}, {"T": {"initial": "x", "source": "sin(t) - T"}}
    case = {"surface": jittered_hull(60), "flow": flow, "tracer": tracer}
    run = finished(case, "explicit", step=0.01, end=1.3)
    assert run.diagnostics()["max_speed"].max() < 1e-13 and not run.adjustments


def oscillator(frequency):
    """A uniform flow v and a uniform tracer b, with v′ = b and b′ = −N² v."""
    flow = {"viscosity": 0, "velocity": [1, 0, 0], "force": ["b", 0, 0]}
    return {"surface": SQUARE, "flow": flow, "tracer": {"b": {"source": f"-{frequency}^2*vx"}}}


@both_schemes
def test_the_error_of_a_wave_falls_with_the_tolerance_and_is_estimated(scheme):
    errors = []
    for tolerance in (1e-3, 1e-5):
        run = finished(oscillator(1), scheme, end=6, tolerance=tolerance)
        fields, found = run.fields(), run.diagnostics()
        errors.append(np.hypot(fields["velocity"][0, 0] - np.cos(6), fields["b"][0] + np.sin(6)))
        assert errors[-1] < 3 * found["time_error"].sum()
        np.testing.assert_allclose(found["power"], -np.sin(2 * found["time"]) / 2, atol=3 * errors[-1])
        assert abs(found["numerical_loss"]).max() < errors[-1]
    assert errors[1] < errors[0] / 5


@both_schemes
def test_a_fixed_step_that_is_too_long_for_a_wave_is_taken_in_parts_and_warned_of(scheme):
    run = finished(oscillator(10), scheme, step=1, end=5)
    assert run.diagnostics()["energy"].max() < 0.55
    assert any("time.step" in text for text in run.warnings)


@pytest.mark.mpi
@both_schemes
def test_one_drag_written_in_four_ways(scheme):
    def velocity(**drag):
        flow = {"viscosity": 0.01, "stream_function": "x*y + 0.5*z*x", **drag}
        return finished({"surface": icosphere(8), "flow": flow}, scheme, step=0.02, end=0.3).fields()["velocity"]

    number, pushed = velocity(friction=0.4), velocity(force=["-0.4*vx", "-0.4*vy", "-0.4*vz"])
    assert distance(velocity(friction="0.4 + 0*x"), number) < 1e-7
    assert distance(velocity(friction="0.4 + 0*t"), number) < 1e-4
    assert distance(pushed, number) < 3e-3
    assert distance(velocity(force=lambda points, time, fields: -0.4 * fields["velocity"]), pushed) < 1e-12


@both_schemes
@pytest.mark.parametrize("friction", ["20*(1 + sin(2*pi*y))", "20*(1 + sin(2*pi*y))*(t >= 0)"])
def test_a_sponge_holds_a_stream_to_its_force(scheme, friction):
    flow = {"viscosity": 0, "friction": f"5 + {friction}", "force": [1, 0, 0]}
    run = finished({"surface": SQUARE | {"cells": 32}, "flow": flow}, scheme, step=0.1, end=2)
    assert distance(run.fields()["velocity"][:, 0], 1 / (25 + 20 * np.sin(2 * np.pi * run.points[:, 1]))) < 0.02
    found = run.diagnostics()
    assert found["dissipation"][-1] == pytest.approx(found["power"][-1], rel=1e-3)


def test_a_fisher_front_has_the_speed_of_the_closed_form():
    assert fisher_speed(0.4, EXACT_FRONT, 0, 10) == pytest.approx(5 / np.sqrt(6), rel=3e-3)


@pytest.mark.parametrize(("h", "step"), [(0.8, 0.1), pytest.param(0.07, 0.1, marks=pytest.mark.long)])
def test_round_off_ahead_of_a_front_does_not_ignite(h, step):
    """It would grow by e⁵⁰. The finer mesh diffuses implicitly."""
    assert fisher_speed(h, "x < 5", 30, 50, "explicit", step=step) == pytest.approx(sharp_front_speed(30, 50), rel=0.02)


@pytest.mark.mpi
@pytest.mark.parametrize("time", [{"tolerance": 1e-2}, {"step": 0.5}])
def test_stiff_reactions_from_nothing_keep_their_sum_in_a_stirred_flow(time):
    tracers = {
        "a": {"initial": "z > 0", "source": "-100*a*(1 + b)", "diffusivity": 0.01},
        "b": {"source": "100*a*(1 + b) - b"},
        "c": {"source": "b", "diffusivity": 1},
    }
    case = {"surface": icosphere(4), "flow": {"viscosity": 0.1, "stream_function": "x*z"}, "tracer": tracers}
    found = finished(case, "explicit", end=1, **time).diagnostics()
    a, b, c = (found[f"tracer_{name}_total"] for name in tracers)
    np.testing.assert_allclose(a + b + c, a[0], rtol=1e-12)
    assert abs(a[-1]) < 1e-9 and b[-1] / a[0] == pytest.approx(np.exp(-1), rel=0.03)


def test_a_reaction_follows_its_differential_equation():
    tracers = {"a": {"initial": 1, "source": "1 - 4*a + a^2*b"}, "b": {"initial": 1, "source": "3*a - a^2*b"}}
    run = finished({"surface": SQUARE, "flow": {"viscosity": 1}, "tracer": tracers}, "bdf2", end=4)
    exact = solve_ivp(
        lambda t, y: [1 - 4 * y[0] + y[0] ** 2 * y[1], 3 * y[0] - y[0] ** 2 * y[1]], (0, 4), [1, 1], rtol=1e-10
    )
    np.testing.assert_allclose([run.fields()[name][0] for name in tracers], exact.y[:, -1], rtol=1e-3)


def test_a_reaction_that_blows_up_ends_the_step():
    case = {"surface": SQUARE, "flow": {"viscosity": 1}, "tracer": {"c": {"initial": 1, "source": "c^2"}}}
    simulation = psurfns.Simulation(case | {"time": {"step": 0.3, "end": 2}})
    with pytest.raises(ComputationError, match="source"):
        simulation.advance()
    assert simulation.time == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        ({"friction": "z"}, r"flow.friction must be at least 0, and is -1 at \("),
        ({"friction": "T"}, "flow.friction must be at least 0"),
        ({"force": [0, 0, "sqrt(T)"]}, r"not finite .* and T = -.*max\(c, 0\)"),
    ],
)
def test_a_formula_that_fails_on_the_first_fields_is_refused_with_the_place(flow, message):
    case = {"surface": icosphere(2), "flow": {"viscosity": 1, **flow}, "tracer": {"T": {"initial": "z"}}}
    with pytest.raises(InputError, match=message):
        psurfns.Simulation(case | {"time": {"end": 1}})


def test_a_constant_goes_before_a_tracer_of_its_name_with_a_warning():
    case = {"surface": SQUARE, "constants": {"T": 2, "speed": 3}, "tracer": {"T": {"initial": 1}}}
    run = finished(case | {"flow": {"viscosity": 0, "force": ["T*speed", 0, 0]}}, "explicit", step=0.01, end=0.01)
    assert run.fields()["velocity"][0, 0] == pytest.approx(0.06)
    assert len(run.warnings) == 1 and '"T" is the constant' in run.warnings[0]


@pytest.mark.parametrize(("torque", "is_doubtful"), [(0, True), (0.3, False)])
def test_a_rotation_that_the_meshs_own_torque_may_have_built_is_warned_of(torque, is_doubtful):
    force = [f"one*(x*(y^2 - z^2) - {torque}*y)", f"one*(y*(z^2 - x^2) + {torque}*x)", "one*z*(x^2 - y^2)"]
    case = {"surface": jittered_hull(200), "field": {"one": {"data": 1}}, "flow": {"viscosity": 1000, "force": force}}
    run = finished(case, "bdf2", step=0.01, end=0.2)
    assert any("may be false" in text for text in run.warnings) == is_doubtful


def test_a_steady_state_waits_for_the_tracers_and_for_what_will_feed_them():
    case = layer(0.25, -1, 0.1, 0.1, 0.5)
    case["boundary"]["bottom"]["tracers"] = {"T": "where(t < 20, 1, 2)"}
    run = finished(case, "bdf2", steady=1e-3, end=100, tolerance=1e-2)
    assert run.is_steady and 20 < run.time < 60
    np.testing.assert_allclose(run.fields()["T"], 2 - 2 * run.points[:, 1], atol=0.01)


@pytest.mark.mpi
def test_gravity_on_a_warm_stream_is_balanced_at_an_outflow_by_its_pressure():
    boundary = {
        "left": {"type": "inflow", "velocity": [1, 0, 0], "tracers": {"T": "y"}},
        "right": OUTFLOW | {"pressure": "y^2/2"},
        "rest": FREE_SLIP,
    }
    flow = {"viscosity": 0.01, "velocity": [1, 0, 0], "force": [0, "T", 0]}
    case = {"surface": rectangle(0.15), "flow": flow, "tracer": {"T": {"initial": "y"}}, "boundary": boundary}
    run = finished(case, "bdf2", step=0.05, end=1)
    assert abs(run.fields()["velocity"] - [1, 0, 0]).max() < 0.02
