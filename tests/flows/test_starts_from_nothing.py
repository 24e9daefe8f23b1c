"""Chosen steps where a flow or a tracer grows from zero, driven by a force, a wall or another field."""

import numpy as np
import pytest
from open_flows import CAVITY, NO_SLIP, rectangle

import psurfns

SHEET = {"shape": "flat-torus", "size": 1, "h": 0.3}


def finished(force, source, scheme="bdf2"):
    """All is uniform, so that dv/dt is the force and dT/dt the source."""
    tables = {"flow": {"viscosity": 0.01, "force": force}, "tracer": {"T": {"source": source}}}
    steps = {"time": {"end": 1, "tolerance": 1e-3}, "solver": {"scheme": scheme}}
    simulation = psurfns.Simulation(tables | steps | {"surface": SHEET})
    simulation.advance()
    fields = simulation.fields()
    assert not simulation.warnings
    return fields["velocity"][:, 0].mean(), fields["T"].mean()


@pytest.mark.parametrize(
    ("force", "source", "expected"),
    [
        (["T", 0, 0], 1, (1 / 2, 1)),
        (["T", 0, 0], "where(t < 0.4, 0, 1)", (0.18, 0.6)),
        ([1, 0, 0], "speed^2", (1, 1 / 3)),
        (lambda points, time, fields: (time**2, 0, 0), 0, (1 / 3, 0)),
        (lambda points, time, fields: (float(time > 0.4), 0, 0), 0, (0.6, 0)),
        (lambda points, time, fields: (np.exp(-400 * (time - 0.7) ** 2), 0, 0), 0, (np.sqrt(np.pi) / 20, 0)),
    ],
    ids=["heated", "heated later", "heated by the flow", "a function that grows", "one that jumps", "one with a tail"],
)
def test_what_grows_from_nothing_is_followed(force, source, expected):
    assert finished(force, source) == pytest.approx(expected, rel=0.01)


def test_a_tracer_that_reacts_evenly_takes_few_steps():
    tables = {"flow": {"viscosity": 1}, "tracer": {"c": {"initial": 0.1, "source": "c*(1 - c)"}}}
    simulation = psurfns.Simulation(tables | {"surface": SHEET, "time": {"end": 2}, "solver": {"scheme": "explicit"}})
    simulation.advance()
    assert simulation.fields()["c"] == pytest.approx(1 / (1 + 9 * np.exp(-2)), rel=3e-4)
    assert len(simulation.diagnostics()["time"]) < 200


@pytest.mark.mpi
def test_a_pulse_in_a_function_is_not_stepped_over():
    def pulse(points, time, fields):
        return max(1 - abs(time - 0.3) / 0.02, 0), 0, 0

    assert finished(pulse, 0, "explicit") == pytest.approx((0.02, 0), rel=0.01)


def test_a_chain_of_products_grows_from_nothing():
    tracers = {name: {"source": before} for before, name in zip("1abc", "abcd", strict=True)}
    tables = {"surface": SHEET, "flow": {"viscosity": 0, "force": ["d", 0, 0]}, "tracer": tracers}
    simulation = psurfns.Simulation(tables | {"time": {"end": 1, "tolerance": 1e-3}, "solver": {"scheme": "explicit"}})
    simulation.advance()
    assert simulation.fields()["d"].mean() == pytest.approx(1 / 24, rel=3e-3)
    assert simulation.diagnostics()["max_speed"][-1] == pytest.approx(1 / 120, rel=3e-3)


def pushed(factor, scheme="bdf2", **time):
    """From rest, by a steady force whose flow advects itself. The viscosity is too small to shorten a step."""
    eddies = "sin(2*pi*y) + 0.7*cos(4*pi*(x + y))", "sin(4*pi*x + 1) - 0.7*cos(4*pi*(x + y))"
    flow = {"viscosity": 1e-8, "force": [*(f"{factor}*({each})" for each in eddies), 0]}
    surface = {"shape": "flat-torus", "size": 1, "cells": 12}
    return psurfns.Simulation({"surface": surface, "flow": flow, "time": time, "solver": {"scheme": scheme}})


def last_velocity(simulation):
    simulation.advance()
    return simulation.fields()["velocity"]


@pytest.mark.parametrize("scheme", ["bdf2", "explicit"])
@pytest.mark.parametrize("wait", [0, 8])
def test_a_force_that_is_switched_on_at_rest_is_not_met_by_one_long_step(wait, scheme):
    exact = last_velocity(pushed(1, "explicit", end=1, step=0.004))
    found = last_velocity(pushed(f"where(t < {wait}, 0, 1)", scheme, end=wait + 1))
    assert np.linalg.norm(found - exact) < 3e-3 * np.linalg.norm(exact)


def test_a_fixed_step_from_rest_knows_the_advection_that_it_missed():
    exact, simulation = last_velocity(pushed(1, "explicit", end=0.2, step=0.004)), pushed(1, end=0.2, step=0.2)
    error = np.linalg.norm(last_velocity(simulation) - exact) / np.linalg.norm(exact)
    assert 1 / 3 < simulation.diagnostics()["time_error"][-1] / error < 3


def test_a_start_from_rest_counts_its_errors_against_the_flow_to_come():
    """Against the flow so far, the first step would be a hundred times shorter, for the same error in the end."""
    walls = CAVITY | {"top": NO_SLIP | {"velocity": ["min(4*t, 1)", 0, 0]}}
    cavity = {"surface": rectangle(0.1), "flow": {"viscosity": 0.01}, "boundary": walls}
    fine = {"time": {"end": 1, "step": 0.002}, "solver": {"scheme": "explicit"}}
    exact, chosen = last_velocity(psurfns.Simulation(cavity | fine)), psurfns.Simulation(cavity | {"time": {"end": 1}})
    assert np.linalg.norm(last_velocity(chosen) - exact) < 1e-4 * np.linalg.norm(exact)
    assert chosen.diagnostics()["time_step"][1] > 5e-4
