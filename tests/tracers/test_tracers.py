"""Passive tracers against closed forms: order, total, bounds, stiffness and boundaries."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from solids import coin, crumpled, random_hull, side_by_side, washer
from support import tables

import psurfns
from psurfns import ComputationError, InputError
from psurfns.physics.tracers.tracer import Passage
from psurfns.solvers.options import defaults

TILTED = {"reynolds": 100, "stream_function": "0.8*z + 0.6*x"}  # once round the sphere in 2π
CHANNEL = {
    "surface": {"shape": "rectangle", "size": [2, 1], "h": 0.1},
    "flow": {"viscosity": 0.01},
    "boundary": {
        "left": {"type": "inflow", "velocity": [1, 0, 0]},
        "right": {"type": "outflow"},
        "rest": {"type": "free-slip"},
    },
    "time": {"step": 0.1, "end": 3},
}


def finished(*base, **changes):
    simulation = psurfns.Simulation(tables(*base, **changes))
    simulation.advance()
    return simulation


def error(simulation, name, exact):
    areas = simulation.vertex_areas()
    return np.sqrt(areas @ (simulation.fields()[name] - exact) ** 2 / areas.sum())


def assert_kept_and_bounded(simulation, name, tolerance=1e-6):
    """Of a tracer between 0 and 1."""
    totals, values = simulation.diagnostics()[f"tracer_{name}_total"], simulation.fields()[name]
    np.testing.assert_allclose([*totals, simulation.vertex_areas() @ values], totals[0], rtol=1e-12)
    assert -tolerance < values.min() and values.max() < 1 + tolerance


@pytest.fixture
def balancing(monkeypatch):
    """The amounts that had to be given back to keep the total, over the integral of the tracer's size."""
    amounts, balanced = [], Passage.result

    def watching(self, end):
        missing, size = self._cells.integrals(np.stack([self.added + self._old - self.values, abs(self.values)])).sum(
            axis=1
        )
        amounts.append(abs(missing) / size)
        return balanced(self, end)

    monkeypatch.setattr(Passage, "result", watching)
    return amounts


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", ["bdf2", "explicit"])
def test_once_round_the_sphere_is_of_second_order(scheme, balancing):
    errors = []
    for n in (8, 16):
        time, tracer = {"step": np.pi / n, "end": 2 * np.pi}, {"hill": {"initial": "exp(2*(y - 1))"}}
        simulation = finished(
            surface={"subdivisions": n}, flow=TILTED, time=time, tracer=tracer, solver={"scheme": scheme}
        )
        errors.append(error(simulation, "hill", np.exp(2 * (simulation.points[:, 1] - 1))))
        assert_kept_and_bounded(simulation, "hill")
    assert errors[1] < 3e-3 and np.log2(errors[0] / errors[1]) > 1.85
    assert sum(balancing) < 1e-5


@pytest.mark.mpi
def test_a_sharp_patch_does_not_ring_at_any_level(balancing):
    tracer = {
        "dye": {"initial": "y > 0.7"},
        "steps": {"initial": "0.5 + 0.1*(y > 0.7) + 0.5*(y < -0.9) - 0.5*(z > 0.9)"},
    }
    simulation = finished(
        surface={"subdivisions": 16}, flow=TILTED, time={"step": np.pi / 8, "end": 2 * np.pi}, tracer=tracer
    )
    assert_kept_and_bounded(simulation, "dye")
    fields, y = simulation.fields(), simulation.points[:, 1]
    assert fields["dye"][y > 0.95].min() > 0.97 and fields["dye"][y < 0.3].max() < 0.01
    assert fields["steps"][y > 0].max() < 0.601
    assert sum(balancing) < 3e-3


@pytest.mark.parametrize("scheme", ["bdf2", "paper", "sfem"])
@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_a_sloppy_solver_spoils_neither_totals_nor_constants(scheme, rtol):
    tracer = {"dye": {"initial": "x > 0"}, "one": {"initial": 1, "diffusivity": 0.01}}
    simulation = finished(solver={"scheme": scheme, "rtol": rtol}, time={"end": 1}, tracer=tracer)
    assert_kept_and_bounded(simulation, "dye")
    np.testing.assert_allclose(simulation.fields()["one"], 1, rtol=1e-13)


@pytest.mark.mpi
@pytest.mark.parametrize(("diffusivity", "inner"), [(0.02, "cholesky"), (3, "cholesky"), (3, "multigrid")])
def test_diffusion_and_a_source_in_a_flow_are_of_second_order(diffusivity, inner):
    """The tracer is x cos t, in a flow that turns about the z axis."""
    source = f"2*{diffusivity}*x*cos(t) - x*sin(t) + y*cos(t)"
    tracer, errors = {"c": {"initial": "x", "diffusivity": diffusivity, "source": source}}, []
    for n in (8, 16):
        changes = {"surface": {"subdivisions": n}, "time": {"step": 0.8 / n, "end": 0.8}, "solver": {"inner": inner}}
        simulation = finished(flow={"stream_function": "z"}, tracer=tracer, **changes)
        errors.append(error(simulation, "c", simulation.points[:, 0] * np.cos(0.8)))
    assert errors[1] < 3e-3 and errors[0] / errors[1] > 3.2, errors


