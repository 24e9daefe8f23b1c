"""The ranks, the machines that they are on, and their libraries."""

import logging
import math
import os
import platform
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from psurfns.case import Case, case_from_mapping
from psurfns.errors import PsurfnsError
from psurfns.evolution.evolution import Evolution
from psurfns.io.summary import usable_cores, versions
from psurfns.io.surfaces import load_mesh
from psurfns.parallel.collective import LOG
from psurfns.parallel.memory import memory_of_all
from psurfns.parallel.partition import graph_partitioner
from psurfns.studies.checkup import Finding
from psurfns.support.journal import Journal
from psurfns.support.launcher import launch
from psurfns.support.text import counted
from psurfns.support.timing import Timings

_OLDEST_PETSC = (3, 18)
_MPI_LIBRARY = re.compile(r"/\S*/lib(?:mpi|mpich)\.so[.0-9]*$", re.MULTILINE)
_TRIAL_VERTICES_PER_RANK, _TRIAL_LEAST_SUBDIVISIONS = 50, 8
_TRIAL_TOLERANCE = 0.04  # several times the error of the energy on the coarsest trial mesh


def check_ranks(comm: MPI.Comm) -> Iterator[Finding]:
    nodes, started = Counter(comm.allgather(platform.node())), launch()
    fewest, most = min(nodes.values()), max(nodes.values())
    each = f" ({most if fewest == most else f'{fewest} to {most}'} on each)" * (len(nodes) > 1)
    origin = f", started by {started.launcher}" if started else ""
    yield Finding("ranks", f"{counted(comm.size, 'rank')} on {counted(len(nodes), 'node')}{each}{origin}")

    cores = Counter(node for node, _ in comm.allreduce(usable_cores(), op=MPI.BOR))
    crowded = max(nodes, key=lambda node: nodes[node] / cores[node])
    threads = comm.bcast(os.environ.get("OPENBLAS_NUM_THREADS", "1"))
    if nodes[crowded] > cores[crowded]:
        text = f"{nodes[crowded]} ranks share {counted(cores[crowded], 'core')} on {crowded}"
        yield Finding("cores", text, "warning", "start fewer ranks, or check how the launcher binds them to cores")
    elif threads.isdecimal() and int(threads) * nodes[crowded] > cores[crowded]:
        text = f"each rank starts {threads} BLAS threads, more than there are cores for"
        yield Finding("cores", text, "warning", "unset OMP_NUM_THREADS and OPENBLAS_NUM_THREADS")
    else:
        yield Finding("cores", f"{cores.total()} usable")
    yield Finding("memory", f"{memory_of_all(comm) / 1e9:.3g} GB for all ranks")


def _mpi_libraries() -> list[str]:
    """The MPI libraries in this process. Each of mpi4py, PETSc and HDF5 brings the one that it was built for."""
    with suppress(OSError):
        return sorted(set(_MPI_LIBRARY.findall(Path("/proc/self/maps").read_text(errors="replace"))))
    return []


def check_mpi(comm: MPI.Comm) -> Iterator[Finding]:
    found, libraries = zip(*comm.allgather((versions(), _mpi_libraries())), strict=True)
    if len(most := max(libraries, key=len)) > 1:
        remedy = "use builds of mpi4py, petsc4py and h5py for one and the same MPI"
        yield Finding("MPI", f"several are loaded at once: {', '.join(most)}", "problem", remedy)
    else:
        yield Finding("MPI", f"{found[0]['mpi']}, through mpi4py {found[0]['mpi4py']}")
    if differing := [name for name in found[0] if len({of_rank[name] for of_rank in found}) > 1]:
        remedy = "load the same modules and the same Python on every node"
        yield Finding("versions", f"the ranks differ in {', '.join(differing)}", "problem", remedy)
    else:
        yield Finding(
            "versions", ", ".join(f"{name} {found[0][name]}" for name in ("psurfns", "python", "numpy", "scipy"))
        )


def check_petsc(comm: MPI.Comm) -> Iterator[Finding]:
    version, has = PETSc.Sys.getVersion(), PETSc.Sys.hasExternalPackage
    text = f"{'.'.join(map(str, version))}, with {8 * np.dtype(PETSc.IntType).itemsize}-bit indices"
    if PETSc.ScalarType is not np.float64:
        remedy = "use a build for real numbers in double precision"
        yield Finding("PETSc", f"{text}, for {np.dtype(PETSc.ScalarType)}", "problem", remedy)
    elif version < _OLDEST_PETSC:
        yield Finding("PETSc", text, "problem", f"use {'.'.join(map(str, _OLDEST_PETSC))} or newer")
    else:
        yield Finding("PETSc", text)
    partitioner = graph_partitioner()
    packages = {
        "MUMPS": (has("mumps"), "mumps", 'linear = "mumps" is refused, and very hard steps have no fallback'),
        "hypre": (has("hypre"), "hypre", "multigrid is PETSc's own GAMG"),
        "SuiteSparse": (has("suitesparse") or has("umfpack"), "suitesparse", 'linear = "umfpack" is refused'),
        "partitioner": (partitioner, "parmetis", "a mesh with folds or slivers gets longer borders between ranks"),
    }
    for topic, (found, name, loss) in packages.items():
        if found:
            yield Finding(topic, found if isinstance(found, str) else "present")
        else:
            yield Finding(topic, f"missing: {loss}", "warning", f"if that matters, use a PETSc built with {name}")


def check_hdf5(comm: MPI.Comm) -> Iterator[Finding]:
    text = f"{h5py.version.hdf5_version}, through h5py {h5py.__version__}"
    if h5py.get_config().mpi:
        yield Finding("HDF5", f"{text}, parallel")
    else:
        remedy = "for large runs, use an h5py built for this MPI"
        yield Finding("HDF5", f"{text}, serial: rank 0 writes for all ranks", "warning", remedy)


def _quiet_run(case: Case, comm: MPI.Comm) -> Evolution:
    """Its notes would stand among the findings."""
    level = LOG.level
    LOG.setLevel(logging.WARNING)
    try:
        evolution = Evolution(case, comm, load_mesh(comm, case), Timings(), Journal())
        while not evolution.finished:
            evolution.step()
        return evolution
    finally:
        LOG.setLevel(level)


def check_trial_run(comm: MPI.Comm) -> Iterator[Finding]:
    """Step the unit sphere's rigid rotation, whose energy stays 4π/3."""
    subdivisions = max(math.isqrt(_TRIAL_VERTICES_PER_RANK * comm.size // 10), _TRIAL_LEAST_SUBDIVISIONS)
    case = case_from_mapping(
        {
            "surface": {"shape": "sphere", "subdivisions": subdivisions},
            "flow": {"reynolds": 10, "stream_function": "z"},
            "time": {"step": 0.05, "end": 0.1},
        }
    )
    remedy = "check that PETSC_OPTIONS is unset, and then report this with the whole output"
    try:
        evolution = _quiet_run(case, comm)
    except PsurfnsError as error:
        yield Finding("trial run", str(error), "problem", remedy)
        return
    deviation = abs(evolution.latest["energy"] / (4 * math.pi / 3) - 1)
    text = f"a rotating sphere of {evolution.patch.facts.vertices} vertices has its energy to {deviation:.2%}"
    yield Finding("trial run", text) if deviation < _TRIAL_TOLERANCE else Finding("trial run", text, "problem", remedy)
