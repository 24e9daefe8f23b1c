"""The Coriolis parameter as an expression, and what counts as another equation at a restart."""

import numpy as np
import pytest
from mpi4py import MPI
from support import assert_same_fields, tables

import psurfns
from psurfns import InputError
from psurfns.case import case_to_mapping
from psurfns.io.folder import Folder
from psurfns.running.restart import StartingPoint


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", ["bdf2", "explicit", "paper", "sfem"])
def test_coriolis_is_twice_the_normal_part_of_rotation(scheme):
    found = []
    for flow in ({"rotation": [0, 1, 2]}, {"coriolis": "2*y + 4*z"}):
        simulation = psurfns.Simulation(tables(flow=flow, solver={"scheme": scheme}))
        simulation.advance()
        found.append(simulation.fields())
    assert_same_fields(*found, 2e-3)  # the mesh's normals are not quite the sphere's


def test_the_pressure_balances_a_constant_coriolis_force():
    """Taylor-Green vortices, whose own pressure gains fψ."""
    case = {
        "surface": {"shape": "flat-torus", "cells": 32},
        "flow": {"viscosity": 0, "coriolis": "3", "stream_function": "sin(x)*sin(y)"},
        "time": {"step": 0.1, "end": 0.5},
    }
    simulation = psurfns.Simulation(case)
    simulation.advance()
    x, y, _ = simulation.points.T
    balanced = 3 * np.sin(x) * np.sin(y) + (np.cos(2 * x) + np.cos(2 * y)) / 4
    np.testing.assert_allclose(simulation.fields()["pressure"], balanced, atol=0.08)


def test_coriolis_and_rotation_exclude_each_other():
    with pytest.raises(InputError, match="exclude each other"):
        psurfns.case_from_mapping(tables(flow={"coriolis": "z", "rotation": [0, 0, 1]}))
    case = psurfns.case_from_mapping(tables(flow={"rotation": [0, 0, 1]}), overrides=["flow.coriolis=z"])
    assert psurfns.case_from_mapping(case_to_mapping(case)) == case


@pytest.mark.parametrize(
    ("change", "is_another"),
    [
        ("constants.lid=2", True),
        ("constants.beta=2", True),
        ("boundary.rest.type=free-slip", True),
        ("constants.idle=2", False),
    ],
)
def test_another_boundary_is_another_equation(tmp_path, change, is_another):
    case = {
        "constants": {"lid": 1, "beta": 1, "idle": 1},
        "surface": {"shape": "rectangle", "h": 0.25},
        "flow": {"viscosity": 0.1, "coriolis": "beta*y"},
        "boundary": {"top": {"type": "no-slip", "velocity": ["lid*t", 0, 0]}, "rest": {"type": "no-slip"}},
        "time": {"step": 0.05, "end": 0.1},
        "output": {"directory": tmp_path},
    }
    psurfns.run(case)
    folder = Folder(tmp_path)
    changed = psurfns.case_from_mapping(case, overrides=[change, "time.end=1"])
    checkpoint = StartingPoint(MPI.COMM_WORLD, folder, True, False).checkpoint(changed)
    folder.unlock()
    assert (checkpoint.snapshot.state.clock.last_step == 0) == is_another
