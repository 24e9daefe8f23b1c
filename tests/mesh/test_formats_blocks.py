"""No part, zone, block or placement is lost, and cells of second order give their corners."""

import gzip

import h5py
import numpy as np
import pytest
from mesh_samples import assert_is_cubes, counted, packed, rows, saved, vtk_cells
from polyhedra import CUBE_POINTS, CUBE_QUADS, CUBE_TRIANGLES, areas, prism

from psurfns.errors import InputError
from psurfns.mesh.formats import is_self_contained, read_surface

QUADS, FAR = np.array(CUBE_QUADS), CUBE_POINTS + [5, 0, 0]
MIDDLES = (CUBE_POINTS[CUBE_TRIANGLES] + CUBE_POINTS[np.roll(CUBE_TRIANGLES, -1, axis=1)]).reshape(-1, 3) / 2
CURVED_POINTS, CURVED = np.r_[CUBE_POINTS, MIDDLES], np.c_[CUBE_TRIANGLES, 8 + np.arange(36).reshape(12, 3)]
GRID_ORDER = [0, 1, 3, 2, 4, 5, 7, 6]


def numbered(table, first=1, between=" ", before=""):
    lines = (
        before + between.join(map(str, [number, *row])) for number, row in enumerate(np.array(table).tolist(), first)
    )
    return "\n".join(lines) + "\n"


def text(table):
    return rows(table).decode()


def abaqus_mesh(points=CUBE_POINTS, cells=QUADS, name="S4R", option=""):
    nodes, elements = numbered(points, 11, ", "), numbered(np.add(cells, 11), between=", ")
    return f"*Node{option}\n{nodes}** a comment\n*Element, elset=all,\n type={name}\n{elements}"


def abaqus_part(name, mesh):
    return f"*Part, name={name}\n{mesh}*End Part\n"


def nastran(points, first=1, system=""):
    elements = [[1, *quad, 30.0, 0.1] for quad in (QUADS + first).tolist()]  # an angle and an offset follow the nodes
    grids = "".join(f"GRID,{n},{system},{x},{y},{z}\n" for n, (x, y, z) in enumerate(points.tolist(), first))
    return grids + "".join("".join(f"{field!s:8}" for field in ["CQUAD4", 1, *row]) + "\n" for row in elements)


def medit(name, cells, points):
    vertices, elements = rows(points, after=" 0").decode(), rows(np.add(cells, 1), after=" 7").decode()
    return (
        f"MeshVersionFormatted 2\nDimension\n3\nVertices {len(points)}\n{vertices}{name}\n{len(cells)}\n{elements}End\n"
    )


def su2(points):
    return f"NDIME= 3\nNELEM= 1\n12 0 1 2 3 4 5 6 7 0\nNPOIN= 8 8\n{text(points)}NMARK= 0\n"


def kratos(points, first):
    faces = numbered(np.insert(QUADS + first, 0, 0, axis=1))
    return f"Begin Nodes\n{numbered(points, first)}End Nodes\nBegin Elements ShellThin3D4N\n{faces}End Elements\n"


def permas(points, name, cells):
    return f"$ENTER COMPONENT\n$COOR\n{numbered(points)}$ELEMENT TYPE = {name}\n{numbered(cells + 1)}$EXIT COMPONENT\n"


def wkt(points):
    rings = (", ".join(text(points[[*face, face[0]]]).splitlines()) for face in CUBE_TRIANGLES)
    return "TIN Z (" + ", ".join(f"(({ring}))" for ring in rings) + ")\n"


def fluent_wedges():
    """The cube as two cells, with a face between them."""
    outer = [[0, 3, 2], [0, 2, 1], [4, 5, 6], [4, 6, 7], *CUBE_QUADS[2:]]
    faces = "".join(" ".join(f"{n:x}" for n in [len(face), *np.add(face, 10), 1, 0]) + "\n" for face in outer)
    return (
        f'(0 "a (comment)")\n(2 3)\n(10 (0 a 11 0 3))\n(10 (1 a 11 1 3)\n(\n{text(CUBE_POINTS)}))\n(12 (2 1 2 1 6))\n'
        f"(13 (3 1 1 2 4)(\na c 10 e 1 2\n))\n(13 (4 2 9 3 0)(\n{faces}))\n"
    )


