"""Writes arrays that are spread over the ranks into one HDF5 file.

Rank 0 lays the file out and reserves its space, so that a full disk shows before any rank has begun.
The slabs then go in through MPI-IO, or one by one through rank 0; the files are the same.
"""

import math
import os
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from psurfns.errors import InputError
from psurfns.io.layout import lay_out
from psurfns.parallel.collective import collective_errors, on_root
from psurfns.support.arrays import Array
from psurfns.support.atomic import commit, discard, temporary_beside, writing

_WITHOUT_MPI_IO = ("nfs", "cifs", "smb", "fuse.sshfs", "9p", "afs", "vboxsf")
_LONGEST_FOLDER = 170  # bytes; Open MPI 4 has room for 256, with the file's name and suffixes of its own
_PIECE_BYTES = 2**26  # of one message or write: MPI and MPI-IO end at 2 GiB
_MPI_IO_FAILURE = OSError('MPI-IO failed, as on a full disk or a file system that needs output.writer = "single"')


def file_system(folder: Path) -> str:
    """The type of the file system that holds a resolved path; empty if that is unknown."""
    try:
        mounts = [line.split()[1:3] for line in Path("/proc/mounts").read_text(errors="replace").splitlines()]
    except OSError:
        return ""
    holding = [(len(place), kind) for place, kind in mounts if folder.is_relative_to(place.replace("\\040", " "))]
    return max(reversed(holding), key=lambda mount: mount[0], default=(0, ""))[1]


def _obstacle(folder: Path) -> str | None:
    """What stands in the way of MPI-IO, whatever the file system."""
    if not h5py.get_config().mpi:
        return "this h5py was built without MPI"
    # MPI-IO reads a colon as the end of a driver's name.
    if ":" in str(folder) or len(os.fsencode(folder)) > _LONGEST_FOLDER:
        return "MPI-IO cannot take a path so long, or with a colon"
    return None


