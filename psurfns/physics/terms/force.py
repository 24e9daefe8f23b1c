"""The force that a case gives as expressions."""

from functools import lru_cache

from psurfns.case import Case, VectorExpression
from psurfns.dec.sampling import evaluate
from psurfns.physics.false_torque import FalseTorque
from psurfns.physics.state import State
from psurfns.physics.term import Domain, Forcing
from psurfns.support.arrays import Array


class SteadyForce(Forcing):
    def __init__(self, form: Array, spin_up: float) -> None:
        super().__init__("force")
        self._form, self.spin_up = form, spin_up

    def tendency(self, state: State) -> Array:
        return self._form


class UnsteadyForce(Forcing):
    def __init__(self, components: VectorExpression, domain: Domain) -> None:
        super().__init__("force")
        self.drivers, self._components = tuple(components), components
        self._sampler, killing = domain.sampler, domain.modes.free_motions
        self._false_torque = FalseTorque(domain.geometry, domain.sampler, killing) if killing else None
        self.at = lru_cache(2)(self._sample)

    def _sample(self, time: float) -> Array:
        form = self._sampler.vector(self._components, time)
        if self._false_torque:
            form = self._false_torque.removed(
                form, lambda points, normals: evaluate(self._components, points, time, normals)
            )
            self.spin_up = self._false_torque.real_size
        return form

    def tendency(self, state: State) -> Array:
        return self.at(state.time)


def force_term(case: Case, domain: Domain) -> Forcing | None:
    components = case.flow.force
    if components is None:
        return None
    force = UnsteadyForce(components, domain)
    return force if any(component.uses("t") for component in components) else SteadyForce(force.at(0), force.spin_up)
