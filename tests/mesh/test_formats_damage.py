"""A file that is cut short, or has a wrong count, is refused or read the same, and never differently."""

import zlib
from itertools import product

import h5py
import meshio
import numpy as np
import pytest
from counted_samples import COUNTED, FACES, HUB, POINTS, SOLIDS, UNCOUNTED, Count, content
from mesh_samples import saved
from polyhedra import oriented_faces

from psurfns.errors import InputError
from psurfns.mesh.formats import read_surface, write_mesh
from psurfns.mesh.preparation import prepare
from psurfns.mesh.shapes.catalogue import sphere

pytestmark = pytest.mark.filterwarnings("error")
WHOLE = {tuple(np.roll(face, -face.argmin())) for face in FACES}
BESIDE = {"a.face": "a.node", "a.ele": "a.node", "a.node": "a.ele"}
THOROUGHNESS = [False, pytest.param(True, marks=pytest.mark.long, id="exhaustive")]


def outcome(folder, name, data):
    """The surface, or None after a refusal."""
    if name in BESIDE:
        saved(folder, BESIDE[name], content(COUNTED[BESIDE[name]]))
    try:
        return read_surface(saved(folder, name, data))
    except InputError:
        return None


def faces_of(surface):
    """The faces, if every vertex is one of the sample's."""
    distances = np.linalg.norm(surface.points[:, None] - POINTS, axis=2).min(axis=1)
    return oriented_faces(surface, POINTS) if distances.max() < 1e-7 else None


def cuts(name, data, exhaustive):
    """Every length; or the last few, and a seeded choice of line ends and of others."""
    if exhaustive:
        return range(len(data))
    random = np.random.default_rng(zlib.crc32(name.encode()))
    line_ends = np.flatnonzero(np.frombuffer(data + b"\n", np.uint8) == 10) + 1
    return {*range(len(data) - 5, len(data)), *random.choice(line_ends, 6), *random.integers(len(data), size=12)}


@pytest.mark.parametrize("exhaustive", THOROUGHNESS)
@pytest.mark.parametrize("name", COUNTED)
def test_a_file_that_is_cut_short_is_refused_or_the_same(tmp_path, name, exhaustive):
    data = content(COUNTED[name])
    assert faces_of(outcome(tmp_path, name, data)) == WHOLE
    for length in cuts(name, data, exhaustive):
        if (surface := outcome(tmp_path, name, data[:length])) and faces_of(surface) != WHOLE:
            # Nothing can tell a last number that has lost digits from a short one, unless it is a face's corner.
            assert len(data[:length].splitlines()[-1].split()) >= 3 and not data[length : length + 1].isspace()
            assert any("for its last number, although no line end" in line for line in surface.repairs), data[:length]
            assert name in ("a.ele", "a.node", "a.vol")


@pytest.mark.parametrize(
    "name",
    ["a.vtu", *(pytest.param(f"a.{suffix}", marks=pytest.mark.long) for suffix in ("med", "h5m", "hmf", "cgns"))],
)
def test_a_container_that_is_cut_short_is_refused_or_the_same(tmp_path, name):
    """Each reading of HDF5 starts a process, so only some lengths are tried."""
    if name == "a.cgns":
        meshio.write(tmp_path / name, meshio.Mesh(HUB, [("tetra", SOLIDS)]))
    else:
        write_mesh(tmp_path / name, POINTS, FACES)
    data = (tmp_path / name).read_bytes()
    assert faces_of(outcome(tmp_path, name, data)) == WHOLE
    for length in cuts(name, data, exhaustive=False):
        surface = outcome(tmp_path, name, data[:length])
        assert surface is None or faces_of(surface) == WHOLE, length


def counts_in(file):
    """Where MED and CGNS keep counts: an object's attribute, or an entry of a dataset."""
    names = []
    file.visit(names.append)
    ranges = [name for name in names if name.endswith(("ElementRange/ data", "Zone1/ data"))]
    entries = [(name, place) for name in ranges for place in np.ndindex(file[name].shape)]
    return [(name, "NBR") for name in names if "NBR" in file[name].attrs] + entries


