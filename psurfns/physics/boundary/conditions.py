"""What the boundary prescribes: the velocity along its edges, the flux through them, and where p is given.

| type      | u on the edge | flux through it                        |
| no-slip   | given         | none                                   |
| free-slip | free          | none                                   |
| inflow    | given         | given, for each half of the edge       |
| outflow   | 0             | free, with p given at its ends instead |
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from psurfns.case.tables.boundary import FREE_SLIP, INFLOW, NO_SLIP, OUTFLOW, BoundarySettings
from psurfns.dec.geometry import Geometry
from psurfns.dec.rim import Rim
from psurfns.dec.sampling import evaluate
from psurfns.dec.vertex_values import warn_of_compass_on_plane
from psurfns.errors import InputError
from psurfns.expressions import Expression
from psurfns.mesh.measures import dot, norm
from psurfns.parallel.collective import collective_errors, report_adjustment
from psurfns.parallel.slabs import gather
from psurfns.physics.boundary.parts import assign_parts, title_of
from psurfns.solvers.stokes import Prescribed
from psurfns.support.arrays import Array
from psurfns.support.links import linked_groups
from psurfns.support.recent import Recent

# A wall's velocity may point across it by this share of the wall's top speed, and by the angle between its edges.
_CROSSING_SHARE, _LARGEST_ANGLE = 0.02, 0.4
# Without an outflow, inflows must balance to this share of their sum, which allows for the error of the mesh.
# What remains is evened out over them.
_IMBALANCE_SHARE = 0.02
_NOTABLE_IMBALANCE, _LARGE_IMBALANCE = 1e-6, 2e-3  # above which that is reported, and warned of
_ROUGH_TURN = np.radians(12)  # a wall that turns by more at a vertex has no curvature that can be trusted
_STRAIGHT = 1e-6  # radians
HAIR = 1e-10  # of an edge
_TIMES_CHECKED = 8  # before the run, so that a bad formula is found at once
_DIFFERENCE_SHARE = 1e-4  # of a step, over which the rate of change is taken
_LEAST_JUMP = 1e-6  # of the largest value
_TIMES_KEPT = 5  # as many as a rate of change may take


@dataclass(frozen=True)
class RimValues:
    """On the edges of the rim, at one time."""

    along: Array  # u, in the mesh's own direction
    out_at_tails: Array  # the flux out through the half at each end
    out_at_heads: Array


class Conditions:
    """Construction and all methods are collective."""

    def __init__(
        self, geometry: Geometry, tables: Mapping[str, BoundarySettings], step: float, start: float, end: float
    ) -> None:
        """The run goes from `start` to `end`. Where its steps vary, the stepper keeps `step` up to date."""
        self.geometry, self.tables, self.rim = geometry, tables, Rim(geometry)
        rim, patch = self.rim, geometry.patch
        self.part = assign_parts(rim, tables)
        self.kind = np.array([table.type for table in tables.values()])[self.part]
        self.fixed = rim.on_edges(self.kind != FREE_SLIP)  # of the local edges: u is given
        self.has_velocity = np.isin(self.kind, (NO_SLIP, INFLOW))  # of the rim's edges
        self.crossed = rim.on_edges(np.isin(self.kind, (INFLOW, OUTFLOW)))
        self.at_outflow = rim.sum_over_ends(*[self.kind == OUTFLOW] * 2) > 0  # of the local vertices
        self._component = patch.component[rim.tails]
        self.has_outflow = self._sum_by_component(self.kind == OUTFLOW) > 0  # of each component
        self.holds_rotation = self._sum_by_component(self.kind != FREE_SLIP) > 0
        self.pinned = self.at_outflow | (patch.anchors & ~self.has_outflow[patch.component])  # q is not solved for

        self._moving = {place: table.velocity for place, table in enumerate(tables.values()) if table.velocity}
        self._in_time = [
            part for velocity in self._moving.values() for each in velocity for part in each.parts_in_time()
        ]
        self.is_unsteady = bool(self._in_time)
        self.does_work = bool(self._moving) or bool(self.has_outflow.any())
        for name, table in tables.items():
            if table.velocity and len(table.velocity) == 2:
                warn_of_compass_on_plane(patch, f"boundary.{name}.velocity")
        self.step, self._end = step, end
        self._stages: Recent[tuple[float, ...]] = Recent(_TIMES_KEPT)
        self._values: Recent[RimValues] = Recent(_TIMES_KEPT)
        self._at_ends: Recent[tuple[Array, Array]] = Recent(1)
        self._rates: Recent[Prescribed] = Recent(1)
        for moment in np.linspace(start, end, _TIMES_CHECKED) if self.is_unsteady and start < end < np.inf else [start]:
            self.values(moment)

    def _sum_by_component(self, values: Array) -> Array:
        owned = self.rim.owned
        return self.geometry.patch.sum_by_component(self._component[:owned], values[:owned].astype(float))

    def velocity(self, place: float, time: float) -> Array:
        """The given velocity (n×3) at that share of the way along each edge; zero where none is given."""
        rim, points, result = self.rim, self.rim.points_at(place), np.zeros((len(self.part), 3))
        with collective_errors(self.geometry.comm):
            for index, components in self._moving.items():
                mine = self.part == index
                result[mine] = evaluate(components, points[mine], time, rim.normals[mine], rim.data_at(place, mine))
        return result

    def scalars(self, formulas: Mapping[int, Expression], share: float, time: float) -> Array:
        """At that share of the way along each edge, the formula of its part; zero where that has none."""
        rim, points, result = self.rim, self.rim.points_at(share), np.zeros(len(self.part))
        with collective_errors(self.geometry.comm):
            for index, formula in formulas.items():
                mine = self.part == index
                result[mine] = formula(points[mine], time, fields=rim.data_at(share, mine))
        return result

    def _stage(self, time: float) -> tuple[float, ...]:
        """The velocities' parts in time. What they give changes only as these do, and so not once a ramp has ended."""
        times = np.array([time])
        return self._stages.get(time, lambda: tuple(float(part.over_time(times)[0]) for part in self._in_time))

    def values(self, time: float) -> RimValues:
        return self._values.get(self._stage(time), partial(self._sample, time))

    def _sample(self, time: float) -> RimValues:
        """By Gauss's rule of two points on each half of an edge."""
        rim, offset = self.rim, 0.25 / np.sqrt(3)
        first, second = (
            (self.velocity(middle - offset, time) + self.velocity(middle + offset, time)) / 2 for middle in (0.25, 0.75)
        )
        self._refuse_crossing((first + second) / 2, time)
        at_tails, at_heads = (
            (self.kind == INFLOW) * dot(half, rim.outward) * rim.lengths / 2 for half in (first, second)
        )
        at_tails, at_heads = self._balanced(at_tails, at_heads, time)
        return RimValues(rim.signs * dot(first + second, rim.chords) / 2, at_tails, at_heads)

    def _refuse_crossing(self, velocity: Array, time: float) -> None:
        rim, geometry = self.rim, self.geometry
        turns = np.minimum(abs(geometry.boundary_turn) * ~rim.is_corner, _LARGEST_ANGLE)
        speed, across = norm(velocity), abs(dot(velocity, rim.outward))
        across = across - speed * np.maximum(turns[rim.tails], turns[rim.heads]) / 2
        for index, (name, table) in enumerate(self.tables.items()):
            if table.type == NO_SLIP and table.velocity:
                mine = self.part == index
                fastest, worst = geometry.largest(speed[mine]), geometry.largest(across[mine])
                if worst > _CROSSING_SHARE * fastest:
                    raise InputError(
                        f"{title_of(name)}: its velocity crosses the wall{self._when(time)}, at a speed of up to "
                        f'{worst:.3g}; a wall can only slide along itself. For a flow through it, use type = "{INFLOW}"'
                    )

    def _balanced(self, at_tails: Array, at_heads: Array, time: float) -> tuple[Array, Array]:
        """The fluxes, made to sum to zero on each component that has no outflow."""
        net, gross = (self._sum_by_component(f(at_tails) + f(at_heads)) for f in (np.positive, np.abs))
        share = np.divide(net, gross, out=0 * net, where=(gross > 0) & ~self.has_outflow)
        worst = abs(share).argmax()
        if abs(share[worst]) > _IMBALANCE_SHARE:
            cause = "comes in and cannot get out" if net[worst] < 0 else "goes out and cannot be replaced"
            raise InputError(
                f"the inflow boundaries do not balance{self._when(time)}: a flux of {abs(net[worst]):.3g} {cause}. "
                f'Give a part of the same surface type = "{OUTFLOW}", or make the fluxes equal'
            )
        self._report_imbalance(abs(share[worst]), time)
        return at_tails - share[self._component] * abs(at_tails), at_heads - share[self._component] * abs(at_heads)

    def _report_imbalance(self, share: float, time: float) -> None:
        """Once when it is first more than round-off, and once when it is first large."""
        if share > _NOTABLE_IMBALANCE:
            is_large = share > _LARGE_IMBALANCE
            report_adjustment(
                self.geometry.comm,
                f"the inflow boundaries do not balance{self._when(time)}, so their fluxes are evened out: each is "
                f"changed by {100 * share:.2g}%. Make them equal, or refine the mesh there",
                is_large,
                topic="large imbalance" if is_large else "imbalance",
            )

    def _when(self, time: float) -> str:
        return f" at t = {time:.6g}" if self.is_unsteady else ""

    def prescribed(self, time: float) -> Prescribed:
        """The values as the solvers take them."""
        rim, values, geometry = self.rim, self.values(time), self.geometry
        outflow = rim.at_ends(values.out_at_tails, values.out_at_heads)[: geometry.vertices.owned]
        return Prescribed(values.along[: rim.owned][self.kind[: rim.owned] != FREE_SLIP], outflow)

    def rate_of_change(self, time: float) -> Prescribed:
        """The time derivative of `prescribed`, by a one-sided difference over a small part of a step.

        Next to a jump it is the derivative just after it, or just before it if the run ends there.
        """
        return self._rates.get((time, self.step), partial(self._difference, time))

    def _difference(self, time: float) -> Prescribed:
        small = _DIFFERENCE_SHARE * self.step
        shift = -small if time >= self.step else small
        now, near, far = (self.prescribed(time + count * shift) for count in range(3))
        if self.is_unsteady and self.jump_among(now, near, far):
            shift = small if time + 4 * small < self._end else -small
            now, near, far = (self.prescribed(time + count * shift) for count in range(2, 5))
        return Prescribed(*((4 * (b - a) - (c - a)) / (2 * shift) for a, b, c in zip(now, near, far, strict=True)))

    def jump_among(self, *values: Prescribed) -> bool:
        """Whether two or three values, at close and evenly spaced times, differ as no smooth change would make them."""
        rows = np.array([np.concatenate(each) for each in values])
        difference = np.diff(rows, len(values) - 1, axis=0)
        return self.geometry.largest(abs(difference)) > _LEAST_JUMP * self.geometry.largest(abs(rows))

    def free_shifts(self) -> list[Array]:
        """For each component of a flat surface, the direction (1×3) of its walls if all are straight and let the fluid
        slip, and else none (0×3)."""
        across = self.rim.outward[:, :2]
        spread = np.array([[self._sum_by_component(first * second) for first in across.T] for second in across.T])
        sizes, axes = np.linalg.eigh(spread.T)
        is_free = (sizes[:, 0] < _STRAIGHT**2 * sizes[:, 1]) & ~self.holds_rotation
        return [np.append(axis, 0)[None][: int(free)] for axis, free in zip(axes[:, :, 0], is_free, strict=True)]

    def has_free_passage(self) -> Array:
        """For each component, whether fluid can pass from one outflow to another and meet only free-slip walls."""
        rim, geometry = self.rim, self.geometry
        mine = np.flatnonzero(self.kind[: rim.owned] == OUTFLOW)
        ends = gather(geometry.comm, geometry.vertices.ids[np.column_stack([rim.tails, rim.heads])[mine]])
        firsts = linked_groups(ends)[1]
        counts = np.bincount(gather(geometry.comm, self._component[mine])[firsts], minlength=len(self.has_outflow))
        return (counts > 1) & (self._sum_by_component(self.has_velocity) == 0)

    def slip_curvature(self) -> tuple[Array, Array]:
        """What to add to κ on the owned edges so that viscosity leaves free-slip walls free of stress, and the part of
        that which lies where a wall is too rough for the mesh.

        On such a wall ω = 2 k_g v, which puts −2ν k_g / |e| on the diagonal of the edge's row.
        """
        rim, owned = self.rim, self.geometry.edges.owned
        curvature = (self.kind == FREE_SLIP) * rim.geodesic_curvature()
        turns = abs(self.geometry.boundary_turn)
        is_rough = np.maximum(turns[rim.tails], turns[rim.heads]) > _ROUGH_TURN
        whole, rough = (rim.on_edges(part / rim.lengths)[:owned] for part in (curvature, curvature * is_rough))
        return whole / self.geometry.own_weight, rough / self.geometry.own_weight

    def velocity_at_ends(self, time: float) -> tuple[Array, Array]:
        """At the tails and the heads, but a hair inside each edge, since a formula may jump at the end of its part."""
        return self._at_ends.get(self._stage(time), lambda: (self.velocity(HAIR, time), self.velocity(1 - HAIR, time)))

    def with_given_velocity(self, vectors: Array, time: float) -> Array:
        """Vectors on the owned vertices (V×3), with the given velocity at walls and inflows.

        In a corner the slower wins.
        """
        rim, has_given = self.rim, self.has_velocity
        vertices = np.r_[rim.tails[has_given], rim.heads[has_given]]
        given = np.concatenate([velocity[has_given] for velocity in self.velocity_at_ends(time)])
        normals = self.geometry.patch.normals[vertices]
        given -= dot(given, normals)[:, None] * normals
        order = np.argsort(-norm(given), kind="stable")
        order = order[vertices[order] < len(vectors)]
        vectors[vertices[order]] = given[order]
        return vectors
