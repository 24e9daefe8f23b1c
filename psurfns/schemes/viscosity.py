"""The slowest modes of the viscous operator M = K − 2Wκ: rigid rotations, and modes that grow."""

import numpy as np

from psurfns.arrays import Array
from psurfns.dec.sampling import Sampler
from psurfns.parallel.together import note, total, warn
from psurfns.schemes.base import Problem
from psurfns.solvers.stokes import Viscous

_REFINEMENTS = 4
_SEARCH_STEPS = 20
# A growth rate, in units of ν · 4π / area, below which a mode counts as neutral.
_NEUTRAL = 2e-3


class ViscousOperator:
    """M, less the spurious eigenvalues of the Killing fields once they are found. All of it is collective.

    The modes of different components share arrays, and each component has its own inner products.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._geometry = problem, problem.geometry
        self._modes = np.zeros((0, self._geometry.edges.owned))  # W-orthonormal
        self._eigenvalues = np.zeros((0, 0, self._geometry.patch.facts.components))  # kᵢᵀ M kⱼ

    def _sum(self, values: Array) -> Array:
        return self._geometry.patch.sum_by_component(self._geometry.edge_component, values)

    def _spread(self, by_component: Array) -> Array:
        return (
            by_component if by_component.shape[-1] == 1 else by_component[..., self._geometry.edge_component]
        )

    def _apply(self, form: Array) -> Array:
        geometry = self._geometry
        rotation = geometry.d1_transposed @ geometry.vorticity(geometry.edges.with_ghosts(form))
        return rotation - 2 * geometry.own_weight * self._problem.curvature * form

    def correction(self, form: Array) -> Array | float:
        """Σ kᵢ λᵢⱼ (kⱼᵀ W u): what M, divided by W, wrongly does to the rigid rotations in u."""
        if not len(self._modes):
            return 0.0
        weighted = self._geometry.own_weight * form
        if self._eigenvalues.shape[-1] == 1:
            return (
                self._eigenvalues[..., 0] @ total(self._geometry.comm, self._modes @ weighted) @ self._modes
            )
        amounts = np.einsum("ijc,jc->ic", self._eigenvalues, self._sum(self._modes * weighted))
        return (self._spread(amounts) * self._modes).sum(axis=0)

    def examine(self, keep_rotations: bool) -> None:
        """Find the Killing fields if they are to be kept, and warn of a growing mode."""
        problem, geometry = self._problem, self._geometry
        facts = geometry.patch.facts
        if not problem.flow.viscosity or facts.period:
            return
        unit = 4 * np.pi * facts.components / facts.area
        self._shift = 2 * unit
        self._shifted_inverse = Viscous(geometry, problem.poisson.method, self._shift)
        if keep_rotations:
            self._find_killing_fields()
        lowest = self._lowest_eigenvalue()
        del self._shifted_inverse
        if lowest < -_NEUTRAL * unit:
            warn(
                geometry.comm,
                f"on this mesh the viscous operator has a growing mode, of rate "
                f"{-lowest * problem.flow.viscosity:.3g} or more; refine the mesh where it is most curved",
            )

    def _precondition(self, residual: Array) -> Array:
        """(σW + K)⁻¹ among divergence-free forms."""
        return self._problem.poisson.project(self._shifted_inverse(residual))

    def _orthonormalise(self, modes: Array) -> None:
        weight = self._geometry.own_weight
        for index, mode in enumerate(modes):
            for earlier in modes[:index]:
                mode -= self._spread(self._sum(weight * earlier * mode)) * earlier
            size = np.sqrt(self._sum(weight * mode * mode))
            mode *= self._spread(np.divide(1, size, out=0 * size, where=size > 0))
        self._modes = modes
        self._eigenvalues = np.array([self._sum(modes * self._apply(mode)) for mode in modes])

    def _find_killing_fields(self) -> None:
        geometry = self._geometry
        symmetries = geometry.patch.facts.symmetries
        note(geometry.comm, f"Killing fields: {_describe(symmetries)}")
        count = max(map(len, symmetries))
        if not count:
            return
        motions = np.array([rows + [[0.0] * 6] * (count - len(rows)) for rows in symmetries])
        sampler = Sampler(geometry.patch)
        sampled = [sampler.rigid_motion(motions[geometry.edge_component, index]) for index in range(count)]
        self._orthonormalise(np.array([self._problem.poisson.project(form) for form in sampled]))

        # Preconditioned descent on kᵀMk removes the mesh-scale noise, and leaves slow modes unmixed.
        weight = geometry.own_weight
        for _ in range(_REFINEMENTS):
            modes = self._modes.copy()
            for mode in modes:
                residual = self._apply(mode) - weight * self.correction(mode)
                step = self._precondition(residual)
                stiffness = self._apply(step) + self._shift * weight * step
                slope, bend = self._sum(np.stack([step * residual, step * stiffness]))
                mode -= self._spread(np.divide(slope, bend, out=0 * bend, where=bend > 0)) * step
            self._orthonormalise(modes)

    def _lowest_eigenvalue(self) -> float:
        """An upper bound on the least eigenvalue among divergence-free forms, by LOBPCG (Knyazev, 2001)."""
        geometry, weight = self._geometry, self._geometry.own_weight
        noise = np.sin(geometry.edges.ids[: geometry.edges.owned].astype(float) ** 2)
        basis, images = np.zeros((2, 3, geometry.edges.owned))  # the mode, its last change, a new direction
        residual, lowest = np.sqrt(weight) * noise, np.inf
        for _ in range(_SEARCH_STEPS):
            basis[2] = self._precondition(residual)
            images[2] = self._apply(basis[2]) - weight * self.correction(basis[2])
            mass, stiffness = total(geometry.comm, [basis @ (weight * basis).T, basis @ images.T])
            size = np.sqrt(np.where(np.diag(mass) > 0, np.diag(mass), 1))
            spread, axes = np.linalg.eigh(mass / np.outer(size, size))
            axes = axes[:, spread > 1e-8] / np.sqrt(spread[spread > 1e-8]) / size[:, None]
            values, vectors = np.linalg.eigh(axes.T @ stiffness @ axes)
            mix, before, lowest = axes @ vectors[:, 0], lowest, float(values[0])
            for rows in (basis, images):
                rows[1] = mix[1:] @ rows[1:]
                rows[0] = mix[0] * rows[0] + rows[1]
            residual = images[0] - lowest * weight * basis[0]
            if before - lowest < 1e-5 * self._shift:
                break
        return lowest


def _describe(symmetries: list[list[list[float]]]) -> str:
    count = sum(map(len, symmetries))
    if count == 1:
        axis = np.round(next(rows for rows in symmetries if rows)[0][:3], 4)
        axis = axis * np.sign(axis[np.abs(axis).argmax()]) + 0.0
        return f"1, the rotation about the axis ({axis[0]:g}, {axis[1]:g}, {axis[2]:g}), kept from decaying"
    return f"{count} rotations, kept from decaying" if count else "0, since the surface has no symmetry"
