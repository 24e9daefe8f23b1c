"""What a tracer and stirring add to a step, and that no rank holds the whole mesh for them. About six minutes."""

import argparse
import json
import time
import tomllib
import tracemalloc
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from launcher import CASE, prepared, python
from tables import print_table

import psurfns

ADDITIONS = {
    "a smooth tracer": ["tracer.dye.initial=x"],
    "a sharp patch": ["tracer.dye.initial=x > 0.8"],
    "a patch that diffuses as fast as momentum": ["tracer.dye.initial=x > 0.8", "tracer.dye.diffusivity=0.1"],
    "stirring": ["flow.stirring={wavenumber = 20, power = 0.01, memory = 0.5}"],
}
# Each scheme gets a flow that suits it. A step of `explicit` is then one sub-step, at the benchmark's size.
SCHEMES = {"bdf2": [], "explicit": ["solver.scheme=explicit", "flow.reynolds=1e5", "time.step=0.0125"]}
# `bdf2` predicts its smooth flow almost exactly, which no stirred flow allows. So it gets a rough one as well.
EDDIES = ["flow.random={wavenumber = 20, energy = 2, seed = 1}", "flow.reynolds=1e4", "time.step=0.0125"]
FLOWS = {"`bdf2`, smooth": [], "`bdf2`, turbulent": EDDIES, "`explicit`": SCHEMES["explicit"]}
WARM_UP = 13  # steps, in which the solvers are built and the prediction learns the flow
RANKS = 4


def simulation(settings: Sequence[str]) -> Any:
    return psurfns.Simulation(psurfns.case_from_mapping(tomllib.loads(CASE.read_text()), overrides=settings))


def step_seconds(settings: Sequence[str], addition: Sequence[str], steps: int) -> list[float]:
    """The mean processor time of a step without and with the addition. They take turns, to meet the same noise."""
    pair, seconds = [simulation(settings), simulation([*settings, *addition])], np.zeros((WARM_UP + steps, 2))
    for row in seconds:
        for column, flow in enumerate(pair):
            started = time.process_time()
            flow.step()
            row[column] = time.process_time() - started
    return list(seconds[WARM_UP:].mean(axis=0))


def held_bytes(settings: Sequence[str]) -> list[float]:
    """What the additions together hold after a few steps, and what they add to the peak, on the fullest rank."""
    found = []
    simulation(settings).step()  # so that no import is counted
    for addition in ([], [*ADDITIONS["a patch that diffuses as fast as momentum"], *ADDITIONS["stirring"]]):
        tracemalloc.start()
        flow = simulation([*settings, *addition])
        tracemalloc.reset_peak()
        flow.step()
        found.append(tracemalloc.get_traced_memory())
        tracemalloc.stop()
    from mpi4py import MPI

    shares = MPI.COMM_WORLD.allgather(np.subtract(found[1], found[0]))
    return np.max(shares, axis=0).tolist() if MPI.COMM_WORLD.rank == 0 else []


def measured(kind: str, *arguments: object, ranks: int = 1) -> list[float]:
    return json.loads(python(__file__, "--measure", json.dumps([kind, *arguments]), ranks=ranks)[0])


def report(mesh: str, steps: int) -> None:
    def times() -> Iterator[Sequence[object]]:
        for flow, settings in FLOWS.items():
            for name, addition in ADDITIONS.items():
                without, including = measured("time", [mesh, *settings], addition, steps)
                yield flow, name, without, including, f"{including / without - 1:.0%}"

    def memory() -> Iterator[Sequence[object]]:
        for scheme, settings in SCHEMES.items():
            alone, shared = (np.array(measured("memory", [mesh, *settings], ranks=count)) for count in (1, RANKS))
            yield f"`{scheme}`", alone[0] / 1e6, *(shared / alone)

    print_table("Seconds for a step", ["run", "addition", "without", "with", "added"], times())
    header = ["scheme", "MB on 1 rank", f"share on the fullest of {RANKS}", "the same at a step's peak"]
    print_table("Memory for a tracer and stirring", header, memory())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subdivisions", type=int, default=100, help="of the icosphere")
    parser.add_argument("--steps", type=int, default=12, help="that are timed")
    parser.add_argument("--measure", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        kind, *given = options.measure
        if result := step_seconds(*given) if kind == "time" else held_bytes(*given):
            print(json.dumps(result))
    else:
        with TemporaryDirectory() as scratch:
            report(prepared(Path(scratch), options.subdivisions), options.steps)
