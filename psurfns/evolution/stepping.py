"""A flow on a partitioned mesh, advanced one step at a time. It knows nothing of files."""

import time as wall
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from mpi4py import MPI

from psurfns.case import Case
from psurfns.dec.geometry import Geometry
from psurfns.dec.sampling import Sampler
from psurfns.errors import NOT_FINITE, ComputationError
from psurfns.evolution.budget import BudgetWatch
from psurfns.evolution.clock import Clock
from psurfns.evolution.diagnostics import History, Meter
from psurfns.evolution.feeding import FeedingGuard
from psurfns.evolution.jumps import Jumps
from psurfns.evolution.outflows import OutflowWatch
from psurfns.evolution.posing import pose_problem
from psurfns.evolution.probes import Probes
from psurfns.evolution.resolution import ResolutionWatch
from psurfns.evolution.steadiness import Steadiness
from psurfns.evolution.tracers import Tracers
from psurfns.mesh.prepared import PreparedMesh
from psurfns.parallel.entities import Entities
from psurfns.parallel.patch import distribute
from psurfns.physics.initial_fields import initial_velocity
from psurfns.physics.wall_noise import wall_noise_of
from psurfns.schemes import SCHEMES
from psurfns.support.arrays import Array
from psurfns.support.journal import Journal
from psurfns.support.memory import return_free_memory
from psurfns.support.timing import Timings

# Unless the boundary's values are new, a stored flow misses them by at most so many times solver.rtol, or this share.
_BOUNDARY_SLACK, _LEAST_BOUNDARY_CHANGE = 100, 1e-5


