"""Find an `h` that keeps the shape, where the one that was asked for does not."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from psurfns.errors import InputError
from psurfns.kernels import drafting
from psurfns.mesh.measures import area_vectors, norm, unit
from psurfns.mesh.remeshing.fidelity import AREA_TOLERANCE, Fidelity
from psurfns.mesh.remeshing.on_mesh import LEAST_BENT_SHARE, TURN
from psurfns.mesh.remeshing.stages import EDGE_PER_H
from psurfns.mesh.surface import Surface
from psurfns.support.arrays import Array
from psurfns.support.text import rounded_down

MOST_TRIALS = 8
MOST_TRIED_VERTICES = 30_000  # which take a few seconds
SAFETY = 0.5  # an h that is not tried aims at this share of the tolerances


def with_better_h(surface: Surface, made_with: Callable[[float], Surface]) -> Surface:
    """The surface, with the advice in its fidelity replaced by the first smaller h that is seen to keep the shape.

    Once the meshes grow too large to try, the advice is the estimate that came with the last one.
    """
    trial, found = surface, surface.fidelity
    if not (surface.fidelity and found) or found.keeps_shape:
        return surface
    for _ in range(MOST_TRIALS):
        # A smooth surface loses area with the square of h. An h beyond the surface's size has no effect.
        h = min(found.h, math.sqrt(norm(area_vectors(trial.points[trial.triangles])).sum()))
        share = min(max(0.9 / math.sqrt(found.excess), 0.4), 0.8)
        if len(trial.points) / share**2 > MOST_TRIED_VERTICES:
            break
        try:
            trial = made_with(h := rounded_down(share * h))
        except InputError:
            break
        if trial.fidelity is None or trial.fidelity.keeps_shape:
            return replace(surface, fidelity=replace(surface.fidelity, better_h=h, better_h_was_tried=True))
        found = trial.fidelity
    return replace(surface, fidelity=replace(surface.fidelity, better_h=found.better_h))


def estimated_h(found: Fidelity, given: Surface | None) -> float:
    """From the loss at a bevelled edge, which falls only in proportion to h, and from any given triangles' bending.

    The second counts where whole tubes or sheets are far thinner than h, so that the loss has nothing left to grow by.
    """
    h = SAFETY * found.h / found.excess
    if given:
        (tail, head, left, right, *_), _ = drafting.edge_table(given.triangles, len(given.points))
        vectors = area_vectors(given.points[given.triangles])
        areas = (norm(vectors)[left] + norm(vectors)[right]) / 3
        turns = drafting.lengths(unit(vectors), left, right) * drafting.lengths(given.points, tail, head)
        bending = turns / np.maximum(3 * areas, 1e-12 * areas.mean())
        while areas @ _lost_shares(bending * EDGE_PER_H * h) > SAFETY * AREA_TOLERANCE * areas.sum():
            h *= 0.8
    return rounded_down(h)


def _lost_shares(turns: Array) -> Array:
    """The share of its area that a surface loses where its normal would turn so far along edges of the full length.

    Chords that turn by an angle a leave out a²/24 of a tube, and a²/8 of a ball.
    """
    return np.minimum(np.clip(TURN, LEAST_BENT_SHARE * turns, turns) ** 2 / 12, 1)
