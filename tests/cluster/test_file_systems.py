"""What shared file systems do, and a local disk does not: no fallocate, passing read errors, and odd locks."""

import errno
import fcntl
import os
import shutil
import subprocess
import sys
import threading
import time

import h5py
import numpy as np
import pytest
from cluster_support import ENDLESS, assert_same_run, contents, message_of, patched, run, running, steps, wait_for
from mpi4py import MPI
from support import datasets, environment, finish, launch, write_case

from psurfns import InputError
from psurfns.io import layout, lock, reading, space, writer
from psurfns.io.archive import DamagedError
from psurfns.io.lock import FolderLock
from psurfns.parallel.slabs import slab_of

OUTPUT = {"checkpoint_every": 0.1}


def failing(number):
    def fail(*arguments):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(reading, "_PAUSES", (0, 0))
    monkeypatch.setattr(lock, "_PAUSE", 0)


def test_without_fallocate_in_the_kernel_a_run_writes_no_byte_into_every_block(tmp_path):
    strace = ["strace", "-o", tmp_path / "trace", "-e", "trace=fallocate,pwrite64"]
    strace += ["-e", "inject=fallocate:error=EOPNOTSUPP"]
    if not shutil.which("strace") or subprocess.run([*strace, "true"], capture_output=True).returncode:
        pytest.skip("strace is missing, or may not trace here")
    subprocess.run([*strace, sys.executable, "-m", "psurfns", write_case(tmp_path)], env=environment(), check=True)
    calls = (tmp_path / "trace").read_text()
    assert "(INJECTED)" in calls and '"\\0", 1,' not in calls
    run(tmp_path / "unbroken")
    assert_same_run(tmp_path / "out", tmp_path / "unbroken")


def test_without_fallocate_too_little_free_space_is_still_found_beforehand(tmp_path, monkeypatch):
    monkeypatch.setattr(space, "_allocate", failing(errno.EOPNOTSUPP))
    assert not space.reserve(tmp_path / "file", 10**6)
    assert (tmp_path / "file").stat().st_size == 10**6
    monkeypatch.setattr(os, "fstatvfs", lambda _: os.statvfs_result((4096, 4096, 1000, 2, 2, 0, 0, 0, 0, 255)))
    with pytest.raises(InputError, match="No space left on device; free some"):
        run(tmp_path / "out")


@pytest.mark.needs("parallel HDF5")
def test_without_fallocate_a_write_that_mpi_io_loses_is_noticed(tmp_path):
    lossy = patched(
        "import errno, h5py\n"
        "from psurfns.io import space\n"
        "def unsupported(*_): raise OSError(errno.EOPNOTSUPP, '')\n"
        "space._allocate = unsupported\n"
        "after_step(3, lambda: rank == 1 and setattr(h5py.Dataset, '__setitem__', lambda *_: None))"
    )
    case = write_case(tmp_path, output=OUTPUT | {"writer": "parallel"})
    assert "MPI-IO failed" in message_of(finish(launch(*lossy, case, ranks=2), 2))
    assert steps(tmp_path / "out", "checkpoints") == [2]


@pytest.mark.mpi
@pytest.mark.parametrize("mode", ["single", pytest.param("parallel", marks=pytest.mark.needs("parallel HDF5"))])
def test_slabs_are_written_in_pieces(tmp_path, monkeypatch, mode):
    monkeypatch.setattr(writer, "_PIECE_BYTES", 100)
    monkeypatch.setattr(space, "_allocate", failing(errno.EOPNOTSUPP))
    comm, whole = MPI.COMM_WORLD, np.arange(303.0).reshape(-1, 3)[::-1]
    folder = comm.bcast(tmp_path)
    writer.Writer(comm, folder, mode).write(folder / "file.h5", {"rows": whole[slab_of(len(whole), comm)]})
    np.testing.assert_array_equal(datasets(folder / "file.h5")["rows"], whole)


@pytest.mark.mpi
def test_a_file_that_is_not_waited_for_has_its_name_before_the_next(tmp_path, monkeypatch):
    comm, disk_answers, named = MPI.COMM_WORLD, threading.Event(), []
    folder, commit = comm.bcast(tmp_path), writer.commit

    def slow_commit(temporary, path):
        if path.name == "first.h5":
            assert disk_answers.wait(60)
            time.sleep(0.1)
        commit(temporary, path)
        named.append(path.name)

    monkeypatch.setattr(writer, "commit", slow_commit)
    output = writer.Writer(comm, folder)
    output.write(folder / "first.h5", {"rows": np.array([comm.rank])}, waits=False)
    assert not any(comm.allgather((folder / "first.h5").exists()))
    disk_answers.set()
    output.write(folder / "second.h5", {"rows": np.zeros(1)})
    assert comm.bcast(named) == ["first.h5", "second.h5"]
    assert datasets(folder / "first.h5")["rows"].tolist() == list(range(comm.size))


@pytest.mark.mpi
def test_no_checkpoint_vouches_for_fields_that_did_not_reach_the_disk(tmp_path, monkeypatch):
    folder, commit = MPI.COMM_WORLD.bcast(tmp_path), writer.commit
    output, lost = OUTPUT | {"fields_every": 0.05}, folder / "out/fields/step_000003.h5"
    with monkeypatch.context() as broken:
        broken.setattr(writer, "commit", lambda *paths: (failing(errno.EIO) if lost in paths else commit)(*paths))
        with pytest.raises(InputError, match="cannot write .*step_000003.h5: Input/output error.*--restart"):
            run(folder / "out", output=output)
    MPI.COMM_WORLD.Barrier()
    assert steps(folder / "out", "checkpoints") == [2] and steps(folder / "out", "fields") == [0, 1, 2]
    assert not list(folder.rglob(".*"))
    run(folder / "out", restart=True, output=output)
    run(folder / "unbroken", output=output)
    assert_same_run(folder / "out", folder / "unbroken")