@pytest.mark.mpi
def test_diffusion_that_multigrid_leaves_unsolved_ends_the_run():
    tracer = {"c": {"initial": "x > 0", "diffusivity": 30}}
    with defaults({"diffusion_ksp_max_it": "1"}), pytest.raises(ComputationError, match="multigrid does not"):
        finished(solver={"inner": "multigrid"}, tracer=tracer)


@pytest.mark.parametrize("diffusivity", [0.3, 10, 1e6, 1e300])
def test_stiff_diffusion_keeps_a_patch_in_bounds_and_balances_a_source(diffusivity):
    tracer = {
        "dye": {"initial": "x > 0.97", "diffusivity": diffusivity},
        "fed": {"source": "1 + z", "diffusivity": diffusivity},
    }
    changes = {"surface": {"subdivisions": 10}, "flow": {"stream_function": "z"}, "time": {"step": 1, "end": 1}}
    simulation = finished(tracer=tracer, **changes)
    assert_kept_and_bounded(simulation, "dye", 1e-12)
    simulation.advance(8)
    amplitude = -np.expm1(-16 * diffusivity) / (2 * diffusivity)
    assert error(simulation, "fed", 8 + amplitude * simulation.points[:, 2]) < 0.01 * amplitude + 1e-8


@pytest.mark.mpi
@pytest.mark.parametrize("step", [30, 1e4, 1e9])
def test_any_step_is_stable(step):
    tracer = {"dye": {"initial": "y > 0.5"}}
    simulation = finished(flow=TILTED | {"reynolds": 1}, time={"step": step, "end": 2 * step}, tracer=tracer)
    assert_kept_and_bounded(simulation, "dye")


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", ["bdf2", "explicit"])
@pytest.mark.parametrize("solid", [coin, washer])
def test_cad_meshes(solid, scheme):
    tracer = {"dye": {"initial": "x > 0.1"}, "wide": {"initial": "x > 0.1", "diffusivity": 0.1}}
    flow = {"reynolds": 100, "stream_function": None, "velocity": ["-y", "x", "0.2*x"]}
    simulation = finished(surface=solid(), flow=flow, tracer=tracer, solver={"scheme": scheme})
    assert_kept_and_bounded(simulation, "dye")
    assert_kept_and_bounded(simulation, "wide", 0.01)


def with_tiny_cells():
    """A sphere with a cluster of cells a thousandth as wide as the others."""
    from scipy.spatial import ConvexHull

    points = psurfns.Simulation(tables(surface={"subdivisions": 10})).points
    points = np.vstack([points, points[points[:, 1].argmax()] + 2e-4 * np.random.default_rng(0).normal(size=(30, 3))])
    points /= np.linalg.norm(points, axis=1)[:, None]
    return {"points": points, "triangles": ConvexHull(points).simplices}


@pytest.mark.mpi
@pytest.mark.parametrize("front", [1.3, 1.5])
def test_a_front_that_passes_tiny_cells_keeps_its_bounds(front):
    changes = {"flow": {"stream_function": "z"}, "time": {"step": 0.05, "end": 0.5}}
    simulation = psurfns.Simulation(
        tables(surface=with_tiny_cells(), tracer={"c": {"initial": f"abs(lon) < {front}"}}, **changes)
    )
    for _ in range(10):
        simulation.step()
        assert abs(simulation.fields()["c"] - 0.5).max() < 0.5 + 1e-9


