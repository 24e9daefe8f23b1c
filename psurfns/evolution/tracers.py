"""The tracers of a run: their values, their steps and their diagnostics."""

from collections.abc import Mapping

import numpy as np

from psurfns.case import Case
from psurfns.dec.vertex_values import scalar_values
from psurfns.errors import ComputationError, InputError
from psurfns.parallel.collective import note, total, warn
from psurfns.physics.equation import Equation
from psurfns.physics.tracers.carrying import Carrier
from psurfns.physics.tracers.cells import Cells, mean_flow
from psurfns.physics.tracers.tracer import TracerEquation
from psurfns.support.arrays import Array

Values = dict[str, Array]  # on the owned vertices, by the tracer's name

_LARGEST = 1e100  # so that the variance stays finite
_NOTABLE_SHARE = 0.1  # of the flow, that is carried to first order only


class Tracers:
    """Construction and all methods are collective. No method changes `values`, so a failed step leaves them alone."""

    def __init__(self, case: Case, equation: Equation, time: float, saved: Mapping[str, Array] | None) -> None:
        """`saved` holds the slabs of a checkpoint. A tracer that is not among them starts now."""
        self._equation, patch = equation, equation.geometry.patch
        self._has_warned = False
        self.values: Values = {}
        for name in sorted((saved or {}).keys() - case.tracer.keys()):
            note(patch.comm, f"restart: the tracer {name} is dropped")
        for name, settings in case.tracer.items():
            if saved and name in saved:
                self.values[name] = patch.vertices.selection.fetch(saved[name])
                continue
            if saved is not None:
                note(patch.comm, f"restart: the tracer {name} starts from its initial field, at t = {time:.6g}")
            self.values[name] = values = scalar_values(patch, settings.initial, name, monotone=True)
            if equation.geometry.largest(abs(values)) > _LARGEST:
                raise InputError(
                    f"tracer.{name}.initial is too large to compute with; choose units in which it is nearer 1"
                )
        if self.values:
            self._cells, method = Cells(equation.geometry), equation.poisson.method
            self._equations = {
                name: TracerEquation(self._cells, table, method, time) for name, table in case.tracer.items()
            }

    def advanced(self, values: Values, forms: tuple[Array, Array], start: float, end: float) -> Values:
        """The values at the end of a step, in which the flow went from one owned 1-form to the other."""
        if not values:
            return {}
        cells = self._cells
        carrier = Carrier(cells, mean_flow(cells, self._equation, forms, start, end), end - start)
        if not self._has_warned and (share := carrier.flushed_share) > _NOTABLE_SHARE:
            self._has_warned = True
            warn(
                cells.comm,
                f"at t = {start:.6g}, {share:.0%} of the flow passes through cells that are too small for the tracers' "
                "sub-steps, which smears the tracers there; shorten time.step, or remesh with surface.h",
            )
        result = {name: self._equations[name].advance(old, carrier, start) for name, old in values.items()}
        for name, new in result.items():
            if total(cells.comm, not abs(new).max(initial=0) < _LARGEST):
                raise ComputationError(f"the tracer {name} has grown too large to compute with; check its source")
        return result

    def diagnostics(self, values: Values) -> dict[str, float]:
        """Each tracer's integral, and the mean square of its difference from its mean."""
        found: dict[str, float] = {}
        for name, concentration in values.items():
            comm, area = self._cells.comm, self._cells.area
            integral, size = total(comm, [area @ concentration, area.sum()])
            variance = total(comm, area @ np.square(concentration - integral / size)) / size
            found |= {f"tracer_{name}_total": float(integral), f"tracer_{name}_variance": float(variance)}
        return found
