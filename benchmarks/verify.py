"""Measure the accuracy of the default scheme: the tables of docs/verification.md. About ten minutes on one core."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from unittest.mock import patch

import coupled_flows as coupled
import membrane_flows as membrane
import numpy as np
from known_flows import (
    MANUFACTURED,
    REFERENCES,
    ROSSBY_HAURWITZ,
    SHEAR_LAYER,
    SphereWave,
    Table,
    icosphere,
    jittered_hull,
    orders,
    reference_errors,
    solve,
    steady_jet_errors,
)
from open_flows import (
    FREE_SLIP,
    NO_SLIP,
    cavity_errors,
    gartling_step,
    rectangle,
    schaefer_turek_steady,
    schaefer_turek_unsteady,
    solve_open,
    wall_errors,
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
            ("rigid rotation, Re = 1, imposed", icosphere(14), rotation, 0.1, 10, "bdf2"),
            ("Euler flow", icosphere(14), euler, 0.02, 20, "bdf2"),
            ("Euler flow, jittered points", jittered_hull(1962), euler, 0.02, 20, "bdf2"),
            ("Euler flow, `explicit`", icosphere(14), euler, 0.02, 20, "explicit"),
            ("Euler flow, jittered points, `explicit`", jittered_hull(1962), euler, 0.02, 20, "explicit"),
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


def rough_flows() -> None:
    times, *exact = np.loadtxt(
        Path(__file__).with_name("reference") / "shear_layer_re10000.csv", delimiter=",", skiprows=1
    ).T

    def rows() -> Rows:
        for scheme in ("bdf2", "explicit"):
            for name, axis in (("steady jet", (0, 0, 1)), ("the same about an oblique axis", (3, -5, 8))):
                energy, velocity = steady_jet_errors(axis, 32, 0.02, scheme=scheme)
                yield name, f"`{scheme}`", f"{abs(energy):.1e}", f"{velocity:.2%} in the velocity"
            found = solve(icosphere(64), SHEAR_LAYER, 0.02, 3, scheme=scheme).diagnostics()
            energy, enstrophy = (
                abs(np.interp(times, found["time"], found[name]) / values - 1).max()
                for name, values in zip(("energy", "enstrophy"), exact, strict=True)
            )
            yield "shear layer", f"`{scheme}`", f"{energy:.1e}", f"{enstrophy:.2%} in the enstrophy"

    print_table("Jets and turbulence", ["flow", "scheme", "error in energy", "other error"], rows())


def boundaries() -> None:
    def rows() -> Rows:
        for reynolds, h, refine in ((100, 0.04, 0), (100, 0.04, 1), (1000, 0.016, 0)):
            errors = ", ".join(f"{error:.2%}" for error in cavity_errors(reynolds, rectangle(h) | {"refine": refine}))
            yield f"cavity, Re = {reynolds}", f"h = {h}" + ", refined" * refine, f"errors of {errors}"
        for refine in (0, 1):
            drag, lift, difference = schaefer_turek_steady(refine)
            yield (
                "cylinder, Re = 20",
                f"`refine = {refine}`",
                f"drag {drag:.4f}, lift {lift:.5f}, pressure difference {difference:.5f}",
            )
        for refine, (strouhal, drag, lift) in enumerate(schaefer_turek_unsteady(2)):
            yield (
                "cylinder, Re = 100",
                f"`refine = {refine}`",
                f"Strouhal number {strouhal:.4f}, largest drag {drag:.3f}, largest lift {lift:.3f}",
            )
        for h in (0.1, 0.05):
            half, flow = {"shape": "sphere", "h": h, "keep": "z > 0"}, {"reynolds": 10, "velocity": ["-y*z", "x*z", 0]}
            energy = solve_open(half, flow, {"cut": NO_SLIP}, h / 4, 1).diagnostics()["energy"]
            yield (
                "no-slip hemisphere",
                f"h = {h}",
                f"error {np.log(energy[len(energy) // 2] / energy[-1]) / 0.4 - 1:.1e} in the decay rate",
            )
        cap = {"shape": "sphere", "h": 0.1, "keep": "0.6*x - 0.8*z > 0.5"}
        energy = solve_open(
            cap, {"reynolds": 1, "stream_function": "0.6*x - 0.8*z"}, {"cut": FREE_SLIP}, 0.1, 10
        ).diagnostics()["energy"]
        yield (
            "free-slip cap",
            "h = 0.1",
            f"change of {abs(energy / energy[0] - 1).max():.1e} in a rigid rotation's energy, which is imposed",
        )

    print_table("Boundaries", ["case", "mesh", "result"], rows())


def walls() -> None:
    def rows() -> Rows:
        for h, refine in [(0.8, refine) for refine in range(5)] + [(0.2, refine) for refine in range(3)]:
            vertices, pressure, shear = wall_errors(h, refine)
            yield f"h = {h}" + f", `refine = {refine}`" * bool(refine), str(vertices), f"{pressure:.1%}", f"{shear:.1%}"

    print_table("Along a wall", ["mesh", "vertices on the disc", "pressure", "shear"], rows())


def backward_step() -> None:
    rows = (
        (str(vertices), f"{lower[-1]:.3f}", " to ".join(f"{place:.2f}" for place in upper))
        for vertices, lower, upper in gartling_step(finest=2)
    )
    print_table("The backward step", ["vertices", "lower reattachment", "upper bubble"], rows)


def coupled_fields() -> None:
    def rows() -> Rows:
        schemes = ("bdf2", "explicit")
        for rayleigh, h in coupled.CAVITY_SIZES.items():
            errors = [max(coupled.nusselt_errors(rayleigh, h, scheme), key=abs) for scheme in schemes]
            yield f"Nusselt number at Ra = {rayleigh:,.0f}", f"h = {h}", *(f"{error:+.2%}" for error in errors)
        yield "growth of rolls", "h = 0.05", *(f"{coupled.roll_growth_error(0.05, each):+.2%}" for each in schemes)
        resting = [coupled.finished(coupled.layer(0.05, -1, 1e-3, 1e-3, 0), each, end=100) for each in schemes]
        yield "largest speed at rest", "h = 0.05", *(f"{run.diagnostics()['max_speed'].max():.0e}" for run in resting)
        speeds = [coupled.fisher_speed(0.4, coupled.EXACT_FRONT, 0, 10, each) for each in schemes]
        yield "speed of a Fisher front", "h = 0.4", *(f"{speed * np.sqrt(6) / 5 - 1:+.2%}" for speed in speeds)
        found = [coupled.orders_in_time(scheme) for scheme in schemes]
        yield "order in time of v, T", "8 cells", *(f"{each[0]:.2f}, {each[1]:.2f}" for each in found)

    print_table("Coupled fields", ["result", "mesh", "`bdf2`", "`explicit`"], rows())
    for scheme in ("bdf2", "explicit"):
        sizes = (8, 16, 32, 64)
        runs = (
            coupled.finished(coupled.COUPLED_WAVE | {"surface": icosphere(n)}, scheme, step=0.4 / n, end=1)
            for n in sizes
        )
        errors = [list(coupled.coupled_wave_errors(run)) for run in runs]
        table = _with_orders([(10 * n * n + 2, 0.4 / n) for n in sizes], errors, [1 / n for n in sizes])
        print_table(
            f"A manufactured coupled flow, `{scheme}`", ["vertices", "τ", "velocity", "order", "tracer", "order"], table
        )


def membranes() -> None:
    sizes, errors = (8, 16, 32, 64, 128), []
    for n in sizes:
        hull = jittered_hull(10 * n * n + 2)
        errors.append([membrane.uneven_flow_errors(*each)[0] for each in ((icosphere(n), 100), (hull, 100), (hull, 1))])
    table = _with_orders([(10 * n * n + 2,) for n in sizes], errors, [1 / n for n in sizes])
    titles = ["vertices", "icospheres", "order", "jittered points", "order", "those with an even viscosity", "order"]
    print_table("A contrast of 100", titles, table)

    def rows() -> Rows:
        for h in (0.05, 0.025, 0.0125):
            errors = membrane.two_layers_errors(membrane.started(membrane.two_layers(h, 10)), 10)
            yield "two layers: the forces on the bottom and the lid", f"h = {h}", "{:+.2%}, {:+.2%}".format(*errors)
            yield "a graded layer: the force on the lid", f"h = {h}", f"{membrane.graded_layer_error(h):+.3%}"
        for fluids in ((1, 1, 1), (1e-3, 3, 1), (0, 0, 1)):
            worst = max((membrane.solvent_error(icosphere(32), degree, *fluids) for degree in range(1, 11)), key=abs)
            yield f"solvent: degrees 1 to 10 at η, ηᵢ, ηₒ = {fluids}", "32 subdivisions", f"{worst:+.2%}"
        for viscosity in (1, 0):
            worst = max((membrane.plane_wave_error(0.1, waves, viscosity) for waves in ((1, 0), (2, 3))), key=abs)
            yield f"solvent: plane waves at η = {viscosity}", "h = 0.1", f"{worst:+.2%}"
        for n in (16, 32, 64):
            rate = membrane.flattening_rate(membrane.wavy_equator(n, 0.08))
            yield "the wavy equator's rate at ε = 0.08", f"{n} subdivisions", f"{rate:.4f}"
        for n, width in ((48, 0.12), (72, 0.08), (144, 0.04)):
            shares = [membrane.share_of_sharp_rate(n, width, contrast) for contrast in (1, 10)]
            yield f"over the sharp rate at ε = {width}, contrasts 1 and 10", f"{n}", "{:.3f}, {:.3f}".format(*shares)
        for n, width in ((32, 0.06), (64, 0.04)):
            yield (
                f"the pressure jump at ε = {width}",
                f"{n} subdivisions",
                f"{membrane.pressure_jump_error(n, width, 1):+.2%}",
            )

    print_table("Membranes", ["result", "mesh", "error or value"], rows())


USUAL = (references, rough_flows, space, time, taylor_green, invariants, curvature, boundaries, walls)
STUDIES = {study.__name__: study for study in (*USUAL, backward_step, coupled_fields, membranes)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(STUDIES), default=[study.__name__ for study in USUAL])
    for chosen in parser.parse_args().only:
        STUDIES[chosen]()
