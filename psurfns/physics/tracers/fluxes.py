"""What of a tracer leaves through each part of the boundary in unit time. All of it is collective."""

import numpy as np

from psurfns.case.tables.boundary import INFLOW
from psurfns.parallel.collective import total
from psurfns.physics.boundary.reactions import Reactions
from psurfns.physics.tracers.carrying import Carrier
from psurfns.physics.tracers.tracer import Passage, TracerEquation
from psurfns.support.arrays import Array


def boundary_fluxes(
    tracer: TracerEquation, values: Array, source: Array | float, reactions: Reactions, carrier: Carrier | None
) -> Array:
    """In the order of the tables. The owned `source` and the present flow's `carrier` count only where it is held."""
    conditions, rim, held = reactions.conditions, reactions.conditions.rim, tracer.held
    owned, local = slice(rim.owned), tracer.cells.vertices.with_ghosts(values)
    ends, leaving = np.array([rim.tails[owned], rim.heads[owned]]), reactions.half_fluxes()
    carried, is_brought = local[ends], (conditions.kind[owned] == INFLOW) & (leaving < 0)
    if held:
        is_brought &= held.width[ends] == 0
    carried[is_brought] = tracer.brought(ends[is_brought], reactions.time)
    fluxes = leaving * carried
    if held and carrier:
        diffused = np.zeros(len(local))
        diffused[held.cells] = _left_over(tracer, local, source, carrier, reactions.time) / held.width[held.cells]
        fluxes += held.halves[owned] * tracer.cells.vertices.share(diffused)[ends]
    return total(rim.geometry.comm, np.bincount(conditions.part[owned], fluxes.sum(axis=0), len(conditions.tables)))


def _left_over(tracer: TracerEquation, local: Array, source: Array | float, carrier: Carrier, time: float) -> Array:
    """What each held cell gains and may not keep, beyond what the flow carries out at its own value. So the flux is
    that of the cell's balance, which is of second order where a one-sided slope would be of first.

    Advection's part is taken from a sub-step. Across a layer thinner than a cell, its bias and limiter set the flux.
    """
    assert tracer.held is not None
    cells, chosen = tracer.cells, tracer.held.cells
    _, _, neighbours, outward = cells.tables.spokes(chosen)
    owners = np.repeat(np.arange(len(chosen)), cells.tables.degrees[chosen])
    slopes = np.bincount(owners, abs(outward) * (local[neighbours] - local[chosen[owners]]), len(chosen))
    passage = Passage(tracer, local[: len(cells.area)], carrier, time)
    passage.carry(time)
    gained, open_cells = source - passage.added / carrier.length, carrier.open_cells
    gained[open_cells] -= carrier.flow.net[open_cells] * local[open_cells]
    return tracer.settings.diffusivity * slopes + cells.area[chosen] * (gained[chosen] - tracer.held.rate(time))
