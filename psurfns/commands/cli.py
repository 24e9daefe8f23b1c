"""The command line: arguments, exit status, and the one place that turns errors into messages."""

import argparse
import gc
import importlib
import logging
import pkgutil
import re
import signal
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from io import StringIO
from typing import TYPE_CHECKING, NoReturn

import psurfns.commands
from psurfns.errors import InputError, PsurfnsError
from psurfns.running.stopping import StopWatch
from psurfns.support.environment import start_mpi
from psurfns.support.launcher import launch, mismatch

if TYPE_CHECKING:
    from mpi4py import MPI

# Every other module of this folder is a command. `run` is the one that needs no name.
COMMANDS = tuple(module.name for module in pkgutil.iter_modules(psurfns.commands.__path__) if module.name != "cli")
_PETSC_OPTION = re.compile(r"-[A-Za-z]\w+")
_PETSC_OUT_OF_MEMORY = 55
_HEAD_START = 2.0  # seconds for the first of several lone processes to speak, before the launcher sees another fail
_EPILOGUE = (
    f"Commands: {', '.join(COMMANDS)}; see psurfns COMMAND --help. Exit status: 0 finished, "
    "1 the computation failed, 2 bad input, 75 stopped early with a checkpoint."
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def split_arguments(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Ours, and PETSc's: words with a single dash, each with the value that may follow it."""
    ours: list[str] = []
    theirs: list[str] = []
    expects_value = False
    for word in arguments:
        is_option = _PETSC_OPTION.fullmatch(word) is not None
        is_value = expects_value and not word.startswith("--") and word != "-h" and not word.lower().endswith(".toml")
        (theirs if is_option or is_value else ours).append(word)
        expects_value = is_option
    return ours, theirs


def _log_to_console() -> None:
    """Notes go to standard output, warnings to standard error."""
    notes, warnings = logging.StreamHandler(sys.stdout), logging.StreamHandler(sys.stderr)
    notes.addFilter(lambda record: record.levelno < logging.WARNING)
    warnings.setLevel(logging.WARNING)
    log = logging.getLogger("psurfns")
    log.handlers, log.propagate = [notes, warnings], False
    log.setLevel(logging.INFO)


@contextmanager
def _importing() -> Iterator[None]:
    """Modules last as long as the process, so the garbage collector need not go through them, now or later."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _execute(name: str, arguments: list[str], comm: "MPI.Comm", watch: StopWatch) -> int:
    with _importing():
        command = importlib.import_module(f"psurfns.commands.{name}")
    parser = _Parser(prog=f"psurfns {name}".removesuffix(" run"), description=command.__doc__, allow_abbrev=False)
    if name == "run":
        parser.epilog = _EPILOGUE
        parser.add_argument("--version", action="version", version=f"psurfns {psurfns.__version__}")
    command.configure(parser)
    parser.add_argument("--verbose", action="store_true", help="log the remarks of the stepper and the solvers too")
    with redirect_stdout(StringIO()) if comm.rank else nullcontext():
        options = parser.parse_args(arguments, argparse.Namespace(watch=watch))
    if options.verbose:
        logging.getLogger("psurfns").setLevel(logging.DEBUG)
    return command.execute(options, comm)


def _explain(error: BaseException, petsc_arguments: list[str]) -> tuple[str, int]:
    """The message and exit status for an exception."""
    from petsc4py import PETSc

    if isinstance(error, PsurfnsError):
        return f"psurfns: error: {error}", error.exit_status
    if isinstance(error, KeyboardInterrupt):
        return "psurfns: interrupted", 130
    if isinstance(error, MemoryError) or (isinstance(error, PETSc.Error) and error.ierr == _PETSC_OUT_OF_MEMORY):
        return "psurfns: error: out of memory; use more nodes or a coarser mesh", 1
    if isinstance(error, PETSc.Error) and petsc_arguments:
        cause = " ".join(line.partition("] ")[2] for line in str(error).splitlines()[1:] if "() at " not in line)
        return (
            f"psurfns: error: PETSc cannot run with {' '.join(petsc_arguments)}: {cause} Check these options.",
            2,
        )
    return (
        f"{traceback.format_exc()}psurfns: this is a bug in psurfns; please report it with the lines above",
        1,
    )


def _refuse_lone_copy(problem: str) -> int:
    """The copies cannot talk to each other, so the launcher's numbers decide which of them speaks."""
    started = launch()
    if started and started.rank:
        time.sleep(_HEAD_START)
    else:
        print(f"psurfns: error: {problem}", file=sys.stderr, flush=True)
    return InputError.exit_status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    watch = StopWatch()
    words = list(sys.argv[1:] if arguments is None else arguments)
    name = words.pop(0) if words and words[0] in COMMANDS else "run"
    words, petsc_arguments = split_arguments(words) if name == "run" else (words, [])
    if name == "run":
        watch.arm((signal.SIGUSR1, signal.SIGTERM))
    try:
        with _importing():
            start_mpi(petsc_arguments)
    except InputError as error:
        print(f"psurfns: error: {error}", file=sys.stderr)
        return error.exit_status
    if problem := mismatch():
        return _refuse_lone_copy(problem)
    from mpi4py import MPI

    from psurfns.parallel.failing import report_failure

    _log_to_console()
    last_resort = MPI.COMM_WORLD.Dup()
    try:
        return _execute(name, words, MPI.COMM_WORLD, watch)
    except (Exception, KeyboardInterrupt) as error:
        return report_failure(last_resort, *_explain(error, petsc_arguments))
