"""Every format that names the parts of a boundary gives those names."""

import h5py
import numpy as np
import pytest
from counted_samples import numbered
from mesh_samples import counted, rows, saved
from polyhedra import areas

import psurfns
from psurfns.mesh.formats import read_surface

# The rectangle [0, 3] × [0, 2] in unit squares. Nodes count from 1.
POINTS = np.array([[x, y] for y in range(3) for x in range(4)], float)
IN_SPACE = np.c_[POINTS, [0.0] * 12]
QUADS = np.array([[a, a + 1, a + 5, a + 4] for a in (1, 2, 3, 5, 6, 7)])
TRIANGLES = QUADS[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
PARTS = {
    "inlet": np.array([[5, 1], [9, 5]]),
    "outlet": np.array([[4, 8], [8, 12]]),
    "walls": np.array([[1, 2], [2, 3], [3, 4], [12, 11], [11, 10], [10, 9]]),
}
LINES, GROUPS = np.concatenate(list(PARTS.values())), np.repeat([1, 2, 3], [2, 2, 6])


def text(table):
    return rows(table).decode()


def listed(table, first=1, between=" "):
    return numbered(table, first).decode().replace(" ", between)


def su2():
    markers = "".join(
        f"MARKER_TAG= {name}\nMARKER_ELEMS= {len(lines)}\n{rows(lines - 1, '3 ').decode()}"
        for name, lines in PARTS.items()
    )
    return f"NDIME= 2\nNELEM= 6\n{rows(QUADS - 1, '9 ').decode()}NPOIN= 12\n{text(POINTS)}NMARK= 3\n{markers}"


def fluent(points=POINTS, cells=QUADS, parts=PARTS, extra=""):
    """Zones of faces from 0x10 on, so that their numbers differ between the two bases."""
    sides = {}
    for number, cell in enumerate(cells, 1):
        for edge in zip(cell, np.roll(cell, -1), strict=True):
            sides.setdefault(tuple(sorted(edge)), []).append(number)
    zones = {"inside": [edge for edge in sides if len(sides[edge]) == 2], **parts}
    data, first = f"(2 2)\n(10 (1 1 {len(points):x} 1 2)(\n{text(points)}))\n(12 (2 1 {len(cells):x} 1 0))\n", 1
    for zone, (name, edges) in enumerate(zones.items(), 16):
        faces = [[f"{n:x}" for n in [2, *edge, *sides[tuple(sorted(edge))], 0][:5]] for edge in edges]
        data += f"(13 ({zone:x} {first:x} {first + len(edges) - 1:x} {2 if zone == 16 else 3} 0)(\n{text(faces)}))\n"
        data += f"(45 ({zone} wall {name})())\n"
        first += len(edges)
    return data + extra


ABAQUS = f"*Node\n{listed(POINTS, between=',')}*Element, type=CPS4\n{listed(QUADS, 21, ',')}"
KRATOS = f"Begin Nodes\n{listed(IN_SPACE)}End Nodes\n"
KRATOS += f"Begin Elements Element2D4N\n{listed(np.c_[[0] * 6, QUADS])}End Elements\n"
FILES = {
    "a.su2": su2(),
    "a.cas": "(0 faces:\n(13 (id start end type) (v-0 v-1 ...))\n)\n"
    + fluent(extra='(0 "(13 (9 1 1 3 2)(1 2 1 0))")\n(37 (\n(grid/sizes ((10 (1 2 3 4)) (13 (0 1 2 0))))))\n'),
    "lines.inp": f"{ABAQUS}*Element, type=T2D2, elset=inlet\n{listed(LINES[:2], 1, ',')}*Element, type=T3D3\n"
    + listed(np.insert(LINES[2:], 1, 6, axis=1), 3, ",")
    + "*Elset, elset=outlet\n3, 4,\n*Elset, elset=walls, generate\n5, 10\n*Elset, elset=fluid\n21, 22\n",
    "nodes.inp": f"*Part, name=p\n{ABAQUS}*Nset, nset=inlet, generate\n1, 9, 4\n*Nset, nset=outlet\n4, 8, 12\n"
    + "*End Part\n*Assembly\n*Instance, name=i, part=p\n*End Instance\n*Nset, nset=walls, instance=i\n1, 2, 3, 4\n"
    + "*Nset, nset=WALLS, instance=i\n9, 10, 11, 12\n*Nset, nset=_Picked, internal, instance=i\n1, 2\n*End Assembly\n",
    "a.mdpa": f"{KRATOS}Begin Conditions LineCondition2D2N\n{listed(np.c_[[0] * 10, LINES])}End Conditions\n"
    + "".join(
        f"Begin SubModelPart {name}\nBegin SubModelPart{kind}\n{members}\nEnd SubModelPart{kind}\nEnd SubModelPart\n"
        for name, kind, members in [
            ("inlet", "Nodes", "1 5 9"),
            ("outlet", "Conditions", "3 4"),
            ("walls", "Conditions", "5 6 7 8 9 10"),
        ]
    ),
    "a.vol": f"mesh3d\ndimension\n2\nsurfaceelements\n6\n{rows(counted(QUADS), '1 1 0 0 ').decode()}"
    + f"edgesegmentsgi2\n10\n{text(np.c_[GROUPS, 0 * GROUPS, LINES])}points\n12\n{text(IN_SPACE)}"
    + "bcnames\n3\n1 inlet\n2 outlet\n3 walls\nendmesh\n",
}


def assert_has_the_parts(surface, names=tuple(PARTS)):
    def as_set(ends):
        return {frozenset(map(tuple, edge)) for edge in ends}

    assert areas(surface).sum() == 6
    assert {name: as_set(surface.points[edges]) for name, edges in surface.boundaries.items()} == {
        name: as_set(IN_SPACE[lines - 1]) for name, lines in zip(names, PARTS.values(), strict=True)
    }
    assert not any(line.startswith(("left out", "flipped")) for line in surface.repairs)


@pytest.mark.parametrize("name", FILES)
def test_names_come_from_markers_zones_and_sets(tmp_path, name):
    assert_has_the_parts(read_surface(saved(tmp_path, name, FILES[name].encode())))


def test_medit_and_triangle_give_numbers(tmp_path):
    medit = f"MeshVersionFormatted 1\nDimension 2\nVertices 12\n{rows(POINTS, after=' 0').decode()}Edges 10\n"
    medit += f"{text(np.c_[LINES, GROUPS])}Quadrilaterals 6\n{rows(QUADS, after=' 1').decode()}End\n"
    assert_has_the_parts(read_surface(saved(tmp_path, "a.mesh", medit.encode())), "123")
    saved(tmp_path, "a.node", b"12 2 0 0\n" + numbered(POINTS))
    path = saved(tmp_path, "a.ele", b"12 3 0\n" + numbered(TRIANGLES))
    saved(tmp_path, "a.poly", b"0 2 0 1\n10 1\n" + numbered(np.c_[LINES, GROUPS]) + b"0\n")
    assert_has_the_parts(read_surface(path), "123")
    saved(tmp_path, "a.edge", b"11 1\n" + numbered([*np.c_[LINES, GROUPS + 3], [2, 6, 0]]))
    assert_has_the_parts(read_surface(path), "456")


def characters(word, length=0):
    return np.frombuffer(word.encode().ljust(length, b"\0"), np.int8)


def test_cgns_names_come_from_its_conditions(tmp_path):
    with h5py.File(tmp_path / "a.cgns", "w") as file:
        zone = file.create_group("Base/Zone")
        zone["GridCoordinates/CoordinateX/ data"], zone["GridCoordinates/CoordinateY/ data"] = POINTS.T
        for name, code, first, cells in (("faces", 7, 1, QUADS), ("rim", 3, 7, LINES)):
            zone[f"{name}/ data"], zone[f"{name}/ElementRange/ data"] = [code, 0], [first, first + len(cells) - 1]
            zone[f"{name}/ElementConnectivity/ data"] = cells.ravel()
        zone["ZoneBC/inlet/PointList/ data"] = [[1], [5], [9]]
        zone["ZoneBC/outlet/ElementList/ data"] = [9, 10]
        zone["ZoneBC/3/PointRange/ data"], zone["ZoneBC/3/FamilyName/ data"] = [[11], [16]], characters("walls")
        zone["ZoneBC/3/GridLocation/ data"] = characters("EdgeCenter")
    assert_has_the_parts(read_surface(tmp_path / "a.cgns"))


def test_med_names_come_from_the_groups_of_its_families(tmp_path):
    with h5py.File(tmp_path / "a.med", "w") as file:
        step = file.create_group("ENS_MAA/mesh/step")
        step.parent.attrs["ESP"], step["NOE/COO"], step["MAI/SE2/FAM"] = 2, POINTS.T.ravel(), -GROUPS
        for name, cells in (("QU4", QUADS), ("SE2", LINES)):
            step[f"MAI/{name}/NOD"] = cells.T.ravel()
            step[f"MAI/{name}/NOD"].attrs["NBR"] = len(cells)
        for number, name in enumerate(PARTS, 1):
            file[f"FAS/mesh/ELEME/{number}/GRO/NOM"] = [characters(name, 80)]
            file[f"FAS/mesh/ELEME/{number}"].attrs["NUM"] = -number
    assert_has_the_parts(read_surface(tmp_path / "a.med"))


def test_a_cell_of_fluent_need_not_be_convex_and_a_refined_face_is_not_used(tmp_path):
    cells = [[1, 2, 3, 4, 8, 12, 11, 7, 6, 10, 9, 5], [6, 7, 11, 10]]  # a U, and the square in it
    parent = "(13 (9 f f 3 2)(\n1 3 1 0\n))\n(59 (f f 9 13)(\n2 8 9\n))\n"
    assert_has_the_parts(read_surface(saved(tmp_path, "a.cas", fluent(cells=cells, extra=parent).encode())))


@pytest.mark.parametrize("name", ["a.su2", "a.cas"])
def test_a_run_takes_its_conditions_by_those_names(tmp_path, name):
    """Between walls that let it slip, a uniform inflow stays uniform."""
    inlet = {"type": "inflow", "velocity": [2, 0, 0]}
    case = {
        "surface": {"file": saved(tmp_path, name, FILES[name].encode()), "refine": 1},
        "flow": {"viscosity": 1},
        "boundary": {"inlet": inlet, "outlet": {"type": "outflow"}, "walls": {"type": "free-slip"}},
        "time": {"step": 0.1, "end": 0.1},
        "output": {"directory": tmp_path / "out"},
    }
    psurfns.run(case)
    assert psurfns.load_output(tmp_path / "out").diagnostics()["energy"][-1] == pytest.approx(6 * 2**2 / 2, rel=1e-6)
