"""The formats of brain imaging, graphics, climate models and planetary science, and packed or misnamed files."""

import base64
import bz2
import gzip
import importlib.util
import json
import lzma
import sys
import zlib

import numpy as np
import pytest
from counted_samples import numbered, zipped
from mesh_samples import SAMPLES, STRIP, assert_is_cubes, mpi_has_started_with_h5py, obj, packed, rows, saved
from polyhedra import CUBE_POINTS, CUBE_QUADS, CUBE_TRIANGLES, ball, volume
from scipy.io import netcdf_file

from psurfns.errors import InputError
from psurfns.mesh.formats import read_point_field, read_surface, write_mesh
from psurfns.support.child_process import call_in_child

FAR = CUBE_POINTS + [5, 0, 0]
POINTS, TRIANGLES = ball()
LONGITUDES, LATITUDES = np.arctan2(POINTS[:, 1], POINTS[:, 0]), np.arcsin(POINTS[:, 2])


def refusal(path):
    with pytest.raises(InputError) as caught:
        read_surface(path)
    return str(caught.value).removeprefix(str(path))


def gifti(*arrays):
    items = ""
    for intent, values, encoding in arrays:
        number_type, code = ("INT32", ">i4") if intent == "TRIANGLE" else ("FLOAT32", ">f4")
        data = packed(values.T, code)
        data = base64.b64encode(zlib.compress(data) if encoding.startswith("GZip") else data).decode()
        extents = " ".join(f'Dim{axis}="{extent}"' for axis, extent in enumerate(values.shape))
        items += (
            f'<DataArray Intent="NIFTI_INTENT_{intent}" DataType="NIFTI_TYPE_{number_type}" Encoding="{encoding}" '
            f'ArrayIndexingOrder="ColumnMajorOrder" Dimensionality="{values.ndim}" {extents} Endian="BigEndian">'
            f"<Data>{data}</Data></DataArray>"
        )
    return f'<?xml version="1.0"?>\n<GIFTI Version="1.0" NumberOfDataArrays="{len(arrays)}">{items}</GIFTI>'.encode()


def three_byte(values):
    return b"".join(int(value).to_bytes(3, "big") for value in np.ravel(values))


def mni(order):
    numbers = packed([0.3, 0.3, 0.4, 10, 1], order + "f4") + packed(8, order + "i4")
    numbers += packed([CUBE_POINTS, -CUBE_POINTS], order + "f4") + packed([6, 1], order + "i4")
    numbers += packed(np.ones((6, 4)), order + "u1") + packed([*range(4, 25, 4), *np.ravel(CUBE_QUADS)], order + "i4")
    return (b"p" if order else b"P ") + numbers


GIFTI = gifti(
    ("TRIANGLE", CUBE_TRIANGLES, "Base64Binary"),
    ("POINTSET", CUBE_POINTS, "GZipBase64Binary"),
    ("SHAPE", np.arange(8), "Base64Binary"),
)
CUBES = {
    "a.surf.gii.gz": gzip.compress(GIFTI),
    "lh.pial": b"\xff\xff\xfecreated by\n\n"
    + packed([8, 12], ">i4")
    + packed(CUBE_POINTS, ">f4")
    + packed(CUBE_TRIANGLES, ">i4"),
    "lh.orig": b"\xff\xff\xff" + three_byte([8, 6]) + packed(100 * CUBE_POINTS, ">i2") + three_byte(CUBE_QUADS),
    "lh.white.asc": b"#!ascii version of lh.white\n8 12\n" + rows([*CUBE_POINTS, *CUBE_TRIANGLES], after=" 0"),
    "lh.patch.asc": b"#!ascii version of patch lh.orig\n8 12\n"
    + b"".join(
        b"%d vno=%d\n" % (-3 * number - 1, 3 * number) + rows([point]) for number, point in enumerate(CUBE_POINTS)
    )
    + rows(3 * CUBE_TRIANGLES, "7\n"),
    "mni.obj": mni(""),
    "little-mni.obj": mni("<"),
    "big-mni.obj": mni(">"),
    "byu.g": b"1 8 6 24\n1 6\n" + rows(CUBE_POINTS) + rows(np.add(CUBE_QUADS, 1) * [1, 1, 1, -1]),
    "from-one.tab": obj(faces=CUBE_TRIANGLES),
    "from-zero.tab": obj(faces=CUBE_TRIANGLES - 1),
    "numbered.tab": b"8 12\n" + numbered(CUBE_POINTS, 1) + numbered(CUBE_TRIANGLES + 1, 1),
    "remarks.tab": b"8 12 vertices and plates\n"
    + b"".join(b"%d %e %e %e Vertex\n" % (number + 1, *point) for number, point in enumerate(CUBE_POINTS))
    + numbered(CUBE_TRIANGLES + 1, 1),
    "two-counts.tab": b"8\n" + numbered(CUBE_POINTS, 1) + b"12\n" + numbered(CUBE_TRIANGLES + 1, 1),
    "shape.txt": b"8 12\n" + rows(CUBE_POINTS) + rows(CUBE_TRIANGLES + 1),
    "quadrilaterals.tab": b"1\n" + rows(CUBE_POINTS[np.array(CUBE_QUADS)[:, [0, 1, 3, 2]].ravel()]),
    "own-nodes.smesh": b"8 3 0 0\n" + numbered(CUBE_POINTS, 0) + b"6 1\n" + rows(CUBE_QUADS, "4 ", " 9") + b"0\n0\n",
    "a.obj.bz2": bz2.compress(obj()),
    "a.ply.xz": lzma.compress(SAMPLES["big.ply"]),
    "packed.stl": gzip.compress(SAMPLES["solid-header.stl"]),
    "not-packed.obj.gz": obj(),
}


