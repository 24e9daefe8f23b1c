"""A flow on a partitioned mesh, advanced one step at a time. It knows nothing of files."""

import math
import time as wall
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from mpi4py import MPI

from psurfns.case import Case, FlowSettings
from psurfns.dec.geometry import Geometry
from psurfns.errors import NOT_FINITE, ComputationError
from psurfns.evolution.diagnostics import History, Meter
from psurfns.evolution.feeding import check_feeding
from psurfns.evolution.ladder import crosses
from psurfns.evolution.outflows import OutflowWatch
from psurfns.evolution.posing import pose_equation
from psurfns.evolution.probes import Probes
from psurfns.evolution.resolution import check_resolution, with_initial_share
from psurfns.evolution.snapshot import Moment, Snapshot, further_fields, remembered
from psurfns.evolution.steadiness import Steadiness
from psurfns.evolution.step_watch import StepWatch, budget_of, with_fresh_start
from psurfns.evolution.stepper import Step, Stepper, first_steps
from psurfns.mesh.prepared import PreparedMesh
from psurfns.parallel.patch import distribute
from psurfns.parallel.slabs import gather
from psurfns.physics.equation import Balance
from psurfns.physics.initial_fields import initial_velocity
from psurfns.physics.named_data import data_field, load_data
from psurfns.physics.prognostic import kinds_of
from psurfns.physics.state import VELOCITY, Clock, Field, State
from psurfns.physics.wall_noise import wall_noise_of
from psurfns.schemes import scheme_of
from psurfns.support.arrays import Array
from psurfns.support.journal import Journal
from psurfns.support.timing import Timings

# Unless the boundary's values are new, a stored flow misses them by at most so many times solver.rtol, or this share.
_BOUNDARY_SLACK, _LEAST_BOUNDARY_CHANGE = 100, 1e-5
_NOISE = 1e-10  # of what the force would give in a step
# Of the stored energy. A flow with less makes no vortices of its own, and mirrors the noise that phases may start from.
_LEAST_INERTIAL_SHARE = 1e-3
_FEW_VERTICES = 20_000  # on a rank; they take less memory than its libraries do
_STEPS_PER_LOOK = 10  # of the costlier watches, which also look whenever fields are due


