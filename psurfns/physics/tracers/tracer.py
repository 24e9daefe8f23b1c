"""One tracer's equation: the parts of its step, which are advection, and the pauses for diffusion and the source."""

import math
from collections.abc import Callable

import numpy as np

from psurfns.case.tables.tracer import TracerSettings
from psurfns.dec.vertex_values import rows_of
from psurfns.expressions import Fields
from psurfns.parallel.collective import collective_errors, extremes
from psurfns.physics.equation import Equation
from psurfns.physics.formula import Formula
from psurfns.physics.state import VELOCITY
from psurfns.physics.tracers.carrying import Carrier
from psurfns.physics.tracers.cells import Cells
from psurfns.physics.tracers.diffusion import Diffusion, SourceRate
from psurfns.physics.tracers.held import HeldValues
from psurfns.physics.tracers.limiting import Tolerances
from psurfns.support.arrays import Array

FlowAt = Callable[[float], Fields]  # from a time to what the sources read beside the tracers

# Every cell counts as having changed by this share of its value, so that the round-off in the total of a still tracer
# is spread evenly.
_STILL_SHARE = 1e-10


class TracerEquation:
    """It holds no values. Construction and all methods are collective."""

    def __init__(self, name: str, settings: TracerSettings, cells: Cells, equation: Equation) -> None:
        self.cells, self.settings = cells, settings
        self.held = HeldValues.of(equation.conditions, name, bool(settings.diffusivity))
        self._points = cells.geometry.patch.points[: cells.vertices.owned]
        self.source = source = Formula(settings.source, equation.fields)
        self.reacts = any(name != VELOCITY.name for name in source.reads)  # its source reads a tracer
        self._constant_source = source.expressions[0].constant if source.expressions else None
        self._steady_source: Array | float | None = self._constant_source
        self.diffusion = None
        if settings.diffusivity:
            self.diffusion = Diffusion(cells, settings.diffusivity, equation.poisson.method, self.held, self.reacts)

    def source_at(self, time: float, fields: Fields) -> Array | float:
        """On the owned vertices, given the fields that it reads."""
        if self._steady_source is not None:
            return self._steady_source
        values = self.source(time, fields)[0]
        if not (self.source.reads or self.source.holds_time):
            self._steady_source = values
        return values

    def brought(self, vertices: Array, time: float) -> Array:
        """By an inflow, to these local vertices, unless it holds the tracer."""
        inflow, patch = self.settings.inflow, self.cells.geometry.patch
        if inflow.constant is not None:
            return np.full(len(vertices), inflow.constant)
        with collective_errors(patch.comm):
            return inflow(patch.points[vertices], time, fields=rows_of(patch.data, vertices))

    def count_pauses(self, carrier: Carrier) -> int:
        """How often advection pauses for diffusion and the source. Once, in the middle, is of second order.

        But a source or a boundary would then make puffs. So those need a pause in every other sub-step, or else each
        time that the flow has gone as far as diffusion has. A power of two seldom calls for new factors.
        """
        most, is_fed = carrier.most_pauses, carrier.has_inflow or self.held
        if self._constant_source is not None and not (self.diffusion and is_fed):
            return 1 if self.diffusion or not is_fed else most
        if not self.diffusion:
            return most
        wanted = carrier.count * carrier.length * carrier.fastest_speed**2 / (2 * self.settings.diffusivity)
        return 2 ** math.floor(math.log2(min(max(wanted, 1), most)))

    def paused(self, values: Array, source: SourceRate, start: float, length: float) -> tuple[Array, Array | float]:
        """The owned values after diffusion and that source have acted, and what has been added to them."""
        if self.diffusion:
            return self.diffusion.advance(values, source, start, length)
        if self._constant_source == 0:
            return values, 0.0
        added = length * source(start + length / 2)
        return values + added, added


class Passage:
    """A tracer on its way through a step, with all that has been added to each cell. Its methods are collective."""

    def __init__(self, equation: TracerEquation, old: Array, carrier: Carrier, start: float) -> None:
        self.equation, self._old, self._carrier, self._cells = equation, old, carrier, equation.cells
        self.values, self.added = old.copy() if equation.held else old, np.zeros(len(old))
        self._hold(start)
        self._tolerances = Tolerances.of(self._cells.comm, self.values)

    def _hold(self, time: float) -> None:
        if held := self.equation.held:
            self._set_held(held.at(time))

    def _set_held(self, values: Array) -> None:
        assert self.equation.held is not None
        cells = self.equation.held.cells
        self.added[cells] += values - self.values[cells]
        self.values[cells] = values

    def carry(self, middle: float) -> None:
        """Through the sub-step with this `middle` time. With diffusion, held values change only in the pauses."""
        carrier, equation, held = self._carrier, self.equation, self.equation.held
        brought = np.zeros(len(carrier.open_cells))
        brought[carrier.is_fed] = equation.brought(carrier.open_cells[carrier.is_fed], middle)
        if held:
            if not equation.diffusion:
                self._hold(middle)
            brought = np.where(held.width[carrier.open_cells] > 0, self.values[carrier.open_cells], brought)
        before = self.values
        self.values, from_boundary = carrier.advance(before, brought, self._tolerances, held.cells if held else None)
        self.added[carrier.open_cells] += from_boundary
        if equation.reacts:  # a reaction would make even round-off beyond the bounds grow
            self.values.clip(*extremes(self._cells.comm, np.r_[before, brought[carrier.is_fed]]), out=self.values)
        if held:
            self._set_held(before[held.cells])

    def take(self, values: Array, added: Array | float) -> None:
        """The result of a pause."""
        self.values = values
        self.added += added

    def result(self, end: float) -> Array:
        self._hold(end)
        return self.balanced()

    def balanced(self) -> Array:
        """The values, once each component's total is made exact, at the cells that changed and are no extreme.

        The fluxes keep the total, but for the divergence that a linear solver left and for what the limiter cut off.
        """
        cells, new, change = self._cells, self.values, self.values - self._old
        missing = cells.integrals(self.added - change)
        lowest, highest = extremes(cells.comm, new)
        weights = np.where((missing > 0)[cells.component], highest - new, new - lowest) * abs(change)
        weights += np.square(_STILL_SHARE * new)
        if held := self.equation.held:
            weights[held.cells] = 0
        weight = cells.integrals(weights)
        self.values = new + weights * np.divide(missing, weight, out=0 * weight, where=weight > 0)[cells.component]
        self._old, self.added = self.values.copy() if held else self.values, np.zeros(len(new))
        return self.values
