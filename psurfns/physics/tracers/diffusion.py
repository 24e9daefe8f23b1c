"""The diffusion and the source of a tracer, ∂c/∂t = −D a⁻¹L c + s. Nothing diffuses through the boundary, but
where that holds the tracer."""

import math
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from psurfns.kernels import derivatives
from psurfns.parallel.collective import total
from psurfns.physics.tracers.cells import Cells
from psurfns.physics.tracers.held import HeldValues
from psurfns.solvers.smoothing import KEPT_SOLVERS, smoothing_solver
from psurfns.support.arrays import Array, Operator
from psurfns.support.recent import Recent

SourceRate = Callable[[float], Array | float]  # its values on the owned vertices at a time

# Heun's method makes no new extremes up to 1. This also damps the finest waves, and is no round number.
_HEUN_LIMIT = 0.797
_MOST_HEUN_STEPS = 24  # more would cost as much as the implicit method's two solves
_GAMMA = 1 - 1 / math.sqrt(2)  # of Alexander's (1977) L-stable method of two stages
# If its first stage changes the tracer by more than this share of its range, the step does not resolve the decay, and
# the second stage would overshoot by up to a fifth of that.
_UNRESOLVED_CHANGE = 0.05
# Diffusion over so many times the surface's area leaves a constant, and more would make the matrix singular.
_WIDEST_SPREAD = 1e8
_MULTIGRID_TOLERANCE = 1e-10


class Diffusion:
    """Construction and all methods are collective."""

    def __init__(self, cells: Cells, diffusivity: float, method: str, held: HeldValues | None, reacts: bool) -> None:
        self._cells, self._diffusivity, self._method, self._held = cells, diffusivity, method, held
        # The components whose mean an implicit step sets apart. A reaction would make the round-off of that grow.
        is_held = held.width[: len(cells.area)] if held else 0 * cells.area
        self._keeps_mean = (cells.integrals(is_held) == 0) & (not reacts)
        self._fastest = cells.geometry.largest(cells.geometry.spoke_sums(cells.geometry.weight) / cells.area)
        self._solvers: Recent[Operator] = Recent(KEPT_SOLVERS)

    def _solver(self, spread: float) -> Operator:
        spread = float(f"{spread:.12g}")  # so that round-off in a length calls for no new factors
        geometry, is_free = self._cells.geometry, self._held.width == 0 if self._held else None
        return self._solvers.get(
            spread, lambda: smoothing_solver(geometry, self._method, "diffusion", _MULTIGRID_TOLERANCE, spread, is_free)
        )

    def _smoothing(self, values: Array, spread: float) -> Array:
        cells = self._cells
        local = cells.vertices.with_ghosts(values)
        return derivatives.laplacian(cells.geometry.tables, local, -spread / cells.area, 0, np.empty(len(values)))

    def advance(self, values: Array, source: SourceRate, start: float, length: float) -> tuple[Array, Array | float]:
        """The owned values after that time, and how much of their change the source and the boundary have added."""
        steps = self._diffusivity * length * self._fastest / _HEUN_LIMIT
        if steps > _MOST_HEUN_STEPS:
            new, added = self._implicit(values, source, start, length)
        else:
            new, added = self._heun(values, source, start, length, max(math.ceil(steps), 1))
        return new, new - values if self._held else added

    def _heun(
        self, values: Array, source: SourceRate, start: float, length: float, count: int
    ) -> tuple[Array, Array | float]:
        added, held = length * source(start + length / 2), self._held
        spread, share = self._diffusivity * length / count, added / count
        for done in range(1, count + 1):
            change = self._smoothing(values, spread) + share
            if held:
                change[held.cells] = (given := held.at(start + length * done / count)) - values[held.cells]
            values = values + change + self._smoothing(change, spread / 2)
            if held:
                values[held.cells] = given
        return values, added

    def _implicit(self, values: Array, source: SourceRate, start: float, length: float) -> tuple[Array, Array | float]:
        """Of second order; or, while sharp features decay, steps of implicit Euler with the same matrix."""
        stage, geometry = _GAMMA * length, self._cells.geometry
        spread = min(self._diffusivity * stage, _WIDEST_SPREAD * geometry.patch.facts.area)
        added = stage * source(start + stage)
        change = self._euler(values, added, spread, start + stage)
        largest = [part.max(initial=-np.inf) for part in (-values, values, abs(change))]
        negated_lowest, highest, fastest = total(geometry.comm, largest, MPI.MAX)
        if fastest <= _UNRESOLVED_CHANGE * (highest + negated_lowest):
            values, last = values + (1 / _GAMMA - 1) * change, stage * source(start + length)
            return values + self._euler(values, last, spread, start + length), (1 / _GAMMA - 1) * added + last
        whole_stages, part = divmod(1 / _GAMMA, 1)
        values, added = values + part * change, part * added
        for left in reversed(range(int(whole_stages))):
            more = stage * source(time := start + length - left * stage)
            values, added = values + self._euler(values, more, spread, time), added + more
        return values, added

    def _euler(self, values: Array, added: Array | float, spread: float, end: float) -> Array:
        """The change in a step of implicit Euler to `end`. Its mean, which the matrix hardly feels, is set apart."""
        cells, pinned, held = self._cells, values, self._held
        if held:
            pinned = values.copy()
            pinned[held.cells] = held.at(end)
        right_side = cells.area * (self._smoothing(pinned, spread) + added)
        if held:
            right_side[held.cells] = 0
        change = self._solver(spread)(right_side) + (pinned - values)
        missing = cells.integrals(added - change) / cells.integrals(np.ones(len(change)))
        return change + (self._keeps_mean * missing)[cells.component]
