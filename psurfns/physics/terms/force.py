"""The force that a case gives as expressions."""

from psurfns.case import VectorExpression
from psurfns.dec.sampling import evaluate
from psurfns.physics.false_torque import FalseTorque
from psurfns.physics.term import Setting, Source
from psurfns.support.arrays import Array


class SteadyForce(Source):
    def __init__(self, form: Array, spin_up: float) -> None:
        self._form, self.spin_up = form, spin_up

    def at(self, time: float) -> Array:
        return self._form


class UnsteadyForce(Source):
    def __init__(self, components: VectorExpression, setting: Setting) -> None:
        self._components, self._sampler, killing = components, setting.sampler, setting.modes.free_motions()
        self._false_torque = FalseTorque(setting.geometry, setting.sampler, killing) if killing else None

    def at(self, time: float) -> Array:
        form = self._sampler.vector(self._components, time)
        if self._false_torque:
            form = self._false_torque.removed(
                form, lambda points, normals: evaluate(self._components, points, time, normals)
            )
            self.spin_up = self._false_torque.real_size
        return form


def terms(setting: Setting) -> list[Source]:
    components = setting.flow.force
    if components is None:
        return []
    force = UnsteadyForce(components, setting)
    return [force if any(component.uses("t") for component in components) else SteadyForce(force.at(0), force.spin_up)]
