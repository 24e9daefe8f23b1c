"""A program that reads one file with meshio and writes its points and cells to standard output, as .npz.

On failure, the last line on standard error says why.
"""

import builtins
import contextlib
import io
import resource
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

_OPEN = builtins.open
_SPARE_BYTES, _BYTES_PER_BYTE = 2**30, 200


class _EndingFile(io.FileIO):
    """A file that objects to being read again and again at its end, as meshio does when one is truncated."""

    empty_reads = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self.empty_reads = 0 if count else self.empty_reads + 1
        if self.empty_reads > 1000:
            raise EOFError("the file ends too early")
        return count


def _open(file: Any, mode: str = "r", *arguments: Any, **options: Any) -> Any:
    if mode not in ("r", "rt", "rb"):
        return _OPEN(file, mode, *arguments, **options)
    binary = io.BufferedReader(_EndingFile(file))
    if mode == "rb":
        return binary
    wide = binary.peek(2)[:2] in (b"\xff\xfe", b"\xfe\xff")
    return io.TextIOWrapper(binary, "utf-16" if wide else "utf-8-sig", errors="replace")


def _limit_memory(file_size: int) -> None:
    """Make an absurd count in a header fail at once, where the system lets us."""
    with contextlib.suppress(OSError, ValueError):
        in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        limit = in_use + _SPARE_BYTES + _BYTES_PER_BYTE * file_size
        resource.setrlimit(resource.RLIMIT_AS, (limit, resource.getrlimit(resource.RLIMIT_AS)[1]))


def _as_meshio_expects(path: Path, folder: Path) -> Path:
    """`path`, or a stand-in for it in `folder`."""
    stand_in = folder / path.name.lower()
    if stand_in.suffix in (".bdf", ".fem", ".nas") and b"BEGIN BULK" not in (data := path.read_bytes()):
        stand_in.write_bytes(b"BEGIN BULK\n" + data)  # Gmsh writes the bulk data alone
    elif path.suffix != stand_in.suffix:  # some readers know their suffix in small letters only
        stand_in.symlink_to(path.absolute())
    return stand_in if stand_in.exists() else path


def _read(path: Path) -> bytes:
    import meshio

    _limit_memory(path.stat().st_size)
    builtins.open = _open
    with contextlib.redirect_stdout(sys.stderr), tempfile.TemporaryDirectory() as folder:
        path = _as_meshio_expects(path, Path(folder))
        mesh = meshio.read(path, "ansys" if path.suffix == ".msh" else None)
    blocks = [block for block in mesh.cells if len(block)]
    nodes = [np.asarray(block.data, np.int64).reshape(len(block), -1) for block in blocks]
    archive = io.BytesIO()
    np.savez(archive, *nodes, points=np.asarray(mesh.points, float), types=[block.type for block in blocks])
    return archive.getvalue()


def main() -> int:
    """Exit status 0 when the file was read, 3 when a package is missing, otherwise 1."""
    try:
        sys.stdout.buffer.write(_read(Path(sys.argv[1])))
    except SystemExit:
        print("no reader for its suffix accepts it", file=sys.stderr)
    except Exception as error:
        print(" ".join(f"{type(error).__name__}: {error}".split()), file=sys.stderr)
        return 3 if isinstance(error, ImportError) else 1
    else:
        return 0
    return 1


if __name__ == "__main__":
    sys.exit(main())
