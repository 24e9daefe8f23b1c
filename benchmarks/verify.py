"""Measure the accuracy of the default scheme: the tables of docs/verification.md. A few minutes on one core."""

import argparse
from collections.abc import Iterator, Sequence
from unittest.mock import patch

import numpy as np
from known_flows import (
    MANUFACTURED,
    REFERENCES,
    ROSSBY_HAURWITZ,
    SphereWave,
    Table,
    icosphere,
    jittered_hull,
    orders,
    reference_errors,
    solve,
)
from tables import print_table

Rows = Iterator[Sequence[object]]


def _with_orders(labels: Sequence[Sequence[object]], errors: Sequence[Sequence[float]], sizes: Sequence[float]) -> Rows:
    found = [["" for _ in errors[0]], *([f"{order:.2f}" for order in row] for row in orders(errors, sizes))]
    for label, error, order in zip(labels, errors, found, strict=True):
        yield [*label, *(cell for pair in zip((f"{e:.2e}" for e in error), order, strict=True) for cell in pair)]


def references() -> None:
    def rows() -> Rows:
        for name, (shape, flow) in REFERENCES.items():
            h, step = (0.1, 0.1) if shape == "torus" else (0.04, 0.05)
            end = {"torus_mixed_re10": 60, "ellipsoid_re100": 10}.get(name, 20)
            simulation = solve({"shape": shape, "h": h}, flow, step, end)
            if "theta" in name:
                rate = np.log(simulation.diagnostics()["energy"][0] / simulation.energy) / end
                yield name, h, step, end, f"decay rate {rate:.5f}, against 8/75 = {8 / 75:.5f}"
            else:
                yield name, h, step, end, f"{abs(reference_errors(name, simulation)).max():.2%}"

    print_table("Reference solutions", ["case", "h", "τ", "until", "largest error in energy"], rows())


def _in_space(title: str, wave: SphereWave, surfaces: list[Table], steps: list[float]) -> None:
    runs = [solve(surface, wave.flow, step, 1) for surface, step in zip(surfaces, steps, strict=True)]
    counts = [len(run.points) for run in runs]
    rows = _with_orders(
        list(zip(counts, steps, strict=True)), [wave.errors(run) for run in runs], [n**-0.5 for n in counts]
    )
    print_table(title, ["vertices", "τ", "velocity", "order", "pressure", "order"], rows)


def space() -> None:
    icospheres, steps = [icosphere(n) for n in (8, 16, 32, 64)], [0.02, 0.01, 0.005, 0.0025]
    _in_space("Rossby-Haurwitz wave on icospheres", ROSSBY_HAURWITZ, icospheres, steps)
    _in_space("The same on jittered points", ROSSBY_HAURWITZ, [jittered_hull(640 * 4**k) for k in range(4)], steps)
    _in_space("Manufactured solution, with force and friction", MANUFACTURED, icospheres, [5 * s for s in steps])


def time() -> None:
    steps = [0.1, 0.05, 0.025, 0.0125]
    *runs, finest = (
        solve(icosphere(16), ROSSBY_HAURWITZ.flow, step, 1, rtol=1e-11).fields() for step in [*steps, 0.001]
    )
    errors = [
        [
            float(np.linalg.norm(run[name] - finest[name]) / np.linalg.norm(finest[name]))
            for name in ("velocity", "pressure")
        ]
        for run in runs
    ]
    rows = _with_orders([[step] for step in steps], errors, steps)
    print_table(
        "Rossby-Haurwitz wave in time, against τ = 0.001", ["τ", "velocity", "order", "pressure", "order"], rows
    )


def taylor_green() -> None:
    cells, flow = [16, 32, 64, 128], {"reynolds": 10, "stream_function": "sin(x) * sin(y)"}
    runs = [solve({"shape": "flat-torus", "cells": n}, flow, 1.6 / n, 1) for n in cells]
    errors = [[run.energy / (np.pi**2 * np.exp(-0.4)) - 1] for run in runs]
    rows = _with_orders([[n, 1.6 / n] for n in cells], errors, [1 / n for n in cells])
    print_table("Taylor-Green vortex", ["cells", "τ", "error in E(1)", "order"], rows)


def invariants() -> None:
    def rows() -> Rows:
        euler = {"reynolds": np.inf, "stream_function": "z + x*y*z"}
        rotation = {"reynolds": 1, "stream_function": "0.3*x - 0.5*y + 0.8*z"}
        for name, surface, flow, step, end, scheme in (
            ("rigid rotation, Re = 1, `paper`", icosphere(14), rotation, 0.1, 10, "paper"),
            ("rigid rotation, Re = 1", icosphere(14), rotation, 0.1, 10, "bdf2"),
            ("Euler flow", icosphere(14), euler, 0.02, 20, "bdf2"),
            ("Euler flow, jittered points", jittered_hull(1962), euler, 0.02, 20, "bdf2"),
        ):
            found = solve(surface, flow, step, end, scheme=scheme).diagnostics()
            changes = (abs(found[column] / found[column][0] - 1).max() for column in ("energy", "enstrophy"))
            yield name, step, end, *(f"{change:.1e}" for change in changes)

    print_table("What should not change", ["flow", "τ", "until", "change in energy", "in enstrophy"], rows())


def curvature() -> None:
    def error(surface: Table, smoothed: bool) -> str:
        with patch("psurfns.schemes.bdf2.Bdf2.smooths_curvature", smoothed):
            run = solve(surface, REFERENCES["ellipsoid_re10"][1], 0.05, 5)
        return f"{reference_errors('ellipsoid_re10', run)[-1]:.1e}"

    def rows() -> Rows:
        for h in (0.16, 0.08, 0.04, 0.02):
            surface = {"shape": "ellipsoid", "h": h}
            exact = error(surface | {"curvature": "exact"}, False)
            yield f"`h = {h}`", error(surface, False), error(surface, True), exact
        for count in (640, 2560, 10240, 40960):
            surface = jittered_hull(count, (0.5, 0.5, 1.5))
            yield f"hull of {count} points", error(surface, False), error(surface, True), ""

    print_table("Curvature: error in E(5) on the ellipsoid", ["mesh", "unfiltered", "filtered", "exact"], rows())


STUDIES = {study.__name__: study for study in (references, space, time, taylor_green, invariants, curvature)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(STUDIES), default=list(STUDIES))
    for chosen in parser.parse_args().only:
        STUDIES[chosen]()
