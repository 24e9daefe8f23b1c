"""The remesher: its speed against the last release, and what it does to the shapes in a folder of meshes."""

import argparse
import json
import math
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from launcher import python
from release import COMMIT, PROJECT, released
from rounds import RATIO_HEADER, compared, in_turn
from tables import print_table

VERTICES = 100_000
VERTICES_PER_AREA = 2.05  # at h = 1
FINENESSES = (15, 40, 100)  # the diagonal of the box round a mesh, over h


def _seconds_and_vertices(package: Path, keys: dict[str, object]) -> tuple[float, int]:
    """Of the package in that folder, in a process of its own."""
    seconds, vertices = python(__file__, package, json.dumps(keys))[0].split()[-2:]
    return float(seconds), int(vertices)


def remeshing(folder: Path, options: argparse.Namespace) -> None:
    from psurfns.mesh.formats import read_surface
    from psurfns.mesh.measures import area_vectors, norm

    if not (release := released(folder)):
        return
    surfaces: dict[str, dict[str, object]] = {"the ellipsoid, a formula": {"shape": "ellipsoid", "h": 0.0126}}
    for file in dict.fromkeys([PROJECT / "meshes/rounded_cube.ply", options.mesh.resolve(), *options.more_meshes]):
        surface = read_surface(file)
        area = norm(area_vectors(surface.points[surface.triangles])).sum()
        surfaces[file.name] = {"file": str(file.resolve()), "h": math.sqrt(VERTICES_PER_AREA * area / VERTICES)}

    def row(name: str) -> tuple[object, ...]:
        runs = {root: partial(_seconds_and_vertices, root, surfaces[name]) for root in (Path(release[-1]), PROJECT)}
        then, now = in_turn(runs, options.rounds).values()
        return name, f"{now[0, 1]:,.0f}", *compared(then[:, 0], now[:, 0])

    header = ["surface", "vertices", f"{COMMIT}, s", "today, s", *RATIO_HEADER]
    print_table(f"Remeshing to about {VERTICES:,} vertices", header, map(row, surfaces))


def remeshed_shapes(folder: Path, options: argparse.Namespace) -> None:
    from psurfns.errors import InputError
    from psurfns.mesh.formats import read_surface
    from psurfns.mesh.remeshing.better_size import with_better_h
    from psurfns.mesh.remeshing.remesher import remesh

    def rows() -> Iterator[tuple[object, ...]]:
        for file in sorted(path for path in options.mesh_folder.iterdir() if path.suffix != ".md"):
            try:
                given = read_surface(file)
            except InputError:
                yield file.name, "refused", *[""] * 6
                continue
            for fineness in FINENESSES:
                h, started = (
                    math.dist(given.points.min(axis=0), given.points.max(axis=0)) / fineness,
                    time.perf_counter(),
                )
                new = with_better_h(remesh(given, h), partial(remesh, given))
                assert (found := new.fidelity)
                figures = (
                    f"{100 * found.area_change:+z.2f} %",
                    f"{found.to_given / h:.2f}",
                    f"{found.from_given / h:.2f}",
                )
                advice = "" if found.keeps_shape else f"{found.better_h / h:.2f}"
                yield file.name, fineness, time.perf_counter() - started, len(new.points), *figures, advice

    header = ["mesh", "diagonal / h", "s", "vertices", "area", "to it, / h", "from it, / h", "advised, / h"]
    print_table("What remeshing does to the shape", header, rows())


if __name__ == "__main__":
    sys.path.insert(0, sys.argv[1])
    import psurfns
    from psurfns.mesh.building import build_coarsest

    tables = {"surface": json.loads(sys.argv[2]), "flow": {"reynolds": 1}, "time": {"step": 1, "end": 1}}
    settings, start = psurfns.case_from_mapping(tables).surface, time.perf_counter()
    count = len(build_coarsest(settings).points)
    print(time.perf_counter() - start, count)
