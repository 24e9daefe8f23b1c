"""Checkpoints: all that a restart needs, the mesh included. docs/file-formats.md specifies them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from psurfns.case import case_to_mapping
from psurfns.errors import InputError
from psurfns.evolution.evolution import Evolution
from psurfns.evolution.snapshot import Snapshot
from psurfns.evolution.step_watch import Budget
from psurfns.io.archive import DamagedError, read_archive, record_of, write_archive
from psurfns.io.writer import Writer
from psurfns.mesh.prepared import MeshFacts, PreparedMesh
from psurfns.parallel.collective import warn
from psurfns.parallel.slabs import gather
from psurfns.physics.state import Clock, State
from psurfns.support.arrays import Array
from psurfns.support.journal import Journal

_RECORDS = ("diagnostics/", "probes/", "mesh/")  # every other dataset is a field of the state
_REGULATORS = ("stirring",)  # whose numbers have a place of their own in the header


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    release: str  # that wrote it
    case: dict[str, Any]
    mesh: PreparedMesh
    snapshot: Snapshot


def write_checkpoint(writer: Writer, path: Path, evolution: Evolution) -> None:
    """Collective."""
    snapshot, mesh = evolution.snapshot(), evolution.patch.whole
    state = snapshot.state
    regulators = {name: numbers for name, numbers in state.numbers.items() if name in _REGULATORS}
    header = {
        "case": case_to_mapping(evolution.case),
        "clock": asdict(state.clock),
        "mesh": asdict(mesh.facts),
        **asdict(state.journal),
        **({"regulators": regulators} if regulators else {}),
        "numbers": {name: numbers for name, numbers in state.numbers.items() if name not in regulators},
    }
    records = dict(zip(_RECORDS, (snapshot.history, snapshot.probes, mesh.arrays), strict=True))
    slabs = snapshot.slabs | {
        group + name: slab for group, members in records.items() for name, slab in members.items()
    }
    version = 2 if mesh.facts.boundary_edges or snapshot.probes or evolution.state.written else 1
    write_archive(writer, path, "checkpoint", header, slabs, version, step=state.clock.step, time=state.time)


def read_checkpoint(comm: MPI.Comm, path: Path) -> Checkpoint:
    """Collective."""
    header, slabs = read_archive(comm, path, "checkpoint")

    def group(prefix: str) -> dict[str, Array]:
        return {name.removeprefix(prefix): slab for name, slab in slabs.items() if name.startswith(prefix)}

    def table(prefix: str) -> dict[str, Array]:
        return {name: gather(comm, slab) for name, slab in group(prefix).items()}

    history, release = table("diagnostics/"), header["psurfns"]
    if release == "0.1.0" and "numerical_loss" in history:  # 0.2.0 did not change the number
        release = "0.2.0"
    if "numbers" not in header:
        header["numbers"] = _numbers_from(history)
    numbers = header["numbers"] | header.get("regulators", {})
    state = State(record_of(Clock, header["clock"]), {}, numbers, record_of(Journal, header))
    fields = {name: slab for name, slab in slabs.items() if not name.startswith(_RECORDS)}
    snapshot = Snapshot(state, fields, history, table("probes/"))
    mesh = PreparedMesh(record_of(MeshFacts, header["mesh"]), group("mesh/"))
    return Checkpoint(path, release, header["case"], mesh, snapshot)


def _numbers_from(history: dict[str, Array]) -> dict[str, Mapping[str, float]]:
    """What releases before 0.3.0 left in the diagnostics alone. If those lack `numerical_loss`, they gain it."""

    def integral(rate: Array) -> Array:
        return np.append(0, np.cumsum(np.diff(history["time"]) * (rate[1:] + rate[:-1]) / 2))

    energy, supply = history["energy"], history["power"] + history.get("boundary_power", 0)
    loss = history.setdefault("numerical_loss", energy[0] - energy + integral(supply - history["dissipation"]))[-1]
    work = integral(np.maximum(supply, 0))[-1]
    tracers = [found[1] for name in history if (found := re.fullmatch("tracer_(.+)_total", name))]
    budget = Budget(loss, loss, energy[0] + work, 0, energy[0], work)
    return {"budget": budget._asdict(), "written": dict.fromkeys(tracers, 1)}


def newest_sound(comm: MPI.Comm, paths: Sequence[Path]) -> Checkpoint | None:
    """Collective. Of `paths`, oldest first, the last that is not damaged; None if there are no paths."""
    damage = []
    for path in reversed(paths):
        try:
            checkpoint = read_checkpoint(comm, path)
        except DamagedError as error:
            damage.append(str(error))
            continue
        for message in damage:
            warn(comm, f"{message}; falling back to {path.name}")
        return checkpoint
    if damage:
        raise InputError(
            f"no checkpoint is sound: {damage[0]}. Restore one, or start again with --overwrite in place of --restart"
        )
    return None
