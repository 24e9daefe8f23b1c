"""The energy budget of a whole run, and the warning when it does not close."""

import numpy as np
from mpi4py import MPI

from psurfns.case import Case
from psurfns.evolution.clock import Clock
from psurfns.evolution.diagnostics import History
from psurfns.parallel.collective import warn
from psurfns.physics.budget import unexplained_loss
from psurfns.physics.equation import Balance
from psurfns.schemes.base import StepReport
from psurfns.support.arrays import Array

_NOTABLE_SHARE = 0.01
# In the first steps from rest, the error of a step is large beside the little energy that the flow has got so far.
_SPIN_UP_STEPS = 30


class BudgetWatch:
    """Sums the diagnostic `numerical_loss`, and warns once when it is large in either direction.

    Its measure is the energy that the flow was given: the initial energy and the work put in since. Collective.
    """

    def __init__(self, comm: MPI.Comm, history: History, present: Balance, case: Case, clock: Clock) -> None:
        """`history` holds the steps before a restart, if any."""
        self._comm, self._has_warned = comm, False
        self._seeks_steady_state = case.time.steady is not None
        conserves = case.solver.scheme in ("bdf2", "explicit")
        self._remedy = "shorten time.step" + ("" if conserves else ', refine the mesh, or use solver.scheme = "bdf2"')
        history.fill_in("numerical_loss", _loss_from)
        self.loss, self._initial, self._work = comm.bcast(_so_far(history) or (0.0, present.energy, 0.0))
        self.start_afresh(clock.step, present.energy)
        if clock.last_step:  # a restart that builds on the steps before it
            self._start = (0, self._initial, 0.0)

    def start_afresh(self, step: int, energy: float) -> None:
        """The flow has no step to build on, and new values on the boundary may have given it energy."""
        self._initial = max(self._initial, energy - self._work)
        self._start = (step, energy, self._work)

    def add(self, before: Balance, report: StepReport, step: float) -> None:
        self.loss += report.unexplained_loss
        self._work += step * (max(before.supply, 0) + max(report.balance.supply, 0)) / 2

    def check(self, clock: Clock, is_last: bool) -> None:
        """`is_last`: the case's end is reached.

        On the way to a steady state errors do not matter, unless it is missed.
        """
        given = self._initial + self._work
        first_step, energy, work = self._start
        is_spinning_up = self._work - work > energy and clock.step < first_step + _SPIN_UP_STEPS
        if not is_last and (is_spinning_up or self._seeks_steady_state):
            return
        if self._has_warned or not abs(self.loss) > _NOTABLE_SHARE * given > 0:
            return
        self._has_warned, change = True, "lost" if self.loss > 0 else "gained"
        warn(
            self._comm,
            f"by t = {clock.time:.6g} the flow has {change} {abs(self.loss) / given:.1%} of its energy by numerical "
            f"error (see the diagnostic numerical_loss); {self._remedy}",
        )


def _loss_from(columns: dict[str, Array]) -> Array:
    """`numerical_loss` for a history from before that column."""
    rates = zip(*(columns[name] for name in ("energy", "enstrophy", "dissipation", "power")), strict=True)
    rows = [Balance(*row) for row in rates]
    return np.cumsum([0.0, *map(unexplained_loss, rows, rows[1:], np.diff(columns["time"]))])


def _so_far(history: History) -> tuple[float, float, float] | None:
    """The loss, the initial energy and the work put in, on the rank that keeps the rows."""
    columns = history.columns()
    if not len(columns.get("time", ())):
        return None
    steps, power = np.diff(columns["time"]), np.maximum(columns["power"] + columns.get("boundary_power", 0), 0)
    work = steps @ (power[1:] + power[:-1]) / 2
    return float(columns["numerical_loss"][-1]), float(columns["energy"][0]), float(work)