def test_an_hdf5_without_the_call_for_locking_takes_no_lock_either(tmp_path, monkeypatch):
    class OldAccess:
        def __init__(self, real):
            self.real, self.set_libver_bounds = real, real.set_libver_bounds

    def properties(kind, create=h5py.h5p.create):
        return OldAccess(create(kind)) if kind is h5py.h5p.FILE_ACCESS else create(kind)

    def file(name, flags, creation, access, create=h5py.h5f.create):
        assert os.environ["HDF5_USE_FILE_LOCKING"] == "FALSE"
        return create(name, flags, creation, access.real)

    with monkeypatch.context() as old:
        old.delenv("HDF5_USE_FILE_LOCKING", raising=False)
        old.setattr(h5py.h5p, "create", properties)
        old.setattr(h5py.h5f, "create", file)
        layout.lay_out(tmp_path / "file.h5", {"rows": np.zeros(0)}, [7], {})
        assert "HDF5_USE_FILE_LOCKING" not in os.environ
    assert datasets(tmp_path / "file.h5")["rows"].shape == (7,)


def fail_calls(monkeypatch, name, fails, number=errno.EIO):
    """Let a function of `os` fail whenever `fails(the count of its calls)`."""
    calls, real = [], getattr(os, name)

    def call(*arguments, **options):
        calls.append(arguments)
        return (failing(number) if fails(len(calls)) else real)(*arguments, **options)

    monkeypatch.setattr(os, name, call)
    return calls


@pytest.mark.parametrize(("name", "number"), [("preadv", errno.EIO), ("preadv", errno.ESTALE), ("listdir", errno.EIO)])
def test_passing_read_errors_roll_no_run_back(tmp_path, monkeypatch, caplog, name, number):
    run(tmp_path, output=OUTPUT)
    calls = fail_calls(monkeypatch, name, lambda count: count % 2, number)
    assert run(tmp_path, restart=True, output=OUTPUT, time={"end": 0.35})["first_step"] == 6
    assert calls and "damaged" not in caplog.text


@pytest.mark.parametrize(("name", "after"), [("preadv", 0), ("preadv", 3), ("preadv", 12), ("listdir", 1)])
def test_a_lasting_read_error_is_no_damage_and_changes_nothing(tmp_path, monkeypatch, name, after):
    run(tmp_path, output=OUTPUT)
    before = contents(tmp_path)
    with monkeypatch.context() as faulty, pytest.raises(InputError, match="Input/output.*try again later$") as caught:
        fail_calls(faulty, name, lambda count: count > after)
        run(tmp_path, restart=True, output=OUTPUT, time={"end": 0.4})
    assert not isinstance(caught.value, DamagedError) and contents(tmp_path) == before


def test_a_lasting_read_error_on_one_rank_ends_all_with_one_message(tmp_path):
    run(tmp_path / "out")
    fault = patched(
        "from psurfns.io import reading\n"
        "def fail(*_): raise OSError(5, os.strerror(5))\n"
        "if rank == 1: reading._PAUSES, os.preadv = (), fail"
    )
    result = finish(launch(*fault, write_case(tmp_path), "--restart", ranks=2), 2)
    assert message_of(result).endswith("try again later") and "Signal" not in result.stderr


def test_where_flock_is_local_to_a_node_a_second_run_is_still_kept_out(tmp_path, monkeypatch):
    monkeypatch.setitem(lock.LOCKS, ".psurfns.lock", lambda *_: None)
    with running("-m", "psurfns", write_case(tmp_path, **ENDLESS)) as first:
        wait_for((tmp_path / "out/summary.json").exists, first)
        with pytest.raises(InputError, match=f"another run is using .*process {first.pid} on "):
            run(tmp_path / "out", overwrite=True)


@pytest.mark.parametrize(("job", "restarts", "enters"), [("7", "2", True), ("7", "1", False), ("8", "2", False)])
def test_only_a_later_start_of_the_same_job_takes_over_a_lock_that_lingers(
    tmp_path, monkeypatch, job, restarts, enters
):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    lingering, successor = FolderLock(tmp_path), FolderLock(tmp_path)
    lingering.acquire()
    monkeypatch.setenv("SLURM_JOB_ID", job)
    monkeypatch.setenv("SLURM_RESTART_COUNT", restarts)
    if enters:
        successor.acquire()
        lingering.release()  # must not take the successor's files with it
        assert not FolderLock(tmp_path).try_once()
    else:
        with pytest.raises(InputError, match="SLURM job 7.*If its node has died, remove"):
            successor.acquire()
    for holder in (lingering, successor):
        holder.release()
    assert not list(tmp_path.iterdir())


def test_the_lock_keeps_out_the_flock_of_release_0_1(tmp_path):
    held = FolderLock(tmp_path)
    held.acquire()
    with (tmp_path / ".psurfns.lock").open() as file, pytest.raises(BlockingIOError):
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    held.release()


def test_without_any_locks_a_run_warns_once_and_goes_on(tmp_path, monkeypatch, caplog):
    for name in lock.LOCKS:
        monkeypatch.setitem(lock.LOCKS, name, failing(errno.ENOSYS))
    assert run(tmp_path)["status"] == "finished" and caplog.text.count("offers no file locks") == 1
