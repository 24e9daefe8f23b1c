"""Tracers that the boundary holds, and what leaves through each part of it."""

import numpy as np
import pytest
from coupled_flows import finished
from known_flows import orders
from open_flows import CAVITY, FREE_SLIP, NO_SLIP, OUTFLOW, rectangle
from scipy.integrate import trapezoid

import psurfns


def slab(h, left, right, **tracer):
    boundary = {"left": NO_SLIP | {"tracers": {"T": left}}, "right": NO_SLIP | {"tracers": {"T": right}}}
    tables = {"flow": {"viscosity": 1}, "tracer": {"T": {"diffusivity": 1, **tracer}}}
    return tables | {"surface": rectangle(h), "boundary": boundary | {"rest": NO_SLIP}}


def last_fluxes(run):
    return {name: run.diagnostics()[f"tracer_T_flux_{name}"][-1] for name in run.case.boundary}


@pytest.mark.mpi
def test_conduction_settles_to_a_straight_line_and_its_flux():
    run = finished(slab(0.2, 3, 1), "explicit", steady=1e-7)
    np.testing.assert_allclose(run.fields()["T"], 3 - 2 * run.points[:, 0], atol=1e-7)
    assert last_fluxes(run) == pytest.approx({"left": -2, "right": 2, "rest": 0}, abs=1e-6)


@pytest.mark.parametrize("step", [0.4, 0.02], ids=["implicit", "heun"])
def test_values_that_change_in_time_and_a_reaction_keep_the_second_order(step):
    """T = exp(x + t/2) has ∂T/∂t = ΔT − T/2."""
    errors = []
    for h in (0.2, 0.1):
        case = slab(h, "exp(t/2)", "exp(1 + t/2)", initial="exp(x)", source="-T/2")
        run = finished(case, "explicit", step=step * h, end=0.16)
        fluxes, growth = last_fluxes(run), np.exp(0.08)
        assert fluxes["left"] == pytest.approx(growth, rel=0.01)
        assert fluxes["right"] == pytest.approx(-np.e * growth, rel=0.01)
        errors.append(np.std(run.fields()["T"] / np.exp(run.points[:, 0]) / growth))
    assert errors[1] < 1e-4 and orders(errors, [2, 1])[0] > 1.6


@pytest.mark.mpi
@pytest.mark.parametrize("holds", [False, True])
def test_the_fluxes_account_for_the_change_of_the_total(holds):
    fed = "4*y*(1 - y)*sin(2*t)^2"
    boundary = {
        "left": {"type": "inflow", "velocity": [1, 0, 0], **({"tracers": {"T": fed}} if holds else {})},
        "right": OUTFLOW,
        "rest": FREE_SLIP | ({"tracers": {"T": "x*t"}} if holds else {}),
    }
    tables = {"flow": {"viscosity": 0.1, "velocity": [1, 0, 0]}, "tracer": {"T": {"diffusivity": 0.05, "inflow": fed}}}
    found = finished(tables | {"surface": rectangle(0.1), "boundary": boundary}, "bdf2", step=0.02, end=1).diagnostics()
    passed = {name: trapezoid(found[f"tracer_T_flux_{name}"], found["time"]) for name in boundary}
    assert found["tracer_T_total"][-1] == pytest.approx(-sum(passed.values()), rel=0.02)
    assert passed["left"] < 0 < passed["right"] and (passed["rest"] < 0 if holds else passed["rest"] == 0)


def test_a_held_inflow_and_outflow_have_the_boundary_layer_of_the_closed_form():
    """At a Péclet number of 4, T = (e⁴ − e⁴ˣ) / (e⁴ − 1), and the flux is e⁴ / (e⁴ − 1) everywhere."""
    boundary = {
        "left": {"type": "inflow", "velocity": [1, 0, 0], "tracers": {"T": 1}},
        "right": OUTFLOW | {"tracers": {"T": 0}},
        "rest": FREE_SLIP,
    }
    tables = {"flow": {"viscosity": 0.01, "velocity": [1, 0, 0]}, "tracer": {"T": {"diffusivity": 0.25}}}
    run = finished(tables | {"surface": rectangle(0.08), "boundary": boundary}, "explicit", steady=1e-2, step=0.004)
    flux = np.exp(4) / np.expm1(4)
    np.testing.assert_allclose(run.fields()["T"], flux - np.exp(4 * run.points[:, 0]) / np.expm1(4), atol=0.01)
    assert last_fluxes(run) == pytest.approx({"left": -flux, "right": flux, "rest": 0}, rel=0.015)


