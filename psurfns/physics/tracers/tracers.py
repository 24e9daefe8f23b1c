"""The tracers of a run: their start, their steps and their diagnostics."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from psurfns.case.tables.tracer import TracerSettings
from psurfns.dec.geometry import Geometry
from psurfns.dec.vertex_values import scalar_values
from psurfns.errors import ComputationError, InputError
from psurfns.expressions import Fields
from psurfns.parallel.collective import total, warn
from psurfns.physics.equation import Equation
from psurfns.physics.prognostic import Prognostic, Stretch, Values
from psurfns.physics.state import VELOCITY, Field, State
from psurfns.physics.tracers.carrying import Carrier
from psurfns.physics.tracers.cells import Cells, mean_flow
from psurfns.physics.tracers.fluxes import boundary_fluxes
from psurfns.physics.tracers.reacting import own_source, react
from psurfns.physics.tracers.tracer import FlowAt, Passage, TracerEquation
from psurfns.support.arrays import Array

_LARGEST = 1e100  # so that the variance stays finite
_NOTABLE_SHARE = 0.1  # of the flow, that is carried to first order only


class Tracers(Prognostic):
    group = "tracers"

    def __init__(self, tables: Mapping[str, TracerSettings], equation: Equation) -> None:
        super().__init__(tables, equation)
        self._cells = Cells(equation.geometry)
        self._equations = {
            field: TracerEquation(field.name, tables[field.name], self._cells, equation) for field in self.fields
        }
        tracers = self._equations.values()
        self._reads = {name for each in tracers for name in each.source.reads}
        self._reacts = any(each.reacts for each in tracers)
        self.is_watched = bool(self._reads) or any(each.held for each in tracers)
        for each in tracers:
            held = each.held.formulas.values() if each.held else ()
            self.drivers += (*each.source.expressions, each.settings.inflow, *held)

    @property
    def is_driven(self) -> bool:
        return super().is_driven or any(each.source.holds_time for each in self._equations.values())

    def _read_from(self, state: State) -> Fields:
        """What the sources read."""
        return self.equation.fields.of(state, self._reads)

    def begin(self, state: State) -> None:
        fields = self._read_from(state)
        for each in self._equations.values():
            each.source.begin(state.time, fields)

    @staticmethod
    def initial(name: str, settings: TracerSettings, geometry: Geometry) -> Array:
        values = scalar_values(geometry.patch, settings.initial, name, monotone=True)
        if geometry.largest(abs(values)) > _LARGEST:
            raise InputError(
                f"tracer.{name}.initial is too large to compute with; choose units in which it is nearer 1"
            )
        return values

    def imposed(self, state: State) -> State:
        for field, equation in self._equations.items():
            if held := equation.held:
                values = state.fields[field].copy()
                values[held.cells] = held.at(state.time)
                state = state.with_fields({field: values})
        return state

    def _carrier(self, stretch: Stretch, count: int | None = None) -> Carrier:
        return Carrier(self._cells, mean_flow(self._cells, self.equation, stretch), stretch.length, count)

    def _flow_at(self, stretch: Stretch) -> FlowAt:
        def led_at(time: float) -> Fields:
            is_read = any(field.name in self._reads for field in stretch.led[0])
            return {field.name: values for field, values in stretch.led_at(time).items()} if is_read else {}

        if VELOCITY.name not in self._reads:
            return led_at
        first, last = map(self.equation.fields.velocity, stretch.forms, (stretch.start, stretch.end))
        slope = (last - first) / stretch.length
        return lambda time: {**led_at(time), VELOCITY.name: first + (time - stretch.start) * slope}

    def _carried(self, values: Values, carrier: Carrier, stretch: Stretch) -> Values:
        """Tracers that may react go side by side, and else one after the other."""
        new: dict[Field, Array] = {}
        flow_at = self._flow_at(stretch)
        others = {field.name: each for field, each in values.items() if field.is_written and field not in self.fields}
        for group in [self.fields] if self._reacts else [[field] for field in self.fields]:
            passages = {
                each.name: Passage(self._equations[each], values[each], carrier, stretch.start) for each in group
            }
            self._pass(passages, carrier, stretch.start, lambda time: {**others, **flow_at(time)})
            new |= {field: passages[field.name].result(stretch.end) for field in group}
        return new

    def _pass(self, passages: Mapping[str, Passage], carrier: Carrier, start: float, flow_at: FlowAt) -> None:
        count, pauses = carrier.count, max(each.equation.count_pauses(carrier) for each in passages.values())
        length = count * carrier.length / pauses
        # Rounding halves to even places the pauses symmetrically within the step.
        after = {round((2 * pause + 1) * count / (2 * pauses)): start + pause * length for pause in range(pauses)}
        for done in range(1, count + 1):
            for each in passages.values():
                each.carry(start + (done - 0.5) * carrier.length)
            if done in after and self._reacts:
                react(passages, flow_at, after[done], length, self.equation.tolerance)
            elif done in after:
                for each in passages.values():
                    source = partial(own_source, each.equation, flow_at)
                    each.take(*each.equation.paused(each.values, source, after[done], length))

    def advance(self, values: Values, stretch: Stretch) -> Values:
        comm, carrier = self._cells.comm, self._carrier(stretch)
        if (share := carrier.implicit_share) > _NOTABLE_SHARE:
            warn(
                comm,
                f"at t = {stretch.start:.6g}, {share:.0%} of the flow passes through cells that are too small for the "
                "tracers' sub-steps, which smears the tracers there; shorten time.step, or remesh with surface.h",
                topic="smeared tracers",
            )
        result = self._carried(values, carrier, stretch)
        for field, new in result.items():
            if total(comm, not abs(new).max(initial=0) < _LARGEST):
                raise ComputationError(f"the tracer {field.name} has grown too large to compute with; check its source")
        return result

    def whole_and_halved(self, values: Values, stretch: Stretch) -> tuple[Values, Values]:
        """Both take the same sub-steps of advection, whose error belongs to the mesh and not to the step."""
        first, second = stretch.halves()
        carrier = self._carrier(first)
        halfway = {**values, **self._carried(values, carrier, first)}
        halved = self._carried(halfway, self._carrier(second, carrier.count), second)
        return self._carried(values, self._carrier(stretch, 2 * carrier.count), stretch), halved

    def response(self, field: Field, state: State) -> Array:
        carried, source = super().response(field, state), self._equations[field].source
        if VELOCITY.name not in source.reads:
            return carried
        return carried + source.slopes(state.time, self._read_from(state))[VELOCITY.name]

    def diagnostics(self, state: State) -> dict[str, float]:
        """Each tracer's integral, the mean square of its difference from its mean, and its fluxes."""
        comm, area, values, conditions = self._cells.comm, self._cells.area, state.fields, self.equation.conditions
        found: dict[str, float] = {}
        carrier = None
        if conditions and any(each.held for each in self._equations.values()):
            now = Stretch((state.velocity, state.velocity), state.time, state.time)
            carrier = Carrier(
                self._cells, mean_flow(self._cells, self.equation, now), state.clock.last_step or conditions.step
            )
        for field in self.fields:
            integral, size = total(comm, [area @ values[field], area.sum()])
            variance = total(comm, area @ np.square(values[field] - integral / size)) / size
            found |= {f"tracer_{field.name}_total": float(integral), f"tracer_{field.name}_variance": float(variance)}
            if conditions:
                tracer = self._equations[field]
                source = tracer.source_at(state.time, self._read_from(state)) if tracer.held else 0.0
                fluxes = boundary_fluxes(tracer, values[field], source, self.equation.reactions(state), carrier)
                names = (f"tracer_{field.name}_flux_{part}" for part in conditions.tables)
                found |= dict(zip(names, map(float, fluxes), strict=True))
        return found
