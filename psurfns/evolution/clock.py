"""Simulated time: where the next step ends, and when output is due.

Steps end on the multiples of a grid spacing, counted from t = 0. An adaptive run halves and doubles that
spacing, so it lands on every output time, changes rarely, and chooses alike on any number of ranks.
"""

import math
from dataclasses import dataclass

from psurfns.case import TimeSettings
from psurfns.errors import ComputationError

_SLACK = 1e-6  # of a step: times this close are the same
_MOST_HALVINGS = 24
_HEADROOM = 0.8  # the step doubles only if the Courant number then stays below this share of the limit


def crosses(before: float, after: float, interval: float | None) -> bool:
    """Whether a multiple of `interval` lies in (before, after]."""
    if interval is None:
        return False
    slack = _SLACK * (after - before)
    return interval <= after - before or (after + slack) // interval > (before + slack) // interval


@dataclass
class Clock:
    """All of its fields go into a checkpoint."""

    step: int = 0
    time: float = 0.0
    last_step: float = 0.0  # the length of the latest step; zero when there is none to build on
    halvings: int = 0
    unsteadiness: float | None = None  # ‖∂v/∂t‖ / ‖v‖ in the latest step, if the case asks to stop when it is small
    settling_rate: float = 0.0  # at which that fell from the step before, if that is known

    def reached(self, end: float) -> bool:
        return self.time >= end - _SLACK * self.last_step

    def plan(self, settings: TimeSettings, fields_every: float | None, courant_rate: float) -> tuple[float, float]:
        """The next step's end and length. `courant_rate` is the Courant number of a step of length 1."""
        spacing = settings.step
        if settings.cfl is not None:
            if fields_every is not None:
                spacing = fields_every / math.ceil(fields_every / spacing * (1 - 1e-12))
            spacing = self._adapt(spacing, settings.cfl / courant_rate if courant_rate else math.inf)
        time = (math.floor(self.time / spacing + _SLACK) + 1) * spacing
        if not self.reached(settings.end) and time > settings.end - _SLACK * spacing:
            time = settings.end
        step = time - self.time
        return time, spacing if abs(step - spacing) < _SLACK * spacing else step

    def _adapt(self, longest: float, allowed: float) -> float:
        doubled = 2 * longest / 2**self.halvings
        on_grid = abs(self.time / doubled - round(self.time / doubled)) < _SLACK
        if self.halvings and on_grid and doubled < _HEADROOM * allowed:
            self.halvings -= 1
        while longest / 2**self.halvings > allowed:
            self.halvings += 1
            if self.halvings > _MOST_HALVINGS:
                raise ComputationError(
                    f"time.cfl asks for steps shorter than {longest / 2**_MOST_HALVINGS:.3g}: the flow has blown "
                    "up, the mesh has very short edges, or time.step is far too large"
                )
        return longest / 2**self.halvings

    def ratio(self, step: float) -> float:
        """τ / τ_before, or 0 for a fresh start: extrapolating from a far shorter step magnifies errors."""
        return step / self.last_step if step <= 10 * self.last_step else 0.0

    def tick(self, time: float, step: float) -> None:
        self.step, self.time, self.last_step = self.step + 1, time, step
