"""A term of the momentum equation, and what it is built on.

    ∂u/∂t = −advection(u) + Σ (tendency(state) − W⁻¹ D u) − d0 q

The equation is divided by the density. In creeping flow it is not, and ∂u/∂t and advection are left out.
A term knows nothing of the rule in time. Its construction and its methods are collective.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
from scipy import sparse

from psurfns.dec.geometry import Geometry
from psurfns.dec.local_flow import LocalFlow
from psurfns.dec.sampling import Sampler
from psurfns.expressions import Expression
from psurfns.kernels.vectors import weighted_dot
from psurfns.physics.boundary.conditions import Conditions
from psurfns.physics.formula import Formula
from psurfns.physics.state import VELOCITY, State
from psurfns.physics.vertex_fields import VertexFields
from psurfns.physics.viscous_modes import ViscousModes
from psurfns.solvers.stokes import Poisson
from psurfns.support.arrays import Array
from psurfns.support.recent import Recent

Made = TypeVar("Made")


@dataclass(frozen=True)
class Domain:
    """The surface and its boundary, as one rank sees them."""

    geometry: Geometry
    poisson: Poisson
    sampler: Sampler
    curvature: Array  # on the owned edges, before any softening
    modes: ViscousModes
    conditions: Conditions | None  # on the boundary; None on a closed surface
    fields: VertexFields
    density: float  # by which the equation is divided: 1 in creeping flow
    viscosity: float  # over that. If it varies, the least at the start of the run


class Term:
    """One effect on the flow. This base has only linear parts, and `Forcing` adds a tendency."""

    reads: tuple[str, ...] = ()  # the fields that it looks at, such as "velocity"
    drivers: tuple[Expression, ...] = ()  # its formulas that may hold the time, which the steps must follow

    def __init__(self, key: str, *damping: "Damping") -> None:
        """`key` is the case key that brings it in. Its `damping` is the linear part that never changes, which a scheme
        may take implicitly."""
        self.key, self.damping = key, damping

    def changing(self, state: State) -> tuple["Damping", ...]:
        """The further linear parts, whose coefficients depend on the state. Only `bdf2` takes any."""
        return ()

    def slopes(self, state: State) -> dict[str, Array]:
        """On the owned vertices, the size of its derivative by each field that it reads. They bound the steps."""
        return {}

    def budget(self, state: State) -> tuple[float, float, float]:
        """This rank's share of the energy that it holds, of the rate at which it loses that, and of the rate at which
        the boundary brings it; beyond what its parts give."""
        return 0.0, 0.0, 0.0

    def traction(self, state: State, flow: LocalFlow) -> Array | float:
        """Its stress on the rim's owned edges, `in_frames`, beyond what the pressure and the reactions hold."""
        return 0.0

    def start(self, state: State) -> State:
        """The state with any numbers that the term needs, under its key, unless they are there already."""
        return state

    def observe(self, state: State) -> State:
        """A step has ended for good, and the term may change its numbers. Its present tendency must stay as it is."""
        return state


class Forcing(Term, ABC):
    """A term with a tendency that depends on the state and its time. That is taken explicitly, and its work is the
    diagnostic `power`; or a part of `dissipation` if it `resists`; or comes from its own energy if it `is_internal`."""

    is_random = resists = is_internal = False
    longest_step = math.inf  # that can follow it
    spin_up = 0.0  # the norm of its latest part along the rigid motions, which viscosity does not resist
    false_spin_up = 1e-8  # the share of its norm up to which that part may be the mesh's own error

    @abstractmethod
    def tendency(self, state: State) -> Array:
        """An owned 1-form, which the caller leaves as it is."""


class FormulaTerm(Term, Generic[Made]):
    """One that is made of a formula's values on the vertices. It keeps the latest, and knows a state by its arrays."""

    is_coefficient = True  # see `VertexFields.for_coefficient`

    def __init__(self, key: str, formula: Formula, domain: Domain, *damping: "Damping") -> None:
        super().__init__(key, *damping)
        self.formula, self.reads, self.drivers = formula, formula.reads, formula.expressions
        self._geometry, self._fields, self._density = domain.geometry, domain.fields, domain.density
        self._is_timed = formula.holds_time or VELOCITY.name in formula.reads
        self._made: Recent[Made] = Recent(1)

    def fields(self, state: State) -> dict[str, Array]:
        """What the formula reads."""
        return (self._fields.for_coefficient if self.is_coefficient else self._fields.of)(state, self.formula.reads)

    def make(self, values: list[Array | float], state: State) -> Made:
        """What the term needs of the formula's values in this state, which are in the user's units."""
        raise NotImplementedError

    def made(self, state: State) -> Made:
        sight = state.sight(self.formula.reads)
        key = sight if self._is_timed else replace(sight, time=0.0)
        return self._made.get(key, lambda: self.make(self.formula(state.time, self.fields(state)), state))

    def formula_slopes(self, state: State) -> dict[str, Array]:
        slopes = self.formula.slopes(state.time, self.fields(state))
        return {name: slope / self._density for name, slope in slopes.items()}

    def start(self, state: State) -> State:
        self.formula.begin(state.time, self.fields(state))
        return self.observe(state)


class Damping(ABC):
    """A linear part −W⁻¹ D u with a symmetric D. uᵀDu is its share of the diagnostic `dissipation`."""

    # An upper bound on the eigenvalues of W⁻¹D, in absolute value. It tells a scheme whether the term is stiff.
    fastest_rate: float
    # Coefficients c for which W⁻¹D is close to c₀ + c₁ W⁻¹K + c₂ (W⁻¹K)² + …. Preconditioners invert their sum.
    polynomial: tuple[float, ...] = ()
    equals_polynomial = False
    is_costly = False  # if so, and if it is very weak, a step evaluates it only once
    resists_rotation: Array | bool = False  # on each component
    # Of a part that changes: the tendency that moving walls add, and the viscosity that it adds on the local faces.
    push: Array | None = None
    viscosities: Array | None = None

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry

    def rate_at(self, squared_wavenumber: float) -> float:
        """At which it damps a plane wave. Zero stands for a rigid rotation."""
        return float(np.polynomial.polynomial.polyval(squared_wavenumber, self.polynomial or (0.0,)))

    @abstractmethod
    def add_tendency(self, flow: LocalFlow, tendency: Array) -> Array:
        """Add −W⁻¹D u to an owned tendency, and return that."""

    def tendency(self, flow: LocalFlow) -> Array:
        """−W⁻¹D u on the owned edges."""
        return self.add_tendency(flow, np.zeros(len(flow.owned)))

    def dissipation(self, flow: LocalFlow) -> float:
        """This rank's share of uᵀDu."""
        return -weighted_dot(self._geometry.own_weight, flow.owned, self.tendency(flow))

    def rows(self) -> sparse.csr_matrix | None:
        """D as a matrix (owned × local), unless its stencil is too wide to assemble."""
        return None
