"""A file that cannot be used is refused by name, at once and in silence."""

import os
import re
import tracemalloc

import numpy as np
import pytest
from mesh_samples import SAMPLES, binary_stl, obj, off, saved, vtk_cells, xdmf
from polyhedra import CUBE_POINTS, areas

from psurfns.errors import InputError
from psurfns.mesh.formats import read_surface

pytestmark = pytest.mark.filterwarnings("error")
SUFFIXES = [".obj", ".off", ".ply", ".stl", ".msh", ".vtk", ".vtu", ".xdmf"]


def refusal(path):
    with pytest.raises(InputError) as caught:
        read_surface(path)
    assert str(caught.value).startswith(f"{path}: ")
    return str(caught.value)


def outcome(path):
    """The surface, or None after a refusal that names the file."""
    try:
        return read_surface(path)
    except InputError as error:
        assert str(error).startswith(f"{path}: ")
        return None


def test_what_is_no_file_is_refused(tmp_path):
    (tmp_path / "folder.obj").mkdir()
    os.mkfifo(tmp_path / "pipe.obj")
    assert "no such mesh file" in refusal(tmp_path / "absent.obj")
    assert "a folder" in refusal(tmp_path / "folder.obj")
    assert "pipe, not a mesh" in refusal(tmp_path / "pipe.obj")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_empty_and_foreign_files_are_refused(tmp_path, suffix):
    assert "is empty" in refusal(saved(tmp_path, "mesh" + suffix, b""))
    for data in (b" \n", bytes(500), np.random.default_rng(0).bytes(500), b"<html>Not found</html>\n"):
        assert "truncated or garbled" in refusal(saved(tmp_path, "mesh" + suffix, data))


CAUSES = {
    "part.step": (b"ISO-10303-21;", "this is a STEP model, not a mesh"),
    "notes.xyz": (b"Dear reader", "'.xyz' names no mesh format, nor does the content. These are read: ."),
    "pointer.stl": (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    "nan.obj": (obj().replace(b"1.0", b"nan", 1), "coordinates of 1 vertex are not finite"),
    "word.obj": (obj().replace(b"1.0", b"one", 1), "'one' stands where a number belongs"),
    "zero.obj": (obj().replace(b"f 1", b"f 0"), "refers to vertex 0, but they run from 1 to 8"),
    "fraction.off": (off().replace(b"3 0 3 2", b"3 0 3.5 2"), "3.5 stands where an index"),
    "beyond.off": (off().replace(b"3 0 3 2", b"3 0 8 2"), "refers to vertex 8"),
    "cloud.ply": (SAMPLES["text.ply"].replace(b"face 7", b"face 0"), "point cloud"),
    "lines.vtk": (vtk_cells(CUBE_POINTS, [[0, 1]], [3]), "no faces, only points or lines"),
    "unknown.vtk": (vtk_cells(CUBE_POINTS, [[0, 1]], [99]), "cells of type 99 cannot be read"),
    "image.vtk": (SAMPLES["polydata.vtk"].replace(b"POLYDATA", b"STRUCTURED_POINTS"), "Extract Surface"),
    "lost-node.msh": (SAMPLES["text2.msh"].replace(b"\n90 ", b"\n91 "), "node 90, which is not listed"),
    "alone.xdmf": (
        xdmf(geometry='<DataItem Format="HDF">gone.h5:/x</DataItem>'),
        "gone.h5, which is missing",
    ),
}


@pytest.mark.parametrize("name", CAUSES)
def test_a_refusal_names_its_cause(tmp_path, name):
    data, cause = CAUSES[name]
    assert cause in refusal(saved(tmp_path, name, data))


ABSURD = {
    "vertices.off": off("OFF\n900000000 7 0\n"),
    "faces.off": off("OFF\n8 900000000 0\n"),
    "vertices.ply": SAMPLES["little.ply"].replace(b"vertex 8", b"vertex 900000000"),
    "faces.ply": SAMPLES["text.ply"].replace(b"face 7", b"face 900000000"),
    "facets.stl": binary_stl(count=900_000_000),
    "nodes.msh": SAMPLES["little2.msh"].replace(b"$Nodes\n8", b"$Nodes\n900000000"),
    "blocks.msh": SAMPLES["text4.msh"].replace(b"$Nodes\n2", b"$Nodes\n900000000"),
    "points.vtk": SAMPLES["grid42.vtk"].replace(b"POINTS 8", b"POINTS 900000000"),
    "points.vtu": SAMPLES["raw.vtu"].replace(b'Points="8"', b'Points="900000000"'),
    "points.xdmf": xdmf().replace(b'"8 3"', b'"900000000 3"'),
}


@pytest.mark.parametrize("name", ABSURD)
def test_an_absurd_count_is_refused_before_anything_is_allocated(tmp_path, name):
    tracemalloc.start()
    try:
        assert "truncated or garbled" in refusal(saved(tmp_path, name, ABSURD[name]))
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", SAMPLES)
def test_a_truncated_file_is_refused_unless_the_whole_surface_is_there(tmp_path, name):
    data = SAMPLES[name]
    for length in range(1, len(data), len(data) // 10):
        surface = outcome(saved(tmp_path, name, data[:length]))
        if surface is not None and areas(surface).tolist() != [0.5] * 12:
            # These formats do not count their faces, so what is left may be an open surface.
            assert name.endswith((".obj", ".stl")) and 3 * len(surface.triangles) < 2 * edge_count(surface)


def edge_count(surface):
    return len({frozenset((face[k - 1], face[k])) for face in surface.triangles for k in range(3)})


def corrupted(data, random):
    """`data` with one byte changed, a stretch lost or doubled, or a number replaced."""
    start = random.integers(len(data))
    end = start + random.integers(1, 20)
    number = random.choice(list(re.finditer(rb"\d+|$", data)))
    wrong = [b"-1", b"0", b"7", b"99999999999", b"1e400", b"nan", b"9" * 30][random.integers(7)]
    return [
        data[:start] + random.bytes(1) + data[start + 1 :],
        data[:start] + data[end:],
        data[:end] + data[start:],
        data[: number.start()] + wrong + data[number.end() :],
    ][random.integers(4)]


@pytest.mark.parametrize("name", SAMPLES)
def test_a_corrupted_file_is_refused_or_gives_an_oriented_surface(tmp_path, name):
    random = np.random.default_rng(0)
    for _ in range(10):
        if surface := outcome(saved(tmp_path, name, corrupted(SAMPLES[name], random))):
            sides = {(face[k - 1], face[k]) for face in surface.triangles for k in range(3)}
            assert len(sides) == 3 * len(surface.triangles)
            assert np.isfinite(surface.points).all()


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("exits.ugrid", b"Nonsense\n", "garbled"),
        ("greedy.ugrid", b"700000000 0 0 0 0 0 0\n", "announces 2100000000 values"),
    ],
)
def test_meshio_can_neither_exhaust_memory_nor_exit_nor_print(tmp_path, capfd, name, data, cause):
    assert cause in refusal(saved(tmp_path, name, data))
    assert capfd.readouterr() == ("", "")
