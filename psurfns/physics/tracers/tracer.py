"""One tracer's equation: advection in sub-steps, with diffusion and the source between them."""

import math

import numpy as np

from psurfns.case.tables.tracer import TracerSettings
from psurfns.dec.vertex_values import warn_unless_periodic
from psurfns.parallel.collective import collective_errors
from psurfns.physics.tracers.carrying import Carrier
from psurfns.physics.tracers.cells import Cells, extremes
from psurfns.physics.tracers.diffusion import Diffusion
from psurfns.physics.tracers.limiting import Tolerances
from psurfns.support.arrays import Array

# Every cell counts as having changed by this share of its value, so that the round-off in the total of a still tracer
# is spread evenly.
_STILL_SHARE = 1e-10


class TracerEquation:
    """It holds no values. Construction and all methods are collective."""

    def __init__(self, cells: Cells, settings: TracerSettings, method: str, start: float) -> None:
        """`method` is that of the scalar solvers, and the run begins at the time `start`."""
        self._cells, self._settings, patch = cells, settings, cells.geometry.patch
        self._points = patch.points[: cells.vertices.owned]
        self._diffusion = Diffusion(cells, settings.diffusivity, method) if settings.diffusivity else None
        source = settings.source
        self._steady_source: Array | float | None = source.constant
        if source.constant is None:
            values = self._source(start)
            self._steady_source = None if source.uses("t") else values
            warn_unless_periodic(patch, lambda points: source(points, start), source.key)

    def _source(self, time: float) -> Array | float:
        if self._steady_source is not None:
            return self._steady_source
        with collective_errors(self._cells.comm):
            return self._settings.source(self._points, time)

    def _brought(self, carrier: Carrier, time: float) -> Array:
        """By an inflow, to each of the open cells."""
        inflow = self._settings.inflow
        brought = np.full(len(carrier.open_cells), inflow.constant or 0.0)
        if inflow.constant is None:
            with collective_errors(self._cells.comm):
                brought[carrier.is_fed] = inflow(self._points[carrier.open_cells[carrier.is_fed]], time)
        return brought

    def _count_pauses(self, carrier: Carrier) -> int:
        """How often advection pauses for diffusion and the source. Once, in the middle, is of second order.

        But a source or an inflow would then make puffs. So those need a pause in every other sub-step, or else each
        time that the flow has gone as far as diffusion has. A power of two seldom calls for new factors.
        """
        settings, most = self._settings, carrier.most_pauses
        if settings.source.constant is not None and not (self._diffusion and carrier.has_inflow):
            return 1 if self._diffusion or not carrier.has_inflow else most
        if not self._diffusion:
            return most
        wanted = carrier.count * carrier.length * carrier.fastest_speed**2 / (2 * settings.diffusivity)
        return 2 ** math.floor(math.log2(min(max(wanted, 1), most)))

    def advance(self, old: Array, carrier: Carrier, start: float) -> Array:
        """The owned values after the carrier's step, which begins at the time `start`."""
        values, count, pauses = old, carrier.count, self._count_pauses(carrier)
        length, added = count * carrier.length / pauses, np.zeros(len(old))
        # Rounding halves to even places the pauses symmetrically within the step.
        after = {round((2 * pause + 1) * count / (2 * pauses)): start + pause * length for pause in range(pauses)}
        tolerances = Tolerances.of(self._cells.comm, old)
        for done in range(1, count + 1):
            brought = self._brought(carrier, start + (done - 0.5) * carrier.length)
            values, from_boundary = carrier.advance(values, brought, tolerances)
            added[carrier.open_cells] += from_boundary
            if done in after and (self._diffusion or self._settings.source.constant != 0):
                values, from_source = self._pause(values, after[done], length)
                added += from_source
        return self._balanced(old, values, added)

    def _pause(self, values: Array, start: float, length: float) -> tuple[Array, Array | float]:
        if self._diffusion:
            return self._diffusion.advance(values, self._source, start, length)
        added = length * self._source(start + length / 2)
        return values + added, added

    def _balanced(self, old: Array, new: Array, added: Array) -> Array:
        """Make each component's total exact, at the cells that have changed and are not at the tracer's extreme.

        The fluxes keep the total, but for the divergence that a linear solver left and for what the limiter cut off.
        """
        cells, change = self._cells, new - old
        missing = cells.integrals(added - change)
        lowest, highest = extremes(cells.comm, new)
        weights = np.where((missing > 0)[cells.component], highest - new, new - lowest) * abs(change)
        weights += np.square(_STILL_SHARE * new)
        weight = cells.integrals(weights)
        return new + weights * np.divide(missing, weight, out=0 * weight, where=weight > 0)[cells.component]
