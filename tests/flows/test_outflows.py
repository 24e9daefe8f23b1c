"""The pressure at an outflow, and the warnings of what a boundary will do that the user did not mean."""

import numpy as np
import pytest
from open_flows import FREE_SLIP, NO_SLIP, OUTFLOW, rectangle, solve_open

import psurfns

SCHEMES = ["bdf2", "explicit"]
PARABOLA = ["4*y*(1 - y)", 0, 0]
CHANNEL = {"left": {"type": "inflow", "velocity": PARABOLA}, "right": OUTFLOW, "rest": NO_SLIP}


def channel(flow, scheme="bdf2", **tables):
    return solve_open(rectangle(0.2, 2), {"viscosity": 0.1} | flow, CHANNEL | tables, 0.1, 1, scheme=scheme)


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", SCHEMES)
def test_an_outflow_with_the_hydrostatic_pressure_makes_gravity_vanish(scheme):
    heavy = channel({"force": [0, "-9.81*(1 + t)", 0]}, scheme, right=OUTFLOW | {"pressure": "1e5 - 9.81*(1 + t)*y"})
    light = channel({}, scheme)
    np.testing.assert_allclose(heavy.fields()["velocity"], light.fields()["velocity"], atol=1e-5)
    hydrostatic = 1e5 - 2 * 9.81 * light.points[:, 1]
    np.testing.assert_allclose(heavy.fields()["pressure"] - hydrostatic, light.fields()["pressure"], atol=1e-4)
    assert len(heavy.warnings) == len(light.warnings) and not any("outflow" in text for text in heavy.warnings)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_difference_in_pressure_drives_poiseuille_flow_and_does_its_work(scheme):
    ends = {"left": OUTFLOW | {"pressure": 0.016}, "right": OUTFLOW, "rest": NO_SLIP}
    found = solve_open(rectangle(0.1, 2), {"viscosity": 1}, ends, 0.1, 1.5, scheme=scheme).diagnostics()
    assert found["flux_right"][-1] == pytest.approx(0.016 / 2 / 12, rel=0.02)
    assert found["boundary_power"][-1] == pytest.approx(0.016 * found["flux_right"][-1], rel=1e-3)
    assert found["boundary_power"][-1] == pytest.approx(found["dissipation"][-1], rel=1e-3) and not found["power"].any()


def test_only_an_outflow_takes_a_pressure():
    with pytest.raises(psurfns.InputError, match="boundary.rest.pressure has no meaning"):
        channel({}, rest=NO_SLIP | {"pressure": 1})


GEOSTROPHIC = OUTFLOW | {"pressure": "-2*(2*y^2 - 4*y^3/3)"}


@pytest.mark.parametrize(
    ("flow", "right", "warns"),
    [
        ({"force": [0, -9.81, 0]}, OUTFLOW, True),
        ({"force": [0, -9.81, 0]}, OUTFLOW | {"pressure": "9.81*y"}, True),
        ({"force": [1, 0, 0]}, OUTFLOW, False),
        ({"rotation": [0, 0, 1]}, OUTFLOW, True),
        ({"rotation": [0, 0, 1], "velocity": PARABOLA}, GEOSTROPHIC, False),
        ({"rotation": [0, 0, 1e-3]}, OUTFLOW, False),
    ],
)
def test_a_push_along_an_outflow_is_warned_of_unless_its_pressure_holds_it(flow, right, warns):
    told = [text for text in channel(flow, right=right).warnings if "[boundary.right]" in text]
    assert len(told) == warns and all("pressure =" in text for text in told)


@pytest.mark.mpi
@pytest.mark.parametrize(("top", "warns"), [(OUTFLOW, True), (FREE_SLIP, False)])
def test_a_stream_along_an_outflow_is_warned_of(top, warns):
    tables = {"left": {"type": "inflow", "velocity": [1, 0, 0]}, "bottom": FREE_SLIP, "top": top, "right": OUTFLOW}
    run = solve_open(rectangle(0.2, 2), {"viscosity": 0.01, "velocity": [1, 0, 0]}, tables, 0.05, 0.5)
    told = [text for text in run.warnings if "outflow" in text]
    assert len(told) == warns and all("[boundary.top]" in text and "free-slip" in text for text in told)


