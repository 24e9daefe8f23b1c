"""From fields in space to 1-forms: line integrals along the user's own edges, carried through the flips."""

from collections.abc import Callable, Sequence

import numpy as np

from psurfns.dec.geometry import in_pieces
from psurfns.dec.vertex_values import compass_message, warn_of_compass_on_plane, warn_unless_periodic
from psurfns.errors import InputError
from psurfns.expressions import Expression
from psurfns.mesh.geographic import in_space
from psurfns.mesh.measures import cross, dot, unit
from psurfns.mesh.surface import chords, wrapped
from psurfns.parallel.collective import collective_errors
from psurfns.parallel.patch import Patch
from psurfns.parallel.slabs import Selection
from psurfns.support.arrays import Array, expand_ranges

_GAUSS_POINTS = (0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3))


def evaluate(components: Sequence[Expression], points: Array, time: float = 0.0, normals: Array | None = None) -> Array:
    """A vector field (N×3) at points (N×3).

    Two components are east and north on a surface with these unit normals, by default on a sphere about the origin.
    """
    values = np.column_stack([component(points, time) for component in components])
    return values if len(components) == 3 else in_space(values, points, unit(points) if normals is None else normals)


class Sampler:
    """Its construction and methods are collective. They return owned 1-forms."""

    def __init__(self, patch: Patch) -> None:
        self._patch = patch
        comm, facts, slabs = patch.comm, patch.facts, patch.whole.arrays
        starts, counts = patch.edges.selection.fetch(slabs["sample_ranges"]).T
        chosen = Selection(comm, facts.samples, expand_ranges(starts, counts))
        self._ends = chosen.fetch(slabs["sample_ends"])
        tails, heads = self._at_ends(slabs["points"])
        self._warned_of: set[str] = set()
        self._compass_checked: set[str] = set()
        self.has_met_jump = False  # at a seam of the flat torus, in the field that was sampled last
        self._edge = np.repeat(np.arange(len(counts)), counts)
        self._tails, self._chords = tails, chords(tails, heads, facts.period)
        self._weights, self._normals = (
            chosen.fetch(slabs["sample_weights"]),
            chosen.fetch(slabs["sample_normals"]),
        )

    def _at_ends(self, slab: Array) -> list[Array]:
        """Rows of a slab of the vertices, for the tails and for the heads of the user's edges."""
        return [Selection(self._patch.comm, self._patch.facts.vertices, end).fetch(slab) for end in self._ends.T]

    def _integrate(self, field: Callable[[Array], Array], directions: Array) -> Array:
        values = np.zeros(len(self._edge))
        with collective_errors(self._patch.comm):
            for place in _GAUSS_POINTS:
                points = wrapped(self._tails + place * self._chords, self._patch.facts.period)
                values += np.einsum("ij,ij->i", field(points), directions) / 2
        return np.bincount(self._edge, values, self._patch.edges.owned).astype(float)

    def _check_vertices(self, expressions: Sequence[Expression], time: float) -> None:
        with collective_errors(self._patch.comm):
            for expression in expressions:
                expression(self._patch.points[: self._patch.vertices.owned], time)

    def _check_seams(self, field: Callable[[Array], Array], label: str) -> None:
        self.has_met_jump = label in self._warned_of or warn_unless_periodic(self._patch, field, label)
        if self.has_met_jump:
            self._warned_of.add(label)

    def _check_compass(self, key: str) -> None:
        if self._patch.facts.period:
            raise InputError(f"{compass_message(key)}, since the flat torus has no such axis")
        if key not in self._compass_checked:
            warn_of_compass_on_plane(self._patch, key)
            self._compass_checked.add(key)

    def vector(self, components: Sequence[Expression], time: float = 0.0) -> Array:
        """The tangential part of three expressions for x, y and z, or of two for east and north."""
        key, normals = components[0].key.removesuffix("[0]"), None
        if len(components) == 2:
            self._check_compass(key)
            normals = unit(self._weights[:, None] * self._normals)
        self._check_vertices(components, time)
        self._check_seams(lambda points: evaluate(components, points, time), key)
        directions = self._weights[:, None] * self._chords
        return self._integrate(lambda points: evaluate(components, points, time, normals), directions)

    def vertex_vectors(self, vectors: Array) -> Array:
        """The tangential part of vectors on the owned vertices (V×3), taken as linear along the edges."""
        tails, heads = self._at_ends(self._patch.vertices.selection.store(vectors))
        integrals = self._weights * dot(tails + heads, self._chords) / 2
        return np.bincount(self._edge, integrals, self._patch.edges.owned).astype(float)

    def rigid_motion(self, motion: Array) -> Array:
        """The tangential part of ω × x + b, for one (ω, b) or for one on each owned edge (E×6)."""
        integrals, period = np.empty(len(self._edge)), self._patch.facts.period
        for rows in in_pieces(len(integrals)):
            given, tails, along = (
                motion[self._edge[rows]] if motion.ndim == 2 else motion,
                self._tails[rows],
                self._chords[rows],
            )
            # Every point of a chord gives the same, unless the chord crosses a seam of the flat torus.
            points = np.mean([(tails + place * along) % period for place in _GAUSS_POINTS], axis=0) if period else tails
            integrals[rows] = dot(cross(given[..., :3], points) + given[..., 3:], along)
        return np.bincount(self._edge, self._weights * integrals, self._patch.edges.owned).astype(float)

    def stream(self, stream_function: Expression) -> Array:
        """n × grad ψ."""
        self._check_vertices([stream_function], 0.0)
        # ψ itself need not be periodic: ψ = y is a uniform flow.
        self._check_seams(lambda points: stream_function.gradient(points)[:, :2], f"the slope of {stream_function.key}")
        return self._integrate(stream_function.gradient, np.cross(self._chords, self._normals))
