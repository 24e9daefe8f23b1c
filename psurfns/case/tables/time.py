"""The [time] table."""

import math
from dataclasses import dataclass

from psurfns.case import values
from psurfns.case.keys import key
from psurfns.errors import InputError

DEFAULT_TOLERANCE = 1e-4
_TOLERANCE_TO_SETTLE = 0.1  # the way to a steady state need not be followed closely


@dataclass(frozen=True)
class TimeSettings:
    step: float | None = key(values.positive, None, synonyms=("dt", "tau"))
    end: float | None = key(values.non_negative, None, synonyms=("stop",))
    cfl: float | None = key(values.positive, None)
    steady: float | None = key(values.positive, None)
    tolerance: float | None = key(values.tolerance, None)

    def __post_init__(self) -> None:
        if self.end is None and self.steady is None:
            raise InputError("time.end is missing: add a line, such as end = 20, under [time]")

    @property
    def last_time(self) -> float:
        """`end`, or infinity if a steady state alone ends the run."""
        return math.inf if self.end is None else self.end

    @property
    def only_settles(self) -> bool:
        """Whether the case asks for a steady state and for nothing of the way there."""
        return bool(self.steady and not (self.step or self.tolerance))

    @property
    def allowed_error(self) -> float | None:
        """The tolerance that chooses the steps, or None if they are fixed."""
        if self.tolerance or self.step:
            return self.tolerance
        return _TOLERANCE_TO_SETTLE if self.only_settles else DEFAULT_TOLERANCE