@pytest.mark.parametrize("name", CUBES)
def test_each_kind_gives_the_cube(tmp_path, name):
    assert_is_cubes(read_surface(saved(tmp_path, name, CUBES[name])), CUBE_POINTS)


@pytest.mark.parametrize("name", sorted(set(SAMPLES) - {"no-keyword.off", "uncounted.stl", "padded.stl"}))
def test_the_content_counts_when_the_suffix_is_wrong(tmp_path, name):
    for wrong in ("mesh.txt", "mesh.stl", "mesh.off"):
        assert_is_cubes(read_surface(saved(tmp_path, wrong, SAMPLES[name])), CUBE_POINTS)


def test_values_without_a_surface_are_called_that(tmp_path):
    assert "has no vertices" in refusal(saved(tmp_path, "a.gii", gifti(("SHAPE", np.arange(8), "Base64Binary"))))
    curvature = b"\xff\xff\xff" + packed([8, 12, 1], ">i4") + packed(range(8), ">f4")
    assert "values on vertices" in refusal(saved(tmp_path, "lh.curv", curvature))


def test_a_missing_library_is_named_with_its_install_command(tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert "pip install netCDF4" in refusal(saved(tmp_path, "a.nc", b"CDF\1"))


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("given", ["a.1.node", "a.1.face"])
def test_tetgen_counts_from_either_number(tmp_path, first, given):
    saved(tmp_path, "a.1.node", b"# nodes\n8 3 0 1\n" + numbered(np.c_[CUBE_POINTS, [1] * 8], first))
    saved(tmp_path, "a.1.face", b"12 1\n" + numbered(np.c_[CUBE_TRIANGLES + first, [-1] * 12], first) + b"# by tetgen")
    assert_is_cubes(read_surface(tmp_path / given), CUBE_POINTS)


@pytest.mark.parametrize(("edge", "columns"), [(90, [0, 1, 2]), (90, [1, 0, 2]), (87.5, [0, 1, 2])])
def test_a_grid_of_radii_is_closed_at_its_seam_and_poles(tmp_path, edge, columns):
    table = np.array([[lat, lon, 2] for lat in np.arange(-edge, edge + 1, 5) for lon in range(0, 361, 5)])
    surface = read_surface(saved(tmp_path, "a.tab", rows(table[:, columns])))
    assert len(surface.triangles) == 2 * len(surface.points) - 4
    assert volume(surface) == pytest.approx(32 * np.pi / 3, rel=5e-3)


def test_a_packed_file_that_is_cut_short_is_refused(tmp_path):
    assert "compressed data is damaged" in refusal(saved(tmp_path, "b.obj.gz", gzip.compress(obj())[:-9]))


def gltf():
    """Three cubes: of two primitives, of a strip in a mirror under a camera, and of fans with 8-bit positions."""
    arrays = [(CUBE_POINTS, "<f4", 5126), (255 * CUBE_POINTS, "<u1", 5121)]
    arrays += [(np.ravel(nodes), "<u4", 5125) for nodes in (CUBE_TRIANGLES[:5], CUBE_TRIANGLES[5:], STRIP, *CUBE_QUADS)]
    data, views, accessors = b"", [], []
    for values, code, component in arrays:
        shape = {"type": "VEC3" if values.ndim == 2 else "SCALAR", "normalized": component == 5121}
        accessors.append({"bufferView": len(views), "componentType": component, "count": len(values), **shape})
        views.append({"buffer": 0, "byteOffset": len(data), "byteLength": len(packed(values, code))})
        data += packed(values, code)
    meshes = [[(0, 2, 4), (0, 3, 4), (0, 4, 1)], [(0, 4, 5)], [(1, 5 + face, 6) for face in range(6)]]
    half = np.sqrt(0.5)
    return data, {
        "asset": {"version": "2.0"},
        "accessors": accessors,
        "bufferViews": views,
        "buffers": [{"byteLength": len(data)}],
        "meshes": [
            {"primitives": [{"attributes": {"POSITION": p}, "indices": i, "mode": mode} for p, i, mode in mesh]}
            for mesh in meshes
        ],
        "nodes": [
            {"mesh": 0, "name": "same"},
            {"camera": 0, "translation": [6, 0, 0], "children": [2], "name": "same"},
            {"mesh": 1, "scale": [-1, 1, 1]},
            {"mesh": 2, "rotation": [0, 0, half, half], "translation": [1, 5, 0]},
            {"mesh": 0, "translation": [0, 0, 9]},
        ],
        "scenes": [{"nodes": [4]}, {"nodes": [0, 1, 3]}],
        "scene": 1,
    }


@pytest.mark.parametrize("name", ["a.glb", "a.gltf"])
def test_gltf_places_every_primitive_of_its_scene(tmp_path, name):
    data, document = gltf()
    if name == "a.gltf":
        document["buffers"][0]["uri"] = "my%20cube.bin"
        saved(tmp_path, "my cube.bin", data)
    content = json.dumps(document).encode()
    if name == "a.glb":
        chunks = packed(len(content), "<u4") + b"JSON" + content + packed(len(data), "<u4") + b"BIN\0" + data
        content = b"glTF" + packed([2, 12 + len(chunks)], "<u4") + chunks
    surface = read_surface(saved(tmp_path, name, content))
    assert_is_cubes(surface, CUBE_POINTS, FAR, CUBE_POINTS + [0, 5, 0])
    assert not any("flipped" in line for line in surface.repairs)


def test_3mf_places_every_component_of_every_item(tmp_path):
    def shift(x, y):
        return f'transform="1 0 0 0 1 0 0 0 1 {x} {y} 0"'

    vertices = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in CUBE_POINTS)
    triangles = "".join(f'<triangle v1="{a}" v2="{b}" v3="{c}"/>' for a, b, c in CUBE_TRIANGLES)
    model = (
        '<model unit="inch" xmlns="http://schemas.microsoft.com/3dmanufacturing/core/2015/02"><resources>'
        f'<object id="1"><mesh><vertices>{vertices}</vertices><triangles>{triangles}</triangles></mesh></object>'
        f'<object id="2"><components><component objectid="1"/><component objectid="1" {shift(5, 0)}/></components>'
        f'</object></resources><build><item objectid="2" partnumber="a"/>'
        f'<item objectid="2" partnumber="a" {shift(0, 5)}/>'
        "</build></model>"
    )
    surface = read_surface(saved(tmp_path, "a.3mf", zipped({"3D/3dmodel.model": model})))
    assert_is_cubes(surface, CUBE_POINTS, FAR, CUBE_POINTS + [0, 5, 0], FAR + [0, 5, 0])
    assert surface.repairs == ("kept the file's unit, inch",)