CYLINDRICAL = np.c_[np.hypot(*FAR.T[:2]), np.degrees(np.arctan2(FAR[:, 1], FAR[:, 0])), FAR[:, 2]]
TURNED = np.c_[-FAR[:, 1], FAR[:, 0], FAR[:, 2]]  # by a quarter turn about z
TECPLOT = 'TITLE = "a zone"\nVARIABLES = "X [m]", "Y [m]"\n"Z [m]" "p"\n'
BY_POINT = (
    f'ZONE T="a, N=1", N=8, E=6, F=FEPOINT, ET=QUADRILATERAL\n{text(np.c_[CUBE_POINTS, [0] * 8])}{text(QUADS + 1)}'
)
BY_BLOCK = "ZONE\n Nodes=8, Elements=6, ZONETYPE=FEQuadrilateral DATAPACKING=BLOCK VARLOCATION=([4]=CELLCENTERED)\n"
# For each file, its text and the corners of the cubes that it holds.
FILES = {
    "parts.inp": (
        abaqus_part("A", abaqus_mesh()) + abaqus_part("B", abaqus_mesh(FAR, [range(8)], "C3D8R")),
        [CUBE_POINTS, FAR],
    ),
    "instances.inp": (
        abaqus_part('"My cube"', abaqus_mesh())
        + abaqus_part("Unplaced", abaqus_mesh(3 * CUBE_POINTS))
        + abaqus_part("Empty", "")
        + '*Assembly\n*Instance, name=a, part="MY CUBE"\n5., , 0.\n0,0,0, 0,0,2, 90.\n*End Instance\n'
        + '*Instance, name=b, part="My cube"\n*End Instance\n'
        + f"*Instance, name=c, part=Empty\n 5, 0, 0\n{abaqus_mesh()}*End Instance\n"
        + "*Node\n11, 0., 0., 9.\n*Element, type=CONN3D2\n1, a.11, b.11\n*End Assembly\n*Node Output\nU\n",
        [TURNED, CUBE_POINTS, FAR],
    ),
    "system.inp": ("*SYSTEM\n0,5,0, 0,6,0\n" + abaqus_mesh(), [TURNED]),
    "cylindrical.inp": (abaqus_mesh(CYLINDRICAL, option=", system=C"), [FAR]),
    "curved.inp": (abaqus_mesh(CURVED_POINTS, CURVED, "CPS6") + "*ELEMENT, type=T3D3\n1, 11, 19, 12\n", [CUBE_POINTS]),
    "continued.inp": (
        abaqus_mesh(cells=[[*range(8), *[0] * 12]], name="C3D20").replace("18, 11", "18,\n11"),
        [CUBE_POINTS],
    ),
    "systems.bdf": (
        "SOL 101\nCEND\nBEGIN BULK\nCORD2R,1,,0.,5.,0.,0.,5.,1.,+\n+,0.,60.-1,0.\n"
        + "CORD2C,2,0,0.,0.,0.,0.,0.,1.\n,1.,0.,0.\n"
        + nastran(CUBE_POINTS, 1, 1)
        + nastran(CYLINDRICAL, 21, 2),
        [TURNED, FAR],
    ),
    "zones.dat": (f"{TECPLOT}{BY_POINT}{BY_BLOCK}{text(FAR.T)}6*0.5\n{text(QUADS + 1)}", [CUBE_POINTS, FAR]),
    "shared.tec": (
        f"{TECPLOT}{BY_POINT}{BY_BLOCK}VARSHARELIST=([2-3]=1) CONNECTIVITYSHAREZONE=1\n{text(FAR.T[:1])}6*0\n",
        [CUBE_POINTS, FAR],
    ),
    "times.dat": (
        TECPLOT
        + "".join(
            f"ZONE I=2, J=2, K=2, F=POINT, STRANDID=1, SOLUTIONTIME={time}\n{text(np.c_[points[GRID_ORDER], [0] * 8])}"
            for time, points in enumerate([CUBE_POINTS, FAR])
        ),
        [CUBE_POINTS],
    ),
    "curved.mesh": (medit("Corners 1 1\nEdgesP2 1 1 2 9 0\nTrianglesP2", CURVED, CURVED_POINTS), [CUBE_POINTS]),
    "nine-nodes.mesh": (medit("Quadrilaterals", np.c_[QUADS, np.full((6, 5), 8)], CURVED_POINTS), [CUBE_POINTS]),
    "zones.su2": (f"NZONE= 2\nIZONE= 1\n{su2(CUBE_POINTS)}IZONE= 2\n{su2(FAR)}", [CUBE_POINTS, FAR]),
    "blocks.mdpa": (kratos(CUBE_POINTS, 101) + kratos(FAR, 1), [CUBE_POINTS, FAR]),
    "components.dato": (
        permas(CURVED_POINTS, "TRIMS6", CURVED[:, [0, 3, 1, 4, 2, 5]]) + permas(FAR, "SHELL4", QUADS),
        [CUBE_POINTS, FAR],
    ),
    "two.wkt": (wkt(CUBE_POINTS) + wkt(FAR), [CUBE_POINTS, FAR]),
    "fluent.msh": (fluent_wedges(), [CUBE_POINTS]),
    "solid-and-shell.vtk": (
        vtk_cells(np.r_[CUBE_POINTS, FAR], [range(8), *QUADS, *(QUADS + 8)], [12] + [9] * 12).decode(),
        [CUBE_POINTS, FAR],
    ),
    "polyhedron.vtk": (vtk_cells(CUBE_POINTS, [[6, *np.ravel(counted(QUADS))]], [42]).decode(), [CUBE_POINTS]),
}


