"""The momentum equation of a case: a sum of terms, and the conditions on the boundary."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psurfns.case import Case, FlowSettings
from psurfns.case.tables.boundary import FREE_SLIP, OUTFLOW
from psurfns.case.tables.phase import PHASE, POTENTIAL
from psurfns.dec.local_flow import LocalFlow
from psurfns.dec.vertex_values import scalar_values
from psurfns.kernels.vectors import weighted_dot
from psurfns.parallel.collective import total
from psurfns.parallel.patch import Patch
from psurfns.physics.advection import Advection
from psurfns.physics.boundary.outflow import OutflowPressure
from psurfns.physics.boundary.reactions import Reactions
from psurfns.physics.state import VELOCITY, Sight, State
from psurfns.physics.term import Damping, Domain, Forcing
from psurfns.physics.terms import TERMS
from psurfns.physics.terms.varying_viscosity import VaryingViscosity
from psurfns.solvers.stokes import Prescribed
from psurfns.solvers.wall_impedance import WallImpedance
from psurfns.support.arrays import Array
from psurfns.support.recent import Recent

_BRIEF = 0.01  # a step, times the slowest rate of decay


@dataclass(frozen=True)
class Balance:
    """The energy and the enstrophy at one time, and the rates at which the terms take and give energy. All are divided
    by the equation's `density`."""

    energy: float
    enstrophy: float
    dissipation: float
    power: float
    boundary_power: float = 0.0
    line_energy: float = 0.0
    has_inertia: bool = True

    @property
    def stored(self) -> float:
        """The energy that the rates change."""
        return self.line_energy + (self.energy if self.has_inertia else 0.0)

    @property
    def inertial_share(self) -> float:
        return 1 - self.line_energy / self.stored if self.stored else 0.0

    @property
    def supply(self) -> float:
        return self.power + self.boundary_power

    @property
    def net_power(self) -> float:
        """The rate at which the `stored` energy changes."""
        return self.supply - self.dissipation


