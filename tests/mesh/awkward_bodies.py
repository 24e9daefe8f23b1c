"""Seeded surfaces that are hard to remesh: thin, spiky, crumpled and many-bodied."""

from functools import reduce

import numpy as np
from solids import box, coin, crumpled, perforated_slab, random_hull, side_by_side, washer

from psurfns.mesh.shapes.structured import icosphere


def ball(subdivisions):
    return dict(zip(("points", "triangles"), icosphere(subdivisions), strict=True))


def twig(random, sides=None, rings=None, radius=None):
    """A crooked closed tube of few sides and long segments, as a traced neuron or a spider's leg has."""
    sides, rings = sides or random.integers(3, 9), rings or random.integers(3, 12)
    axis = np.cumsum([0, 0, 1] + 0.4 * random.normal(size=(rings, 3)) * [1, 1, 0.3], axis=0)
    radii = (radius or 10 ** random.uniform(-1.7, -0.7)) * random.uniform(0.5, 1.5, (rings, 1, 1))
    angles = 2 * np.pi * np.arange(sides) / sides
    points = (axis[:, None] + radii * np.c_[np.cos(angles), np.sin(angles), 0 * angles]).reshape(-1, 3)
    here = np.arange(rings * sides).reshape(rings, sides)
    beside, ends = np.roll(here, -1, axis=1), np.full((2, sides), [[here.size], [here.size + 1]])
    walls = np.stack([here[:-1], beside[:-1], beside[1:], here[:-1], beside[1:], here[1:]], axis=-1).reshape(-1, 3)
    caps = np.stack([here[[0, -1]], beside[[0, -1]], ends], axis=-1).reshape(-1, 3)
    return {"points": np.r_[points, axis[[0, -1]] + [[0, 0, -0.5], [0, 0, 0.5]]], "triangles": np.r_[walls, caps]}


def thin(random):
    kind, thickness = random.integers(6), 10 ** random.uniform(-2.7, -1)
    if kind < 2:
        return twig(random)
    if kind == 2:
        return random_hull(random.integers(20, 200), random.integers(1000), (1, random.choice([0.7, 0.05]), thickness))
    return [box(2, (1, 0.6, thickness)), coin(20, thickness), washer(16, thickness)][kind - 3]


def spiky(random):
    body = ball(random.integers(2, 9))
    tips = random.choice(len(body["points"]), random.integers(1, 12))
    body["points"][tips] *= random.uniform(1.5, 5, (len(tips), 1))
    return body


def creased_at_random(random):
    kind = random.integers(3)
    if kind == 0:
        return crumpled(random.integers(12, 80), random.integers(1000))
    if kind == 1:
        return perforated_slab(random.integers(3), random.uniform(0.2, 0.6), random.integers(1000))
    body = ball(subdivisions := random.integers(3, 9))  # its vertices may pass through each other
    return body | {
        "points": body["points"] + random.normal(size=body["points"].shape) * random.uniform(0.1, 0.7) / subdivisions
    }


def many_bodied(random):
    def body():
        kind = random.integers(4)
        arrays = [ball(random.integers(1, 5)), box(1), random_hull(15, random.integers(1000)), washer(8, 0.3)][kind]
        return arrays | {"points": arrays["points"] * 10 ** random.uniform(-2, 0) + random.uniform(-5, 5, 3)}

    return reduce(lambda first, second: side_by_side(first, second, 0), (body() for _ in range(random.integers(3, 15))))


KINDS = {"thin": thin, "spiky": spiky, "crumpled": creased_at_random, "many-bodied": many_bodied}
