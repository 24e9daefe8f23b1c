"""What a boundary costs: the iterations in the Stokes cavity, and a step against one on a closed surface."""

import argparse
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from launcher import run
from rounds import in_turn
from tables import print_table

CAVITY = ["boundary.top.type=no-slip", "boundary.top.velocity=[1,0,0]", "boundary.rest.type=no-slip"]
SIZES = (0.0125, 0.004)  # of the triangles: about 10,000 and 100,000 vertices
# One large vortex with a top speed of 1, as in the cavity, and a wave on it to keep it changing.
VORTEX = "(sin(pi*x)*sin(pi*y))^2 / pi * (1 + 0.2*sin(2*pi*x + 1))"


def _square(h: float) -> list[str]:
    return ["surface.shape=rectangle", "surface.size=[1,1]", f"surface.h={h}", *CAVITY]


_FAST_FLOW = ["flow.reynolds=1000", f"flow.stream_function={VORTEX}", "time.step=0.01", "time.end=0.3"]
FAST_CAVITY = [*_square(SIZES[1]), *_FAST_FLOW]


def walls(folder: Path, options: argparse.Namespace) -> None:
    ratios = (0.1, 1, 100, 1e4, 1e6)

    def rows() -> Iterator[Sequence[object]]:
        for h in SIZES:
            steps = [(f"time.step={ratio * h**2 / 1e6}", f"time.end={2 * ratio * h**2 / 1e6}") for ratio in ratios]
            runs = [run(folder, *_square(h), "flow.viscosity=1e6", "flow.stream_function=0", *pair) for pair in steps]
            yield f"{runs[0].summary['vertices']:,}", *(found.most_iterations for found in runs)

    print_table("The most iterations in the Stokes cavity, by ντ/h²", ["vertices", *map("{:g}".format, ratios)], rows())

    closed = ["surface.shape=flat-torus", "surface.size=1", f"surface.h={SIZES[1]}"]
    runs = {"cavity": partial(run, folder, *FAST_CAVITY), "flat torus": partial(run, folder, *closed, *_FAST_FLOW)}
    rounds = in_turn(runs, options.rounds)
    seconds = {name: np.array([one.step_seconds for one in found]) for name, found in rounds.items()}
    vertices = {name: found[0].summary["vertices"] for name, found in rounds.items()}
    each = {name: seconds[name] / vertices[name] / seconds["flat torus"] * vertices["flat torus"] for name in rounds}
    table = [
        (name, f"{vertices[name]:,}", found[0].iterations, np.median(seconds[name]), np.median(each[name]))
        for name, found in rounds.items()
    ]
    print_table(
        "30 steps of τ = 0.01 at Re = 1000",
        ["surface", "vertices", "iterations", "median step, s", "ratio, a vertex"],
        table,
    )
