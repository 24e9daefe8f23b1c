"""The public Python interface."""

import itertools
import signal
import threading

import numpy as np
import pytest
from mpi4py import MPI
from support import CHECKOUT, TIMEOUT, environment, finish, launch, tables

import psurfns
from psurfns.solvers.cholesky import Cholesky


def test_the_public_names_are_these_and_the_manual_describes_each():
    assert set(psurfns.__all__) == {
        *("Case", "case_from_mapping", "load_case", "run", "Simulation"),
        *("load_output", "Output", "HodgeDecomposition"),
        *("PsurfnsError", "InputError", "ComputationError"),
    }
    manual = (CHECKOUT / "docs" / "python.md").read_text(encoding="utf-8")
    members = [name for kind in (psurfns.Simulation, psurfns.Output) for name in vars(kind) if name[0] != "_"]
    assert all(callable(getattr(psurfns, name)) for name in psurfns.__all__)
    assert not [name for name in (*psurfns.__all__, *members) if f"`{name}" not in manual]


def test_a_simulation_lands_on_the_time_asked_for_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulation = psurfns.Simulation(tables())
    simulation.advance(0.12)
    assert simulation.time == 0.12 and not simulation.finished
    simulation.advance()
    np.testing.assert_allclose(simulation.diagnostics()["time"], [0, 0.05, 0.1, 0.12, 0.15, 0.2, 0.25, 0.3])
    assert simulation.finished and not list(tmp_path.iterdir())


def test_a_surface_from_arrays_keeps_its_vertices_and_their_order():
    sphere = psurfns.Simulation(tables())
    order = np.random.default_rng(3).permutation(len(sphere.points))
    surface = {"points": sphere.points[order], "triangles": np.argsort(order)[sphere.triangles]}
    simulation = psurfns.Simulation(tables(surface=surface, flow={"stream_function": "z"}))
    assert np.array_equal(simulation.points, surface["points"])
    np.testing.assert_allclose(simulation.fields()["velocity"], np.cross(surface["points"], [0, 0, 1]), atol=0.03)


def test_changing_a_returned_array_leaves_the_flow_alone():
    simulation = psurfns.Simulation(tables())
    before = simulation.stream_function()
    for array in (simulation.points, *simulation.fields().values(), *simulation.diagnostics().values()):
        array[...] = 0
    assert simulation.points.any() and simulation.diagnostics()["energy"][0] == simulation.energy
    assert np.array_equal(simulation.stream_function(), before)


def test_what_is_no_case_or_no_time_is_refused():
    with pytest.raises(psurfns.InputError, match="give a Case"):
        psurfns.Simulation(3)
    with pytest.raises(psurfns.InputError, match="finite time"):
        psurfns.Simulation(tables()).advance(np.nan)


def test_advancing_to_an_earlier_time_is_refused_but_rounding_is_not():
    simulation = psurfns.Simulation(tables())
    simulation.advance(0.1 + 0.2)
    simulation.advance(0.3)
    with pytest.raises(psurfns.InputError, match="t = 0.2, which is earlier"):
        simulation.advance(0.2)


def interrupt_inside_petsc(monkeypatch):
    """Let the last rank get one SIGINT while PETSc has called back into Python."""
    former, calls = Cholesky.__call__, itertools.count()

    def solve(*arguments):
        if next(calls) == 5 and MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
            signal.raise_signal(signal.SIGINT)
        return former(*arguments)

    monkeypatch.setattr(Cholesky, "__call__", solve)


@pytest.mark.mpi
def test_an_interrupt_on_one_rank_stops_all_after_a_whole_step(monkeypatch):
    unbroken, simulation = psurfns.Simulation(tables()), psurfns.Simulation(tables())
    unbroken.advance()
    former = signal.signal(signal.SIGINT, signal.default_int_handler)
    interrupt_inside_petsc(monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        simulation.advance()
    assert signal.signal(signal.SIGINT, former) is signal.default_int_handler
    assert 0 < simulation.time < 0.3
    simulation.advance()
    np.testing.assert_allclose(simulation.diagnostics()["energy"], unbroken.diagnostics()["energy"], rtol=1e-12)


def test_a_notebook_goes_on_after_its_stop_button(tmp_path):
    from jupyter_client.manager import start_new_kernel

    manager, client = start_new_kernel(cwd=tmp_path, env=environment())
    try:
        first = f"import psurfns; flow = psurfns.Simulation({tables()}); flow.step()"
        assert client.execute_interactive(first, timeout=TIMEOUT)["content"]["status"] == "ok"
        for delay in (0.1, 0.13, 0.17):

            def press_stop(message, delay=delay):
                if message["msg_type"] == "stream":
                    threading.Timer(delay, manager.interrupt_kernel).start()

            cell = "print('running', flush=True); flow.advance(1e6)"
            reply = client.execute_interactive(cell, timeout=TIMEOUT, output_hook=press_stop, stop_on_error=False)
            assert reply["content"]["ename"] == "KeyboardInterrupt"
            assert (
                client.execute_interactive("flow.step(); flow.fields()", timeout=TIMEOUT)["content"]["status"] == "ok"
            )
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_example_script_finds_the_exact_decay(tmp_path, ranks):
    result = finish(launch(CHECKOUT / "examples" / "python_api.py", tmp_path, ranks=ranks))
    lines = dict(line.split(": ") for line in result.stdout.splitlines())
    assert len(lines) == len(result.stdout.splitlines())
    assert float(lines["energy left"].split()[0]) == pytest.approx(np.exp(-0.4), rel=0.005)
    assert float(lines["largest stream function at t = 0.5"]) == pytest.approx(np.exp(-0.1) / 2, rel=0.01)
    assert lines["vortices"] == "4"


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_script_that_drops_its_simulations_ends_without_a_crash(ranks):
    script = f"import psurfns\nfor _ in range(4):\n    flow = psurfns.Simulation({tables()})\n    flow.advance()"
    assert not finish(launch("-c", script, ranks=ranks)).stderr


@pytest.mark.mpi
def test_every_rank_gets_the_whole_fields_of_a_serial_simulation():
    alone, shared = psurfns.Simulation(tables(), comm=MPI.COMM_SELF), psurfns.Simulation(tables())
    alone.advance()
    shared.advance()
    for name, values in alone.fields().items():
        np.testing.assert_allclose(shared.fields()[name], values, rtol=0, atol=1e-8)
    np.testing.assert_allclose(shared.diagnostics()["energy"], alone.diagnostics()["energy"], rtol=1e-9)
