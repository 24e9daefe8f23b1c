"""The tracers of a run: their start, their steps and their diagnostics."""

from collections.abc import Mapping

import numpy as np

from psurfns.case.tables.tracer import TracerSettings
from psurfns.dec.vertex_values import scalar_values
from psurfns.errors import ComputationError, InputError
from psurfns.parallel.collective import total, warn
from psurfns.physics.equation import Equation
from psurfns.physics.prognostic import Prognostic, Stretch, Values
from psurfns.physics.state import Field
from psurfns.physics.tracers.carrying import Carrier
from psurfns.physics.tracers.cells import Cells, mean_flow
from psurfns.physics.tracers.tracer import TracerEquation
from psurfns.support.arrays import Array

_LARGEST = 1e100  # so that the variance stays finite
_NOTABLE_SHARE = 0.1  # of the flow, that is carried to first order only


class Tracers(Prognostic):
    group = "tracers"

    def __init__(self, tables: Mapping[str, TracerSettings], equation: Equation, start: float) -> None:
        super().__init__(tables, equation, start)
        self._cells, method = Cells(equation.geometry), equation.poisson.method
        self._equations = {
            field: TracerEquation(self._cells, tables[field.name], method, start) for field in self.fields
        }
        self.drivers = tuple(formula for table in tables.values() for formula in (table.source, table.inflow))

    def initial(self, field: Field) -> Array:
        geometry, name = self.equation.geometry, field.name
        values = scalar_values(geometry.patch, self.tables[name].initial, name, monotone=True)
        if geometry.largest(abs(values)) > _LARGEST:
            raise InputError(
                f"tracer.{name}.initial is too large to compute with; choose units in which it is nearer 1"
            )
        return values

    def _carrier(self, stretch: Stretch, count: int | None = None) -> Carrier:
        return Carrier(self._cells, mean_flow(self._cells, self.equation, *stretch), stretch.end - stretch.start, count)

    def _carried(self, values: Values, carrier: Carrier, start: float) -> Values:
        return {field: each.advance(values[field], carrier, start) for field, each in self._equations.items()}

    def advance(self, values: Values, stretch: Stretch) -> Values:
        comm, carrier = self._cells.comm, self._carrier(stretch)
        if (share := carrier.implicit_share) > _NOTABLE_SHARE:
            warn(
                comm,
                f"at t = {stretch.start:.6g}, {share:.0%} of the flow passes through cells that are too small for the "
                "tracers' sub-steps, which smears the tracers there; shorten time.step, or remesh with surface.h",
                topic="smeared tracers",
            )
        result = self._carried(values, carrier, stretch.start)
        for field, new in result.items():
            if total(comm, not abs(new).max(initial=0) < _LARGEST):
                raise ComputationError(f"the tracer {field.name} has grown too large to compute with; check its source")
        return result

    def whole_and_halved(self, values: Values, stretch: Stretch) -> tuple[Values, Values]:
        """Both take the same sub-steps of advection, whose error belongs to the mesh and not to the step."""
        first, second = stretch.halves()
        carrier = self._carrier(first)
        halfway = self._carried(values, carrier, first.start)
        halved = self._carried(halfway, self._carrier(second, carrier.count), second.start)
        return self._carried(values, self._carrier(stretch, 2 * carrier.count), stretch.start), halved

    def diagnostics(self, values: Values) -> dict[str, float]:
        """Each tracer's integral, and the mean square of its difference from its mean."""
        comm, area = self._cells.comm, self._cells.area
        found: dict[str, float] = {}
        for field in self.fields:
            integral, size = total(comm, [area @ values[field], area.sum()])
            variance = total(comm, area @ np.square(values[field] - integral / size)) / size
            found |= {f"tracer_{field.name}_total": float(integral), f"tracer_{field.name}_variance": float(variance)}
        return found
