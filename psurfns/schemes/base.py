"""What every scheme is given, and what it offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from psurfns.case import FlowSettings, SolverSettings
from psurfns.dec.geometry import Geometry
from psurfns.dec.reconstruction import Reconstruction
from psurfns.physics.budget import unexplained_loss
from psurfns.physics.equation import Balance, Equation
from psurfns.physics.pressure import pressure_of
from psurfns.physics.viscous_modes import Treatment
from psurfns.solvers.stokes import Poisson
from psurfns.support.arrays import Array
from psurfns.support.timing import Timings


@dataclass(frozen=True)
class Problem:
    """The equation on one rank's patch, and the settings to solve it with."""

    geometry: Geometry
    poisson: Poisson
    reconstruction: Reconstruction
    equation: Equation
    flow: FlowSettings
    solver: SolverSettings
    curvature: Array  # on the owned edges, before any softening
    typical_step: float
    timings: Timings


@dataclass(frozen=True)
class StepReport:
    """What a step, or a part of one, cost and how it left the energy budget."""

    iterations: int
    balance: Balance  # at its end
    unexplained_loss: float

    def then(self, later: "StepReport") -> "StepReport":
        """The report of two parts together."""
        loss = self.unexplained_loss + later.unexplained_loss
        return StepReport(self.iterations + later.iterations, later.balance, loss)


class Scheme(ABC):
    """A flow and the way to advance it. Construction and all methods are collective; arrays are owned."""

    # The names in `state`: `edges/NAME` and `vertices/NAME`, with `edges/velocity` among them.
    state_names: tuple[str, ...]
    smooths_curvature = True
    refuses_boundaries = ""  # the reason, if it does
    viscous_modes = Treatment.CORRECT

    velocity: Array  # the 1-form u
    unknowns: int  # in the whole mesh

    def __init__(self, problem: Problem) -> None:
        self.problem, self.geometry, self.equation = problem, problem.geometry, problem.equation
        self._pressure_of: tuple[Array, float, Array] | None = None

    @abstractmethod
    def start(self, velocity: Array, time: float) -> None:
        """Begin from a divergence-free 1-form."""

    @abstractmethod
    def advance(self, time: float, step: float, ratio: float, before: Balance) -> StepReport:
        """Take the step that ends at `time`, `ratio` times as long as the last. `before` is the present `balance`."""

    @abstractmethod
    def state(self) -> dict[str, Array]:
        """What a restart needs."""

    @abstractmethod
    def restore(self, state: Mapping[str, Array]) -> None:
        """Continue from what `state` returned."""

    def pressure(self, time: float, vectors: Array | None = None) -> Array:
        """p on the vertices, with zero mean on each component that has no outflow. `vectors`: see `pressure_of`."""
        if not (self._pressure_of and self._pressure_of[0] is self.velocity and self._pressure_of[1] == time):
            pressure = pressure_of(self.velocity, time, self.equation, self.problem.reconstruction, vectors)
            self._pressure_of = self.velocity, time, pressure  # forces, probes and output may all ask
        return self._pressure_of[2]

    def balance(self, time: float) -> Balance:
        return self.equation.balance(self.velocity, time)

    def divergence(self, local_velocity: Array, time: float) -> Array:
        """The divergence, in the sense in which the scheme makes it vanish."""
        divergence, conditions = self.geometry.divergence(local_velocity), self.equation.conditions
        if conditions is None:
            return divergence
        divergence += conditions.prescribed(time).outflow / self.geometry.voronoi_area[: len(divergence)]
        return divergence * ~conditions.at_outflow[: len(divergence)]

    def vorticity(self) -> Array | None:
        """The vorticity on the vertices, if it is one of the scheme's unknowns."""
        return None

    def _report(self, iterations: int, time: float, step: float, before: Balance) -> StepReport:
        """Of the step that has just ended at `time`."""
        with self.problem.timings.phase("diagnostics"):
            after = self.balance(time)
        return StepReport(iterations, after, unexplained_loss(before, after, step))