@dataclass(frozen=True)
class Snapshot:
    """All that is needed to go on from a step, on any number of ranks."""

    clock: Clock
    state: dict[str, Array]  # slabs, by `edges/NAME` and `vertices/NAME`
    history: dict[str, Array]  # whole on rank 0, empty elsewhere
    probes: dict[str, Array] = field(default_factory=dict)  # likewise, but read on every rank
    tracers: dict[str, Array] = field(default_factory=dict)  # slabs, by name
    regulators: dict[str, dict[str, float]] = field(default_factory=dict)  # the states of regulated sources
    journal: Journal = field(default_factory=Journal)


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
        self.case, self.comm, self.timings, self.journal = case, comm, timings, journal
        if saved:
            journal.continue_from(saved.journal)
        self.clock = replace(saved.clock) if saved else Clock()
        self.history = History(comm, saved.history if saved else None)
        with timings.set_up("partition"):
            self.patch = distribute(comm, mesh)
        with timings.set_up("operators"), np.errstate(over="ignore", invalid="ignore"):
            self._build(saved)
            return_free_memory()
            self._balance = self.scheme.balance(self.clock.time)
            self.latest = self._meter(self.scheme, self._balance, self.clock.time)
            self.latest |= self.tracers.diagnostics(self.tracers.values)
            self._resolution = ResolutionWatch(self.geometry, self.scheme.velocity)
            self._outflows = OutflowWatch(case, self.problem) if self.problem.equation.outflow else None
        self._steadiness, self._feeding = Steadiness(case, self.problem.equation), FeedingGuard(self.scheme)
        self._jumps = Jumps(case, self.scheme)
        self.is_steady = self._steadiness.is_reached(self.clock, self._balance.energy)
        self._courant_rate = self.latest["courant"]
        self._budget = BudgetWatch(comm, self.history, self._balance, case, self.clock)
        self._complete(iterations=0, seconds=0.0)
        if not saved:
            self.history.append(self.latest)
        self.probes = Probes(
            self.patch, case.output.probes or (), self.history.columns()["time"], saved.probes if saved else {}
        )
        self.probes.record(self.clock.step, self.clock.time, self._probe(self.clock.time, self.tracers.values))

    def _build(self, saved: Snapshot | None) -> None:
        case, patch, scheme = self.case, self.patch, SCHEMES[self.case.solver.scheme]
        self.geometry = Geometry(patch)
        sampler = Sampler(patch)
        self.problem = problem = pose_problem(case, self.geometry, sampler, self.clock.time, self.timings)
        self.poisson, self._reconstruction = problem.poisson, problem.reconstruction
        impose = partial(problem.equation.project, time=self.clock.time)
        velocity = None if saved else initial_velocity(case.flow, sampler, self.poisson, impose)
        self._meter = Meter(problem, sampler)
        sampler.forget()
        self._wall_noise = wall_noise_of(problem.equation, problem.reconstruction, case.flow.viscosity, self.timings)

        self.scheme = scheme(problem)
        for source in problem.equation.regulated:  # some schemes ask for the sources as they start
            source.resume(self.clock.time, saved.regulators.get(source.name) if saved else None)
        if saved:
            state = {name: self._entities(name).selection.fetch(slab) for name, slab in saved.state.items()}
            if set(state) == set(scheme.state_names) and self._obeys_boundary(state["edges/velocity"]):
                self.scheme.restore(state)
            else:  # the scheme has other unknowns, or the boundary other values, so only the flow is left to start from
                velocity, self.clock.last_step = self.poisson.project(state["edges/velocity"]), 0.0
        if velocity is not None:
            if patch.facts.boundary_edges:
                velocity = impose(velocity)
            self.scheme.start(velocity, self.clock.time)
        self.tracers = Tracers(case, problem.equation, self.clock.time, saved.tracers if saved else None)

    def _obeys_boundary(self, velocity: Array) -> bool:
        """As well as the linear solver leaves it."""
        if not self.problem.equation.conditions:
            return True
        change = self.problem.equation.project(velocity, self.clock.time) - velocity
        tolerance = max(_BOUNDARY_SLACK * self.case.solver.rtol, _LEAST_BOUNDARY_CHANGE)
        return self.geometry.inner(change, change) <= tolerance**2 * self.geometry.inner(velocity, velocity)

    def _entities(self, name: str) -> Entities:
        return self.patch.edges if name.startswith("edges/") else self.patch.vertices

    @property
    def finished(self) -> bool:
        return self.is_steady or self.clock.reached(self.case.time.end)

    def _pace(self) -> float:
        """The Courant number of a step of length 1, raised so that an adaptive step follows the sources too."""
        limit, sources = self.case.time.cfl or 0.0, self.problem.equation.regulated
        return max([self._courant_rate, *(limit / source.longest_step for source in sources)])

    def step(self, until: float | None = None) -> None:
        """Take one step, not across `until` or the case's end. If it fails, flow and tracers stay as they were."""
        settings = self.case.time if until is None else replace(self.case.time, end=until)
        started, clock, before = wall.perf_counter(), replace(self.clock), self.scheme.state()
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                time, step = clock.plan(settings, self.case.output.fields_every, self._pace())
                report, stretches, has_jumped = self._jumps.advance(clock, time, step, self._balance)
                with self.timings.phase("diagnostics"):
                    measured = self._meter(self.scheme, report.balance, time)
                if not np.isfinite(list(measured.values())).all():
                    raise ComputationError(NOT_FINITE)
                self._feeding.check(report.balance, time)
                with self.timings.phase("tracers") if self.tracers.values else nullcontext():
                    tracers = self.tracers.values
                    for stretch in stretches:
                        tracers = self.tracers.advanced(tracers, *stretch)
                with self.timings.phase("diagnostics"):
                    measured |= self.tracers.diagnostics(tracers)
                    probed = self._probe(time, tracers)
        except BaseException as error:
            self.scheme.restore(before)
            if isinstance(error, ComputationError):
                raise ComputationError(f"step {clock.step + 1}, from t = {clock.time:.6g}: {error}") from None
            raise
        self.tracers.values = tracers
        for source in self.problem.equation.regulated:
            source.observe(self.scheme.velocity, time)
        clock.tick(time, step)
        self._steadiness.measure(clock, before["edges/velocity"], self.scheme.velocity, report.balance.energy)
        self.clock, self.latest, self._courant_rate = clock, measured, measured["courant"]
        self._budget.add(self._balance, report, step)
        if has_jumped:
            self._budget.start_afresh(clock.step, report.balance.energy)
        self._balance = report.balance
        self._complete(report.iterations, wall.perf_counter() - started)
        self.history.append(self.latest)
        self.probes.record(clock.step, time, probed)
        self.is_steady = self._steadiness.check(clock, report.balance.energy)
        self._budget.check(clock, clock.reached(self.case.time.end) and not self.is_steady)
        self._resolution.check(self.scheme.velocity, clock, self.finished)
        if self._outflows:
            self._outflows.check(self.scheme.velocity, clock, measured["max_speed"], self.finished)

    def _complete(self, iterations: int, seconds: float) -> None:
        clock = self.clock
        self.latest |= {
            "step": clock.step,
            "time": clock.time,
            "time_step": clock.last_step,
            "courant": self._courant_rate * clock.last_step,
            "numerical_loss": self._budget.loss,
            "iterations": iterations,
            "step_seconds": seconds,
        }

    def _probe(self, time: float, tracers: dict[str, Array]) -> dict[str, Array]:
        return self.probes.measure(self._vertex_fields(time) | tracers) if self.probes.are_active else {}

    def _vertex_fields(self, time: float) -> dict[str, Array]:
        scheme = self.scheme
        local, vorticity = self.problem.equation.flow_of(scheme.velocity).form, scheme.vorticity()
        vectors = self._vertex_velocity(time)
        pressure = scheme.pressure(time, vectors)
        vorticity = self._reconstruction.vorticity(local) if vorticity is None else vorticity
        if noise := self._wall_noise:
            pressure, vorticity = noise.clean_pressure(vectors, pressure), noise.clean_vorticity(vectors, vorticity)
        return {"velocity": vectors, "pressure": pressure, "vorticity": vorticity}

    def _vertex_velocity(self, time: float) -> Array:
        fitted = self._reconstruction.velocity(self.problem.equation.flow_of(self.scheme.velocity).form)
        return self.problem.equation.vertex_velocity(fitted, time)

    def boundary_profiles(self) -> dict[str, Array]:
        """For each part of the boundary, the whole table of `PROFILE_COLUMNS` along it, on every rank."""
        meter, time = self._meter.boundary, self.clock.time
        return meter.profiles(self.scheme, self._vertex_velocity(time), time, self._wall_noise) if meter else {}

    def fields(self) -> dict[str, Array]:
        """Slabs of the fields on the vertices, and of the 1-form on the edges."""
        patch, owned = self.patch, self._vertex_fields(self.clock.time) | self.tracers.values
        slabs = {name: patch.vertices.selection.store(values) for name, values in owned.items()}
        return slabs | {"one_form": patch.edges.selection.store(self.scheme.velocity)}

    def snapshot(self) -> Snapshot:
        state = {name: self._entities(name).selection.store(values) for name, values in self.scheme.state().items()}
        tracers = {name: self.patch.vertices.selection.store(values) for name, values in self.tracers.values.items()}
        regulators = {source.name: source.state() for source in self.problem.equation.regulated}
        history, probes = self.history.columns(), self.probes.columns()
        return Snapshot(replace(self.clock), state, history, probes, tracers, regulators, self.journal)
