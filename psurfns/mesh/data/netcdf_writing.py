"""Writing a NetCDF file in a process of its own, since netCDF4 brings an HDF5 of its own."""

import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from psurfns.errors import InputError
from psurfns.support.arrays import Array
from psurfns.support.atomic import replacing
from psurfns.support.child_process import ChildFailure, call_in_child

SUFFIXES = (".nc", ".nc4", ".netcdf", ".cdf")
NAME_ATTRIBUTE = "psurfns_name"  # of a variable whose field has a name that NetCDF does not allow


@dataclass(frozen=True)
class Variable:
    dimensions: tuple[str, ...]
    attributes: dict[str, Any]
    values: Array | None = None  # None for one that has a record in each state


def write_netcdf(
    path: Path, attributes: dict[str, Any], variables: Mapping[str, Variable], states: Iterable[Mapping[str, Array]]
) -> None:
    """The file appears whole or not at all. The states pass through the disk, so that memory holds one at a time."""
    with replacing(path) as temporary, tempfile.TemporaryDirectory(".tmp", ".psurfns-", path.parent) as folder:
        records, changing = [], [name for name, variable in variables.items() if variable.values is None]
        for index, state in enumerate(states):
            records.append(Path(folder) / f"{index}.npz")
            np.savez(records[-1], *(state[name] for name in changing))
        try:
            call_in_child(_write, temporary, attributes, variables, records)
        except ChildFailure as failure:
            raise InputError(f"cannot write {path}: {failure}; check the folder and its free space") from None


def _write(path: Path, attributes: dict[str, Any], variables: Mapping[str, Variable], records: list[Path]) -> None:
    import netCDF4

    with netCDF4.Dataset(str(path), "w") as file:
        file.setncatts(attributes)
        file.createDimension("time", None)
        changing = []
        for name, variable in variables.items():
            if variable.values is None:
                stored = file.createVariable(
                    name, float, variable.dimensions, zlib=True, complevel=1, fill_value=np.nan
                )
                changing.append(stored)
            else:
                for dimension, length in zip(variable.dimensions, variable.values.shape, strict=True):
                    if dimension not in file.dimensions:
                        file.createDimension(dimension, length)
                stored = file.createVariable(name, variable.values.dtype, variable.dimensions)
                stored[...] = variable.values
            stored.setncatts(variable.attributes)
        for index, record in enumerate(records):
            with np.load(record) as arrays:
                for number, stored in enumerate(changing):
                    stored[index] = arrays[f"arr_{number}"]
            record.unlink()