@pytest.mark.mpi
def test_tiny_cells_cost_neither_sub_steps_nor_accuracy(monkeypatch, balancing):
    from psurfns.physics.tracers.carrying import Carrier

    calls, advance = [], Carrier.advance
    monkeypatch.setattr(Carrier, "advance", lambda self, *given: calls.append(self._implicit) or advance(self, *given))
    changes = {"flow": {"stream_function": "z"}, "time": {"step": 0.1, "end": 0.5}, "tracer": {"c": {"initial": "x"}}}
    simulation = finished(surface=with_tiny_cells(), **changes)
    x, y, _ = simulation.points.T
    np.testing.assert_allclose(simulation.fields()["c"], x * np.cos(0.5) - y * np.sin(0.5), atol=0.04)
    assert all(calls) and len(calls) < 100 and sum(balancing) < 1e-5


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([0.01, 0.3]))
def test_rough_bodies_keep_their_own_dye(seed, step):
    surface = side_by_side(random_hull(60, seed), crumpled(50, seed), offset=(20, 0, 0))
    flow = {"reynolds": 10, "stream_function": "z + y*z"}
    tracer = {"dye": {"initial": "(sin(9*y) > 0) * (x < 5) + 0.5*(x > 5)"}}
    simulation = finished(surface=surface, flow=flow, time={"step": step, "end": 3 * step}, tracer=tracer)
    assert_kept_and_bounded(simulation, "dye")
    np.testing.assert_allclose(simulation.fields()["dye"][simulation.points[:, 0] > 5], 0.5, rtol=1e-10)


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", ["bdf2", "explicit"])
def test_dye_enters_with_an_inflow_and_leaves_through_an_outflow(scheme, balancing):
    tracer = {
        "washed": {"initial": 1},
        "brought": {"inflow": 1},
        "same": {"initial": 3, "inflow": 3, "diffusivity": 0.1},
        "age": {"source": 1},
    }
    simulation = finished(CHANNEL, solver={"scheme": scheme}, tracer=tracer)
    history, fields, x = simulation.diagnostics(), simulation.fields(), simulation.points[:, 0]
    np.testing.assert_allclose(history["tracer_brought_total"][:11], history["time"][:11], atol=1e-6)
    np.testing.assert_allclose(history["tracer_washed_total"][:11], 2 - history["time"][:11], atol=1e-6)
    assert abs(fields["washed"]).max() < 1e-3
    np.testing.assert_allclose(fields["same"], 3, rtol=1e-9)
    assert error(simulation, "age", x) < 0.005
    assert max(balancing[2::4]) < 1e-7 and balancing[-1] < 1e-5  # the fluxes account for the smooth ones


def test_a_wave_from_an_inflow_is_of_second_order_inside_and_of_first_on_the_boundary():
    errors, tracer = [], {"wave": {"initial": "cos(2*x)*y", "inflow": "cos(2*t)*y"}}
    for h in (0.1, 0.05):
        simulation = finished(CHANNEL, surface={"h": h}, time={"step": h, "end": 2}, tracer=tracer)
        x, y, _ = simulation.points.T
        wrong = abs(simulation.fields()["wave"] - np.cos(2 * (x - 2)) * y)
        errors.append([wrong[(abs(x - 1) < 0.6) & (abs(y - 0.5) < 0.3)].max(), wrong.max()])
    assert (np.divide(*errors) > [3.5, 1.7]).all() and errors[1][0] < 2e-3, errors


@pytest.mark.mpi
def test_nothing_crosses_a_wall():
    boundary = {"top": {"type": "no-slip", "velocity": ["min(t, 1)", 0, 0]}, "rest": {"type": "no-slip"}}
    tracer = {"dye": {"initial": "x < 0.5"}, "wide": {"initial": "x < 0.5", "diffusivity": 0.01}}
    base = CHANNEL | {"boundary": boundary, "flow": {"viscosity": 0.01}}
    simulation = finished(base, surface={"size": [1, 1]}, tracer=tracer)
    for name in tracer:
        assert_kept_and_bounded(simulation, name)
    variances = simulation.diagnostics()["tracer_dye_variance"]
    assert variances[0] == pytest.approx(0.25, abs=0.01) and variances[-1] < 0.9 * variances[0]


@pytest.mark.parametrize("failure", [ComputationError("no"), InputError("no"), KeyboardInterrupt()])
def test_a_failed_step_leaves_flow_and_tracers_as_they_were(monkeypatch, failure):
    case = tables(
        flow={"stirring": {"wavenumber": 3, "power": 1}}, tracer={"a": {"initial": "x"}, "b": {"initial": "y"}}
    )
    expected, simulation, advance, calls = finished(case).fields(), psurfns.Simulation(case), Passage.result, []

    def failing(*given):
        calls.append(None)
        if len(calls) == 4:
            raise failure
        return advance(*given)

    monkeypatch.setattr(Passage, "result", failing)
    simulation.step()
    before = simulation.fields()
    with pytest.raises(type(failure)):
        simulation.step()
    np.testing.assert_equal(simulation.fields(), before)
    simulation.advance()
    for name, values in simulation.fields().items():
        np.testing.assert_allclose(values, expected[name], atol=1e-8)


@pytest.mark.parametrize(
    "name", ["velocity", "Speed", "one_form", "map", "lat", "time", "points", "a:b", ".", "a/b", " a"]
)
def test_names_that_are_taken_or_unfit_for_files_are_refused(name):
    with pytest.raises(InputError, match="cannot have the name"):
        psurfns.case_from_mapping(tables(tracer={name: {}}))


@pytest.mark.parametrize("table", [{"initial": "1e200*x"}, {"initial": "t"}, {"diffusivity": -1}, {"source": "log(x)"}])
def test_bad_values_are_refused_before_the_first_step(table):
    with pytest.raises(InputError, match=f"tracer.dye.{next(iter(table))}"):
        psurfns.Simulation(tables(tracer={"dye": table}))
