"""The motion of the phase, ∂c/∂t + v · grad c = M div grad μ.

A step is BDF2 in the flow's extrapolation. Its nonlinear equation is solved by a few corrections with one fixed
operator, from the straight line through the last two levels. No limiter acts, so that the work of the capillary force
is exactly what carrying takes from the line energy.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from psurfns.case.tables.phase import PHASE, Mixture, PhaseSettings
from psurfns.case.tables.time import DEFAULT_TOLERANCE
from psurfns.dec.geometry import Geometry
from psurfns.dec.vertex_values import scalar_values
from psurfns.errors import InputError
from psurfns.parallel.collective import total, warn
from psurfns.parallel.slabs import slab_of
from psurfns.physics.equation import Equation
from psurfns.physics.phase.domains import CoarseEdges, count_domains, refuse_thin_interface
from psurfns.physics.phase.free_energy import FreeEnergy
from psurfns.physics.phase.inflow import inflow_rate
from psurfns.physics.phase.relaxation import Relaxation
from psurfns.physics.prognostic import Leader, Stretch
from psurfns.physics.state import ESTIMATES, LARGEST_STEP_RATIO, PHASE_FIELD, POTENTIAL_FIELD, Field, State
from psurfns.physics.vertex_fields import squared_slope
from psurfns.solvers.smoothing import KEPT_SOLVERS
from psurfns.support.arrays import Array
from psurfns.support.recent import Recent

# The divided differences of the last two levels, and of the last three.
_SLOPE, _BEND = (Field(f"{name}_difference_of_phase", "vertices", ESTIMATES) for name in ("first", "second"))
_LARGEST_PHASE = 1.5  # of a start
_NOTABLE_OVERSHOOT = 1.25  # beside a curved interface it passes ±1 too, but by less
_LEAST_CORRECTIONS, _MOST_CORRECTIONS = 3, 6  # two would leave more than the error of BDF2 itself
_DEFECT_SHARE = 0.1  # of the tolerance, that they should leave
_SLOWEST_CONVERGENCE = 0.9  # the ratio of two corrections is taken to be at most this
_STEPS_PER_LOOK = 10  # at where the interface lies, and at its overshoot


class _Levels(NamedTuple):
    span: float = 0.0  # the time from the first of the last three to the last


class CahnHilliard(Leader):
    group, kept = PHASE_FIELD.group, (POTENTIAL_FIELD, _SLOPE, _BEND)

    def __init__(self, tables: Mapping[str, PhaseSettings], equation: Equation) -> None:
        super().__init__(tables, equation)
        self._settings = settings = tables[PHASE]
        self._geometry = geometry = equation.geometry
        refuse_thin_interface(settings.width, geometry.patch.facts)
        self._energy, self._coarse = FreeEnergy(settings, geometry), CoarseEdges(geometry, settings.width)
        self._area, self.drivers = self._energy.area, (settings.inflow,) if settings.inflow else ()
        self._relaxations: Recent[Relaxation] = Recent(KEPT_SOLVERS)
        self._is_closed: Array | bool = True  # of each component: whether no fluid enters or leaves it
        if conditions := equation.conditions:
            crossed = conditions.crossed[: geometry.edges.owned].astype(float)
            self._is_closed = geometry.patch.sum_by_component(geometry.edge_component, crossed) == 0

    @staticmethod
    def initial(name: str, settings: PhaseSettings, geometry: Geometry) -> Array:
        start, vertices = settings.initial, geometry.vertices
        if isinstance(start, Mixture):
            rows = slab_of(vertices.count, geometry.comm)
            bits = np.random.PCG64(start.seed).advance(rows.start).random_raw(rows.stop - rows.start)
            phase = start.mean + start.noise * geometry.without_mean(vertices.selection.fetch((bits >> 11) / 2**52 - 1))
        else:
            phase = scalar_values(geometry.patch, start, name, monotone=True)
        if (largest := geometry.largest(abs(phase))) > _LARGEST_PHASE:
            raise InputError(
                f"the phase reaches ±{largest:.3g}, but the two phases are −1 and +1; scale its start to that range"
            )
        return phase

    def imposed(self, state: State) -> State:
        return state.with_fields({POTENTIAL_FIELD: self._energy.potential(state.fields[PHASE_FIELD])})

    def _relaxation(self, step: float) -> Relaxation:
        rounded = float(f"{step:.9g}")  # so that round-off in a length calls for no new factors
        method, spread = self.equation.poisson.method, self._settings.mobility * rounded / 1.5
        return self._relaxations.get(rounded, lambda: Relaxation(self._geometry, method, self._energy, spread))

    def _carrying(self, phase: Array, form: Array) -> Array:
        """v · grad c on the owned vertices, from a local u."""
        geometry = self._geometry
        products = geometry.gradient(geometry.vertices.with_ghosts(phase))
        products *= form
        products *= geometry.weight
        return geometry.spoke_sums(products) / (2 * self._area)

    def _rate(self, phase: Array, form: Array, time: float) -> Array:
        """∂c/∂t."""
        settings, energy, conditions = self._settings, self._energy, self.equation.conditions
        rate = -settings.mobility * energy.bending(energy.potential(phase)) - self._carrying(phase, form)
        return rate + inflow_rate(settings, conditions, phase, time) if conditions else rate

    def lead(self, state: State, stretch: Stretch) -> tuple[State, float]:
        geometry, old, step, last = self._geometry, state.fields[PHASE_FIELD], stretch.length, state.clock.last_step
        builds_on = _SLOPE in state.fields and step <= LARGEST_STEP_RATIO * last
        # The formula's ∂c/∂t is slope + α (c − guess).
        slope, span = (state.fields[_SLOPE], step + last) if builds_on else (0 * old, step)
        guess, alpha = old + step * slope, 1 / step + builds_on / span
        relax, form = self._relaxation(step), geometry.edges.with_ghosts(stretch.forms[1])

        def correction(surprise: Array) -> Array:
            return relax((self._rate(guess + surprise, form, stretch.end) - slope) / alpha - surprise)

        first = correction(0 * old)
        surprise, defect = self._converged(correction, first, self._geometry.vertex_norm(old))

        if builds_on:  # the error is τ² (τ + τ')² / (2τ + τ') times the third divided difference
            bend, reach = surprise / (step * span), step + state.recall(PHASE, _Levels(last)).span
            error = step * span / (alpha * reach) * self._geometry.vertex_norm(bend - state.fields[_BEND])
        else:  # that of implicit Euler is half its difference from explicit Euler, which is itself stiff
            bend = (relax(surprise) - first) / (2 * step**2)
            error = step**2 * self._geometry.vertex_norm(bend)
        change = geometry.without_mean(step * slope + surprise, self._is_closed)
        new = old + change
        fields = {PHASE_FIELD: new, POTENTIAL_FIELD: self._energy.potential(new), _SLOPE: change / step, _BEND: bend}
        return state.with_fields(fields).keeping(PHASE, _Levels(span)), error + defect

    def _converged(self, correction: Callable[[Array], Array], values: Array, size: float) -> tuple[Array, float]:
        """The `values` after further corrections, and the estimated norm of what all later ones would add."""
        latest, allowed = (
            self._geometry.vertex_norm(values),
            _DEFECT_SHARE * (self.equation.tolerance or DEFAULT_TOLERANCE) * size,
        )
        for done in range(2, _MOST_CORRECTIONS + 1):
            values = values + (change := correction(values))
            before, latest = latest, self._geometry.vertex_norm(change)
            ratio = min(latest / before, _SLOWEST_CONVERGENCE) if before else 0.0
            if not (defect := latest * ratio / (1 - ratio)) > allowed and done >= _LEAST_CORRECTIONS:
                break
        return values, defect

    def lag(self, state: State, surprise: Array, length: float) -> float:
        form = self._geometry.edges.with_ghosts(surprise)
        return length / 1.5 * self._geometry.vertex_norm(self._carrying(state.fields[PHASE_FIELD], form))

    def rate(self, state: State) -> float:
        """The shortest capillary waves are about as long as the interface is wide. They swing at a frequency N, or
        decay at N² over the rate of damping. And carrying is explicit, unless the phase's relaxation outruns it."""
        equation, geometry, energy = self.equation, self._geometry, self._energy
        wave = 1 / self._settings.width**2
        squares = energy.stiffness / equation.density * wave * squared_slope(geometry, state.fields[PHASE_FIELD])
        damping = equation.damping_rate(wave) + wave * equation.further_viscosity(state)
        # Creeping flow is extrapolated by a line, which stays stable for twice as long as a parabola.
        slowing = np.maximum(np.sqrt(squares), 2 * damping) if equation.has_inertia else 4 * damping
        waves = np.divide(squares, slowing, out=0 * squares, where=slowing > 0)

        crossing = geometry.spoke_sums(geometry.weight * abs(equation.flow_of(state.velocity).form)) / (2 * self._area)
        relaxing = self._settings.mobility * energy.stiffness * (geometry.spoke_sums(geometry.weight) / self._area) ** 2
        return geometry.largest(np.maximum(waves, crossing / 2 * np.cbrt(np.minimum(crossing / relaxing, 1))))

    def _check_overshoot(self, state: State) -> None:
        """Carrying has no limiter, and only the mobility smooths what the mesh cannot hold."""
        phase = state.fields[PHASE_FIELD]
        largest = self._geometry.largest(abs(phase) * (phase * state.fields[_SLOPE] > 0))  # a start may fall from there
        if largest > _NOTABLE_OVERSHOOT:
            warn(
                self._geometry.comm,
                f"by t = {state.time:.6g} the phase has risen to ±{largest:.3g}, since the flow distorts the interface "
                "faster than it can recover; raise phase.mobility, or refine the mesh"
                + ". And keep phase.inflow between −1 and +1"
                * bool(self._settings.inflow),
                topic="overshoot",
            )

    def diagnostics(self, state: State) -> dict[str, float]:
        phase = state.fields[PHASE_FIELD]
        if not state.clock.step % _STEPS_PER_LOOK:
            self._coarse.check(phase, state.time)
            if _SLOPE in state.fields:
                self._check_overshoot(state)
        whole = float(total(self._geometry.comm, self._area @ phase))
        return {"phase_total": whole, "domains": count_domains(self._geometry, phase)}
