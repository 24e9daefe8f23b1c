"""A whole job as a user runs it: a mesh file, two ranks, and psurfns from a wheel. Against the last release."""

import argparse
import shutil
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from launcher import python, run
from release import COMMIT, PROJECT, released, started_from
from rounds import RATIO_HEADER, compared, in_turn
from tables import print_table
from turbulence import SCHEMES

DEFAULT_MESH = PROJECT / "meshes/double_torus.obj"
_JOB = (
    "surface.refine=2",
    "flow.reynolds=5000",
    "flow.stream_function=0",
    "flow.random={wavenumber=8,energy=1}",
    "time.step=0.005",
    "time.end=0.5",
    "output.fields_every=0.05",
)


def _from_wheel(folder: Path) -> list[str]:
    """The arguments for Python that start this version, built into a wheel and installed in `folder`."""
    source, site = folder / "source", folder / "site"
    shutil.copytree(PROJECT / "psurfns", source / "psurfns")
    for name in ("MANIFEST.in", "README.md", "pyproject.toml", "setup.cfg", "setup.py"):
        shutil.copy(PROJECT / name, source)
    offline = ("--no-index", "--no-deps", "--no-build-isolation")
    python("-m", "pip", "wheel", *offline, "--wheel-dir", source, source)
    python("-m", "pip", "install", *offline, "--target", site, *source.glob("*.whl"))
    return started_from(site)


def _job(folder: Path, start: list[str], *settings: str) -> tuple[float, int, float]:
    """The seconds of the whole job, its vertices, and its last energy."""
    found = run(folder, *_JOB, *settings, ranks=2, start=start)
    with h5py.File(folder / "out/diagnostics.h5") as file:
        return found.process_seconds, found.summary["vertices"], file["energy"][-1]


def installed(folder: Path, options: argparse.Namespace) -> None:
    if not (release := released(folder)):
        return
    versions = {"then": release, "now": _from_wheel(folder)}

    def row(scheme: str) -> tuple[object, ...]:
        settings = f"surface.file={options.mesh.resolve()}", f"solver.scheme={scheme}"
        jobs = {name: partial(_job, folder, start, *settings) for name, start in versions.items()}
        (then, _, old_energy), (now, vertices, energy) = map(np.transpose, in_turn(jobs, options.rounds).values())
        return f"`{scheme}`", f"{vertices[0]:,.0f}", *compared(then, now), f"{abs(energy / old_energy - 1).max():.1e}"

    header = ["scheme", "vertices", f"{COMMIT}, s", "today, s", *RATIO_HEADER, "change of the last energy"]
    print_table(f"100 steps of random eddies on {options.mesh.name}, on 2 ranks", header, map(row, SCHEMES))
