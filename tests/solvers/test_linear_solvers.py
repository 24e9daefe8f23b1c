"""All linear solvers give the same answer, and the default gives it in few iterations."""

import logging

import numpy as np
import pytest
from known_flows import HARMONIC_MEAN, icosphere, solve
from mpi4py import MPI
from solids import box, coin, crumpled
from support import assert_same_fields, cli, last_fields, tables, write_case

import psurfns
from psurfns.solvers.guess import Predictor
from psurfns.solvers.policy import Method, Policy

TORUS = {
    "surface": {"shape": "torus", "h": 0.35},
    "flow": {"reynolds": 10, "velocity": [f"{part} + 0.1*sin(x + 2*y - z)" for part in HARMONIC_MEAN]},
    "time": {"step": 0.1, "end": 0.5},
    "output": {"directory": "out"},
}
WAVE = {"reynolds": 10, "stream_function": "z + x*y*z"}


def fields(case, comm=MPI.COMM_WORLD):
    simulation = psurfns.Simulation(case, comm=comm)
    simulation.advance()
    return simulation.fields()


@pytest.mark.mpi
@pytest.mark.parametrize("solver", [{}, {"inner": "multigrid"}, {"linear": "mumps"}])
@pytest.mark.parametrize("scheme", ["paper", "bdf2"])
def test_on_the_torus_every_solver_agrees_with_umfpack_on_one_rank(scheme, solver):
    expected = fields(tables(TORUS, solver={"scheme": scheme, "linear": "umfpack"}), MPI.COMM_SELF)
    assert_same_fields(fields(tables(TORUS, solver={"scheme": scheme, **solver})), expected, 1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("solver", [{}, {"inner": "multigrid"}, {"linear": "mumps"}])
@pytest.mark.parametrize("scheme", ["bdf2", "sfem"])
@pytest.mark.parametrize("surface", [box(4), coin(), crumpled(60, 2)], ids=["box", "coin", "crumpled"])
def test_so_they_do_with_zero_weights_slivers_and_loops(surface, scheme, solver):
    case = tables(surface=surface, solver={"scheme": scheme}, time={"step": 0.01, "end": 0.03})
    expected = fields(tables(case, solver={"linear": "umfpack"}), MPI.COMM_SELF)
    assert_same_fields(fields(tables(case, solver=solver)), expected, 1e-6)


@pytest.mark.parametrize("linear", ["fieldsplit", "mumps"])
def test_five_ranks_give_the_answer_of_one(tmp_path, linear):
    cli(write_case(tmp_path, TORUS, solver={"scheme": "paper", "linear": linear}), ranks=5)
    expected = fields(tables(TORUS, solver={"scheme": "paper", "linear": "umfpack"}))
    assert_same_fields(last_fields(tmp_path / "out"), expected, 1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("inner", ["cholesky", "multigrid"])
@pytest.mark.parametrize("subdivisions", [14, 32])
def test_fieldsplit_needs_at_most_twenty_iterations(subdivisions, inner):
    run = solve(icosphere(subdivisions), WAVE, 0.1, 0.3, scheme="paper", inner=inner)
    assert run.diagnostics()["iterations"].max() <= 20


@pytest.mark.mpi
def test_without_advection_or_curvature_the_preconditioner_is_exact():
    """The viscosity is strong, so that H is solved."""
    flow = {"reynolds": 1, "force": ["sin(y) + cos(x)", "cos(2*x)", "0"]}
    run = solve({"shape": "flat-torus", "h": 0.5}, flow, 0.1, 0.1, scheme="paper", rtol=1e-12)
    assert run.diagnostics()["iterations"].tolist() == [0, 1]


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", ["bdf2", "paper"])
def test_at_a_huge_courant_number_the_default_still_needs_few_iterations(scheme):
    flow = {"reynolds": 1e4, "stream_function": "z + 0.2*x*y*z"}
    default, direct = (solve(icosphere(16), flow, 0.6, 3, scheme=scheme, linear=way) for way in ("fieldsplit", "mumps"))
    assert default.diagnostics()["courant"].max() > 10 and default.diagnostics()["iterations"][2:].max() <= 12
    assert_same_fields(default.fields(), direct.fields(), 1e-6)


@pytest.mark.mpi
@pytest.mark.needs("mumps")
@pytest.mark.parametrize("scheme", ["bdf2", "paper"])
def test_where_no_preconditioner_helps_mumps_takes_over(caplog, scheme):
    caplog.set_level(logging.DEBUG, "psurfns")
    flow = {"reynolds": 1e4, "stream_function": "0.1 * (z + x*y*z)", "rotation": [0, 0, 1e4]}
    default, direct = (
        solve(icosphere(8), flow, 0.1, 0.4, linear=way, scheme=scheme) for way in ("fieldsplit", "mumps")
    )
    assert MPI.COMM_WORLD.rank or "MUMPS takes over" in caplog.text
    assert default.diagnostics()["iterations"][2:].max() <= (1 if scheme == "paper" else 40)
    assert_same_fields(default.fields(), direct.fields(), 1e-6)


@pytest.mark.needs("mumps")
def test_the_policy_climbs_to_what_works_wastes_little_and_comes_down_again():
    policy, used, wasted = Policy(MPI.COMM_SELF, 20_000, {Method.TRANSPORT: (12, 1.1)}), [], 0
    for step in range(700):
        for method, most in policy.attempts():
            works = method is Method.DIRECT or step >= 100
            policy.observe(method, 3 if works else most, works)
            if works:
                used.append(method)
                break
            wasted += 1
    assert set(used[:100]) == {Method.DIRECT} and wasted <= 5
    assert set(used[400:]) == {Method.PLAIN}


def test_the_policy_returns_to_the_plain_method_if_the_stronger_ones_do_worse():
    costs = {Method.TRANSPORT: (0.7, 1.3), Method.THOROUGH_TRANSPORT: (5.0, 3.0)}
    policy, spent = Policy(MPI.COMM_SELF, 70_000, costs, is_whole=False, likely_iterations=10), []
    for _ in range(300):
        for method, most in policy.attempts():
            needed = 25 if method is Method.PLAIN else 200
            policy.observe(method, min(needed, most), needed <= most)
            spent.append(min(needed, most))
            if needed <= most:
                break
        assert method is Method.PLAIN
    assert sum(spent) < 1.05 * 25 * 300


def test_a_flow_that_dies_within_a_step_is_followed_down_to_underflow(caplog):
    caplog.set_level(logging.DEBUG, "psurfns")
    flow = WAVE | {"friction": 1e6}
    default, direct = (solve(icosphere(4), flow, 0.1, 10, linear=way) for way in ("fieldsplit", "umfpack"))
    np.testing.assert_allclose(*(run.diagnostics()["energy"] for run in (default, direct)), rtol=1e-6, atol=1e-290)
    assert (
        default.energy == 0 and all("time.step" in text for text in default.warnings) and "is slow" not in caplog.text
    )


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", ["bdf2", "paper"])
@pytest.mark.parametrize("flow", [WAVE, WAVE | {"reynolds": 1e4, "rotation": [0, 0, 100]}], ids=["easy", "hard"])
def test_iterating_on_two_fields_solves_the_rows_of_all_four(flow, scheme):
    fields = solve(icosphere(8), flow, 0.1, 0.4, scheme=scheme)._evolution.scheme.system
    system, product = fields.system, fields.system.right_side.duplicate()
    if scheme == "bdf2":
        fields._advection = fields._splits._transport.advection.tendency
    system.operator.mult(system.solution, product)
    product.axpy(-1, system.right_side)
    residual = product.norm()
    product.destroy()
    assert fields._solver._ksp.getOperators()[0].getSize()[0] == system.size // 2
    assert residual <= 1e-8 * system.right_side.norm()


@pytest.mark.mpi
@pytest.mark.parametrize("flow", [WAVE, WAVE | {"reynolds": 1e4, "rotation": [0, 0, 100]}], ids=["easy", "hard"])
def test_the_short_restart_of_a_large_system_gives_the_same_answer(monkeypatch, flow):
    usual = solve(icosphere(8), flow, 0.1, 0.4)
    monkeypatch.setattr("psurfns.solvers.iterative._LARGE_SYSTEM", 0)
    short = solve(icosphere(8), flow, 0.1, 0.4)
    assert short._evolution.scheme.system._solver._ksp.getType() == ("gcr" if flow is WAVE else "fgmres")
    assert_same_fields(short.fields(), usual.fields(), 1e-6)


def test_a_few_damped_waves_are_predicted_almost_exactly():
    shapes, rates = np.random.default_rng(0).normal(size=(2, 50)), np.array([-0.05 + 0.4j, -0.2 + 0.9j])
    waves = [(np.exp(rates * step) @ (shapes + 1j * shapes[:, ::-1])).real for step in range(10)]
    predictor, guess = Predictor(MPI.COMM_SELF, [slice(0, 30), slice(30, 50)]), np.empty(50)
    for wave in waves[:-1]:
        predictor.record(wave)
    predictor.predict(guess)
    np.testing.assert_allclose(guess, waves[-1], atol=1e-6)


def test_the_matrix_has_all_rows_and_keeps_its_pattern():
    simulation = psurfns.Simulation(tables())
    matrix, entries = simulation._evolution.scheme.system.system.matrix, []
    for _ in range(2):
        simulation.step()
        entries.append(matrix.getValuesCSR())
    assert matrix.getSize() == (2 * (750 + 252),) * 2 and matrix.getType() == "seqaij"
    (_, columns, values), (_, later_columns, later_values) = entries
    assert np.array_equal(columns, later_columns) and not np.array_equal(values, later_values)


@pytest.mark.mpi
def test_a_fast_flow_needs_few_iterations_on_any_number_of_ranks_and_no_mumps(caplog):
    caplog.set_level(logging.DEBUG, "psurfns")
    run = solve(icosphere(24), WAVE | {"reynolds": 1000}, 0.1, 0.8)
    assert run.diagnostics()["iterations"][4:].max() <= 7 and "MUMPS" not in caplog.text


@pytest.mark.parametrize("scheme", ["paper", "bdf2"])
@pytest.mark.needs("mumps")
def test_a_single_direct_solve_asked_of_petsc_misses_no_term(tmp_path, scheme):
    case = write_case(tmp_path, solver={"scheme": scheme})
    cli(case, "-ksp_type", "preonly", "-pc_type", "redundant", "-redundant_pc_factor_mat_solver_type", "mumps", ranks=2)
    assert_same_fields(last_fields(tmp_path / "out"), fields(tables(solver={"scheme": scheme})), 1e-6)
