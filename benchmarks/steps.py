"""Steps and set-up: against the last release, and on two ranks against one."""

import argparse
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from launcher import TODAY, prepared, run
from memory import refined
from release import COMMIT, released
from rounds import RATIO_HEADER, compared, in_turn
from tables import print_table
from turbulence import SCHEMES
from walls import FAST_CAVITY

# The shear layer on 163,842 vertices, at the Courant number of examples/shear_layer.toml.
FINE_SHEAR_LAYER = (
    "surface.subdivisions=128",
    "flow.reynolds=10000",
    "flow.stream_function=0.05*log(cosh(z/0.05)) + 0.01*exp(-25*z^2)*(x^5 - 10*x^3*y^2 + 5*x*y^4)",
    "time.step=0.01",
    "time.end=0.3",
)
_STEPPING = ("assembly", "solve", "diagnostics", "output")


def _step(folder: Path, settings: Sequence[str], start: Sequence[str] = TODAY, ranks: int = 1) -> float:
    return run(folder, *settings, start=start, ranks=ranks).step_seconds


def _set_up(folder: Path, start: Sequence[str]) -> float:
    timings = run(folder, *refined(2), "time.end=0.1", ranks=2, start=start).summary["timings"]
    return sum(seconds for phase, seconds in timings.items() if phase not in _STEPPING)


def steps(folder: Path, options: argparse.Namespace) -> None:
    if not (release := released(folder)):
        return
    measures: dict[str, Callable[[Sequence[str]], float]] = {
        "a smooth step, 100,002 vertices": partial(_step, folder, [prepared(folder, 100)]),
        "a step of the cavity at Re = 1000, 97,317 vertices": partial(_step, folder, FAST_CAVITY),
        "the set-up of 998,562 vertices on 2 ranks, with making the mesh": partial(_set_up, folder),
    }
    rows = (
        (name, *compared(*in_turn({0: partial(measure, release), 1: partial(measure, TODAY)}, options.rounds).values()))
        for name, measure in measures.items()
    )
    print_table("`bdf2` against the release", ["measure", f"{COMMIT}, s", "today, s", *RATIO_HEADER], rows)


def _step_of_two_at_once(folder: Path, settings: Sequence[str]) -> float:
    """The seconds in which two separate runs, side by side, take one step between them."""
    with ThreadPoolExecutor(2) as pool:
        return sum(pool.map(lambda name: _step(folder / name, settings), ("first", "second"))) / 4


def second_rank(folder: Path, options: argparse.Namespace) -> None:
    """Two separate runs share the machine but exchange nothing, so they show what its second core can give."""

    def row(scheme: str) -> tuple[object, ...]:
        settings = [*FINE_SHEAR_LAYER, f"solver.scheme={scheme}"]
        runs = {
            "one": partial(_step, folder, settings),
            "two": partial(_step, folder, settings, ranks=2),
            "separate": partial(_step_of_two_at_once, folder, settings),
        }
        one, two, separate = in_turn(runs, options.rounds).values()
        return f"`{scheme}`", *compared(one, two), *compared(one, separate)[2:]

    header = ["scheme", "1 rank, s", "2 ranks, s", *RATIO_HEADER, "two separate runs", RATIO_HEADER[1]]
    print_table("A step of the shear layer on 163,842 vertices", header, map(row, SCHEMES))
