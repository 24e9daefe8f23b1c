"""The system in *u, p, u and q that `bdf2` and `paper` share. With e the point of linearisation:

    *u − star u = 0
    p − q + ⟨u, e⟩ = ½ ⟨e, e⟩ in `paper`,      p − q = −½ ⟨e, e⟩ in `bdf2`, whose e is of second order
    W [αu + d0 q + advection] + Σ D u = W [past / τ + sources]
    d0ᵀ W u = 0,   but q = 0 at one vertex of each component

On an open surface u is given on some edges in place of their momentum rows, the last rows hold the flux that the
boundary prescribes, and an outflow takes the place of the pinned vertex. Terms whose stencil is too wide to assemble
are applied beside the matrix. *u and p follow from u and q by substitution, so fieldsplit iterates on those two.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import sparse

from psurfns.dec.geometry import identity, scaled
from psurfns.dec.local_flow import LocalFlow
from psurfns.dec.operators import inner_product, vertex_mean
from psurfns.kernels.vectors import add_product
from psurfns.parallel.collective import extremes
from psurfns.physics.state import Field
from psurfns.physics.term import Damping
from psurfns.schemes.backward_differences import RateDependentSolver
from psurfns.schemes.base import Scheme
from psurfns.solvers.condensed import Condensed
from psurfns.solvers.fieldsplit import is_steered
from psurfns.solvers.iterative import linear_solver
from psurfns.solvers.stokes import Prescribed, StokesInverse, momentum_scale
from psurfns.solvers.stokes_splits import StokesSplits, Transport
from psurfns.solvers.system import Block, System
from psurfns.support.arrays import Array, Operator

PREVIOUS, PRESSURE = Field("previous_velocity", "edges"), Field("pressure", "vertices")

# A costly term that changes the flow by less than this in a step is taken at e. That adds such a share to the error
# of the step.
_SLIGHT_CHANGE = 1e-4
# The preconditioner's factors are in single precision, unless that would cost iterations: for a tolerance below the
# first number, or if damping changes the finest scales more than the second in a step, and so magnifies round-off.
_LEAST_RTOL_TO_ROUND, _MOST_STIFFNESS_TO_ROUND = 1e-10, 1e5
_STALE_VISCOSITY = 3.0  # the factor by which some face's may change before the preconditioner is made anew

# The owned tendency of a term that is not assembled, from u and the local *u.
AdvectionTendency: TypeAlias = Callable[[LocalFlow, Array], Array]


class FourFieldSystem:
    """The system and its solver. Construction and all methods are collective."""

    def __init__(
        self,
        scheme: Scheme,
        star: tuple[sparse.csr_matrix, Operator],
        transport: Transport,
        leading: float,
        step: float,
        typical_step: float,
        advection: list[Block] | None = None,
        stand_in: sparse.csr_matrix | None = None,
    ) -> None:
        """`star` is the Hodge star, to assemble and to multiply by. `leading` is ατ among equal steps. The
        preconditioner is made for the first `step`, and the rows are scaled for the `typical_step`.

        `advection` holds that term's rows if the scheme assembles them, with the coefficients `star_e` and `vorticity`.
        Only then do the rows of p hold ⟨u, e⟩; otherwise the matrix depends on α alone.
        `stand_in` holds rows in *u that come close to a part of the terms that are not assembled. They are there for
        direct solvers to see, and products take them out again.
        """
        equation, timings, linear, rtol = (
            scheme.equation,
            scheme.timings,
            scheme.case.solver.linear,
            scheme.case.linear_tolerance,
        )
        self._leading, self._follows_flow, self._timings = leading, advection is not None, timings
        self._geometry, self._free, self._polynomial = equation.geometry, equation.poisson.free, equation.polynomial
        geometry, damping = equation.geometry, equation.damping
        edges, vertices = geometry.edges, geometry.vertices
        poisson, self._fixed = equation.poisson.with_all_edges_free, equation.poisson.fixed_edges
        stiffness = typical_step * sum(term.fastest_rate for term in damping)
        self._iterates = iterates = linear == "fieldsplit"
        rounds = iterates and rtol >= _LEAST_RTOL_TO_ROUND and stiffness < _MOST_STIFFNESS_TO_ROUND
        is_even = equation.has_even_viscosity
        # A viscosity that varies acts on gradients too, and so magnifies what the solve for the pressure leaves.
        poisson.round_factors(rounds and is_even)
        self._build_inverse = partial(StokesInverse, poisson, equation.impedance, self._polynomial, rounds=rounds)
        self.viscous = viscous = RateDependentSolver(self._new_inverse, timings)
        self._friction, self._may_lag = 0.0, equation.has_inertia
        self._contrast: Array | None = None
        if is_even:
            self._prepare_viscous(step)
        self._advection: AdvectionTendency | None = None
        self._step = self._rate = 0.0  # with which the matrix was filled

        rows = [term.rows() for term in damping]
        self._wide_damping = [term for term, assembled in zip(damping, rows, strict=True) if assembled is None]
        momentum = [Block("u", matrix) for matrix in rows if matrix is not None] + (advection or [])
        del rows
        self._stand_in = stand_in
        if stand_in is not None:
            momentum.append(Block("star", stand_in))
        fields = {"star": edges, "p": vertices, "u": edges, "q": vertices}
        sizes = {"rate": 1} | ({"e": edges.size, "star_e": edges.size, "vorticity": edges.owned} if advection else {})
        is_whole = advection and not self._wide_damping
        all_rows = self._rows(momentum, star[0], typical_step)
        self.system = System(geometry.comm, fields, sizes, all_rows, None if is_whole else self._add_to_product)
        self.size = self.system.size
        self._row_scale = self.system.scale[self.system.parts["u"]] * geometry.own_weight
        self._row_scale[self._fixed] = 0
        self._splits = StokesSplits(
            equation.poisson, self.system, lambda: viscous.current, star[1], transport, equation.viscosity, is_even
        )
        self._star = star[1]
        self._condensed = Condensed(self.system, self._multiply) if iterates and not is_steered() else None
        self._solver = linear_solver(self.system, self._splits, linear, rtol, self._condensed)

    def _new_inverse(self, rate: float) -> StokesInverse:
        """Across a sharp change, rot η rot is far from the true stress. It serves best with the geometric mean of each
        face's η and the middle one."""
        if self._contrast is None:
            return self._build_inverse(rate)
        middle = np.sqrt(np.prod(extremes(self._geometry.comm, self._contrast)))
        return self._build_inverse(rate, contrast=np.sqrt(middle * self._contrast))

    def _prepare_inverse(self, step: float) -> None:
        """For α and a friction that changes. That counts in whole doublings, so that the factors last."""
        rate, even = self._leading / step, self._polynomial[0]
        doublings = round(np.log2(1 + self._friction / (rate + even)))
        self.viscous.prepare_for(rate + (rate + even) * (2.0**doublings - 1))

    def _prepare_viscous(self, step: float) -> None:
        if self._iterates:
            self._prepare_inverse(step)

    def follow(self, changing: Sequence[Damping], known: Array | None) -> Array | None:
        """Keep the preconditioner near the viscosity of these parts. Returns the contrast on the owned faces that it is
        made for, which is the `known` one while that is near enough; or None if the viscosity is even."""
        geometry, owned = self._geometry, self._geometry.faces.owned
        for viscosities in (part.viscosities for part in changing if part.viscosities is not None):
            contrast = 1 + viscosities[:owned] / self._polynomial[1]
            if known is None or geometry.largest(abs(np.log(contrast / known))) > np.log(_STALE_VISCOSITY):
                known = contrast
            if self._contrast is None or geometry.largest(abs(self._contrast[:owned] - known)):
                self._contrast = geometry.faces.with_ghosts(known)
                self.viscous.forget()
            return known
        return None

    def inverse(self) -> StokesInverse:
        """For about the step that was solved last. A direct solver has had no use for it so far."""
        if not self._iterates:
            self._prepare_inverse(self._step)
        return self.viscous.current

    def _rows(self, momentum: list[Block], star: sparse.csr_matrix, step: float) -> Iterator[tuple[Array, list[Block]]]:
        """Each field's rows with their scales, which give all residuals the units of u."""
        geometry = self._geometry
        edges, vertices, weight = geometry.edges, geometry.vertices, geometry.own_weight
        # The scale brings the sign, since a negated copy of the star would be the largest array of the set-up.
        yield -np.ones(edges.owned), [Block("star", -identity(edges)), Block("u", star)]

        unit, inner = identity(vertices), []
        if self._follows_flow:
            mean = vertex_mean(geometry)
            inner = [Block("u", mean, "e", "column"), Block("star", mean, "star_e", "column")]
        relative_size = np.sqrt(geometry.voronoi_area[: vertices.owned] / geometry.patch.facts.area)
        yield step * relative_size, [Block("p", unit), Block("q", -unit), *inner]

        momentum += [
            Block("u", scaled(weight, identity(edges)), "rate"),
            Block("q", scaled(weight, geometry.d0[: edges.owned])),
        ]
        scale = momentum_scale(geometry, self._polynomial, step)
        if len(self._fixed):
            is_fixed, scale[self._fixed] = np.isin(np.arange(edges.owned), self._fixed), 1
            momentum[:] = [replace(block, matrix=_rows_of(block.matrix, ~is_fixed)) for block in momentum]
            momentum.append(Block("u", _rows_of(identity(edges), is_fixed)))
        yield scale, momentum

        free = self._free
        divergence = scaled(free, geometry.d0_transposed, geometry.weight)
        yield np.where(free, 1.0, step), [Block("u", divergence), Block("q", _rows_of(unit, ~free))]

    def _multiply(self, unknowns: Array, product: Array) -> None:
        """The product of the rows of u and q with those two fields."""
        assert self._condensed is not None
        geometry, owned = self._geometry, self._geometry.edges.owned
        flow = LocalFlow(geometry, unknowns[:owned])
        star = self._star(flow.form)
        holds_star = self._follows_flow or self._stand_in is not None
        self._condensed.multiply_assembled(unknowns, product, **({"star": star[:owned]} if holds_star else {}))
        if not self.system.is_whole:
            self._add_wide(flow, geometry.edges.with_ghosts(star), product[:owned])

    def _add_to_product(self, unknowns: Array, product: Array) -> None:
        """`_add_wide`, for all four fields."""
        geometry, parts = self._geometry, self.system.parts
        flow, star = LocalFlow(geometry, unknowns[parts["u"]]), geometry.edges.with_ghosts(unknowns[parts["star"]])
        self._add_wide(flow, star, product[parts["u"]])

    def _add_wide(self, flow: LocalFlow, star: Array, product: Array) -> None:
        """Add the terms that are not assembled to the momentum rows of a product, given u and the local *u."""
        geometry = self._geometry
        assembled = None if self._stand_in is None else self._stand_in @ star / geometry.own_weight
        tendency = self._advection(flow, star) if self._advection else np.zeros(len(flow.owned))
        for term in self._iterated:
            term.add_tendency(flow, tendency)
        if assembled is not None:
            tendency += assembled
        add_product(-1, self._row_scale, tendency, product)

    def squared_speed(self, form: Array, star: Array) -> Array:
        """⟨e, e⟩ on the owned vertices, from the local e and *e."""
        return inner_product(self._geometry, (form, star), (form, star))

    def load(
        self,
        step: float,
        rate: float,
        about: tuple[LocalFlow, Array],
        right_side: Array,
        given: Prescribed | None = None,
        changing: Sequence[Damping] = (),
        **coefficients: Array,
    ) -> None:
        """Fill the system from τ, α, e with its local star, and the right side over W, which it overwrites. The
        `changing` parts are applied beside the matrix."""
        system, (flow, star) = self.system, about
        if self._follows_flow:
            system.assemble(rate=rate, e=flow.form, star_e=star, **coefficients)
        elif rate != self._rate:
            system.assemble(rate=rate)
        self._step, self._rate = step, rate
        costly = (term for term in self._wide_damping if term.is_costly and self._may_lag)
        slight = [term for term in costly if term.fastest_rate * step < _SLIGHT_CHANGE]
        self._iterated = [term for term in (*self._wide_damping, *changing) if term not in slight]
        self._friction = sum(part.polynomial[0] for part in changing if part.polynomial)
        for push in (part.push for part in changing if part.push is not None):
            right_side += push
        for term in slight:
            term.add_tendency(flow, right_side)
        right_side *= self._geometry.own_weight
        sides = {"u": right_side, "p": self.squared_speed(flow.form, star) * (0.5 if self._follows_flow else -0.5)}
        if given:
            sides["u"][self._fixed], sides["q"] = given.along, self._free * given.outflow
        system.set_right_side(**sides)
        self._splits.update(
            rate + self._polynomial[0] + self._friction, flow.form, star if self._follows_flow else None
        )

    def solve(self, same_step: bool, advection: AdvectionTendency | None = None) -> tuple[Array, Array, int]:
        """u, p and the iterations, for what was loaded last. `same_step`: τ is as it was the time before."""
        self._prepare_viscous(self._step)
        self._advection = advection
        with self._timings.phase("solve"):
            iterations = self._solver.solve(same_step)
        self._advection = None
        return self.system.solved("u"), self.system.solved("p"), iterations


def _rows_of(matrix: sparse.csr_matrix, chosen: Array) -> sparse.csr_matrix:
    """The matrix with its other rows left empty."""
    rows = scaled(chosen, matrix)
    rows.eliminate_zeros()
    return rows