@pytest.mark.mpi
@pytest.mark.parametrize("is_tilted", [False, True])
@pytest.mark.parametrize("given", ["force", "velocity", "array", "function", "inflow"])
def test_two_components_on_a_plane_are_warned_of_for_every_key(given, is_tilted):
    plain = solve_open(rectangle(0.3), {"viscosity": 1}, {"rest": NO_SLIP}, 1, 0)
    points = plain.points @ [[0.6, 0, 0.8], [0, 1, 0], [0, 0, 1]] if is_tilted else plain.points
    values = {"array": np.ones((len(points), 2)), "function": lambda at: np.ones((len(at), 2))}.get(given, [1, 0])
    key = {"force": "flow.force", "inflow": "boundary.in.velocity"}.get(given, "flow.velocity")
    flow = {"viscosity": 1} | ({key.removeprefix("flow."): values} if given != "inflow" else {})
    tables = {"in": {"type": "inflow", "where": "y < 1e-6", "velocity": values}} if given == "inflow" else {}
    run = solve_open({"points": points, "triangles": plain.triangles}, flow, tables | {"rest": OUTFLOW}, 1, 0)
    assert sum(f"the two components of {key} are east and north" in text for text in run.warnings) == 1


def test_two_components_on_a_cap_are_not():
    cap = {"shape": "sphere", "h": 0.3, "keep": "z > 0.5"}
    assert solve_open(cap, {"viscosity": 1}, {"cut": NO_SLIP | {"velocity": [1, 0]}}, 1, 0).warnings == []


def test_named_lines_inside_a_mesh_are_warned_of(tmp_path):
    nodes = [f"{3 * row + column + 1} {column} {row} 0" for row in range(3) for column in range(3)]
    triangles = [t for a in (1, 2, 4, 5) for t in ((a, a + 1, a + 4), (a, a + 4, a + 3))]
    cells = ["1 2 1 1 1 2", "1 2 1 1 2 5", *(f"2 2 2 2 {a} {b} {c}" for a, b, c in triangles)]
    elements = [f"{number + 1} {cell}" for number, cell in enumerate(cells)]
    sections = {"PhysicalNames": ['1 1 "walls"'], "Nodes": nodes, "Elements": elements}
    text = "".join(f"${name}\n{len(rows)}\n" + "\n".join(rows) + f"\n$End{name}\n" for name, rows in sections.items())
    (tmp_path / "baffle.msh").write_text("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + text)
    run = solve_open({"file": tmp_path / "baffle.msh"}, {"viscosity": 1}, {"walls": NO_SLIP, "rest": NO_SLIP}, 1, 0)
    assert any("left out 1 line of the group walls" in text for text in run.warnings)


@pytest.mark.parametrize(("outlet", "adjusted", "warned"), [(1, 0, 0), (1.001, 1, 0), (1.03, 1, 1)])
def test_an_inflow_that_is_evened_out_is_an_adjustment(outlet, adjusted, warned):
    run = channel({}, right={"type": "inflow", "velocity": [f"{outlet} * 4*y*(1 - y)", 0, 0]})
    assert [sum("evened out" in text for text in told) for told in (run.adjustments, run.warnings)] == [
        adjusted,
        warned,
    ]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "changed", [{"left": {"type": "inflow", "velocity": ["12*y*(1 - y)", 0, 0]}}, {"rest": FREE_SLIP, "top": OUTFLOW}]
)
def test_a_restart_with_other_boundary_values_is_a_fresh_start_from_that_flow(tmp_path, scheme, changed):
    def run(folder, tables, end, restart=False, **start):
        case = {"surface": rectangle(0.2, 2), "flow": {"viscosity": 0.01} | start, "boundary": tables}
        case |= {"time": {"step": 0.05, "end": end}, "solver": {"scheme": scheme, "rtol": 1e-10}}
        psurfns.run(case | {"output": {"directory": tmp_path / folder}}, restart=restart)
        return psurfns.load_output(tmp_path / folder)

    run("restarted", CHANNEL, 0.5)
    fresh = run("fresh", CHANNEL | changed, 0.2, velocity={"run": tmp_path / "restarted"})
    restarted = run("restarted", CHANNEL | changed, 0.7, restart=True)
    np.testing.assert_allclose(restarted.fields()["velocity"], fresh.fields()["velocity"], atol=1e-7)
    assert restarted.diagnostics()["iterations"][-4:].sum() <= 1.1 * fresh.diagnostics()["iterations"].sum()
    assert not [text for text in restarted.summary["warnings"] + restarted.summary["adjustments"] if "step" in text]
