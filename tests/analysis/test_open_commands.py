"""`psurfns plot` and `psurfns converge` on open surfaces."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support import finish, launch

from psurfns.pictures.camera import natural_view, plane_of

SQUARE = np.array([[0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0.0]])
CHANNEL = """
surface = { shape = "rectangle", size = [1, 1], h = 0.2 }
flow = { viscosity = 1 }
boundary.left = { type = "inflow", velocity = ["6*y*(1 - y)", 0, 0] }
boundary.right = { type = "outflow" }
boundary.rest = { type = "no-slip" }
time = { step = 0.05, end = 10, steady = 1e-4 }
output = { directory = "out", probes = [[0.5, 0.3, 0], [0.25, 0.5, 0]] }
"""


@settings(derandomize=True, deadline=None)
@given(st.tuples(*[st.floats(-3, 3)] * 3))
def test_any_plane_is_seen_undistorted_from_the_side_of_its_normal(turn):
    rotation = Rotation.from_rotvec(turn)
    points, normal = rotation.apply(SQUARE) + 5, rotation.apply([0, 0, 1])
    frame = plane_of(points, np.tile(normal, (4, 1))).frame
    np.testing.assert_allclose(frame @ frame.T, np.eye(3), atol=1e-4)
    np.testing.assert_allclose(np.cross(frame[0], frame[1]), normal, atol=1e-4)


def test_a_plane_keeps_the_axes_of_space_and_a_sheet_is_faced():
    assert plane_of(SQUARE + [0, 0, 3], np.tile([0, 0, 1], (4, 1))).labels == ("$x$", "$y$")
    assert plane_of(SQUARE[:, [0, 2, 1]], np.tile([0, -1, 0], (4, 1))).labels == ("$x$", "$z$")
    assert plane_of(SQUARE + np.diag([0, 0, 0.01, 0])[:, :3], np.tile([0, 0, 1], (4, 1))) is None
    for normal in ([0.6, 0, 0.8], [0, 0, -1], [0, 1, 0]):
        np.testing.assert_allclose(natural_view(SQUARE, None, np.tile(normal, (4, 1))).frame()[2], normal, atol=1e-12)


def test_converge_finds_poiseuilles_energy_drag_torque_and_profile_and_plot_draws_the_forces(tmp_path):
    (tmp_path / "case.toml").write_text(CHANNEL, encoding="utf-8")
    finish(launch("-m", "psurfns", "converge", "case.toml", "--no-plot", folder=tmp_path))
    study = json.loads((tmp_path / "out" / "converge.json").read_text(encoding="utf-8"))
    assert study["time"] == study["levels"][-1]["time"] < 2
    known = {"energy": 0.6, "enstrophy": 6, "force_rest_x": 12, "torque_rest_z": -6}
    known |= {"probe_0_velocity_x": 1.26, "probe_0_vorticity": -2.4, "probe_1_pressure": 9}
    for name, exact in known.items():
        assert study[name]["value"] == pytest.approx(exact, abs=study[name]["error"])
        assert study[name]["error"] < 0.05 * abs(exact) and name in study["levels"][0]
    assert study["probe_1_velocity_y"]["verdict"] == "converges" and abs(study["probe_1_velocity_y"]["value"]) < 1e-3
    finish(
        launch("-m", "psurfns", "plot", "out/levels/0", "--only", "forces,vorticity", "--dpi", "50", folder=tmp_path)
    )
    assert len(list((tmp_path / "out" / "levels" / "0" / "plots").iterdir())) == 2


STRAIGHT_BORDER = """
surface = { shape = "rectangle", size = [2e-5, 5e-6], h = 1e-6 }
flow = { density = 0, viscosity = 1e-9 }
boundary.rest = { type = "no-slip" }
phase = { initial = "tanh((x - 1e-5)/(sqrt(2)*1e-6))", width = 1e-6, tension = 1e-12, mobility = 2e-5 }
time = { end = 1e-3 }
output = { directory = "out" }
"""


def test_converge_finds_the_line_energy_of_a_straight_border(tmp_path):
    (tmp_path / "case.toml").write_text(STRAIGHT_BORDER, encoding="utf-8")
    finish(launch("-m", "psurfns", "converge", "case.toml", "--no-plot", folder=tmp_path))
    found = json.loads((tmp_path / "out" / "converge.json").read_text(encoding="utf-8"))["line_energy"]
    assert abs(found["value"] - 1e-12 * 5e-6) < found["error"] < 0.01 * found["value"]
