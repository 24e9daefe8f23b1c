"""What a reader does not understand is refused or reported, and never dropped or guessed."""

import base64
import json

import nibabel
import numpy as np
import pytest
from counted_samples import COUNTED, FACES, POINTS, UNCOUNTED, content, mesh_3mf, model_3mf, numbered, zipped
from mesh_samples import assert_is_cubes, packed, rows, saved, vtk_cells
from polyhedra import CUBE_POINTS, CUBE_QUADS, CUBE_TRIANGLES, areas

from psurfns.errors import InputError
from psurfns.mesh.formats import is_self_contained, read_point_field, read_surface, read_unrepaired

CUBE, HIGH_CUBE = mesh_3mf(CUBE_POINTS, CUBE_TRIANGLES), mesh_3mf(CUBE_POINTS + [0, 0, 7], CUBE_TRIANGLES)
SAMPLES = {name: content(pieces) for name, pieces in (COUNTED | UNCOUNTED).items()}


def shift(x, y):
    return f'transform="1 0 0 0 1 0 0 0 1 {x} {y} 0"'


def package(root, **others):
    link = '<Relationships><Relationship Type="http://a/3dmodel" Target="/3D/My%20root.model"/></Relationships>'
    return zipped(
        {"_rels/.rels": link, "3D/My root.model": root} | {f"3D/{name}.model": others[name] for name in others}
    )


def test_3mf_places_every_copy_of_an_assembly(tmp_path):
    row = "<components>" + "".join(f'<component objectid="1" {shift(2 * k, 0)}/>' for k in range(6)) + "</components>"
    model = model_3mf({1: CUBE, 2: row}, "".join(f'<item objectid="2" {shift(0, 2 * k)}/>' for k in range(6)))
    surface = read_surface(saved(tmp_path, "a.3mf", package(model)))
    assert_is_cubes(surface, *(CUBE_POINTS + [2 * i, 2 * j, 0] for i in range(6) for j in range(6)))


def test_3mf_takes_an_object_from_the_model_that_its_path_names_and_builds_only_the_root(tmp_path):
    inner = '<components><component objectid="1" transform="0 1 0 -1 0 0 0 0 1 1 0 0"/></components>'
    other = model_3mf({1: HIGH_CUBE, 2: inner}, '<item objectid="1"/>')
    outer = f'<components><component objectid="2" p:path="/3D/Other.model" {shift(0, 3)}/></components>'
    build = f'<item objectid="1"/><item objectid="1" p:path="/3D/other.model" {shift(5, 0)}/><item objectid="2"/>'
    surface = read_surface(saved(tmp_path, "a.3mf", package(model_3mf({1: CUBE, 2: outer}, build), other=other)))
    assert_is_cubes(surface, CUBE_POINTS, CUBE_POINTS + [5, 0, 7], CUBE_POINTS + [0, 3, 7])
    assert surface.repairs == ()


def test_gltf_follows_strides_and_matrices(tmp_path):
    data = packed(np.c_[np.full(8, 9), CUBE_POINTS], "<f4") + packed(CUBE_TRIANGLES, "<u1")
    document = json.loads(SAMPLES["a.gltf"])
    document["buffers"] = [{"uri": "data:;base64," + base64.b64encode(data).decode()}]
    document["bufferViews"] = [
        {"buffer": 0, "byteLength": 128, "byteStride": 16},
        {"buffer": 0, "byteOffset": 128, "byteLength": 36},
    ]
    document["accessors"][0] |= {"count": 8, "byteOffset": 4}
    document["accessors"][1] |= {"count": 36, "componentType": 5121}
    document["nodes"] = [{"mesh": 0, "matrix": [0, 1, 0, 0, -1, 0, 0, 0, 0, 0, 1, 0, 4, 5, 6, 1]}]
    assert_is_cubes(read_surface(saved(tmp_path, "a.gltf", json.dumps(document).encode())), CUBE_POINTS + [3, 5, 6])


