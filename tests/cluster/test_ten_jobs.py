"""A run in ten jobs has the steps, the results and the warnings of the same run in one."""

import numpy as np
import pytest
from known_flows import SHEAR_LAYER, icosphere
from mpi4py import MPI
from open_flows import NO_SLIP, OUTFLOW, rectangle
from support import assert_same_fields

import psurfns

_INFLOW = {"type": "inflow", "velocity": ["4*y*(1 - y) * (min(2*t, 1) + (t > 1.3))", 0, 0]}
CASES = {
    "piling up": {"surface": icosphere(10), "flow": SHEAR_LAYER | {"reynolds": np.inf}},
    "a long fixed step": {
        "surface": icosphere(6),
        "flow": {"viscosity": 0, "stream_function": "z + 3*x*y*z"},
        "time": {"step": 0.3},
    },
    "stirred": {
        "surface": icosphere(5),
        "flow": {"viscosity": 0.01, "stirring": {"wavenumber": 3, "power": 0.1, "memory": 1}},
        "tracer": {"dye": {"initial": "z", "diffusivity": 0.02}},
        "time": {"tolerance": 1e-3},
    },
    "walls": {
        "surface": rectangle(0.25, 2),
        "flow": {"viscosity": 0.05, "force": [0, -9.81, 0]},
        "boundary": {"left": _INFLOW, "right": OUTFLOW, "rest": NO_SLIP},
        "time": {"tolerance": 1e-3},
    },
}
WARNINGS = {"piling up": "piling up", "walls": "pushes along"}


def run(name, scheme, folder, end, comm):
    case = CASES[name] | {"solver": {"scheme": scheme}, "output": {"directory": folder, "fields_every": 0.3}}
    return psurfns.run(case | {"time": case.get("time", {}) | {"end": end}}, restart=True, comm=comm)


def assert_same_run(folder, whole, name):
    found, expected = psurfns.load_output(folder), psurfns.load_output(whole)
    for kind in ("warnings", "adjustments"):
        assert found.summary[kind] == expected.summary[kind]
    assert name not in WARNINGS or any(WARNINGS[name] in text for text in found.summary["warnings"])
    rows, expected_rows = found.diagnostics(), expected.diagnostics()
    np.testing.assert_allclose(rows["time"], expected_rows["time"], rtol=1e-12)
    for column in ("energy", "numerical_loss"):
        np.testing.assert_allclose(rows[column], expected_rows[column], atol=1e-5 * rows["energy"].max())
    assert_same_fields(found.fields(), expected.fields(), 1e-4)


@pytest.mark.mpi
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("scheme", ["bdf2", "explicit"])
def test_ten_jobs_that_each_raise_the_end_on_changing_ranks(shared_path, name, scheme):
    world = MPI.COMM_WORLD
    for job in range(1, 11):
        if job % 3 == 0 or world.rank == 0:
            run(name, scheme, shared_path / "split", 0.3 * job, MPI.COMM_SELF if job % 3 else world)
        world.barrier()
    if world.rank == 0:
        run(name, scheme, shared_path / "whole", 3, MPI.COMM_SELF)
        assert_same_run(shared_path / "split", shared_path / "whole", name)


@pytest.mark.parametrize("name", ["piling up", "walls"])
def test_ten_jobs_of_which_nine_are_stopped_between_outputs(tmp_path, monkeypatch, name):
    steps = run(name, "bdf2", tmp_path / "whole", 3, MPI.COMM_SELF)["steps"]
    asked = iter(range(1, steps + 1))
    monkeypatch.setattr(
        "psurfns.running.stopping.StopWatch.sees_stop_file", lambda _: not next(asked) % (steps // 10 + 1)
    )
    jobs = 1
    while run(name, "bdf2", tmp_path / "split", 3, MPI.COMM_SELF)["status"] == "stopped":
        jobs += 1
    assert jobs >= 9
    assert_same_run(tmp_path / "split", tmp_path / "whole", name)


@pytest.mark.parametrize("linear", ["fieldsplit", "mumps"])
@pytest.mark.parametrize(
    "flow",
    [{"viscosity": 1}, {"viscosity": "1 + 0.5*z*sin(3*t)"}, {"viscosity": 1, "friction": "400*t^2"}],
    ids=["even", "varying viscosity", "growing friction"],
)
def test_a_job_for_each_step_estimates_the_same_errors(tmp_path, monkeypatch, flow, linear):
    """The estimate is damped by the preconditioner's factors, which lag behind a change of the step."""
    case = {
        "surface": icosphere(4),
        "flow": flow | {"stream_function": "x*y + sin(6*z)*x", "force": ["y*z", 0, 0]},
        "solver": {"linear": linear, "rtol": 1e-10},
        "time": {"tolerance": 1e-2, "end": 0.5},
    }
    steps = psurfns.run(case | {"output": {"directory": tmp_path / "whole"}})["steps"]
    monkeypatch.setattr("psurfns.running.stopping.StopWatch.out_of_time", lambda *_: True)
    for _ in range(steps):
        psurfns.run(case | {"output": {"directory": tmp_path / "split"}}, restart=True)
    found, expected = (psurfns.load_output(tmp_path / name).diagnostics() for name in ("split", "whole"))
    assert len(np.unique(np.diff(expected["time"]).round(9))) > 2
    np.testing.assert_allclose(found["time"], expected["time"], rtol=1e-12)
    np.testing.assert_allclose(found["time_error"], expected["time_error"], rtol=1e-4)
