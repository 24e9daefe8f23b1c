"""Loading an output folder."""

import shutil
import subprocess

import numpy as np
import pytest
from flows import SPHERE, case_of, finished, start
from mpi4py import MPI
from support import finish, launch, write_case

import psurfns

FLOW = {"stream_function": "z + x*y + 0.3*x", "end": 0.2}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return finished(tmp_path_factory.mktemp("run"), SPHERE, **FLOW)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original.folder, tmp_path / "moved")


def test_a_moved_output_agrees_with_the_simulation(folder):
    output, flow = psurfns.load_output(str(folder)), start(SPHERE, **FLOW)
    flow.step()
    assert output.summary["status"] == "finished"
    np.testing.assert_allclose(output.times, [0, 0.1, 0.2])
    assert np.array_equal(output.points, flow.points) and np.array_equal(output.triangles, flow.triangles)
    assert output.diagnostics()["energy"][1] == pytest.approx(flow.energy, rel=1e-12)
    assert output.hodge_energies()["rotational"][1] == pytest.approx(flow.energy, rel=1e-12)
    for name, values in flow.fields().items():
        np.testing.assert_allclose(output.fields(1)[name], values, atol=1e-12)
    np.testing.assert_allclose(output.stream_function(time=0.1), flow.stream_function(), atol=1e-12)
    np.testing.assert_allclose(output.vortices(-2)["x"], flow.vortices()["x"], atol=1e-10)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"index": 3}, "from -3 to 2"),
        ({"index": 0.1}, "time="),
        ({"time": 0.12}, "nearest is at t = 0.1"),
        ({"time": np.nan}, "finite"),
        ({"index": 0, "time": 0}, "only one"),
    ],
)
def test_a_state_that_is_not_there_is_refused(original, choice, message):
    with pytest.raises(psurfns.InputError, match=message):
        original.fields(**choice)


def test_what_is_no_output_folder_is_refused(tmp_path):
    (tmp_path / "file").touch()
    for name, message in (("absent", "no such folder"), ("file", "is a file"), (".", "has no mesh.h5")):
        with pytest.raises(psurfns.InputError, match=message):
            psurfns.load_output(tmp_path / name)


@pytest.mark.parametrize("name", ["mesh.h5", "diagnostics.h5", "summary.json", "fields/step_000002.h5"])
def test_a_damaged_file_is_named(folder, name):
    (folder / name).write_bytes((folder / name).read_bytes()[:300])
    with pytest.raises(psurfns.InputError, match=name):
        output = psurfns.load_output(folder)
        _ = output.summary, output.diagnostics(), output.fields()


def test_a_folder_that_was_overwritten_with_another_mesh_must_be_loaded_again(folder):
    output = psurfns.load_output(folder)
    finished(folder, SPHERE | {"radius": 2})
    with pytest.raises(psurfns.InputError, match="load it again"):
        output.fields()


def test_a_folder_can_be_read_while_its_run_goes_on(tmp_path):
    case = write_case(tmp_path, time={"end": 1e5}, output={"fields_every": 0.05})
    process, counts = launch("-m", "psurfns", case), set()
    try:
        while process.poll() is None and not (tmp_path / "out" / "summary.json").exists():
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.05)
        output = psurfns.load_output(tmp_path / "out")
        while process.poll() is None and len(counts) < 10:
            counts.add(len(output.times))
            assert output.summary["status"] == "running"
            assert 0 < output.hodge_decomposition().energies["rotational"] < 1.001 * output.diagnostics()["energy"][0]
    finally:
        process.terminate()
    finish(process, status=75)
    assert len(counts) == 10


@pytest.mark.mpi
def test_ranks_that_share_an_output_get_what_each_gets_alone(tmp_path):
    folder = MPI.COMM_WORLD.bcast(tmp_path) / "out"
    psurfns.run(case_of(SPHERE, output={"directory": folder}, **FLOW))
    alone, shared = psurfns.load_output(folder), psurfns.load_output(folder, comm=MPI.COMM_WORLD)
    assert np.array_equal(shared.fields()["velocity"], alone.fields()["velocity"])
    np.testing.assert_allclose(shared.stream_function(0), alone.stream_function(0), rtol=0, atol=1e-11)
    table = shared.trajectories(csv=folder / "paths.csv")
    np.testing.assert_allclose(table["z"], alone.trajectories()["z"], rtol=0, atol=1e-9)
    assert len((folder / "paths.csv").read_text().splitlines()) == 1 + len(table["z"])
    with pytest.raises(psurfns.InputError, match="no state"):
        shared.fields(7)
