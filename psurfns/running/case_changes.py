"""Going on from a stored state with a case that may have changed. All of it is collective."""

from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from psurfns.case import Case, case_to_mapping
from psurfns.case.export import constants_in
from psurfns.evolution.snapshot import Snapshot
from psurfns.evolution.step_watch import with_budget_scaled
from psurfns.parallel.collective import note, on_root, warn
from psurfns.physics.named_data import data_field, with_dependants

# The keys that only make the start.
_INITIAL = {"flow": ("stream_function", "velocity", "vorticity", "random"), "phase": ("initial",)}

_Keys = list[tuple[str, str]]  # each with its table


def snapshot_for(
    comm: MPI.Comm, case: Case, old: dict[str, Any], saved: Snapshot, has_new_functions: bool = False
) -> Snapshot:
    """Log every change from the `old` case, and return what was `saved` with it, without what those make void.

    A function may have changed under its old name. So it gives its [field] anew, and a steady state is proved anew.
    """
    new, state = case_to_mapping(case), saved.state
    old = old | {"field": on_root(comm, lambda: _followed_files(old.get("field", {}), new.get("field", {})))}
    changed = _log_changes(comm, case, old, new)
    is_other_equation = has_new_functions or _changes_equation(case, old, new, changed)
    if is_other_equation and not state.clock.reached(case.time.last_time):
        # The step before is nothing to build on, and a flow that was steady need not stay so.
        state = state.with_clock(last_step=0.0, unsteadiness=None)
    if case.functions and not state.clock.reached(case.time.last_time):
        state = state.with_clock(unsteadiness=None)
    if any(table != "output" and (table, key) != ("time", "end") for table, key in changed):
        # A remedy that does not help is told of again.
        state = replace(state, journal=replace(state.journal, topics=[]))
    if is_other_equation:
        state = state.for_other_equation()
    # A term with other settings begins afresh.
    state = state.forgetting(*(key for table, key in changed if table == "flow"))
    state = with_budget_scaled(state, (old["flow"].get("density", 1) or 1) / (case.flow.density or 1))
    stale = {
        name
        for name, table in case.field.items()
        if table.function
        or ("field", name) in changed
        or any(("constants", constant) in changed for constant in constants_in(table))
    }
    void = {data_field(name).dataset for name in with_dependants(case, stale)}
    return replace(saved, state=state, slabs={path: slab for path, slab in saved.slabs.items() if path not in void})


def _followed_files(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """The `old` [field] tables. A run may have moved to another folder, and left their files behind."""
    followed = dict(old)
    for name in old.keys() & new.keys():
        before, after = old[name]["data"], new[name]["data"]
        for key in ("file", "run") if isinstance(before, dict) and isinstance(after, dict) else ():
            if (
                key in before
                and (path := Path(after.get(key, ""))).name == Path(before[key]).name
                and not path.exists()
            ):
                followed[name] = {"data": before | {key: after[key]}}
    return followed


def _is_default(case: Case, table: str, key: str) -> bool:
    """A checkpoint lacks the keys that were added after its release, and ran with their defaults."""
    settings = getattr(case, table, None)
    return is_dataclass(settings) and any(
        field.name == key and field.default == getattr(settings, key) for field in fields(settings)
    )


def _log_changes(comm: MPI.Comm, case: Case, old: dict[str, Any], new: dict[str, Any]) -> _Keys:
    """Log and return the keys that differ between two resolved cases."""
    changed = []
    for table in {**old, **new}:
        for key in {**old.get(table, {}), **new.get(table, {})}:
            before, after = (tables.get(table, {}).get(key, "unset") for tables in (old, new))
            if before != after and not (before == "unset" and _is_default(case, table, key)):
                changed.append((table, key))
                is_unused = key in _initial_keys(case, table) and old.get(table)
                remark = " (the initial field plays no part in a restart)" if is_unused else ""
                note(comm, f"restart: {table}.{key} changed from {before} to {after}{remark}")
    return changed


def _initial_keys(case: Case, table: str) -> tuple[str, ...]:
    """Unless the case says otherwise, an inflow brings the initial phase."""
    if table == "phase" and not (case.phase and (case.phase.inflow or not case.has_inflow)):
        return ()
    return _INITIAL.get(table, ())


def _changes_equation(case: Case, old: dict[str, Any], new: dict[str, Any], changed: _Keys) -> bool:
    tables: dict[str, Any] = {"flow": case.flow, "boundary": case.boundary, "field": case.field, "phase": case.phase}
    for table in _INITIAL:
        tables[table] = tables[table] and replace(tables[table], **dict.fromkeys(_initial_keys(case, table)))
    if case.is_coupled:
        tables["tracer"] = case.tracer
    constants = constants_in(tables)
    # The first table that takes an edge has it, so the order of the boundary's tables counts too.
    return list(old.get("boundary", {})) != list(new.get("boundary", {})) or any(
        key in constants if table == "constants" else table in tables and key not in _initial_keys(case, table)
        for table, key in changed
    )


def warn_of_lost_functions(comm: MPI.Comm, case: Case, old: dict[str, Any]) -> None:
    """Those that the `old` case of a checkpoint had."""

    def functions(tables: dict[str, Any]) -> dict[str, str]:
        sources = {f"tracer.{name}.source": table.get("source") for name, table in tables.get("tracer", {}).items()}
        values = {"flow.force": tables["flow"].get("force"), **sources}
        return {key: value["python"] for key, value in values.items() if isinstance(value, dict)}

    for key, function in functions(old).items():
        if key not in functions(case_to_mapping(case)):
            warn(
                comm,
                f"restart: so far {key} was the Python {function}, which a checkpoint cannot hold, and the run now "
                "goes on without it; to keep it, restart from the script that gave it",
            )
