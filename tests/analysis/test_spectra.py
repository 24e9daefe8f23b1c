"""Spectra, against single modes and against a dense eigendecomposition."""

import numpy as np
import pytest
from flows import DOUBLE_TORUS, HARMONIC, SPHERE, SQUARE, TORUS, finished, side_by_side, start
from mpi4py import MPI
from scipy.linalg import eigh

from psurfns.dec.operators import rot_rot

BALL = {"shape": "sphere", "subdivisions": 16}
ELLIPSOID = {"shape": "ellipsoid", "h": 0.35}
HARMONICS = {1: "x + z", 2: "x*y", 3: "5*z^3 - 3*z*r^2", 5: "z*(x^4 - 6*x^2*y^2 + y^4)", 12: "cos(lat)^12*sin(12*lon)"}


@pytest.mark.parametrize("degree", HARMONICS)
def test_one_harmonic_is_one_spike(degree):
    flow = start(BALL, stream_function=HARMONICS[degree])
    spectrum = flow.spectrum()
    assert spectrum["energy"][spectrum["degree"] == degree] > 0.999 * flow.energy


def test_two_harmonics_on_a_moved_and_scaled_sphere_have_their_own_energies():
    ball = start(BALL)
    x, y, z = ball.points.T
    flow = start({"points": 5 * ball.points + [9, 0, 1], "triangles": ball.triangles}, stream_function=z + x * y)
    spectrum = flow.spectrum()
    assert spectrum["energy"][:3] == pytest.approx([0, 4 * np.pi / 3, 4 * np.pi / 5], rel=0.01)
    assert spectrum["wavenumber"][2] == pytest.approx(np.sqrt(6) / 5)


def test_on_the_flat_torus_each_wave_lies_in_its_shell_and_the_mean_flow_at_zero():
    square = SQUARE | {"cells": 64, "size": 1}
    spectrum = start(square, stream_function="(sin(2*pi*(3*x + 4*y))/5 + cos(2*pi*y))/(2*pi) + 2*y").spectrum()
    expected = np.zeros(len(spectrum["energy"]))
    expected[[0, 1, 5]] = 2, 0.25, 0.25
    assert spectrum["energy"] == pytest.approx(expected, abs=0.006)
    assert spectrum["wavenumber"][5] == pytest.approx(10 * np.pi)


def test_by_scale_it_is_the_energy_of_the_surfaces_own_modes():
    flow = start(ELLIPSOID, stream_function="y + sin(5*z)*x + 0.1*cos(14*y)")
    geometry, form, spectrum = flow._evolution.geometry, flow._evolution.state.velocity, flow.spectrum()
    squares, modes = eigh(rot_rot(geometry).toarray(), np.diag(geometry.weight))
    energies, middles = (modes.T @ (geometry.weight * form)) ** 2 / 2, spectrum["wavenumber"]
    expected = [np.interp(abs(squares) ** 0.5, middles, band) @ energies for band in np.eye(len(middles))]
    assert spectrum["energy"] == pytest.approx(expected, abs=0.005 * flow.energy)


def test_a_harmonic_flow_has_the_wavenumber_zero():
    flow = start(TORUS, velocity=HARMONIC["phi"])
    assert flow.spectrum()["energy"][0] == pytest.approx(flow.energy, rel=1e-3)


@pytest.mark.parametrize("surface", [SPHERE, SQUARE, TORUS, DOUBLE_TORUS, "two spheres"])
def test_any_spectrum_sums_to_the_energy(surface):
    surface = side_by_side(SPHERE, SPHERE) if surface == "two spheres" else surface
    noise = np.random.default_rng(1).normal(size=start(surface).points.shape)
    for flow in (start(surface, velocity=noise), start(surface)):
        energies = flow.spectrum()["energy"]
        assert energies.min() >= 0 and energies.sum() == pytest.approx(flow.energy, rel=1e-10)


def test_a_random_start_has_its_energy_near_its_wavenumber_also_in_the_output(tmp_path):
    spectrum = finished(tmp_path, BALL, random={"wavenumber": 10}).spectrum()
    assert spectrum["energy"][6:12].sum() > 0.8 and 8 <= spectrum["energy"].argmax() <= 11


@pytest.mark.mpi
@pytest.mark.parametrize("surface", [SPHERE, SQUARE, ELLIPSOID])
def test_a_spectrum_is_the_same_on_any_number_of_ranks(surface):
    alone, shared = (start(surface, comm, random={"wavenumber": 3}) for comm in (MPI.COMM_SELF, MPI.COMM_WORLD))
    assert shared.spectrum()["energy"] == pytest.approx(
        alone.spectrum()["energy"], abs=1e-3 if surface is ELLIPSOID else 1e-9
    )
