"""Files of arrays without a mesh: NumPy's, and GIFTI's of shapes, functions and labels."""

import zipfile
import zlib
from collections.abc import Mapping

import numpy as np

from psurfns.case.fields import real_array
from psurfns.errors import InputError
from psurfns.mesh.data.wanted import Wanted, chosen_names
from psurfns.mesh.formats.brains import gifti_data_arrays
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.arrays import Array

NUMPY_SUFFIXES = (".npy", ".npz")


def stacked(parts: list[Array]) -> Array:
    """One field, or the components of one."""
    if len({len(np.atleast_1d(part)) for part in parts}) > 1:
        raise InputError(f"its components differ in length: {', '.join(str(len(np.atleast_1d(p))) for p in parts)}")
    return parts[0] if len(parts) == 1 else np.column_stack(parts)


def _chosen(arrays: Mapping[str, Array], names: tuple[str, ...], wanted: Wanted) -> Array:
    return real_array(stacked([arrays[name] for name in chosen_names(names, list(arrays), wanted, "arrays")]), "it")


def read_numpy(source: SourceFile, names: tuple[str, ...], wanted: Wanted) -> Array:
    try:
        stored = np.load(source.path, allow_pickle=False)
        if isinstance(stored, np.ndarray):
            if names:
                raise InputError("such a file holds only one field: remove `name`")
            return real_array(stored, "it")
        with stored:
            return _chosen(stored, names, wanted)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"it cannot be read as an array of numbers ({str(error).partition('.')[0]})") from None


def is_gifti_without_mesh(source: SourceFile) -> bool:
    return b"<GIFTI" in source.head and b"NIFTI_INTENT_POINTSET" not in source.data


def read_gifti(source: SourceFile, names: tuple[str, ...], wanted: Wanted) -> Array:
    return _chosen(gifti_data_arrays(source), names, wanted)
