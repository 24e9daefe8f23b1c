"""Reading through another library, in a child process with limits on time and memory.

There the library can hang, crash or print harmlessly, and netCDF4's HDF5 does not meet the parallel one.
"""

import contextlib
import importlib
import resource
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.child_process import ChildFailure, call_in_child
from psurfns.support.optional import require

Result = TypeVar("Result")

# Generous beside what the slowest of the libraries takes on a sound file, from a busy network disk.
_SECONDS, _SECONDS_PER_MEGABYTE, _MOST_SECONDS = 120, 5, 10**6
_SPARE_BYTES, _BYTES_PER_BYTE = 2**31, 200


def read_in_child(
    load: Callable[[Path], Cells], source: SourceFile, packages: tuple[str, ...], suffix: str = "", size: int = 0
) -> Cells:
    """What `load`, which imports `packages`, makes of the unpacked file under a name that ends in `suffix`.

    The limits grow with `size`, which is by default that of the file.
    """

    def call(want_fields: bool) -> Any:
        try:
            return call_within_limits(partial(_cells_or_fields, load, want_fields), source, packages, suffix, size)
        except ChildFailure as failure:
            raise InputError(
                f"{packages[0]} cannot read the file ({failure}): it is damaged, or in a dialect that "
                f"{packages[0]} does not know. Export it again, as .ply, .vtu or .msh if you can"
            ) from None

    return call(want_fields=False).with_fields(lambda: call(want_fields=True))


def _cells_or_fields(load: Callable[[Path], Cells], want_fields: bool, path: Path) -> Any:
    cells = load(path)
    return dict(cells.point_fields()) if want_fields else replace(cells, point_fields=dict)


def call_within_limits(
    load: Callable[[Path], Result], source: SourceFile, packages: tuple[str, ...], suffix: str = "", size: int = 0
) -> Result:
    """Like `read_in_child`, for any result that can be pickled. A failure of the library is a `ChildFailure`."""
    require("this format", *packages)
    size = size or source.size
    seconds = min(_SECONDS + _SECONDS_PER_MEGABYTE * size / 1e6, _MOST_SECONDS)
    with source.on_disk(suffix) as path:
        return call_in_child(_load_within_limits, load, path, packages, size, seconds=seconds)


def _load_within_limits(load: Callable[[Path], Result], path: Path, packages: tuple[str, ...], size: int) -> Result:
    for name in packages:
        importlib.import_module(name)
    with _memory_limited(_SPARE_BYTES + _BYTES_PER_BYTE * size):  # an absurd count in a header then fails at once
        try:
            return load(path)
        except MemoryError:
            raise InputError(
                "reading it takes more memory than is allowed (MemoryError): a count in it is damaged, or it is too "
                "large. Save it again, coarser or with only what is needed"
            ) from None


@contextlib.contextmanager
def _memory_limited(spare_bytes: int) -> Iterator[None]:
    """In the block this process may grow by so much, or by less if the user has set a lower limit."""
    former, hardest = resource.getrlimit(resource.RLIMIT_AS)
    with contextlib.suppress(OSError, ValueError):
        limit = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + spare_bytes
        if former == resource.RLIM_INFINITY or limit < former:
            resource.setrlimit(resource.RLIMIT_AS, (limit, hardest))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, (former, hardest))
