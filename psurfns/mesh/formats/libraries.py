"""Reading through another library, in a child process with limits on time and memory.

There the library can hang, crash or print harmlessly, and netCDF4's HDF5 does not meet the parallel one.
"""

import contextlib
import importlib
import resource
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.child_process import ChildFailure, call_in_child
from psurfns.support.optional import require

# Generous beside what the slowest of the libraries takes on a sound file, from a busy network disk.
_SECONDS, _SECONDS_PER_MEGABYTE = 120, 5
_SPARE_BYTES, _BYTES_PER_BYTE = 2**31, 200


def read_in_child(
    load: Callable[[Path], Cells], source: SourceFile, packages: tuple[str, ...], suffix: str = "", size: int = 0
) -> Cells:
    """What `load`, which imports `packages`, makes of the unpacked file under a name that ends in `suffix`.

    The limits grow with `size`, which is by default that of the file.
    """
    require("this format", *packages)
    size = size or source.size

    def call(want_fields: bool) -> Any:
        seconds = _SECONDS + _SECONDS_PER_MEGABYTE * size / 1e6
        try:
            with source.on_disk(suffix) as path:
                return call_in_child(_load_within_limits, load, path, packages, size, want_fields, seconds=seconds)
        except ChildFailure as failure:
            raise InputError(
                f"{packages[0]} cannot read the file ({failure}): it is damaged, or in a dialect that "
                f"{packages[0]} does not know. Export it again, as .ply, .vtu or .msh if you can"
            ) from None

    return call(want_fields=False).with_fields(lambda: call(want_fields=True))


def _load_within_limits(
    load: Callable[[Path], Cells], path: Path, packages: tuple[str, ...], size: int, want_fields: bool
) -> Any:
    for name in packages:
        importlib.import_module(name)
    with contextlib.suppress(OSError, ValueError):  # an absurd count in a header then fails at once
        in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        limit = in_use + _SPARE_BYTES + _BYTES_PER_BYTE * size
        resource.setrlimit(resource.RLIMIT_AS, (limit, resource.getrlimit(resource.RLIMIT_AS)[1]))
    cells = load(path)
    return dict(cells.point_fields()) if want_fields else replace(cells, point_fields=dict)
