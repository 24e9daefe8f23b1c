"""Checkpoints: all that a restart needs, the mesh included. docs/file-formats.md specifies them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from psurfns.case import case_to_mapping
from psurfns.errors import InputError
from psurfns.evolution.clock import Clock
from psurfns.evolution.stepping import Evolution, Snapshot
from psurfns.io.archive import DamagedError, read_archive, record_of, write_archive
from psurfns.io.writer import Writer
from psurfns.mesh.prepared import MeshFacts, PreparedMesh
from psurfns.parallel.collective import warn
from psurfns.parallel.slabs import gather
from psurfns.support.arrays import Array
from psurfns.support.journal import Journal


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
    header = {
        "case": case_to_mapping(evolution.case),
        "clock": asdict(snapshot.clock),
        "mesh": asdict(mesh.facts),
        **asdict(snapshot.journal),
        **({"regulators": snapshot.regulators} if snapshot.regulators else {}),
    }
    groups = {
        "state": snapshot.state,
        "diagnostics": snapshot.history,
        "probes": snapshot.probes,
        "tracers": snapshot.tracers,
        "mesh": mesh.arrays,
    }
    slabs = {f"{group}/{name}": slab for group, members in groups.items() for name, slab in members.items()}
    version = 2 if mesh.facts.boundary_edges or snapshot.probes or snapshot.tracers else 1
    write_archive(
        writer, path, "checkpoint", header, slabs, version, step=snapshot.clock.step, time=snapshot.clock.time
    )


def read_checkpoint(comm: MPI.Comm, path: Path) -> Checkpoint:
    """Collective."""
    header, slabs = read_archive(comm, path, "checkpoint")

    def group(prefix: str) -> dict[str, Array]:
        return {name.removeprefix(prefix): slab for name, slab in slabs.items() if name.startswith(prefix)}

    def table(prefix: str) -> dict[str, Array]:
        return {name: gather(comm, slab) for name, slab in group(prefix).items()}

    snapshot = Snapshot(
        record_of(Clock, header["clock"]),
        group("state/"),
        table("diagnostics/"),
        table("probes/"),
        group("tracers/"),
        header.get("regulators", {}),
        record_of(Journal, header),
    )
    mesh = PreparedMesh(record_of(MeshFacts, header["mesh"]), group("mesh/"))
    release = header["psurfns"]
    if release == "0.1.0" and "numerical_loss" in snapshot.history:  # 0.2.0 did not change the number
        release = "0.2.0"
    return Checkpoint(path, release, header["case"], mesh, snapshot)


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