class Equation:
    """Construction and all methods are collective."""

    def __init__(self, case: Case, domain: Domain) -> None:
        self.geometry, self.poisson, self.sampler = domain.geometry, domain.poisson, domain.sampler
        self.reconstruction, self.curvature = domain.fields.reconstruction, domain.curvature
        self.conditions = conditions = domain.conditions
        self.fields, self.tolerance = domain.fields, case.time.allowed_error
        self.density, self.has_inertia = domain.density, bool(case.flow.density)
        self.terms = [term for build in TERMS if (term := build(case, domain))]
        self.damping = [part for term in self.terms for part in term.damping]
        self.forcings = [term for term in self.terms if isinstance(term, Forcing)]
        self.reads = {name for term in self.terms for name in term.reads}
        # Whether a step must guess at any of those. The phase moves before the flow.
        self.guesses = bool(self.reads - ({PHASE, POTENTIAL} if case.phase else set()))
        self._varying = next((term for term in self.terms if isinstance(term, VaryingViscosity)), None)
        self.polynomial = polynomial_of(self.damping)
        self.outflow = (
            OutflowPressure(conditions, self.density) if conditions and conditions.has_outflow.any() else None
        )
        self.is_forced = bool(self.forcings or (self.outflow and self.outflow.has_pressure))
        self.coriolis = _coriolis_parameter(case.flow, self.geometry.patch)  # on the local vertices
        # The rigid motions that viscosity spares, kept only if a step may be long enough for that to show.
        is_brief = not case.time.allowed_error and self.slowest_decay * domain.modes.step < _BRIEF
        self.free_motions = None if is_brief and self.has_inertia else domain.modes.free_motions
        self.has_free_motions = bool(self.reads and domain.modes.free_motions)  # asked only by what reads fields
        self._flow: LocalFlow | None = None
        self._reactions: Recent[Reactions] = Recent(1)
        self._solenoidal: tuple[Array, float, Array | None] | None = None

    @property
    def viscosity(self) -> float:
        """That of the terms' linear parts, and so the reference for preconditioners."""
        return float(self.polynomial[1]) if len(self.polynomial) > 1 else 0.0

    def damping_rate(self, squared_wavenumber: float) -> float:
        """At which the linear parts would damp a plane wave."""
        return sum((term.rate_at(squared_wavenumber) for term in self.damping), 0.0)

    @property
    def has_even_viscosity(self) -> bool:
        return self._varying is None

    def further_viscosity(self, state: State) -> Array | float:
        """On the owned vertices, by how much it exceeds the reference."""
        return self._varying.part(state).on_vertices - self._varying.reference if self._varying else 0.0

    def least_viscosity(self, state: State) -> float:
        return self._varying.part(state).least if self._varying else self.viscosity

    def changing(self, state: State) -> list[Damping]:
        """The linear parts beside `damping`, as they are in this state."""
        return [part for term in self.terms for part in term.changing(state)]

    @cached_property
    def slowest_decay(self) -> float:
        """Of any flow but a rotation, on a sphere of the same area."""
        return self.damping_rate(self.geometry.slowest_wave)

    @cached_property
    def advection(self) -> Advection:
        """Built on first use, since `paper` and `sfem` have their own."""
        return Advection(self.geometry, self.coriolis, self.conditions, self.outflow)

    def forcing(self, state: State) -> Array | float:
        """The terms' tendencies and the push of an outflow's pressure, as an owned 1-form; zero if there are none."""
        parts = [term.tendency(state) for term in self.forcings]
        if self.outflow and self.outflow.has_pressure:
            parts.append(self.outflow.tendency(self.outflow.pressure(state.time)[0]))
        return sum(parts[1:], parts[0]) if parts else 0.0

    def forced_size(self, state: State, step: float) -> float:
        """The norm of the flow that the forcing would give in a step, if the pressure took none of it. Where that
        balances the forcing, a small share of this is left as noise."""
        forcing = self.forcing(state)
        return self.geometry.norm(forcing) / self.resistance(step) if isinstance(forcing, np.ndarray) else 0.0

    def resistance(self, step: float) -> float:
        """A force over the smooth flow that it drives from rest in a step."""
        return self.has_inertia / step + self.slowest_decay

    def guessed_tendency(self, state: State, velocity: Array) -> Array | float:
        """All that a step takes from its guess of a `state`: the forcing, and what the changing parts do to a flow."""
        forcing, parts = self.forcing(state), self.changing(state)
        return self._with_parts(forcing, parts, velocity) if parts else forcing

    def _with_parts(self, forcing: Array | float, parts: list[Damping], velocity: Array) -> Array:
        flow, tendency = self.flow_of(velocity), np.full(self.geometry.edges.owned, forcing, float)
        for part in parts:
            part.add_tendency(flow, tendency)
            if part.push is not None:
                tendency += part.push
        return tendency

    def forcing_to_solve_with(self, state: State, bearable: float) -> Array | float:
        """`forcing`, but without its gradient if its norm is above the `bearable` one. The pressure takes that part up,
        and an iterative solver would leave a share of it in the flow."""
        forcing, known = self.forcing(state), self._solenoidal
        if not isinstance(forcing, np.ndarray):
            return forcing
        size, left = known[1:] if known and known[0] is forcing else (self.geometry.norm(forcing), None)
        if left is None and bearable < size < np.inf:
            left = self.poisson.project(forcing)
        self._solenoidal = forcing, size, left
        return forcing if left is None or size <= bearable else left

    @cached_property
    def impedance(self) -> WallImpedance | None:
        """What the implicit solvers need if u is given on any edge."""
        conditions = self.conditions
        if conditions is None or not conditions.holds_rotation.any():
            return None
        return WallImpedance(conditions.rim, conditions.kind != FREE_SLIP, conditions.kind == OUTFLOW)

    def prescribed(self, time: float) -> Prescribed | None:
        return self.conditions.prescribed(time) if self.conditions else None

    def project(self, form: Array, time: float) -> Array:
        """The nearest owned 1-form that has no divergence and obeys the boundary's conditions at that time."""
        return self.poisson.project(form, self.prescribed(time))

    def project_in_place(self, local: Array, time: float) -> Array:
        """`project`, for an array with room for the ghosts. The result is a part of it, and `flow_of` knows it."""
        self._flow = None
        self.poisson.project_in_place(local, self.prescribed(time))
        self._flow = LocalFlow(self.geometry, local[: self.geometry.edges.owned], local)
        return self._flow.owned

    def vertex_velocity(self, state: State) -> Array:
        """Vectors on the owned vertices (V×3)."""
        return self.fields.velocity(self.flow_of(state.velocity).form, state.time)

    def flow_of(self, velocity: Array) -> LocalFlow:
        """Of an owned 1-form that will not change. The latest is kept, since the diagnostics and the next step ask."""
        if self._flow is None or self._flow.owned is not velocity:
            self._flow = None  # free the old one first
            self._flow = LocalFlow(self.geometry, velocity)
        return self._flow

    def tendency_of_terms(self, state: State) -> Array:
        """What all but advection and pressure add to ∂u/∂t on the owned edges."""
        return self._with_parts(self.forcing(state), self.damping + self.changing(state), state.velocity)

    def _tendency(self, state: State) -> Array:
        tendency = self.tendency_of_terms(state)
        return self.advection.tendency(self.flow_of(state.velocity)) + tendency if self.has_inertia else tendency

    def _rates(self, time: float) -> Prescribed | None:
        return self.conditions.rate_of_change(time) if self.conditions and self.has_inertia else None

    def acceleration(self, state: State) -> Array:
        """∂u/∂t on the owned edges."""
        return self.poisson.project(self._tendency(state), self._rates(state.time))

    def potential(self, tendency: Array, time: float) -> Array:
        """The q whose gradient makes an owned tendency keep to the constraints. It is zero at an outflow."""
        return self.poisson.potential(tendency, self._rates(time))

    def reactions(self, state: State) -> Reactions:
        """Of the boundary. The latest are kept, since the budget and the diagnostics both ask."""
        return self._reactions.get(self.sight(state), lambda: self._find_reactions(state))

    def _find_reactions(self, state: State) -> Reactions:
        time, flow, conditions, outflow = state.time, self.flow_of(state.velocity), self.conditions, self.outflow
        assert conditions is not None
        head, residual = self.hold_to_boundary(self._tendency(state), self._rates(time))
        if outflow:
            head = head + self.has_inertia * outflow.kinetic(flow.form) + sum(outflow.pressure(time))
        traction = np.zeros(len(residual), complex) + sum(term.traction(state, flow) for term in self.terms)
        return Reactions(conditions, time, flow.form, head, residual, self.least_viscosity(state), traction)

    def hold_to_boundary(self, tendency: Array, rates: Prescribed | None) -> tuple[Array, Array]:
        """What makes an owned tendency change the boundary's values at these rates, by default zero: the potential q,
        and the residual of the momentum rows on the rim's owned edges."""
        assert self.conditions is not None
        head, rim = self.poisson.potential(tendency, rates), self.conditions.rim
        unbalanced: Array = self.poisson.with_all_edges_free.gradient(head) - tendency
        unbalanced[self.poisson.fixed_edges] += rates.along if rates else 0
        residual = self.geometry.own_weight * unbalanced * self.conditions.fixed[: len(tendency)]
        return head, residual[rim.edges[: rim.owned]]

    def sight(self, state: State) -> Sight:
        """All that the equation sees of a state."""
        return state.sight([VELOCITY.name, *self.reads])

    def _work(self, state: State) -> tuple[float, float]:
        """This rank's share of what the forcings give, and of what those take that resist."""
        shares = [0.0, 0.0]
        for term in self.forcings:
            if not term.is_internal:
                shares[term.resists] += weighted_dot(self.geometry.own_weight, state.velocity, term.tendency(state))
        return shares[0], -shares[1]

    def rebalanced(self, state: State, balance: Balance) -> Balance:
        """From the `balance` of this same flow with other fields beside it."""
        resists = any(term.resists for term in self.forcings) or self.changing(state)
        if resists or (self.conditions and self.conditions.does_work):
            return self.balance(state)
        return replace(balance, power=float(total(self.geometry.comm, self._work(state)[0])))

    def balance(self, state: State) -> Balance:
        velocity = state.velocity
        geometry, weight, flow = self.geometry, self.geometry.own_weight, self.flow_of(velocity)
        dissipation = sum(term.dissipation(flow) for term in self.damping + self.changing(state))
        power, resisted = self._work(state)
        held, spent, from_boundary = np.sum([(0, 0, 0), *(term.budget(state) for term in self.terms)], axis=0)
        dissipation += resisted + spent
        if self.conditions and self.conditions.does_work:
            reactions = self.reactions(state)
            strain = reactions.viscosity * reactions.strain_beyond_vorticity()
            dissipation, from_boundary = dissipation + strain, from_boundary + reactions.power() + strain
        energy, enstrophy = weighted_dot(weight, velocity, velocity) / 2, flow.squared_vorticity / 2
        shares = [energy, enstrophy, dissipation, power, from_boundary, held]
        return replace(Balance(*total(geometry.comm, shares).tolist()), has_inertia=self.has_inertia)


def _coriolis_parameter(flow: FlowSettings, patch: Patch) -> Array:
    given = flow.coriolis
    if given is None and not any(flow.rotation):
        return np.broadcast_to(0.0, patch.vertices.size)
    if given is None:
        return 2 * patch.normals @ np.array(flow.rotation)
    return patch.vertices.with_ghosts(scalar_values(patch, given, "coriolis"))


def polynomial_of(damping: Iterable[Damping]) -> Array:
    """The coefficients of the sum of the terms' polynomials, lowest power first."""
    coefficients = np.zeros(1)
    for term in damping:
        coefficients = np.polynomial.polynomial.polyadd(coefficients, term.polynomial or (0.0,))
    return coefficients
