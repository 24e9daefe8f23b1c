"""The momentum equation of a case: a sum of terms, and the conditions on the boundary."""

import importlib
import pkgutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from psurfns.case.tables.boundary import FREE_SLIP, OUTFLOW
from psurfns.dec.local_flow import LocalFlow
from psurfns.dec.vertex_values import scalar_values
from psurfns.kernels.vectors import weighted_dot
from psurfns.parallel.collective import total
from psurfns.physics import terms
from psurfns.physics.advection import Advection
from psurfns.physics.boundary.outflow import OutflowPressure
from psurfns.physics.boundary.reactions import Reactions
from psurfns.physics.term import Damping, RegulatedSource, Setting, Source
from psurfns.solvers.stokes import Prescribed
from psurfns.solvers.wall_impedance import WallImpedance
from psurfns.support.arrays import Array


@dataclass(frozen=True)
class Balance:
    """The energy and the enstrophy at one time, and the rates at which the terms take and give energy."""

    energy: float
    enstrophy: float
    dissipation: float
    power: float
    boundary_power: float = 0.0

    @property
    def supply(self) -> float:
        return self.power + self.boundary_power


class Equation:
    """Construction and all methods are collective."""

    def __init__(self, setting: Setting) -> None:
        self.geometry, self.poisson, self.conditions = setting.geometry, setting.poisson, setting.conditions
        names = [f"{terms.__name__}.{file.name}" for file in pkgutil.iter_modules(terms.__path__)]
        found = [term for name in names for term in importlib.import_module(name).terms(setting)]
        self.damping = [term for term in found if isinstance(term, Damping)]
        self.sources = sources = [term for term in found if isinstance(term, Source)]
        self.regulated = [term for term in sources if isinstance(term, RegulatedSource)]
        conditions = self.conditions
        self.outflow = OutflowPressure(conditions) if conditions and conditions.has_outflow.any() else None
        self.is_forced = bool(sources or (self.outflow and self.outflow.has_pressure))
        self._body_force: Callable[[float], Array | float] = lru_cache(2)(
            lambda time: sum(term.at(time) for term in sources)
        )
        self.coriolis = _coriolis_parameter(setting)  # on the local vertices
        self._viscosity = setting.flow.viscosity
        self._flow: LocalFlow | None = None
        self._reacted: tuple[Array, Reactions] | None = None

    @cached_property
    def advection(self) -> Advection:
        """Built on first use, since `paper` and `sfem` have their own."""
        return Advection(self.geometry, self.coriolis, self.conditions, self.outflow)

    def forcing(self, time: float) -> Array | float:
        """The sum of the sources and the push of an outflow's pressure, as an owned 1-form; zero if there are none."""
        if self.outflow and self.outflow.has_pressure:
            return self._body_force(time) + self.outflow.tendency(self.outflow.pressure(time)[0])
        return self._body_force(time)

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

    def vertex_velocity(self, fitted: Array, time: float) -> Array:
        """The fitted velocity (V×3), overwritten where the boundary gives it."""
        return self.conditions.with_given_velocity(fitted, time) if self.conditions else fitted

    def flow_of(self, velocity: Array) -> LocalFlow:
        """Of an owned 1-form that will not change. The latest is kept, since the diagnostics and the next step ask."""
        if self._flow is None or self._flow.owned is not velocity:
            self._flow = None  # free the old one first
            self._flow = LocalFlow(self.geometry, velocity)
        return self._flow

    def linear_tendency(self, flow: LocalFlow, time: float) -> Array:
        """What all terms but advection and pressure add to ∂u/∂t on the owned edges."""
        tendency = np.full(self.geometry.edges.owned, self.forcing(time), float)
        for term in self.damping:
            term.add_tendency(flow, tendency)
        return tendency

    def potential(self, tendency: Array, time: float) -> Array:
        """The q whose gradient makes an owned tendency keep to the constraints. It is zero at an outflow."""
        return self.poisson.potential(tendency, self.conditions.rate_of_change(time) if self.conditions else None)

    def reactions(self, velocity: Array, time: float) -> Reactions:
        """Of the boundary to an owned 1-form. The latest are kept, since the budget and the diagnostics both ask."""
        if self._reacted and self._reacted[0] is velocity and self._reacted[1].time == time:
            return self._reacted[1]
        flow, conditions, outflow = self.flow_of(velocity), self.conditions, self.outflow
        assert conditions is not None
        tendency = self.advection.tendency(flow) + self.linear_tendency(flow, time)
        head, residual = self.hold_to_boundary(tendency, conditions.rate_of_change(time))
        if outflow:
            head = head + outflow.kinetic(flow.form) + sum(outflow.pressure(time))
        self._reacted = velocity, Reactions(conditions, time, flow.form, head, residual)
        return self._reacted[1]

    def hold_to_boundary(self, tendency: Array, rates: Prescribed | None) -> tuple[Array, Array]:
        """What makes an owned tendency change the boundary's values at these rates, by default zero: the potential q,
        and the residual of the momentum rows on the rim's owned edges."""
        assert self.conditions is not None
        head, rim = self.poisson.potential(tendency, rates), self.conditions.rim
        unbalanced: Array = self.poisson.with_all_edges_free.gradient(head) - tendency
        unbalanced[self.poisson.fixed_edges] += rates.along if rates else 0
        residual = self.geometry.own_weight * unbalanced * self.conditions.fixed[: len(tendency)]
        return head, residual[rim.edges[: rim.owned]]

    def balance(self, velocity: Array, time: float) -> Balance:
        """Of an owned 1-form."""
        geometry, weight, flow = self.geometry, self.geometry.own_weight, self.flow_of(velocity)
        dissipation = sum(term.dissipation(flow) for term in self.damping)
        power = weighted_dot(weight, velocity, self._body_force(time)) if self.sources else 0.0
        from_boundary = 0.0
        if self.conditions and self.conditions.does_work:
            reactions = self.reactions(velocity, time)
            strain = self._viscosity * reactions.strain_beyond_vorticity()
            dissipation, from_boundary = dissipation + strain, reactions.power() + strain
        energy, enstrophy = weighted_dot(weight, velocity, velocity) / 2, flow.squared_vorticity / 2
        shares = [energy, enstrophy, dissipation, power, from_boundary]
        return Balance(*map(float, total(geometry.comm, shares)))


def _coriolis_parameter(setting: Setting) -> Array:
    patch, given = setting.geometry.patch, setting.flow.coriolis
    if given is None and not any(setting.flow.rotation):
        return np.broadcast_to(0.0, patch.vertices.size)
    if given is None:
        return 2 * patch.normals @ np.array(setting.flow.rotation)
    return patch.vertices.with_ghosts(scalar_values(patch, given, "coriolis"))


def polynomial_of(damping: Iterable[Damping]) -> Array:
    """The coefficients of the sum of the terms' polynomials, lowest power first."""
    coefficients = np.zeros(1)
    for term in damping:
        coefficients = np.polynomial.polynomial.polyadd(coefficients, term.polynomial or (0.0,))
    return coefficients
