"""The diagnostic `numerical_loss`, and the warnings about a flow that its step or its mesh does not resolve."""

import json

import numpy as np
import pytest
from known_flows import MANUFACTURED, SHEAR_LAYER, icosphere, jittered_hull, solve
from mpi4py import MPI
from open_flows import NO_SLIP, OUTFLOW, rectangle, solve_open
from scipy.interpolate import CubicSpline
from support import CHECKOUT, datasets

import psurfns
from psurfns.io.checkpoint import read_checkpoint

EULER = {"reynolds": np.inf, "stream_function": "z + x*y*z"}


def unexplained(found, rule):
    """The loss, with the net power integrated over equal steps by one of these rules."""
    net, step = found["power"] - found["dissipation"], found["time"][1]
    if rule == "spline":
        integral = CubicSpline(found["time"], net).antiderivative()(found["time"])
    elif rule == "trapezoidal":
        integral = np.append(0, np.cumsum(step * (net[1:] + net[:-1]) / 2))
    else:
        integral = [0, step * net[1]]
        for rate in net[2:]:
            past, leading = (integral[-1], 1) if rule == "Euler" else (2 * integral[-1] - integral[-2] / 2, 1.5)
            integral.append((past + step * rate) / leading)
    return found["energy"][0] - found["energy"] + integral


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("scheme", "rule", "viscosity"),
    [("bdf2", "BDF2", 0.1), ("sfem", "BDF2", 0.1), ("paper", "Euler", 0.1), ("explicit", "spline", 0.1)]
    + [("explicit", "spline", 1)],
)
def test_the_loss_is_what_dissipation_and_power_leave_over(scheme, rule, viscosity):
    flow = MANUFACTURED.flow | {"reynolds": 1 / viscosity}
    found = solve(icosphere(6), flow, 0.02, 0.6, scheme=scheme).diagnostics()
    np.testing.assert_allclose(found["numerical_loss"], unexplained(found, rule), atol=1e-5)
    assert found["numerical_loss"][0] == 0 and abs(found["numerical_loss"][-1]) < 0.01 * found["energy"][0]


def test_the_loss_of_the_classical_method_is_all_that_an_inviscid_flow_loses():
    found = solve(icosphere(6), EULER, 0.1, 2, scheme="explicit").diagnostics()
    assert found["numerical_loss"][-1] > 1e-8
    np.testing.assert_allclose(found["numerical_loss"], found["energy"][0] - found["energy"], atol=1e-12)


def test_the_columns_of_explicit_close_the_budget_of_a_channel_with_an_inflow():
    inflow = {"type": "inflow", "velocity": ["4*y*(1 - y)*sin(t)^2", 0, 0]}
    boundary = {"left": inflow, "right": OUTFLOW, "rest": NO_SLIP}
    found = solve_open(rectangle(0.2, 2), {"viscosity": 0.01}, boundary, 0.02, 1, scheme="explicit").diagnostics()
    found["power"] = found["boundary_power"]
    np.testing.assert_allclose(found["numerical_loss"], unexplained(found, "spline"), atol=1e-4 * found["energy"][-1])


def test_a_loss_is_reported_once_with_its_remedy(caplog):
    found = solve(icosphere(6), EULER | {"stream_function": "z + 3*x*y*z"}, 0.1, 2, scheme="paper").diagnostics()
    assert found["numerical_loss"][-1] == pytest.approx(found["energy"][0] - found["energy"][-1])
    assert caplog.text.count("the flow has lost") == 1 and "shorten time.step" in caplog.text


@pytest.mark.needs("mumps")  # the flow blows up, and only the fallback can follow it
def test_a_gain_is_reported_once(caplog):
    found = solve(jittered_hull(200, jitter=0.5), EULER, 0.01, 1, scheme="paper").diagnostics()
    assert found["energy"].max() > 1.01 * found["energy"][0]
    assert caplog.text.count("numerical error") == caplog.text.count("the flow has gained") == 1


@pytest.mark.parametrize("scheme", ["bdf2", "explicit"])
@pytest.mark.parametrize(
    "flow",
    [
        {"reynolds": 1e-4, "stream_function": "z + x*y*z"},
        {"reynolds": 10, "force": ["t*y*z", "t*x", "0"]},
        {"reynolds": 10, "stream_function": "x*y*z"},
    ],
    ids=["wiped out within a step", "pushed from rest", "decaying"],
)
def test_a_sound_run_gets_no_false_alarm(caplog, flow, scheme):
    solve(icosphere(8), flow, 0.05, 2, scheme=scheme)
    assert "warning" not in caplog.text


def test_a_checkpoint_from_before_the_diagnostic_gains_it_for_its_earlier_steps(tmp_path):
    tables = json.loads((CHECKOUT / "tests/data/version_1.json").read_text())["checkpoint_v1_bdf2.h5"]["case"]
    case = psurfns.case_from_mapping(tables | {"output": {"directory": tmp_path}})
    sample = CHECKOUT / "tests/data/checkpoint_v1_bdf2.h5"
    psurfns.run(case, restart=sample)
    found = datasets(tmp_path / "diagnostics.h5")
    assert found["numerical_loss"][1:].all()
    earlier = found["time"] <= read_checkpoint(MPI.COMM_SELF, sample).snapshot.state.time
    np.testing.assert_allclose(found["numerical_loss"][earlier], unexplained(found, "trapezoidal")[earlier], atol=1e-12)


@pytest.mark.mpi
def test_enstrophy_that_piles_up_at_the_scale_of_the_mesh_is_reported_once(caplog):
    solve(icosphere(16), SHEAR_LAYER | {"reynolds": np.inf}, 0.05, 3, scheme="explicit")
    assert MPI.COMM_WORLD.rank or caplog.text.count("piling up at the scale of the mesh") == 1
