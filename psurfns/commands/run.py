"""Run a case. Options with a single dash, such as -ksp_monitor or -log_view, go to PETSc."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mpi4py import MPI

from psurfns.case import Case, load_case
from psurfns.errors import InputError, StoppedError
from psurfns.parallel.collective import on_root
from psurfns.running.loop import run_case

STOPPED_EARLY = StoppedError.exit_status


def add_overrides(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="TABLE.KEY=VALUE",
        help="override a key of the case file",
    )


def case_of(options: Namespace, comm: MPI.Comm) -> Case:
    """Collective. Rank 0 reads the file, so that all ranks run the same case even while it is edited."""
    return on_root(comm, lambda: load_case(options.case, options.set))


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("case", nargs="?", type=Path, help="the case file, in TOML")
    parser.add_argument(
        "--restart",
        nargs="?",
        const=True,
        default=False,
        type=Path,
        metavar="FILE",
        help="go on from this checkpoint, or from the newest sound one, or from t = 0 if there is none",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the results in the output folder")
    parser.add_argument(
        "--stop-file",
        type=Path,
        metavar="FILE",
        help="stop with a checkpoint when this file appears, as when STOP appears in the output folder",
    )
    add_overrides(parser)


def execute(options: Namespace, comm: MPI.Comm) -> int:
    if options.case is None and isinstance(options.restart, Path):  # psurfns --restart case.toml
        options.case, options.restart = options.restart, True
    if options.case is None:
        raise InputError("name a case file: psurfns case.toml (psurfns --help lists the options)")
    if options.stop_file:
        options.watch.stop_files.append(options.stop_file)
    summary = run_case(case_of(options, comm), comm, options.restart, options.overwrite, options.watch)
    return STOPPED_EARLY if summary["status"] == "stopped" else 0
