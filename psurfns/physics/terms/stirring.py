"""A random force that delivers a given power on average. docs/tracers.md has the method and its measurements."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import lru_cache

from psurfns.case.fields import Stirring
from psurfns.errors import InputError
from psurfns.parallel.collective import report_adjustment
from psurfns.physics.initial_fields import stream_flow
from psurfns.physics.random_fields import RandomFields
from psurfns.physics.term import RegulatedSource, Setting, Source
from psurfns.support.arrays import Array

_WAVES = 32  # in one pattern. Each pattern has directions of its own, so few suffice, and they cost little
# Patterns that fade in and out as a sine, this many memories apart, are correlated for one memory in the integral.
_SPACING = math.pi**2 / 8
_STEPS_TO_FOLLOW = 3  # the fewest steps in a memory with which the schemes follow the force
# The regulator takes so many response times of the flow, and so many more for each unit of variance in the power over
# its mean. A faster one would chase the chance agreement of the force with the flow.
_CALM_TIMES, _TIMES_PER_VARIANCE = 2, 4
_VARIANCE_TIMES = 8  # response times, over which that variance is taken
_REPAYMENT = 1 / 4  # of a debt of work, in the regulator's time; it would oscillate from twice as much
_LARGEST_LOG_GAIN = math.log(1e3)  # stops the regulator from winding up where the force can do no work
_LARGEST_AMPLITUDE = 1e75


@dataclass(frozen=True)
class Regulation:
    """The regulator's state, in units of the power that was asked for."""

    time: float
    log_gain: float = 0.0  # of the force
    slope: float = 0.0  # of that, until the next step ends
    shortfall: float = 1.0  # of the power
    debt: float = 0.0  # the integral of the shortfall
    variance: float = 1.0  # the recent mean of its square


class RandomForce(RegulatedSource):
    """Two patterns at a time, which depend on the seed and the time alone, times a gain that depends on the past."""

    name = "stirring"

    def __init__(self, setting: Setting, stirring: Stirring) -> None:
        self._geometry, self._poisson, self._power = setting.geometry, setting.poisson, stirring.power
        geometry, flow, k = self._geometry, setting.flow, stirring.wavenumber
        self._fields = RandomFields(geometry.patch, k, stirring.seed, "flow.stirring", _WAVES)
        self._pattern = lru_cache(3)(self._draw)  # a step that is taken again goes back by one at most

        shortest = _STEPS_TO_FOLLOW * setting.time.step if setting.time.cfl is None else 0.0
        memory = max(stirring.memory, shortest)
        if memory > stirring.memory * (1 + 1e-9):
            report_adjustment(
                geometry.comm,
                f"flow.stirring.memory = {stirring.memory:g} is too short for time.step, and is lengthened to "
                f"{memory:g}; shorten time.step, or set time.cfl",
                is_large=True,
            )
        self._spacing = _SPACING * memory
        # The flow keeps what the force gave it until the force changes, damping takes it, or eddies pass it on.
        eddy_rate = (stirring.power / geometry.patch.facts.area * k**2) ** (1 / 3)
        rate = 1 / memory + flow.friction + flow.viscosity * k**2 + flow.hyperviscosity * k**4
        self._amplitude = math.sqrt(stirring.power * math.hypot(rate, eddy_rate))
        if not self._amplitude < _LARGEST_AMPLITUDE:
            raise InputError("flow.stirring is too strong to compute with; choose units in which its power is nearer 1")
        self._response = max(1 / math.hypot(1 / memory, eddy_rate), shortest)
        self.longest_step = self._response / _STEPS_TO_FOLLOW
        self._regulation = Regulation(0.0)

    def _draw(self, number: int) -> Array:
        """A 1-form of norm 1 that has no divergence and does not cross the boundary. Number 0 is `flow.random`'s."""
        geometry = self._geometry
        form = self._poisson.project(stream_flow(geometry, self._fields.draw(number + 1)))
        return form / (math.sqrt(geometry.inner(form, form)) or 1)

    def _log_gain(self, time: float) -> float:
        state = self._regulation
        return max(-_LARGEST_LOG_GAIN, min(state.log_gain + state.slope * (time - state.time), _LARGEST_LOG_GAIN))

    def at(self, time: float) -> Array:
        number, share = divmod(max(time, 0) / self._spacing, 1)
        size, angle = self._amplitude * math.exp(self._log_gain(time)), share * math.pi / 2
        force = size * math.cos(angle) * self._pattern(int(number))
        force += size * math.sin(angle) * self._pattern(int(number) + 1)
        return force

    def resume(self, time: float, saved: Mapping[str, float] | None) -> None:
        self._regulation = Regulation(**saved) if saved else Regulation(time)

    def observe(self, velocity: Array, time: float) -> None:
        """The gain follows the shortfall and its integral, so that the work done stays near the work asked for."""
        old, log_gain = self._regulation, self._log_gain(time)
        shortfall = 1 - self._geometry.inner(self.at(time), velocity) / self._power
        step = time - old.time
        debt = old.debt + step * (old.shortfall + shortfall) / 2 if abs(log_gain) < _LARGEST_LOG_GAIN else 0.0
        weight = -math.expm1(-step / (_VARIANCE_TIMES * self._response))
        variance = old.variance + weight * (shortfall * shortfall - old.variance)
        lag = self._response * (_CALM_TIMES + _TIMES_PER_VARIANCE * variance)
        slope = (shortfall + _REPAYMENT * debt / lag) / lag
        fastest = 1 / (_CALM_TIMES * self._response)
        self._regulation = Regulation(time, log_gain, max(-fastest, min(slope, fastest)), shortfall, debt, variance)

    def state(self) -> dict[str, float]:
        return asdict(self._regulation)


def terms(setting: Setting) -> list[Source]:
    stirring = setting.flow.stirring
    return [RandomForce(setting, stirring)] if stirring and stirring.power else []
