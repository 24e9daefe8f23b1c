"""The stream function, the Hodge decomposition and the harmonic fields."""

import itertools

import numpy as np
import pytest
from flows import DOUBLE_TORUS, HARMONIC, SPHERE, SQUARE, TORUS, side_by_side, start
from mpi4py import MPI

from psurfns.analysis.hodge import Splitter
from psurfns.solvers.options import defaults


def test_the_stream_function_is_the_given_one_less_its_mean_to_second_order():
    errors = []
    for count in (8, 16):
        flow = start({"shape": "sphere", "subdivisions": count}, stream_function="z + x*x")
        x, _, z = flow.points.T
        errors.append(abs(flow.stream_function() - (z + x * x - 1 / 3)).max())
    assert errors[1] < 0.01 and errors[0] > 3.3 * errors[1]


def test_the_stream_function_has_zero_mean_on_each_component():
    flow = start(side_by_side(SPHERE, SPHERE), stream_function="x")
    x = flow.points[:, 0]
    np.testing.assert_allclose(flow.stream_function(), np.where(x > 3, x - 7, x), atol=0.01)


@pytest.mark.parametrize(
    ("surface", "inner"), [(SQUARE, "cholesky"), (DOUBLE_TORUS, "cholesky"), (SQUARE, "multigrid")]
)
def test_the_parts_of_any_form_are_orthogonal_sum_to_it_and_lack_curl_or_divergence(surface, inner):
    poisson = start(surface, solver={"inner": inner})._evolution.poisson
    geometry = poisson.geometry
    form = np.random.default_rng(1).normal(size=geometry.edges.size)
    parts = Splitter(poisson).split(form)
    np.testing.assert_allclose(sum(parts.values()), form, rtol=0, atol=1e-13)
    for first, second in itertools.combinations(parts.values(), 2):
        assert abs(geometry.inner(first, second)) < 1e-11 * geometry.inner(form, form)
    for name in ("gradient", "harmonic"):
        assert abs(geometry.d1 @ parts[name]).max() < 1e-10
    for name in ("rotational", "harmonic"):
        assert abs(geometry.d0_transposed @ (geometry.weight * parts[name])).max() < 1e-10


@pytest.mark.parametrize("cells", [24, 60])
def test_the_multigrid_of_a_petsc_without_hypre_copes_with_edges_of_no_weight(cells):
    form, found = np.random.default_rng(1).normal(size=3 * cells**2), []
    for inner in ("cholesky", "multigrid"):
        with defaults({"pressure_pc_type": "gamg", "hodge_pc_type": "gamg"}):
            poisson = start(SQUARE | {"cells": cells}, solver={"inner": inner})._evolution.poisson
            found.append(Splitter(poisson).split(form)["harmonic"])
    np.testing.assert_allclose(*found, atol=1e-6)


def test_a_drift_across_taylor_green_vortices_is_their_harmonic_part():
    flow = start(SQUARE, velocity=["0.5 - sin(x)*cos(y)", "cos(x)*sin(y)", "0"])
    parts = flow.hodge_decomposition()
    np.testing.assert_allclose(parts.harmonic, np.tile([0.5, 0, 0], (24**2, 1)), atol=1e-7)
    total = parts.gradient + parts.rotational + parts.harmonic
    np.testing.assert_allclose(total, flow.fields()["velocity"], atol=1e-12)
    assert parts.energies["harmonic"] == pytest.approx(np.pi**2 / 2, rel=1e-6)
    assert parts.energies["rotational"] == pytest.approx(np.pi**2, rel=0.01)
    assert sum(parts.energies.values()) == pytest.approx(flow.energy, rel=1e-12)


@pytest.mark.parametrize("name", HARMONIC)
def test_both_harmonic_fields_of_the_torus_are_over_99_percent_harmonic(name):
    flow = start(TORUS, velocity=HARMONIC[name])
    assert flow.hodge_decomposition().energies["harmonic"] > 0.99 * flow.energy


@pytest.mark.parametrize(("surface", "genus"), [(SPHERE, 0), (SQUARE, 1), (TORUS, 1), (DOUBLE_TORUS, 2)])
def test_the_harmonic_fields_have_dimension_twice_the_genus(surface, genus):
    flow = start(surface)
    assert flow.harmonic_basis().shape == (2 * genus, len(flow.points), 3)


def test_the_harmonic_dimensions_of_components_add_up():
    assert len(start(side_by_side(TORUS, SPHERE, DOUBLE_TORUS)).harmonic_basis()) == 6


def test_the_harmonic_basis_of_the_square_is_constant_and_orthonormal():
    basis = start(SQUARE).harmonic_basis()
    assert np.ptp(basis, axis=1).max() < 1e-7
    np.testing.assert_allclose(4 * np.pi**2 * basis[:, 0] @ basis[:, 0].T, np.eye(2), atol=1e-6)


def test_the_curvature_of_a_sphere_is_one_over_its_radius_squared():
    np.testing.assert_allclose(start(SPHERE | {"radius": 2}).curvature(), 0.25, rtol=0.01)


@pytest.mark.mpi
@pytest.mark.parametrize("names", [(SQUARE,), (DOUBLE_TORUS, SPHERE)])
def test_the_analysis_is_the_same_on_any_number_of_ranks(names):
    surface = side_by_side(*names) if len(names) > 1 else names[0]
    alone, shared = (
        start(surface, comm, stream_function="sin(x + 0.3)*cos(y - 0.2) + 0.2*sin(y + z) + 0.1*cos(x)")
        for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)
    )
    for method in ("stream_function", "harmonic_basis", "curvature"):
        np.testing.assert_allclose(getattr(shared, method)(), getattr(alone, method)(), rtol=0, atol=1e-9)
    found, expected = shared.hodge_decomposition(), alone.hodge_decomposition()
    np.testing.assert_allclose(found.harmonic, expected.harmonic, rtol=0, atol=1e-9)
    assert found.energies == pytest.approx(expected.energies, abs=1e-10)
    found, expected = shared.vortices(), alone.vortices()
    assert len(expected["x"]) >= 4
    for name in expected:
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=1e-8)
