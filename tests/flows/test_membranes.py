"""A density, a viscosity that varies, a solvent and two phases: each against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_flows import icosphere, jittered_hull, orders
from membrane_flows import (
    distance,
    flattening_rate,
    graded_layer_error,
    interface,
    plane_wave_error,
    pressure_jump_error,
    share_of_sharp_rate,
    solvent_error,
    started,
    two_layers,
    two_layers_errors,
    uneven_flow_errors,
    wavy_equator,
)
from open_flows import CAVITY, FREE_SLIP, NO_SLIP, OUTFLOW, rectangle

import psurfns
from psurfns import InputError
from psurfns.solvers.square_root import square_root

WATER = {"inside": 1, "outside": 2}


def finished(case, **time):
    simulation = psurfns.Simulation(case | {"time": time})
    simulation.advance()
    return simulation


@pytest.mark.parametrize("scheme", ["bdf2", "explicit"])
def test_a_density_scales_the_forces_and_leaves_the_flow(scheme):
    def run(density):
        flow = {"density": density, "viscosity": 0.05 * density, "friction": density, "force": [f"{density}*y", 0, 0]}
        case = {"surface": rectangle(0.2), "flow": flow, "boundary": CAVITY, "solver": {"scheme": scheme}}
        return finished(case, step=0.05, end=0.2)

    light, heavy = run(1), run(1000)
    for name, factor in {"energy": 1, "dissipation": 1000, "power": 1000, "force_top_x": 1000}.items():
        np.testing.assert_allclose(heavy.diagnostics()[name], factor * light.diagnostics()[name], rtol=1e-7)
    assert distance(heavy.fields()["pressure"], 1000 * light.fields()["pressure"]) < 1e-7


@pytest.mark.mpi
def test_creeping_flow_follows_its_force_at_once_whatever_its_start():
    """The flow of the stream function xy meets 4η."""
    force = [f"cos(3*t)*({part})" for part in ("-x*z", "y*z", "x^2 - y^2")]
    flow = {"density": 0, "viscosity": 2, "force": force, "stream_function": "z + x*y*z"}
    run = finished({"surface": icosphere(16), "flow": flow}, step=0.1, end=0.4)
    found = run.diagnostics()
    np.testing.assert_allclose(found["energy"], 0.8 * np.pi * (np.cos(3 * found["time"]) / 8) ** 2, rtol=0.01)
    np.testing.assert_allclose(found["dissipation"], found["power"], rtol=1e-6)
    assert abs(found["angular_momentum_z"]).max() < 1e-6 and "initial flow plays no part" in " ".join(run.adjustments)


def test_a_torque_that_nothing_resists_is_refused():
    case = {"surface": icosphere(6), "flow": {"density": 0, "viscosity": 1, "force": ["-y", "x", 0]}}
    with pytest.raises(InputError, match=r"torque.*flow\.friction.*flow\.solvent"):
        started(case)
    assert started(case, flow=case["flow"] | {"friction": 2}).diagnostics()["max_speed"] == pytest.approx(0.5, rel=0.02)


@pytest.mark.mpi
def test_a_contrast_of_100_is_of_second_order_on_icospheres():
    errors = [uneven_flow_errors(icosphere(n))[0] for n in (8, 16)]
    assert errors[1] < 2e-3 and orders(errors, [2, 1])[0] > 1.9


@pytest.mark.parametrize("contrast", [1, 100])
def test_the_velocity_is_of_second_order_on_jittered_points(contrast):
    errors = np.array([uneven_flow_errors(jittered_hull(count), contrast)[0] for count in (642, 2562, 10242)])
    assert (errors < [1e-2, 2.7e-3, 9e-4]).all() and orders(errors, [4, 2, 1])[0] > 1.85


@pytest.mark.long
@pytest.mark.parametrize("contrast", [1, 100])
def test_the_noise_of_jittered_points_leaves_no_lasting_error(contrast):
    errors = [uneven_flow_errors(jittered_hull(count), contrast) for count in (40962, 163842)]
    assert errors[1].max() < 6e-5 and orders(errors, [2, 1]).min() > 1.85


@pytest.mark.parametrize("surface", [icosphere(6), jittered_hull(300), {"shape": "torus", "h": 0.5}])
def test_a_rigid_rotation_stays_one_whatever_the_viscosity(surface):
    flow = {"viscosity": "where(x > 0.3, 100, 1 + z^2)", "velocity": ["1e-6*z", 0, "-1e-6*x"]}
    even, uneven = (
        finished({"surface": surface, "flow": flow | {"viscosity": each}}, step=0.5, end=5)
        for each in (1, flow["viscosity"])
    )
    assert uneven.energy == pytest.approx(even.energy, rel=1e-3) == uneven.diagnostics()["energy"][0]
    assert distance(uneven.fields()["velocity"], even.fields()["velocity"]) < 1e-3


@pytest.mark.mpi
@pytest.mark.parametrize("upper", [10, 0.1])
def test_two_layers_of_couette_flow_have_their_wall_force_and_their_budget(upper):
    run = started(two_layers(0.05, upper))
    found = run.diagnostics()
    assert abs(two_layers_errors(run, upper)).max() < 0.025
    np.testing.assert_allclose(found["boundary_power"], found["dissipation"], rtol=1e-5)


def test_the_wall_force_of_a_graded_layer_is_of_second_order():
    errors = [graded_layer_error(h) for h in (0.1, 0.05)]
    assert abs(errors[1]) < 1e-3 and orders(errors, [2, 1])[0] > 1.7


def test_with_inertia_two_layers_settle_to_the_creeping_flow():
    settled, creeping = finished(two_layers(0.2, 10, density=1e-3), steady=1e-4), started(two_layers(0.2, 10))
    assert distance(settled.fields()["velocity"], creeping.fields()["velocity"]) < 1e-4


def test_a_viscosity_that_changes_in_time_is_followed_to_second_order():
    """A shear wave decays as exp(−k² ∫η dt)."""
    case = {"surface": {"shape": "flat-torus", "cells": 8}, "flow": {"velocity": ["sin(y)", 0, 0]}}
    case["flow"]["viscosity"] = "1 + 0.9*cos(4*t)"
    energies = [finished(case, step=step, end=0.6).energy for step in (0.02, 0.01, 0.005)]
    assert orders(abs(np.diff(energies)), [2, 1])[0] > 1.8
    wave, start = (np.sin(np.pi / 8) / (np.pi / 8)) ** 2, started(case).energy
    assert energies[-1] == pytest.approx(start * np.exp(-2 * wave * (0.6 + 0.225 * np.sin(2.4))), rel=1e-3)


@pytest.mark.parametrize("viscosity", ["eta/2", "0.05 + 0*x"])
def test_an_expression_that_does_not_vary_is_a_number(viscosity):
    case = {"constants": {"eta": 0.1}, "surface": icosphere(4)}
    found, expected = (
        finished(case | {"flow": {"viscosity": each, "stream_function": "x*y + z"}}, step=0.1, end=0.3)
        for each in (viscosity, 0.05)
    )
    np.testing.assert_array_equal(found.fields()["velocity"], expected.fields()["velocity"])


@pytest.mark.mpi
@pytest.mark.parametrize(("viscosity", "time"), [("1 + x", "0"), ("1.25 + x - t", "0.3")])
def test_a_viscosity_that_is_not_positive_is_refused_with_the_place(viscosity, time):
    case = {"surface": icosphere(4), "flow": {"viscosity": viscosity, "stream_function": "x*y"}}
    with pytest.raises(InputError, match=rf"must be positive, and is \S+ at \(-1, \S+, \S+\) and t = {time};"):
        finished(case, step=0.1, end=1)


def test_an_outflow_and_a_stiff_patch_leave_the_solver_few_iterations():
    channel = {"surface": rectangle(0.07, 2), "boundary": {"right": OUTFLOW, "rest": NO_SLIP}}
    for viscosity, most in (
        (1, 20),
        ("where(y < 0.5, 1, 10)", 50),
        ("where(hypot(x - 1, y - 0.5) < 0.2, 1e4, 1)", 400),
    ):
        flow = {"density": 0, "viscosity": viscosity, "force": ["t*x*y", "t*sin(3*x)", 0]}
        found = finished(channel | {"flow": flow}, step=1, end=1).diagnostics()
        assert found["iterations"][1] <= most
        assert found["dissipation"][1] == pytest.approx(found["power"][1] + found["boundary_power"][1], rel=1e-5)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-6, 6), st.floats(0.5, 4), st.floats(-7, -1), st.booleans())
def test_the_rational_root_keeps_to_its_error(least, decades, allowed, vanishes):
    roots = np.logspace(least, least + decades, 200)
    root, squares = square_root(roots, np.full(200, 10**allowed), vanishes), roots[:, None] ** 2
    found = root.constant + root.slope * roots**2 + squares / (squares + root.poles) @ root.weights
    assert abs(found / roots - 1).max() < 1.06 * 10**allowed and (root.weights > 0).all()
    assert (root.constant == 0) == vanishes


@pytest.mark.parametrize("fluids", [(1, 1, 1), (1e-3, 3, 1), (0, 0, 1)])
def test_each_degree_meets_the_drag_of_the_solvent(fluids):
    assert max(abs(solvent_error(icosphere(16), degree, *fluids)) for degree in range(1, 11)) < 0.01


@pytest.mark.mpi
def test_the_solvent_takes_a_sphere_from_any_source_and_the_flat_torus():
    assert abs(solvent_error(jittered_hull(1500), 3, 0.1, 1, 2)) < 0.01
    assert abs(plane_wave_error(0.2, (2, 1), 0.1)) < 0.01


@pytest.mark.parametrize("scheme", ["bdf2", "explicit"])
def test_the_solvent_slows_a_spinning_sphere_by_stokess_torque(scheme):
    flow = {"density": 4, "viscosity": 0.1, "solvent": WATER, "stream_function": "z"}
    found = finished({"surface": icosphere(12), "flow": flow, "solver": {"scheme": scheme}}, end=0.5).diagnostics()
    assert found["energy"][-1] / found["energy"][0] == pytest.approx(np.exp(-2 * 3 * 2 / 4 * 0.5), rel=0.01)


@pytest.mark.parametrize(
    "surface", [{"shape": "ellipsoid", "h": 0.3}, {"shape": "sphere", "h": 0.4, "keep": "z > -0.9"}, rectangle(0.3)]
)
def test_on_other_shapes_the_solvent_is_refused_with_the_nearest_friction(surface):
    case = {"surface": surface, "flow": {"viscosity": 1}}
    case |= {} if surface["shape"] == "ellipsoid" else {"boundary": {"rest": FREE_SLIP}}
    radius = np.sqrt(started(case).vertex_areas().sum() / (4 * np.pi))
    with pytest.raises(InputError, match=rf"flow\.friction = {(1 + 4 * 2) / radius:.3g} "):
        started(case, flow={"viscosity": 1, "solvent": WATER})


@pytest.mark.parametrize(
    "tables",
    [
        {"flow": {"density": 0, "viscosity": 1}},
        {"flow": {"viscosity": "2 + z"}},
        {"phase": wavy_equator(4, 0.4)["phase"]},
    ],
)
def test_explicit_refuses_by_name_what_it_cannot_do(tables):
    with pytest.raises(InputError, match=r'"explicit" has no (creeping flow|flow.viscosity that|\[phase\]).*"bdf2"'):
        started({"surface": icosphere(4), "flow": {"viscosity": 1}, "solver": {"scheme": "explicit"}} | tables)


@pytest.mark.mpi
def test_a_wavy_equator_flattens_at_its_rate():
    """A separate prototype gave 0.718 on this mesh."""
    assert flattening_rate(wavy_equator(32, 0.08)) == pytest.approx(0.718, rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize("contrast", [1, 10])
def test_the_equators_rate_tends_to_that_of_a_sharp_interface(contrast):
    errors = [1 - share_of_sharp_rate(n, width, contrast) for n, width in ((56, 0.08), (112, 0.04))]
    assert 0 < errors[1] < min(0.02, 0.75 * errors[0])


def test_the_pressure_jumps_across_the_rim_of_a_cap():
    assert abs(pressure_jump_error(24, 0.08, 1)) < 0.02


@pytest.mark.parametrize("density", [0, 1])
def test_two_phases_are_of_second_order_in_time(density):
    """The steps are so short that all take the same number of corrections."""
    case = wavy_equator(8, 0.2, "1 + phase/2")
    case["flow"]["density"] = density
    runs = [finished(case, step=step, end=0.1).fields() for step in (0.0025, 0.00125, 0.000625)]
    for name in ("phase", "velocity"):
        changes = [np.linalg.norm(runs[place][name] - runs[place + 1][name]) for place in (0, 1)]
        assert orders(changes, [2, 1])[0] > 1.8


@pytest.mark.mpi
@pytest.mark.parametrize("flow", [{"density": 0, "viscosity": "2 + phase"}, {"viscosity": 0.01}])
def test_a_mixture_separates_keeps_its_total_and_only_loses_energy(flow):
    phase = {"initial": {"mean": 0.2, "noise": 0.5, "seed": 3}, "width": 0.2, "tension": 1, "mobility": 0.05}
    run = finished({"surface": icosphere(8), "flow": flow, "phase": phase}, tolerance=1e-3, end=8)
    found, density = run.diagnostics(), flow.get("density", 1)
    energy = found["line_energy"] + density * found["energy"]
    np.testing.assert_allclose(found["phase_total"], 0.2 * run.vertex_areas().sum(), rtol=1e-13)
    assert np.diff(energy).max() < 0 and abs(found["numerical_loss"][-1]) < 0.01 * energy[0]
    assert np.ptp(run.fields()["phase"]) > 1.8 and not run.warnings


def test_an_interface_meets_the_walls_at_a_right_angle_and_pulls_on_them():
    phase = {"initial": "tanh((x - 0.5 + 0.3*(y - 0.5))/0.1)", "width": 0.07, "tension": 2, "mobility": 0.02}
    case = {"surface": rectangle(0.05), "flow": {"density": 0, "viscosity": 1}, "phase": phase}
    run = finished(case | {"boundary": {"top": NO_SLIP, "rest": NO_SLIP}}, tolerance=1e-3, end=15)
    found = run.diagnostics()
    assert abs(interface(run)[:, 0] - 0.5).max() < 2e-3
    np.testing.assert_allclose([found["line_energy"][-1], -found["force_top_y"][-1]], 2, rtol=0.01)


@pytest.mark.mpi
@pytest.mark.parametrize(("initial", "count"), [("x*y*z + 0.03", 5), ("sin(8*z)", 6), ("1", 1)])
def test_the_domains_are_counted(initial, count):
    case = wavy_equator(16, 0.1)
    assert started(case, phase=case["phase"] | {"initial": initial}).diagnostics()["domains"] == count


def test_too_thin_an_interface_is_refused_with_an_h_that_carries_it():
    case = wavy_equator(8, 0.1)
    with pytest.raises(InputError, match=r"phase\.width = 0\.1 .* set surface\.h = 0\.1,"):
        started(case)
    assert not started(case, surface={"shape": "sphere", "h": 0.1}).warnings
