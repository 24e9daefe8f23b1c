"""The benchmarks with boundaries, and their published values. The tests use them too."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from known_flows import Table
from scipy import special

import psurfns
from psurfns.mesh.formats import read_unrepaired
from psurfns.support.arrays import Array

NO_SLIP, FREE_SLIP, OUTFLOW = ({"type": name} for name in ("no-slip", "free-slip", "outflow"))
CAVITY: Table = {"top": NO_SLIP | {"velocity": [1, 0, 0]}, "rest": NO_SLIP}
# On the centre lines: the least u, and the largest and least v (Botella and Peyret 1998).
CAVITY_EXTREMA = {100: (-0.2140424, 0.1795728, -0.2538030), 1000: (-0.3885698, 0.3769447, -0.5270771)}
ROLLED_CHANNEL = Path(__file__).parents[1] / "meshes/rolled_channel.msh"


def rectangle(h: float, length: float = 1) -> Table:
    return {"shape": "rectangle", "size": [length, 1], "h": h}


def solve_open(
    surface: Table,
    flow: Table,
    boundary: Table,
    step: float,
    end: float,
    steady: float | None = None,
    comm: Any = None,
    **solver: Any,
) -> "psurfns.Simulation":
    """The finished simulation."""
    time = {"step": step, "end": end, "steady": steady}
    simulation = psurfns.Simulation(
        {"surface": surface, "flow": flow, "boundary": boundary, "time": time, "solver": solver}, comm=comm
    )
    simulation.advance()
    return simulation


def cavity_errors(reynolds: int, surface: Table) -> Array:
    """The relative errors of the three extrema in the steady flow."""
    run = solve_open(surface, {"reynolds": reynolds}, CAVITY, 0.2 if reynolds == 100 else 0.1, 200, steady=1e-4)
    line = np.linspace(0, 1, 501)
    upright, level = (
        run.values_at(np.column_stack([*plane, 0 * line]))["velocity"]
        for plane in ((0 * line + 0.5, line), (line, 0 * line + 0.5))
    )
    return np.array([upright[:, 0].min(), level[:, 1].max(), level[:, 1].min()]) / CAVITY_EXTREMA[reynolds] - 1


def _past_cylinder(
    refine: int, speed: float, flow: Table, step: float, end: float, steady: float | None = None
) -> "psurfns.Simulation":
    """The channel of Schäfer and Turek (1996): the mesh of examples/vortex_street.toml, laid flat."""
    points, triangles = read_unrepaired(ROLLED_CHANNEL)
    x, y, z = points.T
    surface = {
        "points": np.column_stack([np.arctan2(x, z), y, 0 * y]),
        "triangles": triangles,
        "refine": refine,
    }
    boundary = {
        "inlet": {"type": "inflow", "where": "x < 1e-6", "velocity": [f"{speed} * 4*y*(0.41 - y) / 0.41^2", 0, 0]},
        "outlet": OUTFLOW | {"where": "x > 2.2 - 1e-6"},
        "cylinder": NO_SLIP | {"where": "hypot(x - 0.2, y - 0.2) < 0.06"},
        "rest": NO_SLIP,
    }
    return solve_open(surface, {"viscosity": 1e-3, **flow}, boundary, step, end, steady)


def schaefer_turek_steady(refine: int) -> tuple[float, float, float]:
    """At Re = 20: the coefficients of drag and of lift, and the difference in pressure across the cylinder."""
    run = _past_cylinder(refine, 0.3, {}, 0.1 / 2**refine, 50, steady=2e-4)
    found, (front, back) = run.diagnostics(), run.values_at([[0.15, 0.2, 0], [0.25, 0.2, 0]])["pressure"]
    return 500 * found["force_cylinder_x"][-1], 500 * found["force_cylinder_y"][-1], front - back


def schaefer_turek_unsteady(finest: int) -> Iterator[tuple[float, float, float]]:
    """At Re = 100, for each `refine` up to `finest`: the Strouhal number, and the largest drag and lift coefficients.

    Each level goes on from the vortex street of the one before, and its last two periods count.
    """
    start: Table = {"stream_function": "-0.05 * exp(-((x - 0.35)^2 + (y - 0.2)^2) / 0.005)"}
    for refine in range(finest + 1):
        run = _past_cylinder(refine, 1.5, start, 0.01 / 2**refine, 1.6 if refine else 6)
        start = {"velocity": lambda points, coarse=run: coarse.values_at(points)["velocity"]}
        found = run.diagnostics()
        is_late = found["time"] > run.time - 0.7
        time, drag, lift = (found[name][is_late] for name in ("time", "force_cylinder_x", "force_cylinder_y"))
        yield 0.1 / period_of(time, lift), 20 * drag.max(), 20 * lift.max()


def period_of(times: Array, values: Array) -> float:
    """The mean time from one change of sign to the next but one."""
    return float(np.diff(zeros_of(times, values)[::2]).mean())


def wall_errors(h: float, refine: int = 0) -> tuple[int, float, float]:
    """A unit disc creeps through a fluid with friction, inside a circle of radius 4: the vertices on the disc, and the
    largest errors of the pressure and of the shear there, relative to their amplitudes."""
    surface = {"shape": "rectangle", "size": 10, "h": h, "keep": "1 < hypot(x - 5, y - 5) < 4", "refine": refine}
    disc = {"type": "inflow", "where": "hypot(x - 5, y - 5) < 2", "velocity": [1e-6, 0, 0]}
    run = solve_open(surface, {"viscosity": 1, "friction": 1}, {"disc": disc, "rest": NO_SLIP}, 100, 400)
    along = run.boundary("disc")
    # ψ = (a r + b/r + c I₁(r) + d K₁(r)) sin θ. The first two terms make the pressure, and the last two the vorticity.
    rows = [[r, 1 / r, special.i1(r), special.k1(r)] for r in (1, 4)]
    rows += [[1, -1 / r**2, special.ivp(1, r), special.kvp(1, r)] for r in (1, 4)]
    a, b, c, d = 1e-6 * np.linalg.solve(rows, [1, 0, 1, 0])
    pressure = along["pressure"] / (b - a) - (along["x"] - 5)
    shear = along["shear"] / (c * special.i1(1) + d * special.k1(1)) - (along["y"] - 5)
    return len(pressure) - 1, abs(pressure).max(), abs(shear).max()


def gartling_step(finest: int) -> Iterator[tuple[int, Array, Array]]:
    """The backward step of Gartling (1990) at Re = 800, for each `refine` up to `finest`: the vertices, and the x at
    which the shear changes its sign on the lower and on the upper wall. Each level starts from the one before."""
    boundary = {
        "inlet": {"type": "inflow", "where": "x < 1e-9 and y > 0.5", "velocity": ["24*(y - 0.5)*(1 - y)", 0, 0]},
        "right": OUTFLOW,
        **dict.fromkeys(("bottom", "top", "rest"), NO_SLIP),
    }
    flow: Table = {"reynolds": 800}
    for refine in range(finest + 1):
        surface = rectangle(0.1, 15) | {"refine": refine}
        run = solve_open(surface, flow, boundary, 0.5, 1000, steady=1e-4, scheme="explicit")
        flow = flow | {"velocity": lambda points, coarse=run: coarse.values_at(points)["velocity"]}
        lower, upper = (run.boundary(name) for name in ("bottom", "top"))
        yield len(run.points), zeros_of(lower["x"], lower["shear"]), zeros_of(upper["x"], upper["shear"])


def zeros_of(places: Array, values: Array) -> Array:
    """Where the values change their sign, by linear interpolation, in rising order."""
    before = np.flatnonzero(values[:-1] * values[1:] < 0)
    return np.sort(places[before] - values[before] * np.diff(places)[before] / np.diff(values)[before])
