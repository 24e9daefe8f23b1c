"""What a user is told about a run that may mislead them."""

import logging

import numpy as np
import pytest
from known_flows import icosphere, solve
from solids import box

import psurfns


def test_a_velocity_that_is_mostly_a_gradient_is_reported(caplog):
    solve(icosphere(8), {"reynolds": 1, "velocity": ["1 - y", "x", "0"]}, 0.1, 0)
    assert "tangential and divergence-free removed 60%" in caplog.text  # of a mean ‖v‖² of 5/3, 2/3 is left


def test_a_mesh_too_coarse_for_the_stream_function_is_reported(caplog):
    solve(icosphere(2), {"reynolds": 1, "stream_function": "sin(9*x)"}, 0.1, 0)
    assert "too coarse for flow.stream_function" in caplog.text


def test_a_sound_run_gives_no_warning_and_logs_its_symmetries(caplog):
    caplog.set_level(logging.INFO, "psurfns")
    solve({"shape": "torus", "h": 0.3}, {"reynolds": 10, "velocity": ["-z", "0", "x"]}, 0.1, 1)
    assert "warning" not in caplog.text and "rotation about the axis (0, 1, 0)" in caplog.text


def test_a_growing_mode_is_reported_by_the_paper_scheme_and_cured_by_the_default(caplog, monkeypatch):
    caplog.set_level(logging.INFO, "psurfns")
    surface, flow = box(1, (1, 1, 0.2)), {"reynolds": 1, "velocity": ["z - y", "x + 2*z", "3*y - x"]}
    slow = flow | {"velocity": [f"1e-6 * ({v})" for v in flow["velocity"]]}
    with monkeypatch.context() as patched:
        patched.setattr("psurfns.evolution.evolution.check_feeding", lambda *_: None)
        grown = solve(surface, slow, 0.01, 4, scheme="paper").diagnostics()["energy"]
    rate = float(caplog.text.split("has a growing mode, of rate ")[1].split(";")[0])
    assert np.log(grown[-1] / grown[-2]) / 0.02 == pytest.approx(rate, rel=0.1)
    with pytest.raises(psurfns.ComputationError, match="viscosity gives the flow energy"):
        solve(surface, slow, 0.01, 4, scheme="paper")
    cured = solve(surface, flow, 0.01, 1).diagnostics()["energy"]
    assert "at sharp corners is reduced" in caplog.text and (np.diff(cured) < 0).all()


def test_a_mesh_that_could_be_prepared_but_not_run_is_refused_before_it_is_made(monkeypatch):
    monkeypatch.setattr("psurfns.parallel.memory.memory_limit", lambda: 2e9)
    monkeypatch.setattr("psurfns.io.surfaces.prepare", lambda *_: pytest.fail("the mesh was made"))
    with pytest.raises(psurfns.InputError, match="subdivisions.*Running on them takes about 3.79 GB"):
        solve(icosphere(316), {"reynolds": 1}, 0.1, 1)


def test_sfem_is_refused_on_a_torus_with_the_reason():
    with pytest.raises(psurfns.InputError, match="genus 1.*harmonic"):
        solve({"shape": "torus", "h": 0.6}, {"reynolds": 1}, 0.1, 1, scheme="sfem")
