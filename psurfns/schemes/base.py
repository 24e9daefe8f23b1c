"""What every scheme offers: a rule that proposes the next state."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from psurfns.case import Case
from psurfns.physics.equation import Balance, Equation
from psurfns.physics.pressure import pressure_of
from psurfns.physics.state import VELOCITY, Field, State
from psurfns.physics.viscous_modes import Treatment
from psurfns.support.arrays import Array
from psurfns.support.recent import Recent
from psurfns.support.timing import Timings


@dataclass(frozen=True)
class Proposal:
    """A step of the flow, which the stepper accepts or rejects."""

    state: State  # at its end
    balance: Balance  # likewise
    loss: float  # of energy, that the scheme's own rule for the integral of the net power leaves unexplained
    iterations: int
    error: float = 0.0  # the estimated norm of its error in u
    order: int = 2  # that error goes with the step to the power of one more
    pace: float = 0.0  # one over the longest next step whose estimate could be trusted
    is_stable: bool = True  # as far as the scheme can tell
    # The forcing that it took for the step's end, if that was not the new state's own; and the share of the step for
    # which an error in that forcing acts. An integral over an extrapolated parabola has 3/8.
    forcing: Array | float | None = None
    forcing_share: float = 3 / 8


class Scheme(ABC):
    """It holds solvers, and no state. Construction and all methods are collective; arrays are owned."""

    fields: tuple[Field, ...] = (VELOCITY,)  # that it keeps in the state
    first_order: int | None = None  # of its first step; None if it does not estimate its error
    smooths_curvature = True
    refuses_boundaries = ""  # the reason, if it does
    viscous_modes = Treatment.CORRECT

    unknowns: int  # in the whole mesh

    def __init__(self, case: Case, equation: Equation, step: float, timings: Timings) -> None:
        """It gets ready for steps of about this length."""
        self.case, self.equation, self.geometry, self.timings = case, equation, equation.geometry, timings
        self._pressure: Recent[Array] = Recent(1)  # forces, probes and output may all ask

    def start(self, state: State) -> State:
        """Its own fields, for a state whose flow has no divergence and no step to build on."""
        return state

    @abstractmethod
    def propose(self, state: State, time: float, step: float, before: Balance) -> Proposal:
        """The step of this length that ends at `time`. `before` is the state's `balance`."""

    def extrapolated(self, state: State, step: float) -> Array:
        """Its guess of u after a step of this length."""
        return state.velocity

    def pressure(self, state: State, vectors: Array | None = None) -> Array:
        """p on the vertices, with zero mean on each component that has no outflow. `vectors`: see `pressure_of`."""
        return self._pressure.get(self.equation.sight(state), lambda: pressure_of(state, self.equation, vectors))

    def balance(self, state: State) -> Balance:
        return self.equation.balance(state)

    def divergence(self, state: State) -> Array:
        """The divergence, in the sense in which the scheme makes it vanish."""
        divergence = self.geometry.divergence(self.equation.flow_of(state.velocity).form)
        if (conditions := self.equation.conditions) is None:
            return divergence
        divergence += conditions.prescribed(state.time).outflow / self.geometry.voronoi_area[: len(divergence)]
        return divergence * ~conditions.at_outflow[: len(divergence)]

    def vorticity(self, state: State) -> Array:
        """On the vertices."""
        return self.equation.reconstruction.vorticity(self.equation.flow_of(state.velocity).form)

    def _measure(self, state: State) -> Balance:
        with self.timings.phase("diagnostics"):
            return self.balance(state)