@pytest.mark.parametrize("name", FILES)
def test_every_block_is_read_and_placed(tmp_path, name):
    content, cubes = FILES[name]
    assert_is_cubes(read_surface(saved(tmp_path, name, content.encode())), *cubes)
    as_on_windows = gzip.compress(content.replace("\n", "\r\n").encode("utf-16"))
    assert_is_cubes(read_surface(saved(tmp_path, "no-suffix", as_on_windows)), *cubes)


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_raises_nothing_but_a_refusal(tmp_path, name):
    data, random, refusals = FILES[name][0].encode(), np.random.default_rng(0), 0
    for start in random.integers(len(data) // 4, len(data), 6) if name != "fluent.msh" else [len(data) - 20]:
        for damaged in (data[:start], data[:start] + b"-99999999999 " + data[start + 9 :]):
            try:
                read_surface(saved(tmp_path, name, damaged))
            except InputError:
                refusals += 1
    assert refusals


@pytest.mark.parametrize(
    ("name", "line", "content"),
    [
        ("a.inp", "*Include, input=sub\\Mesh.txt", abaqus_mesh()),
        ("a.bdf", "INCLUDE 'sub/Mesh.txt'", nastran(CUBE_POINTS)),
    ],
)
def test_included_files_are_read(tmp_path, name, line, content):
    path = saved(tmp_path, name, line.encode() + b"\n")
    with pytest.raises(InputError, match="Mesh.txt, which is missing"):
        read_surface(path)
    (tmp_path / "sub").mkdir()
    assert is_self_contained(saved(tmp_path, "sub/Mesh.txt", content.encode())) and not is_self_contained(path)
    assert_is_cubes(read_surface(path), CUBE_POINTS)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.inp", abaqus_mesh() + "*NGEN\n1, 9\n", r"\*NGEN cannot be read"),
        ("a.inp", abaqus_mesh(name="U77"), "type 'U77' cannot be read"),
        ("a.inp", "*Include, input=a.inp\n", "include each other"),
        ("a.bdf", nastran(CUBE_POINTS, system=4), "coordinate system 4"),
        ("a.mesh", "MFEM mesh v1.0\n", "an MFEM mesh"),
    ],
)
def test_what_is_not_understood_is_refused_and_not_called_garbled(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_surface(saved(tmp_path, name, content.encode()))
    assert "garbled" not in str(caught.value).removeprefix(str(tmp_path))


def test_binary_medit_has_cells_of_second_order(tmp_path):
    vertices = b"".join(packed(point, ">f8") + packed(0, ">i4") for point in CURVED_POINTS)
    data = packed([1, 2, 3, 20, 3, 4, 0, 44], ">i4") + vertices
    data += packed([24, 0, 12, *np.c_[CURVED + 1, [0] * 12].ravel(), 54, 0], ">i4")
    assert_is_cubes(read_surface(saved(tmp_path, "a.meshb", data)), CUBE_POINTS)


def test_binary_fluent_has_single_integers_beside_double_reals(tmp_path):
    data = b"(2 3)\n(3010 (1 1 8 1 3)(" + packed(CUBE_POINTS, "<f8") + b")\nEnd of Binary Section 3010)\n"
    data += b"(3013 (2 1 6 3 4)(" + packed(np.c_[QUADS + 1, [[1, 0]] * 6], "<i4") + b")\nEnd of Binary Section 3013)\n"
    assert_is_cubes(read_surface(saved(tmp_path, "a.msh", data)), CUBE_POINTS)


def test_cgns_has_zones_of_every_kind(tmp_path):
    cubes = [CUBE_POINTS + [3 * number, 0, 0] for number in range(4)]
    sections = [
        {6: CURVED + 1},
        {20: np.insert(QUADS + 1, 0, 7, axis=1)},
        {22: counted(QUADS + 1), 23: [[6, 1, 2, -3, 4, 5, 6]]},
        {},
    ]
    with h5py.File(tmp_path / "a.cgns", "w") as file:
        for number, (points, blocks) in enumerate(zip([CURVED_POINTS, *cubes[1:]], sections, strict=True)):
            zone = file.create_group(f"Any base/part {number}")
            for axis, values in zip("XYZ", points.T, strict=True):
                zone[f"GridCoordinates/Coordinate{axis}/ data"] = (
                    values if blocks else values[GRID_ORDER].reshape(2, 2, 2)
                )
            for code, cells in blocks.items():
                zone[f"{code}/ data"], zone[f"{code}/ElementRange/ data"] = [code, 0], [1, len(cells)]
                zone[f"{code}/ElementConnectivity/ data"] = np.ravel(cells)
    assert_is_cubes(read_surface(tmp_path / "a.cgns"), *cubes)


@pytest.mark.parametrize(
    ("counts", "solid", "area"), [("0 1 0 0", "2 1 5 3 4", 2 + 2**0.5), ("0 0 0 1", "1 2 3 4 5 6 7 8", 6)]
)
def test_aflr3_has_pyramids_with_the_apex_third_and_hexahedra(tmp_path, counts, solid, area):
    points = "".join(f"{x} {y} {z}\n" for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1)))
    (tmp_path / "a.ugrid").write_text(f"8 0 0 {counts}\n{points}{solid}\n")
    assert areas(read_surface(tmp_path / "a.ugrid")).sum() == pytest.approx(area)


