"""The variables that a case asks of a NetCDF file: on the file's mesh, or each on its longitudes and latitudes."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from psurfns.case.fields import FieldData
from psurfns.errors import InputError
from psurfns.mesh.data.findings import Origin
from psurfns.mesh.data.grids import Grid, sorted_grid
from psurfns.mesh.data.netcdf_writing import NAME_ATTRIBUTE, SUFFIXES
from psurfns.mesh.data.wanted import Wanted, chosen_names, find_names
from psurfns.mesh.formats.cells import Cells
from psurfns.mesh.formats.libraries import call_within_limits
from psurfns.mesh.formats.netcdf import mesh_in
from psurfns.mesh.formats.netcdf.positions import in_degrees, is_rotated
from psurfns.mesh.formats.netcdf.slicing import Choice, Field, coordinates_along, refuse_unanswered, take
from psurfns.mesh.formats.netcdf.variables import attribute, is_numeric, numeric_attribute, opened
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.arrays import Array
from psurfns.support.child_process import ChildFailure
from psurfns.support.text import listing

_AXES = {
    "lon": r"(grid_)?lon(gitude)?|rlon|degrees?_?e(ast)?",
    "lat": r"(grid_)?lat(itude)?|rlat|degrees?_?n(orth)?",
}
_REGRID = "Regrid it to plain longitudes and latitudes, as with `cdo remapbil`, with any winds turned to east and north"


class Variables(NamedTuple):
    """They have `grids`; or else `values` on the points of `cells`."""

    origins: list[Origin]
    grids: list[Grid]
    values: list[Array]
    cells: Cells | None
    warnings: list[str]


def is_netcdf(source: SourceFile) -> bool:
    """By its content, or by a suffix that leaves no doubt."""
    has_signature = re.match(rb"(?s)CDF[\x01\x02\x05]|\x89HDF.*_NCProperties", source.head)
    return bool(has_signature) or source.suffix in (*SUFFIXES, ".exo", ".ex2")


def read_variables(source: SourceFile, data: FieldData, wanted: Wanted) -> Variables:
    """The named ones, or else the usual ones, at the time and the levels that `data` chooses."""
    load = partial(_load, data.names, Choice(data.time, dict(data.select)), wanted)
    try:
        return call_within_limits(load, source, ("netCDF4",))
    except ChildFailure as failure:
        raise InputError(f"it cannot be read as NetCDF ({failure}): copy or export it again") from None


def _load(names: tuple[str, ...], choice: Choice, wanted: Wanted, path: Path) -> Variables:
    with opened(path) as file:
        planes = _planes(file)
        is_ugrid = any(attribute(variable, "cf_role") == "mesh_topology" for variable in file.variables.values())
        mesh = mesh_in(file) if is_ugrid or not planes else None
        if mesh:
            fields, choice = mesh.fields, choice._replace(first_level=True)
        else:
            fields = {name: Field(file[name], (y.dimensions[0], x.dimensions[0])) for name, (x, y) in planes.items()}
            if not fields:
                raise _no_grid(file)
        names = _chosen(names, fields, wanted, "variables on vertices" if mesh else "variables on a grid")
        warnings = [] if mesh else [text for name in names for text in _judge_mapping(file, file[name], *planes[name])]
        slices = [take(file, fields[name], choice) for name in names]
        refuse_unanswered(choice, names, slices)
        origins = [
            Origin(name, attribute(fields[name].variable, "units"), taken.time, taken.others)
            for name, taken in zip(names, slices, strict=True)
        ]
        if mesh:
            return Variables(origins, [], [taken.values for taken in slices], mesh.cells, warnings)
        axes = [[in_degrees(axis, "degrees") for axis in planes[name]] for name in names]
        grids = [sorted_grid(lon, lat, taken.values) for (lon, lat), taken in zip(axes, slices, strict=True)]
        return Variables(origins, grids, [], None, warnings)


def _chosen(given: tuple[str, ...], fields: Mapping[str, Field], wanted: Wanted, kind: str) -> tuple[str, ...]:
    """A variable also answers to its standard name, and to that of the field of which it is our export."""
    for label in (NAME_ATTRIBUTE, None, "standard_name"):
        aliases = [(label and attribute(field.variable, label)) or name for name, field in fields.items()]
        known = {alias: name for alias, name in zip(aliases, fields, strict=True) if aliases.count(alias) == 1}
        if found := find_names(given, known, wanted):
            return tuple(known[alias] for alias in found)
    return chosen_names(given, fields, wanted, kind)


def _axis_of(coordinate: Any) -> str | None:
    """Whether it is "lon" or "lat", by the CF conventions or else by its name."""
    labels = [attribute(coordinate, key) for key in ("standard_name", "units")]
    labels += [coordinate.name, re.sub(r"_[uvt]$", "", coordinate.name), attribute(coordinate, "long_name")]
    found = (axis for label in labels for axis, pattern in _AXES.items() if re.fullmatch(pattern, label.lower()))
    return next(found, None)


def _planes(file: Any) -> dict[str, tuple[Any, Any]]:
    """The longitudes and the latitudes of each variable that lies on a grid of them."""
    planes = {}
    for name, variable in file.variables.items():
        if variable.ndim >= 2 and is_numeric(variable):
            axes = {}
            for dimension in variable.dimensions:
                labels = [(_axis_of(each), each) for each in coordinates_along(file, variable, dimension)]
                if labels := [(axis, each) for axis, each in labels if axis]:
                    axes[labels[0][0]] = labels[0][1]
            if len(axes) == 2:
                planes[name] = axes["lon"], axes["lat"]
    return planes


def _no_grid(file: Any) -> InputError:
    if any(variable.ndim > 1 and _axis_of(variable) for variable in file.variables.values()):
        return InputError(f"its longitudes and latitudes form a curvilinear or projected grid. {_REGRID}")
    groups = f". Its groups, {listing(file.groups)}, are not read: `ncks -G :` takes them apart" * bool(file.groups)
    return InputError(
        "it has no mesh, and no grid of longitudes and latitudes: give each a dimension, with a coordinate in "
        f"degrees_east or degrees_north. Its variables are: {listing(file.variables)}{groups}"
    )


def _judge_mapping(file: Any, variable: Any, lon: Any, lat: Any) -> list[str]:
    """Refuse a grid whose coordinates are not the Earth's own. Returns a warning if that cannot be told."""
    text = attribute(variable, "grid_mapping")
    mappings = re.findall(r"(\S+):", text) or text.split()  # with colons, coordinates follow each
    if len(mappings) > 1:
        mappings = [
            name for name, axes in re.findall(r"(\S+):((?:\s+[^\s:]+(?!\S))*)", text) if lon.name in axes.split()
        ]
    for name in filter(file.variables.__contains__, mappings):
        kind = attribute(file[name], "grid_mapping_name")
        if kind not in ("", "latitude_longitude"):
            raise InputError(f'"{variable.name}" has the grid mapping {kind}, which is not read. {_REGRID}')
        if numeric_attribute(file[name], "longitude_of_prime_meridian").any():
            raise InputError(f'the longitudes of "{variable.name}" do not count from Greenwich. {_REGRID}')
    if is_rotated(lon) or is_rotated(lat):
        raise InputError(f'"{variable.name}" lies on a grid with a rotated pole, which is not read. {_REGRID}')
    return [
        f'its grid mapping "{name}" is not described, so its coordinates are taken for true longitudes and latitudes'
        for name in mappings
        if name not in file.variables or not attribute(file[name], "grid_mapping_name")
    ]
