"""The process that reads and writes NetCDF, where signals reach a whole job and files cannot be locked."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

# The child tells its number, and waits for a file. The parent takes notice of signals, as a run does, or does not.
PARENT = '''
import signal, sys
from psurfns.support.child_process import call_in_child
if sys.argv[1] == "notices":
    for number in (signal.SIGUSR1, signal.SIGTERM):
        signal.signal(number, lambda number, frame: print(signal.Signals(number).name))
call_in_child(exec, """
import os, time
os.symlink(str(os.getpid()), "child")
while not os.path.exists("go"):
    time.sleep(0.01)
""", {}, seconds=60)
print("answered")
'''


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def parent_and_child(folder, manner):
    command = [sys.executable, "-c", PARENT, manner]
    parent = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True, start_new_session=True)
    wait_until((folder / "child").is_symlink)
    return parent, int((folder / "child").readlink().name)


def test_signals_to_the_whole_group_reach_the_parent_and_spare_the_child(tmp_path):
    parent, _ = parent_and_child(tmp_path, "notices")
    os.killpg(parent.pid, signal.SIGUSR1)
    os.killpg(parent.pid, signal.SIGTERM)
    (tmp_path / "go").touch()
    assert sorted(parent.communicate(timeout=60)[0].split()) == ["SIGTERM", "SIGUSR1", "answered"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a process of its parent's end")
def test_the_child_ends_with_its_parent(tmp_path):
    def has_ended():
        try:
            return Path(f"/proc/{child}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
        except OSError:
            return True

    parent, child = parent_and_child(tmp_path, "dies")
    os.killpg(parent.pid, signal.SIGTERM)
    try:
        assert parent.wait(60) == -signal.SIGTERM
        wait_until(has_ended)
    finally:
        (tmp_path / "go").touch()


def test_netcdf_4_is_written_and_read_where_flock_fails(tmp_path):
    strace = ["strace", "-f", "--seccomp-bpf", "-o", "/dev/null", "-e", "trace=flock", "-e", "inject=flock:error=524"]
    if not shutil.which("strace") or subprocess.run([*strace, "true"], capture_output=True).returncode:
        pytest.skip("strace is missing, or may not trace here")
    script = """
import fcntl, sys
from psurfns.support.child_process import call_in_child
try:
    fcntl.flock(open("other", "w"), fcntl.LOCK_EX)
except OSError:
    call_in_child(exec, "from netCDF4 import Dataset; Dataset('a.nc', 'w').close(); Dataset('a.nc').close()", {})
"""
    subprocess.run([*strace, sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=60)
    assert (tmp_path / "a.nc").read_bytes().startswith(b"\x89HDF")
