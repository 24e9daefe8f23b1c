"""Results depend on the surface and the flow, not on how they were written down."""

import numpy as np
import pytest
from known_flows import solve
from solids import box, coin, random_hull
from support import assert_same_fields

MESHES = [random_hull(200, 0), random_hull(300, 1, (1, 1, 2)), coin(), box(4, (1, 2, 1.5))]
STREAM = "z + 0.5*x + 0.3*y + x*y*z"


def flow_on(surface, scale=1.0, speed=1.0):
    stream = STREAM.translate({ord(axis): f"({axis}/{scale!r})" for axis in "xyz"})
    flow = {"reynolds": 20 / (scale * speed), "stream_function": f"{scale * speed!r} * ({stream})"}
    return solve(surface, flow, 0.02 * scale / speed, 0.1 * scale / speed, rtol=1e-11).fields()


@pytest.mark.parametrize("seed", range(8))
def test_results_do_not_depend_on_units(seed):
    surface = MESHES[seed % len(MESHES)]
    scale, speed = (10 ** np.random.default_rng(seed).uniform(-7, 7, 2)).tolist()
    found = flow_on(surface | {"points": surface["points"] * scale}, scale, speed)
    units = {"velocity": speed, "pressure": speed**2, "vorticity": speed / scale}
    assert_same_fields({name: found[name] / unit for name, unit in units.items()}, flow_on(surface), 1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_results_do_not_depend_on_the_order_of_vertices_and_faces_or_their_orientation(seed):
    surface, random = MESHES[seed % len(MESHES)], np.random.default_rng(seed)
    order = random.permutation(len(surface["points"]))
    triangles = random.permuted(random.permutation(np.argsort(order)[surface["triangles"]]), axis=1)
    found = flow_on({"points": surface["points"][order], "triangles": triangles})
    assert_same_fields(found, {name: values[order] for name, values in flow_on(surface).items()}, 1e-6)
