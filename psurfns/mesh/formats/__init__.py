"""Mesh files: a reader for each family of formats, and the way from their cells to a `Surface`."""

import stat
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from psurfns.errors import InputError
from psurfns.mesh.formats import fallback, gmsh, obj, off, ply, stl, vtk, vtk_xml, xdmf
from psurfns.mesh.formats.cells import Cells
from psurfns.mesh.formats.faces import surface_triangles
from psurfns.mesh.formats.scanning import Garbled
from psurfns.mesh.formats.writing import check_writable_suffix, write_mesh
from psurfns.mesh.repair import repair
from psurfns.mesh.surface import Surface

__all__ = ["check_writable_suffix", "read_surface", "write_mesh"]

_READERS: dict[str, Callable[[Path], Cells]] = {
    ".msh": gmsh.read,
    ".obj": obj.read,
    ".off": off.read,
    ".ply": ply.read,
    ".stl": stl.read,
    ".vtk": vtk.read,
    ".vtp": vtk_xml.read,
    ".vtu": vtk_xml.read,
    ".xdmf": xdmf.read,
    ".xmf": xdmf.read,
}


def read_surface(path: Path) -> Surface:
    """Read, triangulate and repair the mesh in `path`, or raise an `InputError` that names the file."""
    path = Path(path)
    try:
        points, triangles, notes = surface_triangles(_read_cells(path))
        surface = repair(points, triangles)
    except Garbled as error:
        raise InputError(f"{path}: the file is truncated or garbled: {error}. Export it again") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such mesh file") from None
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read: {error.strerror or error}") from None
    except MemoryError:
        raise InputError(f"{path}: the mesh does not fit in memory. Use a coarser one") from None
    return replace(surface, repairs=(*notes, *surface.repairs))


def _read_cells(path: Path) -> Cells:
    if "\0" in str(path):
        raise FileNotFoundError
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"this is {'a folder' if path.is_dir() else 'a device or pipe'}, not a mesh file")
    if not status.st_size:
        raise InputError("the file is empty")
    with path.open("rb") as file:
        if file.read(23) == b"version https://git-lfs":
            raise InputError("the file is a Git LFS pointer, not the mesh. Fetch it with `git lfs pull`")
    if reader := _READERS.get(path.suffix.lower()):
        return reader(path)
    if not path.name.lower().endswith(fallback.SUFFIXES):
        known = ", ".join([*_READERS, *fallback.SUFFIXES])
        raise InputError(f"the suffix {path.suffix!r} names no mesh format. These are read: {known}")
    return fallback.read(path)