def test_med_has_several_meshes(tmp_path):
    with h5py.File(tmp_path / "a.med", "w") as file:
        for name, points, cells in (("TR6", CURVED_POINTS, CURVED), ("QU4", FAR, QUADS)):
            step = file.create_group(f"ENS_MAA/{name}/step")
            step.parent.attrs["ESP"] = 3
            step["NOE/COO"], step[f"MAI/{name}/NOD"] = points.T.ravel(), cells.T.ravel() + 1
            step[f"MAI/{name}/NOD"].attrs["NBR"] = len(cells)
    assert_is_cubes(read_surface(tmp_path / "a.med"), CUBE_POINTS, FAR)


@pytest.mark.parametrize(("count", "code"), [(5, 15), (6, 16)])
def test_a_prism_of_more_sides_gives_its_boundary(tmp_path, count, code):
    angles = 2 * np.pi * np.arange(count) / count
    points, _ = prism(np.c_[np.cos(angles), np.sin(angles)])
    surface = read_surface(saved(tmp_path, "a.vtk", vtk_cells(points, [range(2 * count)], [code])))
    assert (len(surface.points), len(surface.triangles)) == (2 * count, 4 * count - 4)
    assert areas(surface).sum() == pytest.approx(count * (np.sin(angles[1]) + 2 * np.sin(angles[1] / 2)))
