"""The released version, taken from the project's own history, for benchmarks to compare with."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path

COMMIT = "480f042"
PROJECT = Path(__file__).resolve().parents[1]
_START = "import runpy, sys; sys.path.insert(0, sys.argv.pop(1)); runpy.run_module('psurfns', run_name='__main__')"


def started_from(folder: Path) -> list[str]:
    """The arguments for Python that stand for `-m psurfns` of the package in this folder."""
    return ["-c", _START, str(folder)]


def released(folder: Path) -> list[str] | None:
    """`started_from` the release, which is unpacked into `folder`.

    Without git or without that commit, it says so and returns None.
    """
    root = folder / f"release-{COMMIT}"
    if not root.exists():
        try:
            archive = subprocess.run(["git", "-C", PROJECT, "archive", COMMIT, "psurfns"], capture_output=True)
            archive.check_returncode()
        except (OSError, subprocess.CalledProcessError):
            print(f"git cannot find commit {COMMIT} here, so the comparison with it is left out", file=sys.stderr)
            return None
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)
            files.extractall(root)
    return started_from(root)
