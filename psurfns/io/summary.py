"""summary.json: what was run, on what, and how it went."""

import os
import platform
from typing import Any

import h5py
import mpi4py
import numpy as np
import scipy
from mpi4py import MPI
from petsc4py import PETSc

import psurfns
from psurfns.case import case_to_mapping
from psurfns.evolution.evolution import Evolution
from psurfns.support.memory import peak_memory_mb


def versions() -> dict[str, str]:
    vendor, version = MPI.get_vendor()
    return {
        "psurfns": psurfns.__version__,
        "python": platform.python_version(),
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{vendor} {'.'.join(map(str, version))}",
        "hdf5": h5py.version.hdf5_version,
        **{module.__name__: module.__version__ for module in (mpi4py, h5py, np, scipy)},
    }


def usable_cores() -> set[tuple[str, int]]:
    """The processors on which this process may run, by machine and number."""
    numbers = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    return {(platform.node(), number) for number in numbers}


def summarise(evolution: Evolution, status: str, **extras: Any) -> dict[str, Any]:
    """Collective. A phase's time is that of its slowest rank."""
    comm, patch = evolution.comm, evolution.patch
    kinds = (patch.vertices, patch.edges, patch.faces)
    counts = {
        "owned": sum(entities.owned for entities in kinds),
        "ghosts": sum(entities.size - entities.owned for entities in kinds),
        "neighbours": len(np.unique(patch.vertices.homes[:, 0])),
    }
    memory, seconds, counted = zip(*comm.allgather((peak_memory_mb(), evolution.timings.seconds, counts)), strict=True)
    return {
        "status": status,
        **extras,
        **comm.bcast(evolution.state.journal.told()),
        **{name: getattr(patch.facts, name) for name in ("vertices", "edges", "faces", "genus", "components")},
        **{name: getattr(patch.facts, name) for name in ("area", "h", "flips", "repairs")},
        "symmetries": sum(map(len, patch.facts.symmetries)),
        "unknowns": evolution.scheme.unknowns,
        "ranks": comm.size,
        "cores": len(comm.allreduce(usable_cores(), op=MPI.BOR)),
        "steps": evolution.clock.step,
        "time": evolution.clock.time,
        "energy": evolution.latest["energy"],
        "inner": evolution.poisson.method,
        "peak_memory_mb": list(memory),
        "partition": {name: [of_rank[name] for of_rank in counted] for name in counts},
        "partitioner": patch.partitioner,
        "widest_front": patch.fronts.widest,
        "timings": {phase: max(of_rank.get(phase, 0.0) for of_rank in seconds) for phase in seconds[0]},
        "versions": versions(),
        "case": case_to_mapping(evolution.case),
    }
