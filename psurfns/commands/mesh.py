"""Build, repair and flip a case's mesh once, report its quality and its boundary, and save it."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mpi4py import MPI

from psurfns.case.loading import load_surface_case
from psurfns.case.tables.surface import is_prepared
from psurfns.commands.run import add_overrides
from psurfns.errors import InputError
from psurfns.io import archive
from psurfns.io.surfaces import load_mesh, report_mesh
from psurfns.io.writer import Writer
from psurfns.mesh.formats import check_writable_suffix, write_mesh
from psurfns.parallel.collective import note, on_root
from psurfns.parallel.slabs import gather_on_root


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="a case file, or a mesh file")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="a prepared mesh (.h5), or a mesh in another format"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    add_overrides(parser)


def _check_target(target: Path, overwrite: bool) -> None:
    if not is_prepared(target):
        check_writable_suffix(target)
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists; replace it with --overwrite, or choose another name")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: there is no folder {target.parent}; create it first")


def execute(options: Namespace, comm: MPI.Comm) -> int:
    case, target = on_root(comm, lambda: load_surface_case(options.case, options.set)), options.output
    if target is not None:
        on_root(comm, lambda: _check_target(target, options.overwrite))
    mesh = load_mesh(comm, case)
    report_mesh(comm, mesh.facts)
    if target is None:
        return 0
    if is_prepared(target):
        archive.write_mesh(Writer(comm, target.absolute().parent, case.output.writer), target, mesh)
    elif mesh.facts.period:
        raise InputError(f"{target}: only a prepared mesh can be periodic; write a .h5 file")
    else:
        points, triangles = (gather_on_root(comm, mesh.arrays[name]) for name in ("points", "triangles"))
        on_root(comm, lambda: write_mesh(target, points, triangles))
        if mesh.facts.boundary_names:
            note(comm, "the boundary's names are left out; only a .h5 file keeps them")
    note(comm, f"wrote {target}")
    return 0
