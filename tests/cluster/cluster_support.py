"""Watching, signalling and checking runs from outside."""

import os
import signal
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
from support import TIMEOUT, assert_same_fields, datasets, launch, tables

import psurfns

TOLERANCE = 1e-8  # of a field's largest value, for runs with rtol = 1e-11
ENDLESS = {"time": {"end": 1e6}, "flow": {"force": ["y*z", "sin(t)", "x"]}}


def run(folder, restart=False, overwrite=False, **changes):
    """Run the lopsided case in this process, with its results in `folder`."""
    case = tables(**changes)
    case["output"]["directory"] = folder
    return psurfns.run(case, restart=restart, overwrite=overwrite)


def steps(output, kind):
    return sorted(int(path.stem[5:]) for path in (output / kind).glob("step_*.h5"))


def contents(folder):
    """The bytes of every file under a folder."""
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def series(output):
    """The times and field files that fields.xdmf lists."""
    grids = ElementTree.parse(output / "fields.xdmf").findall(".//Grid[Time]")
    return [
        (float(grid.find("Time").get("Value")), grid.find("Attribute/DataItem").text.partition(":")[0])
        for grid in grids
    ]


def assert_consistent(output):
    """No gap and no repeat in the diagnostics, and an index that lists the field files at their times."""
    history = datasets(output / "diagnostics.h5")
    np.testing.assert_array_equal(history["step"], np.arange(len(history["step"])))
    np.testing.assert_allclose(np.diff(history["time"]), history["time_step"][1:], rtol=1e-9)
    assert (history["time_step"][1:] > 0).all()
    listed = series(output)
    assert [name for _, name in listed] == [f"fields/step_{n:06d}.h5" for n in steps(output, "fields")]
    for when, name in listed:
        with h5py.File(output / name, "r") as file:
            assert when == file.attrs["time"] == history["time"][file.attrs["step"]]
    assert not list(output.rglob(".*"))


def assert_same_run(output, unbroken, more_fields=False):
    """The same steps, diagnostics and fields, value by value."""
    assert_consistent(output)
    found, expected = datasets(output / "diagnostics.h5"), datasets(unbroken / "diagnostics.h5")
    np.testing.assert_allclose(found["time"], expected["time"], rtol=1e-14)
    for name in ("energy", "enstrophy", "dissipation", "max_speed", "courant"):
        np.testing.assert_allclose(found[name], expected[name], rtol=TOLERANCE, err_msg=name)
    assert more_fields or steps(output, "fields") == steps(unbroken, "fields")
    for _, name in series(unbroken):
        assert_same_fields(datasets(output / name), datasets(unbroken / name), TOLERANCE)


def wait_for(event, process):
    """Return once `event()` is true, which must happen while the process runs."""
    deadline = time.monotonic() + TIMEOUT
    while not event():
        assert process.poll() is None or event(), f"it ended first: {process.communicate()}"
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.003)


def ranks_of(process):
    """The process ids of a launched run, by rank."""
    if process.args[0] == sys.executable:
        return [process.pid]
    parents, ranks = {}, {}
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            parents[int(entry.name)] = int((entry / "stat").read_text().rpartition(")")[2].split()[1])
    for child, parent in parents.items():
        if process.pid in (parent, parents.get(parent)):  # MPICH's launcher puts a proxy in between
            with suppress(OSError, KeyError):
                lines = Path(f"/proc/{child}/environ").read_bytes().split(b"\0")
                variables = dict(line.partition(b"=")[::2] for line in lines)
                ranks.setdefault(int(variables.get(b"OMPI_COMM_WORLD_RANK") or variables[b"PMI_RANK"]), child)
    return [ranks[rank] for rank in sorted(ranks)]


def send(number, process_ids):
    for process_id in process_ids:
        with suppress(ProcessLookupError):
            os.kill(process_id, number)


@contextmanager
def running(*arguments, ranks=1):
    """A launched Python that does not outlive the test."""
    process = launch(*arguments, ranks=ranks)
    try:
        yield process
    finally:
        if process.poll() is None:
            send(signal.SIGKILL, [*ranks_of(process), process.pid])
            process.communicate()


def patched(patch):
    """Python's arguments for the command line, run after `patch`, which may use `rank` and `Evolution`."""
    script = f"""
import os, signal, sys
from psurfns.commands import cli
from psurfns.support import environment
environment.start_mpi()
from mpi4py import MPI
from psurfns.evolution.evolution import Evolution
rank = MPI.COMM_WORLD.rank

def after_step(number, action, step=Evolution.step):
    def stepping(self):
        step(self)
        if self.clock.step == number:
            action()
    Evolution.step = stepping

{patch}
sys.exit(cli.main())
"""
    return "-c", script


def message_of(result):
    """The one message of a failed run."""
    messages = [line for line in result.stderr.splitlines() if "psurfns: " in line]
    assert len(messages) == 1, result.stderr
    return messages[0]
