"""The backward difference formulas of the implicit schemes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from psurfns.physics.equation import Balance
from psurfns.physics.state import LARGEST_STEP_RATIO, State
from psurfns.support.arrays import Array
from psurfns.support.timing import Timings

Solver = TypeVar("Solver")

# Factors that were made for an α within this ratio of the present one still precondition well enough for one step.
_TOLERABLE_MISMATCH = 4


class _Budget(NamedTuple):
    explained: float  # the change of energy in the latest step that the net power accounts for
    bend: float = 0.0  # the second divided difference of the energy that is so explained


@dataclass(frozen=True)
class Bdf:
    """∂u/∂t ≈ (leading · u − past) / τ over unequal steps. A `ratio` τ / τ_before of 0 is implicit Euler.

    A formula that is `blended` adds `third` · (u − P) / τ, where P is the parabola through the last three levels.
    """

    ratio: float
    third: float = 0.0

    @classmethod
    def for_step(cls, step: float, last_step: float) -> "Bdf":
        return cls(step / last_step if step <= LARGEST_STEP_RATIO * last_step else 0.0)

    def blended(self, step: float, span: float) -> "Bdf":
        """The mean of BDF2 and BDF3, which has half the error of BDF2 and is still stable at any step. The last
        three levels are `span` apart."""
        return Bdf(self.ratio, step / (step + span) / 2)

    @property
    def leading(self) -> float:
        return (1 + 2 * self.ratio) / (1 + self.ratio) + self.third

    @property
    def repeats_last_step(self) -> bool:
        return abs(self.ratio - 1) < 1e-6

    def past(self, current: Array, previous: Array) -> Array:
        """A blended formula needs `third` · P besides."""
        return (1 + self.ratio) * current - self.ratio**2 / (1 + self.ratio) * previous

    def extrapolate(self, current: Array, previous: Array) -> Array:
        return (1 + self.ratio) * current - self.ratio * previous

    def unexplained_loss(self, state: State, before: Balance, after: Balance, step: float) -> tuple[float, State]:
        """The energy lost in a step, if the net power is integrated by this same formula; and the state, with what the
        next step needs for that."""
        last, ratio = state.clock.last_step, self.ratio
        earlier, bend = state.recall("backward differences", _Budget(last * before.net_power))
        parabola = ratio * earlier + step * (step + last) * bend
        explained = (step * after.net_power + ratio**2 / (1 + ratio) * earlier + self.third * parabola) / self.leading
        if ratio:
            bend = (explained - ratio * earlier) / (step * (step + last))
        else:
            bend = (after.net_power - before.net_power) / (2 * step)
        return before.stored + explained - after.stored, state.keeping("backward differences", _Budget(explained, bend))


class Rates(NamedTuple):
    """The α that a `RateDependentSolver` is made for, and that which it was last asked for."""

    made_for: float = 0.0
    latest: float = 0.0


class RateDependentSolver(Generic[Solver]):
    """A preconditioner's solver that depends on α = leading / τ. All of it is collective.

    It is rebuilt when the step size has changed for good, but not for one odd step. Its `rates` are all the history
    that decides this, so whoever puts earlier ones back gets the solvers that followed them.
    """

    def __init__(self, build: Callable[[float], Solver], timings: Timings) -> None:
        self._build, self._timings = build, timings
        self.rates, self._built_for = Rates(), 0.0
        self._solver: Solver | None = None

    def prepare_for(self, rate: float) -> None:
        made_for, latest = self.rates
        is_near = rate / _TOLERABLE_MISMATCH < made_for < _TOLERABLE_MISMATCH * rate
        if not is_near or math.isclose(rate, latest, rel_tol=1e-5):
            made_for = rate
        self.rates = Rates(made_for, rate)
        if not math.isclose(made_for, self._built_for, rel_tol=1e-5):
            self._solver = None  # free the old factors first
            with self._timings.set_up("preconditioner"):
                self._solver, self._built_for = self._build(made_for), made_for

    def forget(self) -> None:
        """The next `prepare_for` builds it anew."""
        self._built_for = 0.0

    @property
    def current(self) -> Solver:
        assert self._solver is not None
        return self._solver
