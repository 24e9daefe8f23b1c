"""Turbulent flows as whole processes, with their output: against the last release, and against spherical harmonics."""

import argparse
import shutil
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from launcher import TODAY, overrides, python
from release import COMMIT, released
from rounds import RATIO_HEADER, compared, in_turn
from tables import print_table

HERE = Path(__file__).parent
CASE = HERE.parent / "examples/shear_layer.toml"
SCHEMES = ("explicit", "bdf2")
# The degree and the steps of the reference, and of the peer's runs, each with about its longest stable step.
REFERENCE, PEER_RUNS = (255, 480), [(128, 180), (144, 200)]
_EDDIES = ["flow.stream_function=0", "flow.random={wavenumber=8,energy=5}", "time.step=0.01", "time.end=0.6"]
_TORUS = ["surface.shape=torus", "surface.h=0.05", *_EDDIES]


def _ours(folder: Path, start: Sequence[str], *settings: str) -> float:
    """It leaves the mesh's points and the last vorticity in the folder, for the comparison with the peer."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    seconds = python(*start, CASE, *overrides(folder, *settings))[1]
    with h5py.File(max((folder / "out/fields").glob("*.h5"))) as fields, h5py.File(folder / "out/mesh.h5") as mesh:
        np.save(folder / "ours.npy", fields["vorticity"][...])
        np.save(folder / "points.npy", mesh["points"][...])
    return seconds


def _harmonics(folder: Path, interpreter: str, degree: int, steps: int) -> float:
    files = (folder / "points.npy", folder / f"degree{degree}.npy")
    return python(HERE / "harmonics_peer.py", degree, steps, *files, interpreter=interpreter)[1]


def turbulence(folder: Path, options: argparse.Namespace) -> None:
    if not (release := released(folder)):
        return
    flows = {"eddies on a torus": _TORUS, "the shear layer": []}
    runs: dict[object, Callable[[], float]] = {
        (flow, scheme, version): partial(_ours, folder, start, *settings, f"solver.scheme={scheme}")
        for flow, settings in flows.items()
        for scheme in reversed(SCHEMES)
        for version, start in (("then", release), ("now", TODAY))
    }
    peers = PEER_RUNS if options.peer_python else []
    runs |= {degree: partial(_harmonics, folder, options.peer_python, degree, steps) for degree, steps in peers}
    seconds = in_turn(runs, options.rounds)
    rows = [
        (flow, f"`{scheme}`", *compared(seconds[flow, scheme, "then"], seconds[flow, scheme, "now"]))
        for flow in reversed(flows)
        for scheme in SCHEMES
    ]
    print_table("Whole processes on one core", ["flow", "scheme", f"{COMMIT}, s", "today, s", *RATIO_HEADER], rows)
    if not peers:
        return

    _harmonics(folder, options.peer_python, *REFERENCE)
    exact, ours = np.load(folder / f"degree{REFERENCE[0]}.npy"), seconds["the shear layer", "explicit", "now"]
    found = {"`explicit`": ("ours", ours)}
    found |= {f"spherical harmonics, degree {degree}": (f"degree{degree}", seconds[degree]) for degree, _ in peers}
    table = [
        (
            name,
            f"{np.linalg.norm(np.load(folder / f'{file}.npy') - exact) / np.linalg.norm(exact):.1%}",
            *compared(ours, its)[1:],
        )
        for name, (file, its) in found.items()
    ]
    print_table("The shear layer against the peer", ["run", "error in the vorticity", "seconds", *RATIO_HEADER], table)
