"""The advection term conserves energy and enstrophy on any mesh, and rough flows come out right."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_flows import SHEAR_LAYER, icosphere, solve, steady_jet_errors
from solids import coin, crumpled, geometry_of, perforated_slab, random_hull, washer
from support import CHECKOUT

from psurfns.dec.local_flow import LocalFlow
from psurfns.parallel.collective import total
from psurfns.physics.advection import Advection
from psurfns.solvers.stokes import Poisson

SCHEMES = ["bdf2", "explicit"]


def assert_conserves(surface, seed):
    geometry, random = geometry_of(surface), np.random.default_rng(seed)
    edges, faces = geometry.edges, geometry.faces
    noise = (random.normal(size=edges.count)[edges.ids] * geometry.patch.mesh.lengths)[: edges.owned]
    velocity = Poisson(geometry, "cholesky").project(noise)
    flow, coriolis = LocalFlow(geometry, velocity), random.normal(size=geometry.vertices.count)[geometry.vertices.ids]
    work = geometry.own_weight * velocity * Advection(geometry, coriolis).tendency(flow)
    tendency = edges.with_ghosts(Advection(geometry, 0 * coriolis).tendency(flow))
    enstrophy = (flow.vorticity * (geometry.d1 @ tendency))[: faces.owned]
    for change in (work, enstrophy):
        net, gross = total(geometry.comm, [change.sum(), abs(change).sum()])
        assert abs(net) < 1e-11 * gross
    return geometry.patch.facts.genus


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(genus=st.integers(0, 2), roughness=st.floats(0, 0.45), seed=st.integers(0, 2**32))
def test_advection_does_no_work_and_conserves_enstrophy_on_random_meshes(genus, roughness, seed):
    assert assert_conserves(perforated_slab(genus, roughness, seed), seed) == genus


@pytest.mark.mpi
@pytest.mark.parametrize(
    "surface", [coin(), crumpled(60, 2), random_hull(200, 1), perforated_slab(2), {"shape": "flat-torus", "cells": 8}]
)
def test_so_it_does_with_slivers_loops_and_zero_weights_on_any_number_of_ranks(surface):
    assert_conserves(surface, 0)


@pytest.mark.parametrize(("scheme", "axis"), [("bdf2", (0, 0, 1)), ("bdf2", (3, -5, 8)), ("explicit", (3, -5, 8))])
def test_a_steady_jet_stays_as_it_is(scheme, axis):
    energy, velocity = steady_jet_errors(axis, 32, 0.04, scheme=scheme)
    assert abs(energy) < 1e-4 and velocity < 0.006


@pytest.mark.parametrize("scheme", [pytest.param("bdf2", marks=pytest.mark.long), "explicit"])
def test_the_shear_layer_has_the_enstrophy_of_a_spectral_solution(scheme, caplog):
    reference = np.loadtxt(CHECKOUT / "benchmarks/reference/shear_layer_re10000.csv", delimiter=",", skiprows=1)
    found = solve(icosphere(64), SHEAR_LAYER, 0.02, 3, scheme=scheme).diagnostics()
    np.testing.assert_allclose(
        np.interp(reference[:, 0], found["time"], found["enstrophy"]), reference[:, 2], rtol=0.01
    )
    assert "warning" not in caplog.text


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("surface", [washer(), coin(), coin(60, 0.01), perforated_slab(2, 0), random_hull(300, 0)])
def test_a_fast_flow_on_a_cad_mesh_loses_just_what_it_dissipates(surface, scheme):
    size = np.sqrt(geometry_of(surface).patch.facts.area / (4 * np.pi))
    flow = {"reynolds": 2000 / size, "stream_function": "x + 0.5*y + 0.3*z"}
    found = solve(surface, flow, 0.02 * size, 0.4 * size, scheme=scheme).diagnostics()
    energy, dissipation = found["energy"] / found["energy"][0], found["dissipation"] / found["energy"][0]
    assert np.diff(energy).max() < 1e-4
    assert 1 - energy[-1] == pytest.approx(np.diff(found["time"]) @ dissipation[1:], abs=0.01)


@pytest.mark.parametrize(
    "surface", [washer(), coin(60, 0.01), coin(12, 30), *(crumpled(80, seed) for seed in range(4))]
)
def test_vertex_speeds_stay_near_the_fields_on_slivers_and_spikes(surface):
    run = solve(surface, {"reynolds": np.inf, "stream_function": "x + 0.5*y + 0.3*z"}, 0.1, 0)
    assert np.linalg.norm(run.fields()["velocity"], axis=1).max() < 2 * np.linalg.norm([1, 0.5, 0.3])
