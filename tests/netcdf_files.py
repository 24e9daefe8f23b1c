"""Small NetCDF files for tests, and one process that serves for all the children that would read them.

That process imports this module, which therefore must not start MPI.
"""

import functools
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import numpy as np

from psurfns.support.child_process import ChildFailure

CLASSIC, NETCDF4 = "NETCDF3_CLASSIC", "NETCDF4"
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}


@functools.cache
def _server():
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def served(function, *arguments, seconds=None):
    """In place of `call_in_child`, whose every call takes half a second."""
    try:
        return _server().submit(function, *arguments).result(seconds)
    except Exception as error:
        raise error if type(error).__module__.startswith("psurfns.") else ChildFailure(repr(error)) from None


def one_child_for_all():
    return patch("psurfns.mesh.formats.libraries.call_in_child", served)


def write(path, variables, attributes=None, dimensions=None, kind=CLASSIC):
    """Each variable is its dimensions as a text, its values as they are to be stored, and perhaps its attributes."""
    served(_write, str(path), variables, attributes or {}, dimensions or {}, kind)
    return path


def _write(path, variables, attributes, dimensions, kind):
    import netCDF4

    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.setncatts(attributes)
        for name, length in dimensions.items():
            file.createDimension(name, length)
        for name, (axes, values, *labels) in variables.items():
            labels, array = dict(*labels), np.asarray(0.0 if values is None else values)
            for axis, length in zip(axes.split(), array.shape, strict=False):
                if axis not in file.dimensions:
                    file.createDimension(axis, length)
            dtype = str if array.dtype.kind == "U" else "i4" if array.dtype == np.int64 else array.dtype
            variable = file.createVariable(name, dtype, axes.split(), fill_value=labels.pop("_FillValue", None))
            variable.set_auto_maskandscale(False)
            if values is not None:
                variable[...] = array.astype(object) if dtype is str else array
            variable.setncatts(labels)


def characters(*names):
    return np.array(names, "S33").view("S1").reshape(len(names), -1)


def tilted_rotation(lon, lat):
    """East and north of the rigid rotation about (0.6, 0, 0.8), at angles in degrees (latitudes × longitudes)."""
    lon, lat = np.meshgrid(np.radians(lon), np.radians(lat))
    return 0.8 * np.cos(lat) - 0.6 * np.sin(lat) * np.cos(lon), 0.6 * np.sin(lon)


def channel(kind="QUAD4", skipped=0, dimensions=2):
    """Exodus: [0, 2] × [0, 1] as two blocks of a square each, with the side sets inlet, outlet and a nameless 30."""
    x, y = np.tile([0.0, 1, 2], 2), np.repeat([0.0, 1], 3)
    squares = np.array([[1, 2, 5, 4], [2, 3, 6, 5]])
    if kind.startswith("TRI"):  # the lower right half of each square comes first
        blocks = [square[[[0, 1, 2], [2, 3, 0]]] for square in squares]
        sets = [([2], [2]), ([3], [2]), ([1, 2, 3, 4], [1, 1, 1, 1])]
    else:
        blocks, sets = squares[:, None], [([1], [4]), ([2], [2]), ([1, 1, 2, 2], [1, 3, 1, 3])]
    axes = {"coordx": x, "coordy": y, "coordz": 0 * x}
    variables = {name: ("num_nodes", axes[name]) for name in list(axes)[:dimensions]}
    variables["ss_prop1"] = ("num_side_sets", [10, 20, 30])
    variables["ss_names"] = ("num_side_sets len_name", characters(b"inlet\0rest", b"outlet", b""))
    for n, block in enumerate(blocks, 1):
        variables[f"connect{n}"] = (f"num_el_in_blk{n} num_nod_per_el{n}", block, {"elem_type": kind})
    for n, (elements, sides) in enumerate(sets, 1):
        variables[f"elem_ss{n}"] = (f"num_side_ss{n}", elements)
        variables[f"side_ss{n}"] = (f"num_side_ss{n}", np.add(sides, skipped))
    return variables, {}, {"num_dim": dimensions, "num_elem": sum(map(len, blocks)), "num_el_blk": 2}


def outcomes(load, path, contents):
    """For the serving process: what `load` makes of each content, pickled; or None if it is refused."""
    from psurfns.errors import InputError
    from psurfns.mesh.formats.scanning import Garbled

    results = []
    for content in contents:
        path.write_bytes(content)
        try:
            results.append(pickle.dumps(load(path)))
        except (InputError, Garbled):
            results.append(None)
    return results


def mesh_and_fields(path):
    from psurfns.mesh.formats import netcdf

    cells = netcdf._load(path)
    arrays = {"points": cells.points, "sizes": cells.sizes, "nodes": cells.nodes}
    return repr({name: each.tolist() for name, each in {**arrays, **cells.named_edges, **cells.point_fields()}.items()})


def winds(path):
    from psurfns.mesh.data.netcdf_reading import Choice, Wanted, _load

    grids = _load((), Choice(select={"level": 500}), Wanted("velocity", True), path).grids
    return repr([(grid.lon.tolist(), grid.lat.tolist(), grid.values.tolist()) for grid in grids])