def netcdf(path, **variables):
    """Each variable is its values, or its values and attributes. A dimension is named by its length."""
    with netcdf_file(path, "w") as file:
        for name, entry in variables.items():
            values, attributes = entry if isinstance(entry, tuple) else (entry, {})
            values = np.asarray(values, "f8" if np.asarray(values).dtype.kind == "f" else "i4")
            for length in set(values.shape):
                if f"n{length}" not in file.dimensions:
                    file.createDimension(f"n{length}", length)
            variable = file.createVariable(name, values.dtype, [f"n{length}" for length in values.shape])
            variable[...] = values
            for key, value in attributes.items():
                setattr(variable, key, value)
    return path


UGRID = [0], {"cf_role": "mesh_topology", "node_coordinates": "b a", "face_node_connectivity": "faces"}
GRIDS = {
    "ugrid": {
        "mesh": UGRID,
        "a": (np.degrees(LONGITUDES), {"units": "degrees_east"}),
        "b": (np.degrees(LATITUDES), {"standard_name": "latitude"}),
        "faces": (np.c_[TRIANGLES + 1, [999] * 76].T, {"start_index": 1, "_FillValue": np.int32(999)}),
    },
    "ugrid that miscounts": {
        "mesh": UGRID,
        "a": (LONGITUDES, {"standard_name": "longitude", "units": "radians"}),
        "b": (LATITUDES, {"standard_name": "latitude", "units": "radians"}),
        "faces": (TRIANGLES, {"start_index": 1}),
    },
    "ugrid with positions": {
        "mesh": UGRID,
        "a": (0 * LONGITUDES, {"standard_name": "longitude"}),
        "b": (0 * LATITUDES, {"standard_name": "latitude"}),
        "faces": TRIANGLES,
        **dict(zip(["node_x", "node_y", "node_z"], POINTS.T, strict=True)),
    },
    "mpas": dict(
        zip(["xCell", "yCell", "zCell"], POINTS.T, strict=True), cellsOnVertex=np.r_[TRIANGLES + 1, [[1, 2, 0]]]
    ),
    "icon": {"vlon": LONGITUDES, "vlat": LATITUDES, "vertex_of_cell": TRIANGLES.T + 1},
    "esmf": {
        "nodeCoords": (np.degrees(np.c_[LONGITUDES, LATITUDES]), {"units": "degrees"}),
        "elementConn": TRIANGLES + 1,
        "numElementConn": [3] * 76,
    },
    "scrip": {
        "grid_corner_lon": np.degrees(LONGITUDES)[TRIANGLES[:, [0, 1, 2, 2]]],
        "grid_corner_lat": np.degrees(LATITUDES)[TRIANGLES[:, [0, 1, 2, 2]]],
    },
}


