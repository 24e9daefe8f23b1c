"""Write the fields of a run, finished or not, to one NetCDF file: on a longitude-latitude grid, or with their mesh."""

import re
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mpi4py import MPI

from psurfns.api.exporting import export_grid, export_mesh
from psurfns.api.output import load_output
from psurfns.errors import InputError
from psurfns.mesh.data.choosing import index_of_time
from psurfns.mesh.data.netcdf_writing import SUFFIXES
from psurfns.parallel.collective import LOG, on_root
from psurfns.support.atomic import writing
from psurfns.support.optional import require


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="OUTPUT_DIR", help="the output folder of a run")
    add("-o", "--output", type=Path, metavar="FILE.nc", help="the file to write (default: OUTPUT_DIR/flow.nc)")
    layout = parser.add_mutually_exclusive_group()
    layout.add_argument("--latitudes", type=int, metavar="N", help="a grid of N × 2N (default: as fine as the mesh)")
    layout.add_argument("--ugrid", action="store_true", help="the mesh and the values on its vertices, for any surface")
    add("--time", type=float, action="append", metavar="T", help="only this stored time; may be repeated")
    add("--time-units", metavar="TEXT", help='makes the times dates, as "seconds since 2000-01-01" does')


def _export(options: Namespace) -> None:
    require("writing NetCDF", "netCDF4")
    output = load_output(options.folder)
    path, times = options.output or output.folder / "flow.nc", output.times
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"-o {path}: a NetCDF file's name ends in .nc")
    if options.time_units and not re.fullmatch(r"[a-z]+ since -?\d+-\d+-\d+[-+:.\w ]*", options.time_units):
        raise InputError('--time-units: give a unit and a date, such as "seconds since 2000-01-01"')
    try:
        chosen = sorted({index_of_time(times, time) for time in options.time or [None]})
    except InputError as error:
        raise InputError(f"{output.folder}: {error}") from None
    times = times[chosen] if options.time else times
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    if options.ugrid:
        export_mesh(output, path, times, options.time_units)
    else:
        export_grid(output, path, times, options.latitudes, options.time_units)
    LOG.info("wrote %s", path)


def execute(options: Namespace, comm: MPI.Comm) -> int:
    on_root(comm, lambda: _export(options))
    return 0