@pytest.mark.parametrize("count", [3, 11, 12])
@pytest.mark.parametrize(("by_point", "per_line"), [(True, 3), (True, 1), (False, 3), (False, 1), (False, 5)])
def test_tecplot_that_does_not_say_how_it_is_packed_is_not_scrambled(tmp_path, count, by_point, per_line):
    count += 5 * (count == 3 and by_point != (per_line == 3))  # against its lines, nine points say too little
    x, y = np.meshgrid(np.linspace(0, 2, count), np.linspace(0, 1, count))
    points = np.c_[x.ravel(), y.ravel(), 0.75 * x.ravel()]
    values = (points if by_point else points.T).ravel()
    data = f'VARIABLES="X","Y","Z"\nZONE I={count}, J={count}\n'.encode()
    data += rows(np.split(values, range(per_line, len(values), per_line)))
    surface = read_surface(saved(tmp_path, "a.dat", data))
    assert np.array_equal(surface.points, points) and areas(surface).sum() == pytest.approx(2.5)
    assert surface.repairs[0].endswith("DATAPACKING=" + ("POINT" if by_point else "BLOCK"))


GRIDS = "".join(f"GRID,{k},,{x}.,{y}.,0.\n" for k, (x, y) in enumerate([(0, 0), (2, 0), (2, 2), (0, 2), (9, 9)], 1))


@pytest.mark.parametrize(
    ("cards", "area"),
    [
        *((f"{name},1,1,1,2,3,4,5,5\n,5,5", 4) for name in ("CPLSTN8", "CPLSTS8", "CQUADX8", "CQUAD8")),
        *((f"{name},1,1,1,2,3,5,,5", 2) for name in ("CPLSTN6", "CPLSTS6", "CTRAX6", "CTRIAX")),
        ("CQUADX4,1,1,1,2,3,4", 4),
        ("CTRIAX6,1,1,1,5,2,5,3,5", 2),
    ],
)
def test_nastran_has_plane_elements_of_either_order(tmp_path, cards, area):
    assert areas(read_surface(saved(tmp_path, "a.bdf", f"{GRIDS}{cards}\n".encode()))).sum() == area


def test_nastran_finds_a_continuation_by_its_mark(tmp_path):
    grids = [f"GRID,{k},,{x},{y},{z}" for k, (x, y, z) in enumerate(CUBE_POINTS, 1)]
    cards = ["CHEXA,1,1,1,2,3,4,5,6,+H1", *grids, "+H1,7,8"]
    assert_is_cubes(read_surface(saved(tmp_path, "a.bdf", "\n".join([*cards, ""]).encode())), CUBE_POINTS)


@pytest.mark.parametrize(("name", "line"), [("a.bdf", "INCLUDE '{}'\n"), ("flat.inp", "*INCLUDE, INPUT={}\n")])
@pytest.mark.parametrize("inner", ["sub/mesh", "mesh"])
def test_an_include_is_named_from_the_main_deck_or_else_from_its_own_file(tmp_path, name, line, inner):
    (tmp_path / "sub" / "sub").mkdir(parents=True)
    saved(tmp_path, "sub/sub/mesh", b"")
    saved(tmp_path, "sub/mesh", SAMPLES[name])
    saved(tmp_path, "sub/first", line.format(inner).encode())
    assert np.array_equal(read_surface(saved(tmp_path, name, line.format("sub/first").encode())).triangles, FACES)


def test_abaqus_takes_the_last_place_of_a_node_and_a_turn_without_a_shift(tmp_path):
    part = b"*Part, name=a\n*Node\n3, 9, 9, 9\n" + numbered(CUBE_POINTS)
    part += b"*Element, type=S4\n" + numbered(np.add(CUBE_QUADS, 1)) + b"*End Part\n"
    data = part + b"*Instance, name=b, part=a\n\n2,0,0, 2,0,1, 180\n*End Instance\n"
    assert_is_cubes(read_surface(saved(tmp_path, "a.inp", data)), CUBE_POINTS + [3, -1, 0])


