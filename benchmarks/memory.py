"""Measure the peak of memory on millions of vertices. About 3 minutes and 9 GB on an idle machine."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

from launcher import run
from tables import print_table

RANKS = 2
_SUBDIVISIONS = 79  # refined twice they give 998,562 vertices, and three times 3,994,242
# Twenty steps each. Those of the fast flow are about as long as `explicit` can take.
VISCOUS = ("time.end=2",)
FAST = ("flow.reynolds=10000", "time.step=0.0005", "time.end=0.01")


def summary_of(folder: Path, *settings: str) -> dict[str, Any]:
    """Of the benchmark case on two ranks."""
    return run(folder, *settings, ranks=RANKS).summary


def refined(times: int, subdivisions: int = _SUBDIVISIONS) -> tuple[str, str]:
    return f"surface.subdivisions={subdivisions}", f"surface.refine={times}"


def kilobytes_a_vertex(summary: dict[str, Any]) -> float:
    """The sum of the ranks' peaks, with Python and its libraries."""
    return sum(summary["peak_memory_mb"]) * 2**20 / 1000 / summary["vertices"]


def imbalance(summary: dict[str, Any]) -> float:
    return max(summary["peak_memory_mb"]) / min(summary["peak_memory_mb"])


def memory(folder: Path, options: argparse.Namespace) -> None:
    subdivisions = getattr(options, "subdivisions", _SUBDIVISIONS)
    million, four_million = refined(2, subdivisions), refined(3, subdivisions)
    runs = {
        "`explicit`, Re = 10,000": summary_of(folder, *four_million, *FAST, "solver.scheme=explicit"),
        "`bdf2`, Re = 10,000": summary_of(folder, *million, *FAST),
        "`bdf2`, Re = 10": summary_of(folder, *million, *VISCOUS),
    }
    peaks = [(name, f"{one['vertices']:,}", kilobytes_a_vertex(one), imbalance(one)) for name, one in runs.items()]
    print_table("Peak memory on 2 ranks", ["run", "vertices", "kB a vertex", "largest rank over smallest"], peaks)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subdivisions", type=int, default=_SUBDIVISIONS, help="of the sphere, before it is refined")
    with tempfile.TemporaryDirectory() as scratch:
        memory(Path(scratch), parser.parse_args())
