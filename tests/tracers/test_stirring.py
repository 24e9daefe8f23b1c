"""Stirring delivers the power asked for, at the wavenumber asked for."""

import numpy as np
import pytest
from solids import box
from support import tables

import psurfns
from psurfns import InputError
from psurfns.case import case_to_mapping

STIRRED = {
    "surface": {"shape": "sphere", "subdivisions": 6},
    "flow": {"viscosity": 0.01, "stirring": {"wavenumber": 5, "power": 0.5, "memory": 0.5}},
    "time": {"step": 0.1, "end": 15},
    "solver": {"scheme": "explicit"},
}


def stirred(overrides=(), **changes):
    simulation = psurfns.Simulation(psurfns.case_from_mapping(tables(STIRRED, **changes), overrides=overrides))
    simulation.advance()
    return simulation


@pytest.mark.parametrize(
    "changes",
    [
        {"flow": {"viscosity": 3}, "solver": {"scheme": "bdf2"}},
        {"flow": {"friction": 5}, "solver": {"scheme": "sfem"}},
        {"flow": {"rotation": [0, 0, 10]}, "solver": {"scheme": "bdf2"}},
        {"overrides": ["flow.stirring.memory=1000"], "time": {"end": 30}},
        {"surface": {"shape": "flat-torus", "cells": 28}},
        {"surface": {"keep": "z > -0.2"}, "boundary": {"cut": {"type": "no-slip"}}},
        {"surface": box(7), "flow": {"viscosity": 0.1}, "solver": {"scheme": "bdf2"}},
    ],
)
def test_the_mean_power_is_that_asked_for(changes):
    assert stirred(**changes).diagnostics()["power"].mean() == pytest.approx(0.5, rel=0.05)


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", ["bdf2", "explicit"])
def test_without_damping_the_energy_grows_by_the_power(scheme):
    simulation = stirred(flow={"viscosity": 0}, solver={"scheme": scheme}, overrides=["flow.stirring.power=0.01"])
    assert simulation.energy == pytest.approx(0.01 * 15, rel=0.1)


def test_the_force_has_its_wavenumber_and_its_memory():
    case = tables(STIRRED, surface={"subdivisions": 12})
    evolution = psurfns.Simulation(case)._evolution
    (force,), geometry = evolution.equation.forcings, evolution.geometry
    forms = np.array([force.tendency(evolution.state.with_clock(time=time)) for time in np.arange(0, 100, 0.05)])
    products = [np.mean((forms[lag:] * forms[: len(forms) - lag]) @ geometry.weight) for lag in range(26)]
    assert 0.05 * (sum(products) / products[0] - 0.5) == pytest.approx(0.5, rel=0.1)
    assert np.mean([geometry.area @ geometry.vorticity(form) ** 2 for form in forms[::9]]) / products[
        0
    ] == pytest.approx(25, rel=0.15)
    assert abs(geometry.divergence(forms[7])).max() < 1e-11


def test_the_seed_and_not_the_mesh_or_the_step_settles_the_flow():
    points, short = [[0, 0, 1], [0.6, 0.8, 0], [-0.6, 0, -0.8]], {"end": 1}
    coarse, fine, other = (
        stirred(surface={"subdivisions": n}, time=short | {"step": step}, overrides=[f"flow.stirring.seed={seed}"])
        for n, step, seed in ((12, 0.05, 1), (16, 0.025, 1), (12, 0.05, 2))
    )
    coarse, fine, other = (simulation.values_at(points)["velocity"] for simulation in (coarse, fine, other))
    assert abs(coarse - fine).max() < 0.1 * abs(fine).max() < 0.2 * abs(coarse - other).max()


def test_steps_follow_a_short_memory_or_else_it_is_lengthened(caplog):
    short = ["flow.stirring.memory=0.06"]
    assert stirred(short, time={"end": 0.2, "cfl": 1}).diagnostics()["time_step"].max() <= 0.02
    assert "lengthened" not in caplog.text
    stirred(short, time={"end": 0.2})
    assert "lengthened to 0.3" in caplog.text


def test_no_power_is_no_force_and_the_case_reads_back():
    simulation = stirred(["flow.stirring.power=0"], time={"end": 0.2})
    assert simulation.energy == 0
    assert psurfns.case_from_mapping(case_to_mapping(simulation.case)) == simulation.case


@pytest.mark.parametrize(
    "setting", ["power=-1", "memory=0", "wavenumber=500", "wavenumber=1e300", "power=1e300", "strength=1"]
)
def test_bad_settings_are_refused(setting):
    with pytest.raises(InputError, match="flow.stirring"):
        stirred([f"flow.stirring.{setting}"])
