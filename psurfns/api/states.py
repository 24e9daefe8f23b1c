"""Keeping a simulation's state, going back to it, and replacing its fields. All of it is collective."""

from collections.abc import Collection, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from psurfns.case import case_to_mapping
from psurfns.case.fields import scalar_field, vector_field
from psurfns.case.tables.phase import PHASE, POTENTIAL, phase_start
from psurfns.case.values import Surroundings, nearest, reading_with
from psurfns.dec.vertex_values import scalar_values
from psurfns.errors import InputError
from psurfns.evolution.evolution import Evolution
from psurfns.evolution.snapshot import Moment, Snapshot
from psurfns.parallel.collective import total
from psurfns.parallel.slabs import gather
from psurfns.physics.named_data import data_field, with_dependants
from psurfns.physics.phase.cahn_hilliard import CahnHilliard
from psurfns.physics.state import PHASE_FIELD, VELOCITY, Field
from psurfns.running.case_changes import snapshot_for
from psurfns.support.arrays import Array
from psurfns.support.journal import Journal

_STARTS = ("velocity", "stream_function", "vorticity")


@dataclass(frozen=True, repr=False, eq=False)
class SimulationState:
    """What `Simulation.state` returns. Each rank holds its own part."""

    _moment: Moment
    _case: dict[str, Any]
    _mesh: tuple[str, int]  # its fingerprint and its vertices
    _place: tuple[int, int]  # the rank, and the number of ranks
    _functions: tuple[object, ...] | None  # of its case; None after pickling, which they may not bear

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_functions": None}

    @property
    def time(self) -> float:
        return self._moment.snapshot.state.time

    def __repr__(self) -> str:
        return f"<psurfns state at t = {self.time:.6g}, on {self._mesh[1]:,} vertices>"


def _mesh_and_place(evolution: Evolution) -> tuple[tuple[str, int], tuple[int, int]]:
    facts, comm = evolution.patch.facts, evolution.comm
    return (facts.fingerprint, facts.vertices), (comm.rank, comm.size)


def state_of(evolution: Evolution) -> SimulationState:
    case, moment = evolution.case, deepcopy(evolution.moment())
    return SimulationState(moment, case_to_mapping(case), *_mesh_and_place(evolution), case.functions)


def with_state(evolution: Evolution, state: SimulationState) -> Evolution:
    """The same evolution if the state is of its case and its data, and else a new one, as after a restart."""
    comm, (mesh, place) = evolution.comm, _mesh_and_place(evolution)
    if not isinstance(state, SimulationState):
        raise InputError(f"set_state takes what state() has returned, not a {type(state).__name__}; or use set_fields")
    if state._mesh != mesh:
        raise InputError(
            f"the state belongs to another mesh ({state._mesh[1]} vertices); to carry a flow over, write it with "
            'psurfns.run, and start from { run = "its folder" }'
        )
    if total(comm, state._place != place):
        raise InputError("the state was taken on other ranks; to change their number, restart from a checkpoint")
    case, moment = evolution.case, deepcopy(state._moment)
    saved, has_new_functions = moment.snapshot, bool(total(comm, state._functions not in (None, case.functions)))
    if has_new_functions or state._case != case_to_mapping(case):
        return _rebuilt(evolution, snapshot_for(comm, case, state._case, saved, has_new_functions))
    data = saved.owned(evolution.patch, map(data_field, case.field))
    if total(comm, sum(not np.array_equal(evolution.state.fields[key], each) for key, each in data.items())):
        return _rebuilt(evolution, saved)
    evolution.go_back(moment)
    return evolution


def _rebuilt(evolution: Evolution, saved: Snapshot) -> Evolution:
    comm, journal = evolution.comm, Journal()
    saved = replace(saved, probes={name: gather(comm, column) for name, column in saved.probes.items()})
    with journal.listening():
        return Evolution(evolution.case, comm, evolution.patch.whole, evolution.timings, journal, saved)


def with_fields(evolution: Evolution, given: Mapping[str, Any]) -> Evolution:
    """The same evolution, or a new one if a [field] changes, since its equation is built on those. An expression for
    the flow or a tracer sees the new [field]s, and one for a [field] the old ones."""
    case, known = evolution.case, {field.name: field for field in evolution.state.fields if field.is_written}
    if case.phase:
        del known[POTENTIAL]  # it follows from the phase
    _check_names(list(given), [*_STARTS, *known])
    for name in given.keys() & _STARTS if not case.flow.density else ():
        raise InputError(f'set_fields cannot set "{name}": with flow.density = 0 the flow follows its forces alone')
    readers: dict[str, Any] = {VELOCITY.name: vector_field} | ({PHASE: phase_start} if case.phase else {})
    with reading_with(Surroundings(case.constants, Path(), None, tuple(case.field), case.evolving)):
        read = {name: readers.get(name, scalar_field)(value, f"set_fields: {name}") for name, value in given.items()}

    def on_vertices(names: Collection[str], **manner: bool) -> dict[Field, Array]:
        chosen = (name for name in read if name in names)
        return {known[name]: scalar_values(evolution.patch, read[name], name, **manner) for name in chosen}

    fields: dict[Field, Array] = {}
    if data := given.keys() & case.field.keys():
        void = {data_field(name) for name in with_dependants(case, data) - data}
        new = dict(evolution.state.fields) | on_vertices(data, bounded=True)
        state = replace(
            evolution.state.for_other_equation(), fields={field: new[field] for field in new if field not in void}
        )
        columns = evolution.history.columns(), evolution.probes.columns()
        evolution = _rebuilt(evolution, Snapshot.of(state.with_clock(last_step=0.0), evolution.patch, *columns))
        fields[VELOCITY] = evolution.state.velocity
    with evolution.state.journal.listening():
        for name in given.keys() & _STARTS:
            start: dict[str, Any] = dict.fromkeys([*_STARTS, "random"]) | {name: read[name]}
            fields[VELOCITY] = evolution.first_flow(replace(case.flow, **start), evolution.clock.time)
        if case.phase and PHASE in read:
            settings = replace(case.phase, initial=read.pop(PHASE))
            fields[PHASE_FIELD] = CahnHilliard.initial(PHASE, settings, evolution.geometry)
        if fields := fields | on_vertices(case.evolving, monotone=True):
            evolution.replace_fields(fields)
    return evolution


def _check_names(names: list[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            guess = {each.lower(): each for each in known}.get(nearest(name, [each.lower() for each in known]) or "")
            remedy = f'did you mean "{guess}"?' if guess else f"it takes {', '.join(known)}"
            raise InputError(f'set_fields cannot set "{name}": {remedy}')
    if len(starts := [name for name in names if name in _STARTS]) > 1:
        raise InputError(f"set_fields: {' and '.join(starts)} exclude each other; keep only one")
