"""Linear friction, −γ v."""

from scipy import sparse

from psurfns.case import Case
from psurfns.dec.geometry import Geometry, identity, scaled
from psurfns.dec.local_flow import LocalFlow
from psurfns.kernels.vectors import add_multiple, weighted_dot
from psurfns.physics.term import Damping, Domain, Term
from psurfns.support.arrays import Array


class Friction(Damping):
    equals_polynomial = True

    def __init__(self, geometry: Geometry, rate: float) -> None:
        super().__init__(geometry)
        self.fastest_rate, self.polynomial = rate, (rate,)

    def add_tendency(self, flow: LocalFlow, tendency: Array) -> Array:
        return add_multiple(-self.fastest_rate, flow.form, tendency)

    def dissipation(self, flow: LocalFlow) -> float:
        return self.fastest_rate * weighted_dot(self._geometry.own_weight, flow.form, flow.form)

    def rows(self) -> sparse.csr_matrix:
        return scaled(self.fastest_rate * self._geometry.own_weight, identity(self._geometry.edges))


def friction_term(case: Case, domain: Domain) -> Term | None:
    return Term("friction", Friction(domain.geometry, case.flow.friction)) if case.flow.friction else None
