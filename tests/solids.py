"""Small awkward meshes, and the patches of any surface."""

import numpy as np
from mpi4py import MPI
from scipy.spatial import ConvexHull

import psurfns
from psurfns.dec.geometry import Geometry
from psurfns.io.surfaces import load_mesh
from psurfns.parallel.patch import distribute


def geometry_of(surface, comm=MPI.COMM_WORLD):
    case = psurfns.case_from_mapping({"surface": surface, "flow": {"reynolds": 1}, "time": {"step": 1, "end": 1}})
    return Geometry(distribute(comm, load_mesh(comm, case)))


def box(cells, size=(1, 1, 1)):
    """Squares cut in two: a third of the weights are zero."""
    line = np.linspace(-0.5, 0.5, cells + 1)
    grid = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1)
    a, b, c, d = (corner.reshape(-1, 2) for corner in (grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]))
    flat = np.concatenate([np.stack([a, b, c], axis=1), np.stack([a, c, d], axis=1)])
    soup = np.concatenate([np.insert(flat, axis, side, axis=2) for axis in range(3) for side in (-0.5, 0.5)])
    points, triangles = np.unique(soup.reshape(-1, 3), axis=0, return_inverse=True)
    return {"points": points * size, "triangles": triangles.reshape(-1, 3)}


def coin(sides=40, thickness=0.05):
    """As CAD programs mesh it: fans of long slivers on the faces, and a thin rim."""
    angle = 2 * np.pi * (np.arange(sides) + 0.3 * np.sin(np.arange(sides) ** 2)) / sides
    ring = np.column_stack([np.cos(angle), 0.7 * np.sin(angle)])
    points = np.concatenate([np.insert(ring, 2, z, axis=1) for z in (-thickness / 2, thickness / 2)])
    fan = [(0, i, i + 1) for i in range(1, sides - 1)]
    rim = [(i, (i + 1) % sides, i + sides) for i in range(sides)]
    rim += [((i + 1) % sides, (i + 1) % sides + sides, i + sides) for i in range(sides)]
    return {"points": points, "triangles": np.concatenate([fan, np.array(fan) + sides, rim])}


def random_hull(count, seed, semi_axes=(1, 0.6, 1.8)):
    """Points at random on an ellipsoid: slivers, and many negative weights."""
    points = np.random.default_rng(seed).normal(size=(count, 3))
    points *= np.array(semi_axes) / np.linalg.norm(points, axis=1, keepdims=True)
    return {"points": points, "triangles": ConvexHull(points).simplices}


def side_by_side(first, second, offset=(5, 0, 0)):
    """One mesh of two components."""
    return {
        "points": np.concatenate([first["points"], second["points"] + offset]),
        "triangles": np.concatenate([first["triangles"], second["triangles"] + len(first["points"])]),
    }


def crumpled(count, seed):
    """A star-shaped body of spikes and pits, on which flips make loops and double edges."""
    hull = random_hull(count, seed, (1, 1, 1))
    radius = np.exp(np.random.default_rng(seed).uniform(-1, 1.5, (count, 1)))
    return hull | {"points": hull["points"] * radius}


def perforated_slab(genus, roughness=0.3, seed=0):
    """A slab of unit cubes with `genus` holes through it, its vertices moved and its squares cut at random."""
    random, solid = np.random.default_rng(seed), np.zeros((2 * max(genus, 1) + 3, 5, 4), bool)
    solid[1:-1, 1:-1, 1:-1] = True
    solid[2 : 2 * genus + 1 : 2, 2] = False
    triangles = []
    for axis in range(3):
        up, across, along = np.roll(np.eye(3, dtype=int), -axis, axis=0)
        for cell in np.argwhere(solid != np.roll(solid, -1, axis)):
            square = np.roll(cell + up + [0 * up, across, across + along, along], random.integers(2), axis=0)
            triangles += [square[[0, 1, 2]], square[[0, 2, 3]]]
    points, triangles = np.unique(np.reshape(triangles, (-1, 3)), axis=0, return_inverse=True)
    return {
        "points": points + random.uniform(-roughness, roughness, points.shape),
        "triangles": triangles.reshape(-1, 3),
    }


def washer(sides=48, thickness=0.05):
    """As CAD programs mesh it: no vertex but on its four rims."""
    angle = 2 * np.pi * np.arange(sides) / sides
    rims = [(1, -0.5), (1, 0.5), (0.4, 0.5), (0.4, -0.5)]
    points = [np.column_stack([r * np.cos(angle), r * np.sin(angle), 0 * angle + z * thickness]) for r, z in rims]
    here = np.arange(4 * sides).reshape(4, sides)
    beside, above = np.roll(here, -1, axis=1), np.roll(here, -1, axis=0)
    opposite = np.roll(beside, -1, axis=0)
    triangles = np.stack([here, beside, opposite, here, opposite, above], axis=-1)
    return {"points": np.concatenate(points), "triangles": triangles.reshape(-1, 3)}


def noise(entities, seed=0):
    """Random values on a rank's local vertices, edges or faces, which are the same on any number of ranks."""
    return np.random.default_rng(seed).normal(size=entities.count)[entities.ids]
