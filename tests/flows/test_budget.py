"""The diagnostic `numerical_loss`, and the warnings about a flow that its step or its mesh does not resolve."""

import json

import numpy as np
import pytest
from known_flows import MANUFACTURED, SHEAR_LAYER, icosphere, jittered_hull, solve
from mpi4py import MPI
from support import CHECKOUT, datasets

import psurfns

EULER = {"reynolds": np.inf, "stream_function": "z + x*y*z"}


def unexplained(found):
    net = found["power"] - found["dissipation"]
    return (
        found["energy"][0]
        - found["energy"]
        + np.append(0, np.cumsum(np.diff(found["time"]) * (net[1:] + net[:-1]) / 2))
    )


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", ["bdf2", "explicit", "paper", "sfem"])
def test_the_loss_is_what_dissipation_and_power_leave_over(scheme):
    found = solve(icosphere(6), MANUFACTURED.flow, 0.02, 0.6, scheme=scheme).diagnostics()
    np.testing.assert_allclose(found["numerical_loss"], unexplained(found), atol=1e-5)
    assert found["numerical_loss"][0] == 0 and abs(found["numerical_loss"][-1]) < 0.01 * found["energy"][0]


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
    psurfns.run(case, restart=CHECKOUT / "tests/data/checkpoint_v1_bdf2.h5")
    found = datasets(tmp_path / "diagnostics.h5")
    assert found["numerical_loss"][1:].all()
    np.testing.assert_allclose(found["numerical_loss"], unexplained(found), atol=1e-4)


@pytest.mark.mpi
def test_enstrophy_that_piles_up_at_the_scale_of_the_mesh_is_reported_once(caplog):
    solve(icosphere(16), SHEAR_LAYER | {"reynolds": np.inf}, 0.05, 3, scheme="explicit")
    assert MPI.COMM_WORLD.rank or caplog.text.count("piling up at the scale of the mesh") == 1
