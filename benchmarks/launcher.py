"""Runs psurfns as a user would, in a process of its own, and reads what it measured."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

CASE = Path(__file__).with_name("icosphere.toml")
TODAY = ("-m", "psurfns")  # the arguments for Python that start this version


@dataclass(frozen=True)
class Run:
    step_seconds: float  # the median
    iterations: float  # the mean
    most_iterations: int
    process_seconds: float
    summary: dict[str, Any]


def python(*arguments: object, ranks: int = 1, interpreter: str = sys.executable) -> tuple[str, float]:
    """The output of a Python program with one thread a rank, and the seconds that its whole process took."""
    launcher = ["mpirun", "--allow-run-as-root", "--oversubscribe", "-n", str(ranks)] if ranks > 1 else []
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed program is compiled once, not at each start
    started = time.perf_counter()
    result = subprocess.run(
        [*launcher, interpreter, *map(str, arguments)], env=environment, capture_output=True, text=True
    )
    if result.returncode:
        sys.exit(f"{' '.join(result.args)} failed:\n{result.stderr}")
    return result.stdout, time.perf_counter() - started


def overrides(folder: Path, *settings: str) -> list[str]:
    """The arguments that change these keys of a case, and have it write to `folder / "out"`."""
    return [word for setting in (*settings, f"output.directory={folder / 'out'}") for word in ("--set", setting)]


def run(folder: Path, *settings: str, ranks: int = 1, start: Sequence[str] = TODAY) -> Run:
    """The benchmark case with these keys changed. `start` may name another version of psurfns."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    _, seconds = python(*start, CASE, *overrides(folder, *settings), ranks=ranks)
    with h5py.File(folder / "out/diagnostics.h5") as file:
        step_seconds, iterations = np.median(file["step_seconds"][1:]), file["iterations"][1:]
    summary = json.loads((folder / "out/summary.json").read_text())
    return Run(float(step_seconds), float(iterations.mean()), int(iterations.max()), seconds, summary)


def prepared(folder: Path, subdivisions: int) -> str:
    """The setting that selects a prepared icosphere."""
    path = folder / f"icosphere{subdivisions}.h5"
    if not path.exists():
        python("-m", "psurfns", "mesh", CASE, "--set", f"surface.subdivisions={subdivisions}", "-o", path)
    return f"surface.file={path}"
