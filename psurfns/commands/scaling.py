"""Measure strong or weak scaling, or collect it from finished runs, as a table, a CSV file and a plot."""

import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from mpi4py import MPI

from psurfns.commands.run import add_overrides, case_of
from psurfns.errors import InputError
from psurfns.io.folder import Folder
from psurfns.io.summary import usable_cores
from psurfns.parallel.collective import note
from psurfns.solvers.direct import check_available
from psurfns.studies import scaling
from psurfns.studies.scaling_runs import launch, weak_overrides
from psurfns.support.atomic import write_bytes, write_text, writing

_REPORTS = ("scaling.csv", "scaling.png")


def _count(text: str) -> int:
    if not (text.strip().isdecimal() and 0 < int(text) < 10**9):
        raise ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def _counts(text: str) -> list[int]:
    return sorted(set(map(_count, text.split(","))))


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("case", nargs="?", type=Path, help="the case file to run")
    add("--ranks", type=_counts, metavar="1,2,4", help="the numbers of ranks to run it on")
    add(
        "--weak",
        action="store_true",
        help="refine the mesh as the ranks grow, from the case's own mesh size",
    )
    add("--steps", type=_count, metavar="N", help="end each run at N times time.step")
    add(
        "--launcher",
        default="mpirun",
        metavar="COMMAND",
        help="what starts ranks, given -n (default: mpirun)",
    )
    add(
        "--collect",
        nargs="+",
        type=Path,
        metavar="FOLDER",
        help="run nothing: read the runs in these folders",
    )
    add("-o", "--output", type=Path, metavar="FOLDER", help="where the study goes")
    add("--overwrite", action="store_true", help="replace an earlier study there")
    add_overrides(parser)


def _claim(folder: Path, runs: list[Path], overwrite: bool) -> None:
    """Refuse before any work if results are in the way."""
    Folder(folder).check_writable()
    taken = [folder / name for name in _REPORTS if (folder / name).exists()]
    taken += [run for run in runs if Folder(run).results()]
    if taken and not overwrite:
        raise InputError(f"{taken[0]} exists; replace it with --overwrite, or choose another folder with -o")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)


def _measure(options: Namespace, comm: MPI.Comm) -> tuple[Path, list[Path]]:
    """Launch the runs one after the other. Return the study's folder, and theirs."""
    case, counts = case_of(options, comm), options.ranks
    check_available(case.solver.linear, counts[-1])
    shared = list(options.set)
    if options.steps:
        if case.time.step is None or case.time.tolerance:
            raise InputError("--steps needs steps of one length; set time.step and no time.tolerance, or leave it out")
        shared.append(f"time.end={options.steps * case.time.step!r}")
    sizes = [weak_overrides(case, ranks / counts[0]) if options.weak else [] for ranks in counts]
    default = Path(case.output.directory or ".", "weak-scaling" if options.weak else "strong-scaling")
    folder = (options.output or default).absolute()
    runs = [folder / f"ranks_{ranks}" for ranks in counts]
    _claim(folder, runs, options.overwrite)

    cores = len(usable_cores())
    if options.launcher == "mpirun" and os.geteuid() == 0:
        note(comm, "allowing mpirun to run as root")
    for ranks, size, run in zip(counts, sizes, runs, strict=True):
        crowded = ranks > cores and "SLURM_JOB_ID" not in os.environ
        remarks = [*size, *[f"oversubscribed, as there are only {cores} cores here"] * crowded]
        note(comm, ", ".join([f"running on {ranks} rank{'s' * (ranks > 1)}", *remarks]))
        arguments = [f"--set={setting}" for setting in (*shared, *size, f"output.directory={run}")]
        arguments += [str(options.case.absolute()), *["--overwrite"] * options.overwrite]
        with writing(run.with_suffix(".log")):
            launch(options.launcher, ranks, arguments, run.with_suffix(".log"))
    return folder, runs


def execute(options: Namespace, comm: MPI.Comm) -> int:
    if comm.size > 1 or ("OMPI_COMM_WORLD_SIZE" in os.environ and not options.collect):
        raise InputError("psurfns scaling launches its own runs; start it without mpirun")
    if options.collect:
        if options.case or options.ranks or options.steps or options.set:
            raise InputError("--collect runs nothing; give it no case file, --ranks, --steps or --set")
        runs = scaling.find_runs(options.collect)
        first = options.collect[0]
        folder = options.output or (first.resolve().parent if first in runs else first)
    elif options.case and options.ranks:
        folder, runs = _measure(options, comm)
    else:
        raise InputError("give a case file and --ranks 1,2,4, or --collect and the folder of finished runs")
    rows = scaling.read_study(runs)
    _claim(folder, [], options.overwrite)
    note(comm, scaling.as_text(rows))

    from psurfns.studies.scaling_plot import as_png  # Matplotlib is slow to import

    write_text(folder / "scaling.csv", scaling.as_csv(rows))
    write_bytes(folder / "scaling.png", as_png(rows))
    note(comm, f"wrote {' and '.join(_REPORTS)} in {folder}")
    return 0
