"""The mesh and the fields that another run has stored. docs/file-formats.md describes its files."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.data.carrying import SourceMesh
from psurfns.mesh.data.choosing import index_of_time
from psurfns.support.arrays import Array


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import h5py

    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:  # through a stream, HDF5 takes no lock
            yield file
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path.name} is missing or damaged ({error})") from None


def stored_mesh(path: Path) -> SourceMesh:
    """That of a prepared mesh file."""
    with _opened(path) as file:
        period = json.loads(file["header"][...].tobytes())["mesh"]["period"]
        return SourceMesh(file["points"][...], file["triangles"][...], period)


def state_file(folder: Path, time: float | str | None) -> Path:
    """The field file of a time, by default of the last."""
    if isinstance(time, str):
        raise InputError("a run has no dates: give its `time` as a number")
    if not (folder / "mesh.h5").is_file():
        raise InputError("there is no such output folder: name the output.directory of a run")
    paths, times = sorted((folder / "fields").glob("step_*.h5")), []
    for path in paths:
        with _opened(path) as file:
            times.append(float(file.attrs["time"]))
    return paths[index_of_time(np.array(times), time)]


def stored_array(path: Path, name: str, rows: slice = slice(None)) -> Array:
    """Rows of one array of a field file or a mesh file."""
    with _opened(path) as file:
        if name not in list(file):
            known = ", ".join(other for other in file if other != "one_form")
            raise InputError(f'it has no field "{name}", only: {known}')
        return file[name][rows]
