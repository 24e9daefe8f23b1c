"""Opening a NetCDF file, and reading its attributes and numbers by the CF conventions."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.netcdf.classic import check_classic
from psurfns.mesh.formats.scanning import Garbled, whole
from psurfns.support.arrays import Array

# Of one array, such as a grid at one time. A file may have more only if it has as many bytes: a small one can
# declare any size, since what is compressed or was never written takes no room.
MOST_NUMBERS = 2**25
_OTHER_FORMATS = {
    b"GRIB": "it is a GRIB file. Convert it, as with `cdo -f nc copy`",
    b"PK\x03\x04": "it is a ZIP archive. Unpack it",
    b"\x0e\x03\x13\x01": "it is an HDF4 file. Convert it to NetCDF",
    b"<": "it is a web page or XML, and not NetCDF. Download it again",
}


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """The file as a netCDF4 dataset, which gives its numbers as they are stored."""
    import netCDF4

    check_classic(path)
    try:
        with netCDF4.Dataset(str(path)) as file:
            file.set_auto_chartostring(False)
            file.set_auto_maskandscale(False)
            yield file
    except (OSError, RuntimeError) as error:  # so the library tells of damage
        with path.open("rb") as stream:
            head = stream.read(4)
        for signature, description in _OTHER_FORMATS.items():
            if head.startswith(signature):
                raise InputError(description) from None
        raise Garbled(getattr(error, "strerror", None) or str(error)) from None


def attribute(holder: Any, name: str) -> str:
    """That of a file or a variable as text, which is empty if there is none."""
    return str(holder.getncattr(name)).strip(" \0") if name in holder.ncattrs() else ""


def numeric_attribute(holder: Any, name: str) -> Array:
    """Its numbers, of which there are none if it is absent."""
    if not attribute(holder, name):
        return np.zeros(0)
    value = np.atleast_1d(holder.getncattr(name))
    with suppress(ValueError):
        return value if value.dtype.kind in "iuf" else np.array([float(text.strip(" \0f")) for text in value])
    raise InputError(f'the attribute {name} is "{attribute(holder, name)[:40]}", and not a number. Correct it')


def is_numeric(variable: Any) -> bool:
    return isinstance(variable.datatype, np.dtype) and variable.dtype.kind in "iuf"


def _stored(variable: Any, index: tuple[int | slice, ...] | None) -> Array:
    index = index or (slice(None),) * variable.ndim
    shape = [length for length, item in zip(variable.shape, index, strict=True) if isinstance(item, slice)]
    if math.prod(shape) > MOST_NUMBERS and math.prod(shape) > Path(variable.group().filepath()).stat().st_size:
        raise InputError(
            f'"{variable.name}" has {" × ".join(map(str, shape))} values, more than the limit of {MOST_NUMBERS:,} '
            "for a compressed file. Save it coarser, or only the region that is needed"
        )
    return np.asarray(variable[index or ...])


def reals(variable: Any, index: tuple[int | slice, ...] | None = None) -> Array:
    """The values, or a part of them, unpacked and with NaN where one is missing.

    netCDF4's own masks pass over a `missing_value` of another type than the variable, and hold a packed variable's
    whole numbers against a valid range that is meant for the unpacked ones. Reanalyses have both.
    """
    from netCDF4 import default_fillvals

    if not is_numeric(variable):
        raise InputError(f'"{variable.name}" does not hold numbers')
    stored = _stored(variable, index)
    marks = [*numeric_attribute(variable, "_FillValue"), *numeric_attribute(variable, "missing_value")]
    if not attribute(variable, "_FillValue") and stored.itemsize > 1:
        marks.append(default_fillvals[stored.dtype.str[1:]])
    with np.errstate(all="ignore"):
        is_missing = np.isin(stored, np.array(marks, stored.dtype if stored.dtype.kind == "f" else None))
    limits = numeric_attribute(variable, "valid_range")
    low, high = (limits[:1], limits[1:]) if len(limits) == 2 else (
        numeric_attribute(variable, name) for name in ("valid_min", "valid_max")
    )  # fmt: skip
    if stored.dtype.kind == "i" and attribute(variable, "_Unsigned").lower() == "true":
        unsigned = stored.dtype.str.replace("i", "u")
        stored, low, high = (each.astype(unsigned) if each.dtype.kind == "i" else each for each in (stored, low, high))
    values = stored.astype(float)
    values *= numeric_attribute(variable, "scale_factor").astype(float).prod()
    values += numeric_attribute(variable, "add_offset").astype(float).sum()
    for limit, is_beyond in ((low, np.less), (high, np.greater)):
        if len(limit) and stored.dtype.kind == "f":
            is_missing |= is_beyond(stored, limit.astype(stored.dtype)[0])
        elif len(limit):
            is_missing |= is_beyond(values if limit.dtype.kind == "f" else stored, limit[0])
    values[is_missing] = np.nan
    return values


def indices(variable: Any) -> Array:
    """Whole numbers, with −1 where one is missing."""
    return whole(np.nan_to_num(reals(variable), copy=False, nan=-1))


def texts(variable: Any) -> list[str]:
    """Those of a variable of strings, or of rows of characters that end at a zero byte."""
    stored = _stored(variable, None)
    if stored.dtype.kind != "S":
        return [str(text) for text in stored.ravel()]
    return [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in np.atleast_2d(stored)]
