"""The kinds of term in the momentum equation, and what a term is built from.

    ∂u/∂t = −advection(u) − Σ W⁻¹ D u + Σ sources − d0 q

A term knows nothing of the rule in time. Its construction and its methods are collective.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from psurfns.case import FlowSettings, TimeSettings
from psurfns.dec.geometry import Geometry
from psurfns.dec.local_flow import LocalFlow
from psurfns.dec.sampling import Sampler
from psurfns.kernels.vectors import weighted_dot
from psurfns.physics.boundary.conditions import Conditions
from psurfns.physics.viscous_modes import ViscousModes
from psurfns.solvers.stokes import Poisson
from psurfns.support.arrays import Array


@dataclass(frozen=True)
class Setting:
    """The case and the surface, as one rank sees them."""

    flow: FlowSettings
    geometry: Geometry
    poisson: Poisson
    sampler: Sampler
    modes: ViscousModes
    conditions: Conditions | None  # on the boundary; None on a closed surface
    time: TimeSettings


class Source(ABC):
    """A term that does not depend on the flow. Its work is the diagnostic `power`."""

    spin_up = 0.0  # the norm of its latest part along the rigid motions, which only friction resists

    @abstractmethod
    def at(self, time: float) -> Array:
        """The owned 1-form at that time."""


class RegulatedSource(Source):
    """A source that looks at the flow between steps. Within a step it is still a function of the time alone."""

    name: str  # its key in [flow], and in checkpoints
    longest_step: float  # that can follow it

    @abstractmethod
    def resume(self, time: float, saved: Mapping[str, float] | None) -> None:
        """Go on from what `state` returned, or else begin at that time."""

    @abstractmethod
    def observe(self, velocity: Array, time: float) -> None:
        """A step has ended for good. The source must stay as it is at that time."""

    @abstractmethod
    def state(self) -> dict[str, float]:
        """What a restart needs; the same on every rank."""


class Damping(ABC):
    """A term −W⁻¹ D u with a constant, symmetric D. uᵀDu is its share of the diagnostic `dissipation`."""

    # The case key that brings the term in, for messages.
    key: str
    # An upper bound on the eigenvalues of W⁻¹D, in absolute value. It tells a scheme whether the term is stiff.
    fastest_rate: float
    # Coefficients c for which W⁻¹D is close to c₀ + c₁ W⁻¹K + c₂ (W⁻¹K)² + …. Preconditioners invert their sum.
    polynomial: tuple[float, ...] = ()
    equals_polynomial = False
    is_costly = False  # if so, and if it is very weak, a step evaluates it only once

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry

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
