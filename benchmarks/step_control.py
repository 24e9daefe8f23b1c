"""Steps that choose themselves: their cost against fixed steps, the estimate of their error, and steady states."""

import argparse
import gc
import logging
import time
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from known_flows import SHEAR_LAYER, Table, icosphere
from open_flows import CAVITY, ROLLED_CHANNEL, rectangle
from rounds import in_turn
from tables import print_table
from turbulence import SCHEMES

import psurfns
from psurfns.support.arrays import Array

Rows = Iterator[Sequence[object]]
_EXAMPLES = Path(__file__).parents[1] / "examples"
_TOLERANCES = {"bdf2": (1e-3, 1e-4, 1e-5), "explicit": (1e-4, 1e-6, 1e-8)}


def _example(name: str) -> Table:
    tables = tomllib.loads((_EXAMPLES / f"{name}.toml").read_text())
    return {name: tables[name] for name in ("flow", "boundary") if name in tables}


@dataclass(frozen=True)
class Flow:
    tables: Table
    end: float
    reference_steps: int

    def start(self, scheme: str, **settings: float) -> "psurfns.Simulation":
        return psurfns.Simulation(self.tables | {"time": {"end": self.end, **settings}, "solver": {"scheme": scheme}})

    def run(self, scheme: str, **settings: float) -> tuple[float, int, Array]:
        """Its seconds with the set-up, its steps, and the last velocity."""
        gc.collect()  # or a run of a tenth of a second may pay for freeing those before it
        started = time.perf_counter()
        simulation = self.start(scheme, **settings)
        simulation.advance()
        return time.perf_counter() - started, len(simulation.diagnostics()["step"]) - 1, simulation.fields()["velocity"]


_DECAY = {"surface": icosphere(24), "flow": {"viscosity": 0.1, "stream_function": "x*y*z + x*y"}}
FLOWS = {
    "viscous decay": Flow(_DECAY, 3, 600),
    "Rossby-Haurwitz": Flow({"surface": icosphere(24), **_example("rossby_haurwitz")}, 30, 600),
    "shear layer": Flow({"surface": icosphere(32), "flow": SHEAR_LAYER}, 3, 900),
    "vortex street": Flow({"surface": {"file": ROLLED_CHANNEL}, **_example("vortex_street")}, 2, 2400),
}


def _distance(found: Array, exact: Array) -> float:
    return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))


def _equal_error(name: str, flow: Flow, scheme: str, exact: Array, rounds: int) -> Rows:
    """The fixed step's cost at a run's error is interpolated, in logarithms, between the two steps that bracket it."""
    errors, counts, span = {}, {}, flow.end

    def seconds(key: str, value: float) -> float:
        spent, counts[key, value], velocity = flow.run(scheme, **{key: value})
        errors[key, value] = _distance(velocity, exact)
        return spent

    for tolerance in _TOLERANCES[scheme]:
        seconds("tolerance", tolerance)
        chosen, steps = ("tolerance", tolerance), counts["tolerance", tolerance]
        tried = [steps]  # counts of fixed steps
        seconds("step", span / tried[0])
        is_worse = errors["step", span / tried[0]] > errors[chosen]
        while (errors["step", span / tried[-1]] > errors[chosen]) == is_worse and 1 < tried[-1] < 8 * steps:
            tried.append(round(tried[-1] * 1.5) if is_worse else int(tried[-1] / 1.5))
            seconds("step", span / tried[-1])
        bracket = sorted((("step", span / count) for count in tried[-2:]), key=errors.__getitem__)
        spent = in_turn({key: partial(seconds, *key) for key in (chosen, *bracket)}, rounds)
        places = np.log([errors[key] for key in bracket])
        fixed = [
            np.exp(np.interp(np.log(errors[chosen]), places, np.log([spent[key][turn] for key in bracket])))
            for turn in range(rounds)
        ]
        ratio = float(np.median(spent[chosen] / fixed))
        yield (
            name,
            f"`{scheme}`",
            f"{tolerance:g}",
            steps,
            f"{errors[chosen]:.1e}",
            float(np.median(spent[chosen])),
            ratio,
        )


def step_control(folder: Path, options: argparse.Namespace) -> None:
    logging.getLogger("psurfns").setLevel(logging.ERROR)

    def rows() -> Rows:
        for name, flow in FLOWS.items():
            exact = flow.run("explicit", step=flow.end / flow.reference_steps)[2]
            for scheme in SCHEMES:
                yield from _equal_error(name, flow, scheme, exact, options.rounds)

    header = ["flow", "scheme", "tolerance", "steps", "error", "seconds", "over a fixed step of equal error"]
    print_table("Steps by tolerance", header, rows())


def estimate_ratios(flow: Flow, scheme: str, **settings: float) -> Array:
    """The estimate over the true error, in nine steps of a run. The truth is from far shorter steps of `explicit`."""
    simulation, ratios = flow.start(scheme, **settings), []
    for moment in flow.end * np.arange(0.05, 0.9, 0.1):
        while simulation.time < moment:
            simulation.step()
        before = simulation._evolution.state
        simulation.step()
        if before.clock.reached(flow.end):
            break
        after, row = simulation._evolution.state, simulation._evolution.latest
        fine = flow.start("explicit", step=row["time_step"] / max(row["iterations"], 8))._evolution
        fine.state = fine.state.at(before.time, before.velocity)
        while not fine.clock.reached(after.time):
            fine.step(after.time)
        norm = fine.geometry.norm
        ratios.append(row["time_error"] * norm(fine.state.velocity) / norm(after.velocity - fine.state.velocity))
    return np.array(ratios)


def error_estimates(folder: Path, options: argparse.Namespace) -> None:
    found = {(name, scheme): estimate_ratios(flow, scheme) for name, flow in FLOWS.items() for scheme in SCHEMES}
    rows = [
        (name, f"`{scheme}`", *map(float, np.percentile(ratios, [0, 50, 100])))
        for (name, scheme), ratios in found.items()
    ]
    print_table("`time_error` over a step's true error", ["flow", "scheme", "least", "median", "largest"], rows)


def steady_cavity(folder: Path, options: argparse.Namespace) -> None:
    logging.getLogger("psurfns").setLevel(logging.ERROR)
    case = {"surface": rectangle(0.02), "flow": {"reynolds": 1000}, "boundary": CAVITY}

    def run(**settings: float) -> tuple[float, float, float]:
        started = time.perf_counter()
        simulation = psurfns.Simulation(case | {"time": {"steady": 1e-4, **settings}})
        simulation.advance()
        return (
            time.perf_counter() - started,
            len(simulation.diagnostics()["step"]) - 1,
            simulation.energy if simulation.is_steady else np.nan,
        )

    runs = {"`steady` alone": run} | {
        f"step = {step}": partial(run, step=step, end=100) for step in (0.1, 0.15, 0.2, 0.3)
    }
    found = in_turn(runs, options.rounds)
    alone = found["`steady` alone"][:, 0]
    rows = [
        (
            name,
            round(each[0, 1]),
            f"{each[0, 2]:.6f}",
            float(np.median(each[:, 0])),
            float(np.median(each[:, 0] / alone)),
        )
        for name, each in found.items()
    ]
    print_table("The cavity at Re = 1000", ["run", "steps", "energy", "seconds", "over `steady` alone"], rows)