class Evolution:
    """Construction and all methods are collective. The caller has the `journal` listen to them."""

    def __init__(
        self,
        case: Case,
        comm: MPI.Comm,
        mesh: PreparedMesh,
        timings: Timings,
        journal: Journal,
        saved: Snapshot | None = None,
    ) -> None:
        self.case, self.comm, self.timings = case, comm, timings
        if saved:
            journal.continue_from(saved.state.journal)
        self.history = History(comm, saved.history if saved else None)
        timings.spares_memory = mesh.facts.vertices > _FEW_VERTICES * comm.size
        with timings.set_up("partition"):
            self.patch = distribute(comm, mesh)
        with timings.set_up("operators"), np.errstate(over="ignore", invalid="ignore"):
            state = self._build(replace(saved.state if saved else State(Clock(), {}), journal=journal), saved)
            timings.spare_memory()
            self._balance = self.scheme.balance(state)
            if not state.clock.last_step:
                state = with_fresh_start(state, self._balance.stored)
            self.state = with_initial_share(self.geometry, state)
            self._record(Step(self.state, self._balance), self._measure(self.state, self._balance), 0.0)
            self._outflows = OutflowWatch(self.equation) if self.equation.outflow else None
        self._stepper = Stepper(case, self.scheme, self._moving)
        self._step_watch = StepWatch(comm, case, self.scheme.first_order is not None)
        if not saved:
            self.history.append(self.latest)
        self._take_up(saved.probes if saved else {})

    def _take_up(self, probed: Mapping[str, Array]) -> None:
        """Begin to watch and to probe a state that no step of this object has led to."""
        self._steadiness = Steadiness(self.case, self.equation)
        self.is_steady = self._steadiness.is_reached(self.state, self._balance.energy)
        self.probes = Probes(self.patch, self.case.output.probes or (), self.history.columns()["time"], probed)
        self.probes.record(self.clock.step, self.clock.time, self._probe(self.state))

    def _build(self, state: State, saved: Snapshot | None) -> State:
        """Set up the equation and the scheme, and return the state with its fields."""
        case, patch, scheme = self.case, self.patch, scheme_of(self.case)
        self.geometry = Geometry(patch)
        data = load_data(case, patch, saved.owned(patch, map(data_field, case.field)) if saved else {})
        state = state.with_fields(further_fields(case, self.geometry, saved) | data)
        self.equation = equation = pose_equation(case, self.geometry, state, self.timings)
        self.poisson, stored = equation.poisson, saved.owned(patch, scheme.fields) if saved else {}
        goes_on = saved and saved.has_unknowns(scheme.fields) and self._obeys_boundary(stored[VELOCITY], state.time)
        if goes_on:
            state = state.with_fields(stored)
        else:  # of a run with other unknowns, or other values on the boundary, only the flow is left
            unused = None if equation.has_inertia else np.zeros(patch.edges.owned)
            velocity = self.first_flow(case.flow, state.time, stored.get(VELOCITY, unused))
            state = state.with_fields({VELOCITY: velocity}).with_clock(last_step=0.0)
        del stored
        self._meter = Meter(equation)
        equation.sampler.forget()
        self._wall_noise = wall_noise_of(equation, self.timings)

        self._moving = [kind(tables, equation) for kind, tables in kinds_of(case)]
        if saved:
            state = state.with_fields(remembered(patch, self._moving, saved, equation.reads))
        for each in self._moving:
            each.begin(state := each.imposed(state))
        ever_written = {**state.numbers.get("written", {}), **dict.fromkeys(state.written, 1)}
        state = replace(state, numbers={**state.numbers, "written": ever_written})
        for term in equation.terms:
            state = term.start(state)
        state, step = first_steps(case, equation, state, scheme.first_order or 1)
        if equation.conditions and case.time.allowed_error:
            equation.conditions.step = step
        self.scheme = scheme(case, equation, step, self.timings)
        return state if goes_on and (equation.has_inertia or state.clock.last_step) else self.scheme.start(state)

    def first_flow(self, flow: FlowSettings, time: float, stored: Array | None = None) -> Array:
        """The start that these settings give, or the nearest flow to a `stored` one."""
        impose = partial(self.equation.project, time=time)
        if stored is None:
            velocity = initial_velocity(flow, self.equation.sampler, self.poisson, impose)
        else:
            velocity = self.poisson.project(stored)
        return impose(velocity) if self.patch.facts.boundary_edges else velocity

    def _obeys_boundary(self, velocity: Array, time: float) -> bool:
        """As well as the linear solver leaves it."""
        if not self.equation.conditions:
            return True
        tolerance = max(_BOUNDARY_SLACK * self.case.solver.rtol, _LEAST_BOUNDARY_CHANGE)
        change = self.equation.project(velocity, time) - velocity
        return self.geometry.norm(change) <= tolerance * self.geometry.norm(velocity)

    @property
    def clock(self) -> Clock:
        return self.state.clock

    @property
    def finished(self) -> bool:
        return self.is_steady or self.clock.reached(self.case.time.last_time)

    def step(self, until: float | None = None) -> None:
        """Take one step, not across `until` or the case's end. If it fails, the state stays as it was."""
        started, old, before = wall.perf_counter(), self.state, self._balance
        end = self.case.time.last_time if until is None else until
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                step = self._stepper.step(old, before, math.inf if old.clock.reached(end) else end, self._courant_rate)
                with self.timings.phase("diagnostics"):
                    measured = self._measure(step.state, step.balance)
                    if not np.isfinite(list(measured.values())).all():
                        raise ComputationError(NOT_FINITE)
                    check_feeding(self.scheme, step.state, step.balance)
                    probed = self._probe(step.state)
        except ComputationError as error:
            raise ComputationError(f"step {old.clock.step + 1}, from t = {old.time:.6g}: {error}") from None
        state = self._steadiness.measure(old, self._step_watch.record(step.state, before, step), step)
        self.state, self._balance = state, step.balance
        self._record(step, measured, wall.perf_counter() - started)
        self.history.append(self.latest)
        self.probes.record(state.clock.step, state.time, probed)
        self._watch(old.time, step)

    def _watch(self, time_before: float, step: Step) -> None:
        state = self.state
        self.is_steady = self._steadiness.check(state, step.balance.energy)
        self._step_watch.check(state, step, self.finished and not self.is_steady)
        is_output_time = crosses(time_before, state.time, self.case.output.fields_every)
        if self.finished or is_output_time or not state.clock.step % _STEPS_PER_LOOK:
            is_noise = self.geometry.norm(state.velocity) < _NOISE * self.equation.forced_size(state, step.length)
            if not is_noise and step.balance.inertial_share > _LEAST_INERTIAL_SHARE:
                check_resolution(self.geometry, state)
            if self._outflows:
                self._outflows.check(state, self.latest["max_speed"])

    def _measure(self, state: State, balance: Balance) -> dict[str, float]:
        measured = self._meter(self.scheme, state, balance)
        for each in self._moving:
            measured |= each.diagnostics(state)
        return measured

    def _record(self, step: Step, measured: dict[str, float], seconds: float) -> None:
        """Make `latest` the row of diagnostics for the present state."""
        self._courant_rate = measured["courant"]
        self.latest = measured | {
            "step": self.clock.step,
            "time": self.clock.time,
            "time_step": step.length,
            "courant": self._courant_rate * step.length,
            "numerical_loss": self.equation.density * budget_of(self.state).loss,
            **({"time_error": step.error} if self.scheme.first_order else {}),
            "iterations": step.iterations,
            "step_seconds": seconds,
        }

    def _probe(self, state: State) -> dict[str, Array]:
        return self.probes.measure(self._vertex_fields(state)) if self.probes.are_active else {}

    def _vertex_fields(self, state: State) -> dict[str, Array]:
        vectors = self.equation.vertex_velocity(state)
        pressure, vorticity = self.scheme.pressure(state, vectors), self.scheme.vorticity(state)
        if noise := self._wall_noise:
            contrast = 1 + self.equation.further_viscosity(state) / self.equation.viscosity
            pressure = noise.clean_pressure(vectors, pressure, contrast)
            vorticity = noise.clean_vorticity(vectors, vorticity)
        velocity, pressure = self.equation.fields.without_noise(state, vectors), self.equation.density * pressure
        return {"velocity": velocity, "pressure": pressure, "vorticity": vorticity, **state.written}

    def boundary_profiles(self) -> dict[str, Array]:
        """For each part of the boundary, the whole table of `PROFILE_COLUMNS` along it, on every rank."""
        meter, state = self._meter.boundary, self.state
        return (
            meter.profiles(self.scheme, state, self.equation.vertex_velocity(state), self._wall_noise) if meter else {}
        )

    def fields(self) -> dict[str, Array]:
        """Slabs of the fields on the vertices, and of the 1-form on the edges."""
        patch = self.patch
        slabs = {
            name: patch.vertices.selection.store(values) for name, values in self._vertex_fields(self.state).items()
        }
        return slabs | {"one_form": patch.edges.selection.store(self.state.velocity)}

    def snapshot(self) -> Snapshot:
        return Snapshot.of(self.state, self.patch, self.history.columns(), self.probes.columns())

    def moment(self) -> Moment:
        return Moment(self.snapshot(), tuple(self.state.fields), self._balance, dict(self.latest), self._courant_rate)

    def go_back(self, moment: Moment) -> None:
        """To a moment of this same case, which it takes over. The solvers stay as they are, guesses and all."""
        saved, journal = moment.snapshot, self.state.journal
        vars(journal).update(vars(saved.state.journal))
        self.state = replace(saved.state, fields=saved.owned(self.patch, moment.fields), journal=journal)
        self._balance, self.latest, self._courant_rate = moment.balance, dict(moment.latest), moment.courant_rate
        self.history = History(self.comm, saved.history)
        self._take_up({name: gather(self.comm, column) for name, column in saved.probes.items()})

    def replace_fields(self, fields: Mapping[Field, Array]) -> None:
        """The last rows of the records then tell of the new fields. If it fails, nothing has changed."""
        state = self.state.with_fields(fields).with_clock(unsteadiness=None)
        for each in self._moving:
            state = each.imposed(state)
        for term in (term for term in self.equation.terms if term.changing(state)):
            term.observe(state)  # it refuses a coefficient of the wrong sign
        is_fresh = VELOCITY in fields or self.case.is_coupled  # the step before is nothing to build on
        if VELOCITY in fields:
            state = with_initial_share(self.geometry, state, anew=True)
        if is_fresh:
            order = self.scheme.first_order or 1
            state = self.scheme.start(first_steps(self.case, self.equation, state.with_clock(last_step=0.0), order)[0])
        balance = self.scheme.balance(state)
        measured, probed = self._measure(state, balance), self._probe(state)
        self.state, self._balance = with_fresh_start(state, balance.stored) if is_fresh else state, balance
        self._courant_rate, self.is_steady = measured["courant"], False
        self.latest |= measured | {"courant": self._courant_rate * self.latest["time_step"]}
        self.history = History(self.comm, {name: column[:-1] for name, column in self.history.columns().items()})
        self.history.append(self.latest)
        self.probes.record(state.clock.step, state.time, probed, overwrites=True)