@pytest.mark.parametrize("name", GRIDS)
def test_a_model_grid_gives_its_triangles(tmp_path, name):
    surface = read_surface(netcdf(tmp_path / "grid.nc", **GRIDS[name]))
    assert len(surface.points) == 40
    np.testing.assert_allclose(surface.points[surface.triangles], POINTS[TRIANGLES], atol=1e-14)
    assert "netCDF4" not in sys.modules


def test_exodus_has_blocks_of_solids_and_shells(tmp_path):
    blocks = {
        "connect1": ([range(1, 9)], {"elem_type": "HEX8"}),
        "connect2": (np.add(CUBE_QUADS[1:], 9), {"elem_type": "SHELL4"}),
        "connect10": (CUBE_TRIANGLES[:2] + 9, {"elem_type": "trishell3"}),
    }
    path = netcdf(tmp_path / "a.g", coord=np.r_[CUBE_POINTS, FAR].T, **blocks)
    assert_is_cubes(read_surface(path), CUBE_POINTS, FAR)
    assert "truncated" in refusal(saved(tmp_path, "b.g", path.read_bytes()[:-400]))


def test_netcdf_4_is_read_in_a_child_that_does_not_start_mpi(tmp_path):
    write_mesh(tmp_path / "a.exo", POINTS, TRIANGLES)
    assert (tmp_path / "a.exo").read_bytes().startswith(b"\x89HDF")
    assert np.array_equal(read_surface((tmp_path / "a.exo").rename(tmp_path / "a")).triangles, TRIANGLES)
    assert "netCDF4" not in sys.modules
    assert not call_in_child(mpi_has_started_with_h5py)


def test_netcdf_without_a_mesh_lists_its_variables(tmp_path):
    assert refusal(netcdf(tmp_path / "a.nc", wind=[1.0])).endswith("Its variables are: wind")


def test_fields_come_through_the_child_process(tmp_path):
    assert read_point_field(saved(tmp_path, "a.gii", GIFTI), None).tolist() == list(range(8))
    path = netcdf(tmp_path / "a.nc", height=POINTS[:, 2], **GRIDS["icon"])
    assert np.array_equal(read_point_field(path, "height"), POINTS[:, 2])
