"""The velocity that is written on irregular cells."""

import numpy as np
import pytest
from known_flows import ROSSBY_HAURWITZ, icosphere, jittered_hull, orders, solve
from membrane_flows import distance, started, uneven_flow
from mpi4py import MPI
from open_flows import FREE_SLIP, NO_SLIP, OUTFLOW
from scipy.spatial import Delaunay
from solids import geometry_of, noise
from test_loops import SURFACES

from psurfns.dec import reconstruction
from psurfns.dec.reconstruction import Reconstruction
from psurfns.kernels import fitting
from psurfns.mesh.surface import chords

SQUARE = {"shape": "flat-torus", "size": 1, "cells": 16}


def jittered_square(cells):
    x, y = np.meshgrid(*[np.linspace(0, 1, cells + 1)] * 2)
    points = np.c_[x.ravel(), y.ravel()]
    points += 0.3 / cells * np.random.default_rng(0).uniform(-1, 1, points.shape) * ((points > 0) & (points < 1))
    return {"points": np.c_[points, 0 * x.ravel()], "triangles": Delaunay(points).simplices}


@pytest.mark.mpi
@pytest.mark.parametrize("surface", [jittered_square(8), SQUARE])
def test_the_effects_of_a_strain_are_those_of_its_integrals(surface):
    """The flow is linear round the origin, which lies on both seams of the flat torus."""
    geometry = geometry_of(surface)
    patch, fit, owned = geometry.patch, Reconstruction(geometry), geometry.vertices.owned
    places, ends = chords(0 * patch.points, patch.points, patch.facts.period), patch.mesh.edges
    velocity = places @ np.array([[1, 2, 0], [2, -1, 0], [0, 0, 0]])
    form = (velocity[ends].mean(axis=1) * (places[ends[:, 1]] - places[ends[:, 0]])).sum(axis=1)
    spin_and_swell = places @ np.array([[3, 5, 0], [-5, 3, 0], [0, 0, 0]])
    found = fitting.strain_effects(
        geometry.tables, patch.points, patch.facts.period, fit._frames, fit._factors, velocity + spin_and_swell
    )
    is_near = (abs(places[:owned]) < (0.4 if patch.facts.period else 2)).all(axis=1)
    mistaken = fit.velocity(form) - velocity[:owned]
    np.testing.assert_allclose(np.einsum("an,nax->nx", found[:2], fit._frames)[is_near], mistaken[is_near], atol=1e-5)
    is_inner = is_near & ~geometry.is_boundary_vertex[:owned]
    np.testing.assert_allclose(found[2, is_inner], geometry.local_inflow(form)[:owned][is_inner], atol=1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize("surface", [*SURFACES.values(), jittered_hull(300), jittered_square(10)])
def test_any_ranks_agree_and_rough_flows_stay_bounded_and_creases_as_they_are(surface, monkeypatch):
    monkeypatch.setattr(reconstruction, "_REGULAR", 0)
    monkeypatch.setattr(reconstruction, "_COARSE", 0)
    found = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        geometry = geometry_of(surface, comm)
        fit, form = Reconstruction(geometry), noise(geometry.edges) * geometry.patch.mesh.lengths
        plain, ids = fit.velocity(form), geometry.vertices.ids[: geometry.vertices.owned]
        found.append((ids, better := fit.without_noise(form, plain, geometry.on_boundary)))
    (some, shared), is_sharp = found[0], geometry.patch.smooth == 0
    np.testing.assert_allclose(shared, better[np.argsort(ids)][some], atol=1e-9 * abs(plain).max())
    assert abs(better).max() < 1.5 * abs(plain).max() and (better[is_sharp] == plain[is_sharp]).all()


@pytest.mark.parametrize("surface", [icosphere(8), jittered_hull(200)])
def test_regular_and_coarse_meshes_keep_the_plain_fit(surface):
    fit = Reconstruction(geometry := geometry_of(surface))
    plain = fit.velocity(form := noise(geometry.edges))
    assert fit.without_noise(form, plain) is plain


def test_a_wave_with_inertia_is_of_second_order_on_jittered_points():
    runs = (solve(jittered_hull(10 * n * n + 2), ROSSBY_HAURWITZ.flow, 0.8 / n, 0.5) for n in (16, 32))
    assert orders([ROSSBY_HAURWITZ.errors(run)[0] for run in runs], [2, 1])[0] > 1.9


def velocities(case, monkeypatch):
    """The points, the velocity there, and what it would be without the correction."""
    simulation = started(case)
    better = simulation.fields()["velocity"]
    monkeypatch.setattr(reconstruction, "_REGULAR", np.inf)
    return simulation.points, better, started(case).fields()["velocity"]


@pytest.mark.mpi
def test_it_gains_between_free_slip_walls(monkeypatch):
    force = ["-2*pi^2*sin(pi*x)*cos(pi*y)", "2*pi^2*cos(pi*x)*sin(pi*y)", 0]
    flow = {"density": 0, "viscosity": 1, "force": force}
    case = {"surface": jittered_square(32), "flow": flow, "boundary": {"rest": FREE_SLIP}}
    points, better, plain = velocities(case, monkeypatch)
    x, y, z = np.pi * points.T
    exact = np.c_[-np.sin(x) * np.cos(y), np.cos(x) * np.sin(y), z]
    assert distance(better, exact) < distance(plain, exact) / 3


@pytest.mark.mpi
def test_it_gains_in_a_channel_and_keeps_what_is_given(monkeypatch):
    inflow = {"type": "inflow", "where": "x < 1e-9", "velocity": ["y*(1 - y)", 0, 0]}
    boundary = {"in": inflow, "out": OUTFLOW | {"where": "x > 1 - 1e-9"}, "rest": NO_SLIP}
    case = {"surface": jittered_square(32), "flow": {"density": 0, "viscosity": 1}, "boundary": boundary}
    points, better, plain = velocities(case, monkeypatch)
    x, y, z = points.T
    exact, is_given = np.c_[y * (1 - y), z, z], x * y * (1 - y) == 0
    assert distance(better, exact) < distance(plain, exact) and (better[is_given] == plain[is_given]).all()


def test_it_is_the_same_in_any_units():
    hull, found = jittered_hull(600), []
    for size in (1, 1e-5):
        flow = {"viscosity": 1e-9, "stream_function": f"x*y/{size}"}
        found.append(started({"surface": hull | {"points": size * hull["points"]}, "flow": flow}).fields()["velocity"])
    assert distance(*found) < 1e-9


def test_probes_and_the_hodge_parts_have_the_same_velocity():
    place = [[0.6, 0, 0.8]]
    simulation = started({"surface": jittered_hull(600), "flow": uneven_flow(), "output": {"probes": place}})
    parts, velocity = simulation.hodge_decomposition(), simulation.fields()["velocity"]
    np.testing.assert_allclose(parts.gradient + parts.rotational + parts.harmonic, velocity, atol=1e-12)
    np.testing.assert_allclose(simulation.probes()["velocity"][0], simulation.values_at(place)["velocity"], atol=1e-12)