def roll(diffusivity, initial, top):
    """It sweeps along the free-slip wall that holds the tracer."""
    return {
        "surface": rectangle(0.1),
        "flow": {"viscosity": 1e-3, "stream_function": "sin(pi*x)*sin(pi*y)/pi"},
        "tracer": {"T": {"diffusivity": diffusivity, "initial": initial}},
        "boundary": {"top": FREE_SLIP | {"tracers": {"T": top}}, "rest": FREE_SLIP},
    }


def test_without_diffusion_a_wall_passes_nothing_and_a_warning_says_so():
    run = finished(roll(0, "x*y", 2), "explicit", step=0.05, end=0.3)
    assert any("boundary.top.tracers.T" in text and "give tracer.T.diffusivity" in text for text in run.warnings)
    assert np.ptp(run.diagnostics()["tracer_T_total"]) < 1e-14 and not run.diagnostics()["tracer_T_flux_top"].any()
    assert run.fields()["T"].max() <= 1 + 1e-12


THIN_LAYERS = {
    "at a wall": roll(1e-4, 0, 1),
    "at a wall that agrees with the start": roll(3e-3, "x*y", "x"),
    "at an outflow": {
        "surface": rectangle(0.1),
        "flow": {"viscosity": 0.01, "velocity": [1, 0, 0]},
        "tracer": {"T": {"initial": 1}},
        "boundary": {
            "left": {"type": "inflow", "velocity": [1, 0, 0]},
            "right": OUTFLOW | {"tracers": {"T": 0}},
            "rest": FREE_SLIP,
        },
    },
}


@pytest.mark.mpi
@pytest.mark.parametrize("layer", THIN_LAYERS)
def test_the_fluxes_tell_what_passes_through_a_layer_thinner_than_a_cell(layer):
    run = finished(THIN_LAYERS[layer], "explicit", step=0.04, end=0.6)
    found = run.diagnostics()
    passed = sum(trapezoid(found[f"tracer_T_flux_{name}"], found["time"]) for name in run.case.boundary)
    assert np.diff(found["tracer_T_total"]).sum() == pytest.approx(-passed, rel=0.02)


@pytest.mark.parametrize(("step", "is_too_long"), [(0.002, False), (0.1, True)])
def test_a_fixed_step_that_is_too_long_for_a_held_value_is_warned_of(step, is_too_long):
    case = slab(0.2, "sin(30*t)", 0) | {"flow": {"viscosity": 1}}
    run = finished(case, "explicit", step=step, end=20 * step)
    assert any("too long" in text for text in run.warnings) == is_too_long


def test_long_steps_through_a_stirred_cavity_give_the_flux_of_short_ones():
    boundary = {"top": CAVITY["top"] | {"tracers": {"T": 1}}, "bottom": NO_SLIP | {"tracers": {"T": 0}}}
    case = slab(0.1, 0, 0, diffusivity=0.02, initial="y") | {"boundary": boundary | {"rest": NO_SLIP}}
    long, short = (last_fluxes(finished(case, "bdf2", step=step, end=20))["bottom"] for step in (2, 0.1))
    assert long == pytest.approx(short, rel=0.02) and short > 1.2 * 0.02


@pytest.mark.mpi
def test_a_value_is_held_at_once_after_a_jump_a_new_case_and_new_fields():
    def simulation(left):
        return psurfns.Simulation(slab(0.3, left, 0) | {"time": {"end": 1}, "solver": {"scheme": "explicit"}})

    first, second = simulation("where(t < 0.3, 0, 1)"), simulation(2)
    is_left = first.points[:, 0] == 0
    while first.time < 0.3:
        first.step()
    assert first.fields()["T"] == pytest.approx(1.0 * is_left)
    second.set_state(first.state())
    assert second.fields()["T"] == pytest.approx(2.0 * is_left)
    second.set_fields(T=0)
    assert second.fields()["T"] == pytest.approx(2.0 * is_left)