def _pieces(slab: Array, length: int) -> Iterator[tuple[int, int]]:
    """Ranges that cover `length` rows like those of `slab`, each small enough to be moved at once."""
    step = max(_PIECE_BYTES // max(slab.itemsize * math.prod(slab.shape[1:]), 1), 1)
    return ((start, min(start + step, length)) for start in range(0, length, step))


def _check_written(path: Path, slabs: Mapping[str, Array], offsets: list[int], starts: Array) -> None:
    """Read this rank's slabs back, since MPI-IO may keep quiet about a write that found no space."""
    with path.open("rb") as file:
        for slab, offset, start in zip(slabs.values(), offsets, starts, strict=True):
            file.seek(offset + int(start) * slab[:1].nbytes)
            for first, last in _pieces(slab, len(slab)):
                if file.read(slab[first:last].nbytes) != slab[first:last].tobytes():
                    raise _MPI_IO_FAILURE


def _commit_or_discard(temporary: Path, path: Path) -> None:
    try:
        with writing(path):
            commit(temporary, path)
    finally:
        discard(temporary)


class Writer:
    """Construction and `write` are collective."""

    def __init__(self, comm: MPI.Comm, folder: Path, mode: str = "auto") -> None:
        self.comm = comm
        obstacle, system = on_root(comm, lambda: (_obstacle(folder), file_system(folder.resolve())))
        if mode == "parallel" and obstacle:
            raise InputError(f'output.writer: {obstacle}; use "single"')
        safe = not obstacle and not system.startswith(_WITHOUT_MPI_IO)
        self.mode = mode if mode != "auto" else "parallel" if safe and comm.size > 1 else "single"
        self._syncing: list[Future[None]] = []  # on rank 0, the file that is on its way to the disk

    def write(
        self, path: Path, slabs: Mapping[str, Array], attributes: Mapping[str, Any] | None = None, waits: bool = True
    ) -> None:
        """Each dataset is the ranks' slabs one after the other. Rank 0's attributes are written.

        Unless it `waits`, a thread syncs and names the file while the run goes on. The next write waits for that, and
        raises its failure, so files still appear in the order in which they were written.
        """
        comm = self.comm
        with collective_errors(comm):
            if self._syncing:
                self._syncing.pop().result()
        if len({tuple(names) for names in comm.allgather(list(slabs))}) > 1:
            raise RuntimeError(f"the ranks disagree on the datasets of {path.name}")
        starts = np.cumsum([[0] * len(slabs), *comm.allgather([len(slab) for slab in slabs.values()])], axis=0)
        temporary = on_root(comm, lambda: temporary_beside(path))
        try:
            with collective_errors(comm), writing(path):
                layout = lay_out(temporary, slabs, starts[-1], attributes or {}) if comm.rank == 0 else None
            offsets, is_reserved = comm.bcast(layout)
            if self.mode == "parallel":
                with collective_errors(comm), writing(path):
                    temporary.open("r+b").close()
                failure = self._fill_in_parallel(temporary, slabs, starts[comm.rank])
            else:
                failure = self._fill_from_root(temporary, slabs, offsets, np.diff(starts, axis=0))
            with collective_errors(comm), writing(path):
                if failure:
                    raise failure
                if self.mode == "parallel" and not is_reserved:
                    _check_written(temporary, slabs, offsets, starts[comm.rank])
        except BaseException:
            if comm.rank == 0:
                discard(temporary)
            raise
        with collective_errors(comm):
            if comm.rank == 0 and waits:
                _commit_or_discard(temporary, path)
            elif comm.rank == 0:
                thread = ThreadPoolExecutor(1)
                self._syncing.append(thread.submit(_commit_or_discard, temporary, path))
                thread.shutdown(wait=False)

    def settle(self) -> None:
        """Not collective. Return once nothing changes the folder any more, as before it is unlocked."""
        wait(self._syncing)

    def _fill_in_parallel(self, temporary: Path, slabs: Mapping[str, Array], starts: Array) -> OSError | None:
        """Return this rank's failure. It must not raise: the other ranks wait to close the file with it."""
        failure = None
        try:
            with h5py.File(temporary, "r+", driver="mpio", comm=self.comm) as file:
                datasets = [file[name] for name in slabs]
                try:
                    # Independent writes, since h5py would skip an empty one and hang a collective call.
                    for dataset, slab, start in zip(datasets, slabs.values(), starts, strict=True):
                        for first, last in _pieces(slab, len(slab)):
                            dataset[start + first : start + last] = slab[first:last]
                except OSError:
                    failure = _MPI_IO_FAILURE
                file.flush()
        except (OSError, RuntimeError):
            failure = _MPI_IO_FAILURE
        return failure

    def _fill_from_root(
        self, temporary: Path, slabs: Mapping[str, Array], offsets: list[int], lengths: Array
    ) -> OSError | None:
        comm, failure = self.comm, None
        for index, slab in enumerate(slabs.values()):
            if comm.rank:
                for first, last in _pieces(slab, len(slab)):
                    comm.recv(source=0)  # our turn
                    comm.Send([np.ascontiguousarray(slab[first:last]), MPI.BYTE], dest=0)
                continue
            offset = offsets[index]
            for piece in self._collect(slab, lengths[:, index]):
                try:
                    with temporary.open("r+b") as file:
                        file.seek(offset)
                        file.write(piece.data)
                except OSError as error:  # the other ranks must still be heard out
                    failure = error
                offset += piece.nbytes
        return failure

    def _collect(self, slab: Array, lengths: Array) -> Iterator[Array]:
        """On rank 0, the pieces of all ranks' slabs of one dataset, in order."""
        for rank, length in enumerate(lengths):
            for first, last in _pieces(slab, length):
                if rank == 0:
                    yield np.ascontiguousarray(slab[first:last])
                    continue
                piece = np.empty((last - first, *slab.shape[1:]), slab.dtype)
                self.comm.send(None, dest=rank)
                self.comm.Recv([piece, MPI.BYTE], source=rank)
                yield piece