@pytest.mark.long
@pytest.mark.parametrize("name", ["a.med", "a.cgns"])
def test_hdf5_with_a_wrong_count_is_refused_or_the_same(tmp_path, name):
    """MOAB and HMF have no counts but the shapes of their arrays."""
    meshio.write(path := tmp_path / name, meshio.Mesh(HUB, [("tetra", SOLIDS)]))
    with h5py.File(path) as file:
        counts, data = counts_in(file), path.read_bytes()
    assert len(counts) >= 2
    for (where, key), change in product(counts, (-1, 1, 10**9)):
        path.write_bytes(data)
        with h5py.File(path, "r+") as file:
            (file[where].attrs if key == "NBR" else file[where])[key] += change
        surface = outcome(tmp_path, name, path.read_bytes())
        assert surface is None or faces_of(surface) == WHOLE, (where, key, change)


def test_a_whole_file_without_a_last_line_end_is_read_although_its_last_face_is_one_too_many(tmp_path):
    """As segmented neurons have them. No longer number could close a gap, since there is none."""
    ball = sphere(1, subdivisions=3)
    faces = [*ball.triangles, np.roll(ball.triangles[0], 2 - ball.triangles[0].argmin())]
    lines = [f"v {x} {y} {z}" for x, y, z in ball.points] + ["f {} {} {}".format(*face + 1) for face in faces]
    assert len(outcome(tmp_path, "a.obj", "\n".join(lines).encode()).triangles) == len(ball.triangles)


@pytest.mark.parametrize("exhaustive", THOROUGHNESS)
@pytest.mark.parametrize("name", UNCOUNTED)
def test_a_cut_that_no_count_can_show_leaves_a_part_whose_rim_is_reported(tmp_path, name, exhaustive):
    data, parts = content(UNCOUNTED[name]), 0
    assert faces_of(outcome(tmp_path, name, data)) == WHOLE
    for length in {*cuts(name, data, exhaustive), data.rindex(b"\n", 0, -1) + 1}:
        if (surface := outcome(tmp_path, name, data[:length])) and faces_of(surface) != WHOLE:
            parts += 1
            assert prepare(surface, {}).facts.boundary_edges >= 3
    assert parts


@pytest.mark.parametrize("exhaustive", THOROUGHNESS)
@pytest.mark.parametrize("name", [name for name in COUNTED if any(isinstance(each, Count) for each in COUNTED[name])])
def test_a_file_with_a_wrong_count_is_refused_or_the_same(tmp_path, name, exhaustive):
    pieces, random = COUNTED[name], np.random.default_rng(zlib.crc32(name.encode()))
    for position, count in enumerate(pieces):
        if isinstance(count, Count):
            some = {0, count.value // 2, max(count.value - 1, 0), count.value + 1, random.integers(2 * count.value + 3)}
            for value in (*(range(4 * count.value + 9) if exhaustive else some), 2_000_000_000):
                surface = outcome(tmp_path, name, content(pieces, position, value))
                if surface and faces_of(surface) != WHOLE:
                    # What too small a count leaves over may be as long as the optional lists of AFLR3.
                    assert name == "a.ugrid" and "for optional lists" in surface.repairs[0], (position, value)
                    assert prepare(surface, {}).facts.boundary_edges >= 3


def test_gltf_may_use_fewer_indices_than_it_stores_and_then_the_rim_is_reported(tmp_path):
    data, count = content(COUNTED["a.gltf"]), b'"count": %d' % FACES.size
    for wrong in (FACES.size - 1, FACES.size + 3):
        assert outcome(tmp_path, "a.gltf", data.replace(count, b'"count": %d' % wrong)) is None
    surface = outcome(tmp_path, "a.gltf", data.replace(count, b'"count": %d' % (FACES.size - 3)))
    assert faces_of(surface) < WHOLE and prepare(surface, {}).facts.boundary_edges == 3
