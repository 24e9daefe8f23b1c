"""NetCDF files: the meshes of Exodus and of climate models, and the variables on them.

Whatever touches an open file runs in a child process, since netCDF4 brings an HDF5 of its own.
"""

from pathlib import Path
from typing import Any

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells
from psurfns.mesh.formats.libraries import read_in_child
from psurfns.mesh.formats.netcdf.exodus import read_exodus
from psurfns.mesh.formats.netcdf.model_grids import read_model_grid
from psurfns.mesh.formats.netcdf.slicing import Choice, StoredMesh, take
from psurfns.mesh.formats.netcdf.variables import opened
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.text import listing


def read(source: SourceFile) -> Cells:
    """The mesh of whichever convention the file follows, with its fields at the last time and on the first level."""
    cells = read_in_child(_load, source, ("netCDF4",))
    source.allowance.spend(cells.nbytes, "its compressed arrays")
    return cells


def mesh_in(file: Any) -> StoredMesh | None:
    """That of an open file, if it follows one of the conventions."""
    return read_exodus(file) or read_model_grid(file)


def _load(path: Path) -> Cells:
    with opened(path) as file:
        mesh = mesh_in(file)
        if mesh is None:
            raise InputError(
                "it holds no mesh by the conventions that are read: UGRID, MPAS, ICON, ESMF, SCRIP and Exodus. "
                f"Give the grid file, if the model keeps one. Its variables are: {listing(file.variables)}"
            )
    return mesh.cells.with_fields(lambda: _all_fields(path))


def _all_fields(path: Path) -> dict[str, Any]:
    with opened(path) as file:
        fields = mesh.fields if (mesh := mesh_in(file)) else {}
        return {name: take(file, field, Choice(first_level=True)).values for name, field in fields.items()}