def test_vtk_joins_the_pieces_of_one_time(tmp_path):
    saved(tmp_path, "a.vtp", SAMPLES["a.vtp"])
    pieces = saved(tmp_path, "a.pvtp", b'<VTKFile type="PPolyData"><P><Piece Source="a.vtp"/></P></VTKFile>')
    steps = b'<DataSet timestep="0" file="a.pvtp"/><DataSet timestep="1" file="later.vtp"/>'
    series = saved(tmp_path, "a.pvd", b'<VTKFile type="Collection"><C>' + steps + b"</C></VTKFile>")
    for path in (pieces, series):
        assert np.array_equal(read_surface(path).triangles, FACES) and not is_self_contained(path)
    assert read_surface(series).repairs == ("took the first time of its series",)


@pytest.mark.parametrize("encoding", ["ASCII", "B64BIN", "B64GZ"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_gifti_as_nibabel_writes_it(tmp_path, encoding, order):
    arrays = [(POINTS.astype("f4"), "pointset"), (FACES.astype("i4"), "triangle"), (np.arange(14, dtype="u1"), "shape")]
    darrays = [nibabel.gifti.GiftiDataArray(*pair, encoding=encoding, ordering=order) for pair in arrays]
    nibabel.save(nibabel.GiftiImage(darrays=darrays), tmp_path / "a.gii")
    points, triangles = read_unrepaired(tmp_path / "a.gii")
    assert np.array_equal(points, arrays[0][0]) and np.array_equal(triangles, FACES)
    assert read_point_field(tmp_path / "a.gii", None).tolist() == list(range(14))


def test_the_measure_of_wkt_is_no_height(tmp_path):
    assert areas(read_surface(saved(tmp_path, "a.wkt", b"TIN M (((0 0 0, 2 0 5, 0 1 7, 0 0 0)))\n"))).sum() == 1


def changed(name, old, new):
    assert old in SAMPLES[name]
    return name, SAMPLES[name].replace(old, new, 1)


def extended(name, more):
    return name, SAMPLES[name] + more


def built(objects, build='<item objectid="1"/>'):
    return "a.3mf", package(model_3mf(objects, build))


TRANSFORM = b"<C><MatrixData>1 0 0 5 0 1 0 0 0 0 1 0 0 0 0 1</MatrixData></C><Data>"
REPORTED = {
    "ignored 1 point or line element": extended("a.obj", b"l 1 2\n"),
    "ignored 1 line that no polygon needs, such as 'F'": extended("a.obj", b"F 1 2 3\n"),
    "ignored 1 CAABSF card": extended("a.bdf", b"CAABSF,9,1,1,2,3\nPSHELL,1,1,0.1\n"),
    "ignored 2 point or line elements": extended("a.bdf", b"CBUSH,9,1,1,2\nCONM2,8,1\n"),
    "1 GRID or element card before BEGIN BULK or after ENDDATA": extended("a.bdf", b"ENDDATA\nCTRIA3,9,1,1,2,3\n"),
    "no ENDDATA closes it": changed("a.bdf", b"GRID", b"BEGIN BULK\nGRID"),
    "took 1 part that no instance places": extended("parts.inp", b""),
    "without the *IMPERFECTION": extended("flat.inp", b"*Imperfection\n1, 0.1\n"),
    "ignored its periodic links": extended("2.msh", b"$Periodic\n0\n$EndPeriodic\n"),
    "took its periodic zones for plain": extended("a.cas", b"(18 (1 1 2 2)(\n1 2\n))\n"),
    "ignored its sections bezierbasis": changed("a.mesh", b"End", b"BezierBasis 1\nEnd"),
    "closed, although no `End` closes it": changed("a.mesh", b"End", b""),
    "closed, although no `endsolid` closes it": changed("a.stl", b"endsolid a", b""),
    "ignored its elements called cell": (
        "a.ply",
        changed("a.ply", b"end_header", b"element cell 1\nproperty list int int nodes\nend_header")[1] + b"4 0 1 2 3\n",
    ),
    "without their transform": changed("a.gii", b"<Data>", TRANSFORM),
    "without the shift c_ras": extended("lh.pial", b"cras = 0.0e+00 -1.75e+01 0\n"),
    "kept 1 vertex or face marked as ripped": changed("lh.asc", b" 0\n", b" 1\n"),
    "ignored 1 object that the file does not build": built({1: CUBE, 2: CUBE}),
    "without its skins and morph targets": changed("a.gltf", b'"indices"', b'"targets": [], "indices"'),
    "ignored 1 list of point or line": changed("a.gltf", b'"primitives": [', b'"primitives": [{"mode": 1}, '),
    "took 0.25 for its last number": ("a.obj", SAMPLES["a.obj"] + b"v 0 0 0.25"),
}


@pytest.mark.parametrize("report", REPORTED)
def test_what_is_passed_over_is_reported(tmp_path, report):
    assert any(report in line for line in read_surface(saved(tmp_path, *REPORTED[report])).repairs)


REFUSED = {
    "free-form surfaces": extended("a.obj", b"surf 0 1 0 1 1 2 3 4\n"),
    "cells of type CHEXCZ": extended("a.bdf", b"CHEXCZ,9,1,1,2,3,4,5,6\n"),
    "neither 8 columns wide nor parted by commas": extended("a.bdf", b"CTRIA3 9 1 1 2 3\n"),
    "CTRIA6 9 lacks one of its 3 corners": extended("a.bdf", b"CTRIA6,9,1,1,,3,4,5,6\n"),
    "made with INSTNCE": extended("a.bdf", b"INSTNCE,1,a\n"),
    "lists node 1 twice": extended("a.bdf", b"GRID,1,,9.,9.,9.\n"),
    "made by .IMPORT": extended("flat.inp", b"*Import\n"),
    "two of its parts or instances are called 'a'": extended("parts.inp", SAMPLES["parts.inp"]),
    "type 2 does not have 3 nodes": changed("2.msh", b"\n$EndElements", b" 1\n$EndElements"),
    "section '.NodeData' has no end": extended("2.msh", b"$NodeData\n1\n"),
    "type 5 does not have 3 nodes": ("a.vtk", vtk_cells(CUBE_POINTS, CUBE_QUADS, [5] * 6)),
    "subsets, references or includes": (
        "a.xdmf",
        changed("a.xdmf", b"<Grid>", b'<Grid GridType="Collection"><Grid GridType="Subset"/><Grid>')[1].replace(
            b"</Domain>", b"</Grid></Domain>"
        ),
    ),
    "the Order of a <Topology>": changed("a.xdmf", b"<Topology", b'<Topology Order="0 2 1"'),
    "object of the class 'L'": extended("mni.obj", b"L 1 2\n"),
    "binary FreeSurfer patch": ("lh.patch", b"\xff\xff\xff\xff" + packed([1, 1, 0, 0, 0], ">i4")),
    "does not have three numbers": extended("listed.tab", b"f 1 2 3 4\n"),
    "ring does not end with its first point": ("a.wkt", b"TIN Z (((0 0 0, 1 0 0, 1 1 0, 0 1 0)))\n"),
    "PERMAS includes": changed("a.dato", b"$FIN", b"$INCLUDE more.dato\n$FIN"),
    "has a <beamlattice>": built({1: CUBE.replace("</mesh>", "<beamlattice/></mesh>")}),
    "the object 2, which .* does not define": built({1: CUBE}, '<item objectid="1"/><item objectid="2"/>'),
    "lacks 3d/gone.model": built({1: CUBE}, '<item objectid="1" p:path="/3D/gone.model"/>'),
    "contains itself": built({1: '<components><component objectid="1"/></components>'}),
    "extension EXT_new_shapes": changed(
        "a.gltf", b'"accessors"', b'"extensionsRequired": ["EXT_new_shapes"], "accessors"'
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_may_change_the_surface_is_refused(tmp_path, cause):
    with pytest.raises(InputError, match=cause):
        read_surface(saved(tmp_path, *REFUSED[cause]))
