"""What is written reads back, and nothing else in the folder is touched."""

import meshio
import numpy as np
import pytest
from polyhedra import ball

from psurfns.errors import InputError
from psurfns.mesh.formats import check_writable_suffix, read_surface, write_mesh
from psurfns.mesh.formats.writing import WRITABLE_SUFFIXES

POINTS, TRIANGLES = ball()
QUICK = (".obj", ".OFF", ".ply", ".stl", ".msh", ".vtk", ".vtu", ".xdmf", ".MESHB", ".bdf", ".exo")
OTHERS = sorted(set(WRITABLE_SUFFIXES) - {suffix.lower() for suffix in QUICK})
# Nastran's fields hold ten digits.
ROUNDING = {".bdf": 5e-10, ".fem": 5e-10, ".nas": 5e-10}


@pytest.mark.parametrize("suffix", [*QUICK, *(pytest.param(name, marks=pytest.mark.long) for name in OTHERS)])
def test_a_written_mesh_is_one_file_that_reads_back(tmp_path, capfd, suffix):
    path, points = tmp_path / f"sphère 1.0{suffix}", 1e-5 * POINTS
    write_mesh(path, points, TRIANGLES)
    surface = read_surface(path)
    np.testing.assert_allclose(surface.points[surface.triangles], points[TRIANGLES], ROUNDING.get(suffix, 0))
    assert list(tmp_path.iterdir()) == [path]
    assert capfd.readouterr() == ("", "")


def test_msh_means_gmsh(tmp_path):
    write_mesh(tmp_path / "ball.msh", POINTS, TRIANGLES)
    assert (tmp_path / "ball.msh").read_bytes().startswith(b"$MeshFormat\n4.1")


def test_xdmf_leaves_the_hdf5_file_of_the_same_name_alone(tmp_path):
    (tmp_path / "ball.h5").write_text("precious")
    write_mesh(tmp_path / "ball.xdmf", POINTS, TRIANGLES)
    assert (tmp_path / "ball.h5").read_text() == "precious"


@pytest.mark.parametrize("name", ["ball.xyz", "ball", "ball.svg", "ball.node"])
def test_a_suffix_that_cannot_hold_the_mesh_is_refused_up_front(tmp_path, name):
    with pytest.raises(InputError, match=r"names no format.*\.obj"):
        check_writable_suffix(tmp_path / name)
    with pytest.raises(InputError, match=r"names no format.*\.obj"):
        write_mesh(tmp_path / name, POINTS, TRIANGLES)
    assert not list(tmp_path.iterdir())


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot write .*absent/ball\.obj: No such file"):
        write_mesh(tmp_path / "absent" / "ball.obj", POINTS, TRIANGLES)


def test_a_write_that_fails_halfway_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(path, *arguments):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(meshio, "write", fill_the_disk)
    (tmp_path / "ball.obj").write_text("old")
    with pytest.raises(InputError, match="No space left"):
        write_mesh(tmp_path / "ball.obj", POINTS, TRIANGLES)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
