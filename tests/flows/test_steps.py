"""Where steps end, fixed and adaptive."""

import numpy as np
import pytest
from known_flows import ROSSBY_HAURWITZ, icosphere, orders
from support import tables

import psurfns
from psurfns.case import TimeSettings
from psurfns.evolution.ladder import Ladder, crosses
from psurfns.schemes.backward_differences import Bdf


def ticks(settings, fields_every=None, rate=lambda time: 0.0):
    ladder, halvings, times = Ladder.landing_on(fields_every, settings.step), 0, [0.0]
    while times[-1] < settings.end:
        longest = settings.cfl / rate(times[-1]) if settings.cfl else np.inf
        halvings = ladder.halvings_for(halvings, times[-1], longest, doublings=1)
        times.append(ladder.next_step(halvings, times[-1], settings.end)[0])
    return np.array(times)


@pytest.mark.parametrize("seed", range(20))
def test_fixed_steps_are_whole_but_for_a_last_one_that_lands_on_the_end(seed):
    step, end = np.random.default_rng(seed).uniform(0.01, 1, 2) * 10.0 ** (seed - 10)
    times = ticks(TimeSettings(step, end))
    assert times[-1] == end and len(times) - 1 == np.ceil(end / step)
    np.testing.assert_allclose(np.diff(times)[:-1], step)


def test_round_off_adds_no_step_and_drops_no_output():
    times = ticks(TimeSettings(0.1, 3000.3))
    assert len(times) == 30004
    due = [step for step in range(1, len(times)) if crosses(times[step - 1], times[step], 0.3)]
    assert due == list(range(3, 30004, 3))


@pytest.mark.parametrize("seed", range(10))
def test_adaptive_steps_obey_both_bounds_land_on_output_times_and_change_rarely(seed):
    step, every = np.random.default_rng(seed).uniform(0.05, 0.8, 2)

    def rate(time):
        return 20 * (1.1 + np.sin(time))

    times = ticks(TimeSettings(step, 10, cfl=0.5), every, rate)
    steps = np.diff(times)
    assert steps.max() <= step * (1 + 1e-9) and (steps * rate(times[:-1])).max() <= 0.5 * (1 + 1e-9)
    assert abs(times[:, None] - np.arange(0, 10, every)).min(axis=0).max() < 1e-9
    assert 3 < np.count_nonzero(abs(np.diff(steps)) > 1e-9) < len(steps) / 20


@pytest.mark.parametrize(
    "time, longest, doublings, length",
    [(4, 9, 2, 4), (4, 9, 1, 2), (6, 9, 2, 2), (3, 9, 2, 1), (4, 3, 2, 2), (4, 9, 0, 1)],
)
def test_a_step_grows_only_as_far_as_it_is_aligned_allowed_and_below_its_limit(time, longest, doublings, length):
    ladder = Ladder(8.0)
    assert ladder.length(ladder.halvings_for(3, time, longest, doublings)) == length


@pytest.mark.parametrize("ratio", [0.1, 0.5, 1, 2])
def test_unequal_steps_differentiate_a_parabola_exactly(ratio):
    parabola, bdf = np.polynomial.Polynomial([0.3, -1, 2]), Bdf(ratio)
    before, now, after = parabola(np.array([0, 1, 1 + ratio]))
    assert (bdf.leading * after - bdf.past(now, before)) / ratio == pytest.approx(parabola.deriv()(1 + ratio))


def test_the_blend_with_bdf3_has_half_the_error_and_is_stable_at_any_step():
    plain, blend, cube = Bdf(1.0), Bdf(1.0).blended(1, 2), np.arange(4.0) ** 3

    def difference(bdf, oldest, before, now, after):
        return bdf.leading * after - bdf.past(now, before) - bdf.third * (3 * now - 3 * before + oldest)

    assert difference(blend, *cube) - 27 == pytest.approx((difference(plain, *cube) - 27) / 2)
    # The λτ at which a mode neither grows nor decays lie nowhere in the left half plane.
    turn = np.exp(1j * np.linspace(0, np.pi, 1000))
    assert difference(blend, turn**-3, turn**-2, turn**-1, 1).real.min() > -1e-14


def test_a_run_of_unequal_steps_is_of_second_order():
    def velocity(step):
        case = {"surface": icosphere(5), "flow": ROSSBY_HAURWITZ.flow, "time": {"step": step, "end": 0.8}}
        simulation = psurfns.Simulation(case)
        for start in np.arange(0, 0.8 - step / 2, step):
            simulation.advance(start + step / 3)
        simulation.advance()
        return simulation.fields()["velocity"]

    changes = np.linalg.norm(np.diff([velocity(step) for step in (0.08, 0.04, 0.02)], axis=0), axis=(1, 2))
    assert orders(changes, [2, 1])[0] == pytest.approx(2, abs=0.15)


@pytest.mark.mpi
def test_the_step_shrinks_as_a_forced_flow_speeds_up_and_grows_as_it_dies():
    flow = {"stream_function": None, "force": ["20*y*exp(-4*t)", "-20*x*exp(-4*t)", "0"], "friction": 3}
    simulation = psurfns.Simulation(tables(flow=flow, time={"step": 0.05, "end": 1.5, "cfl": 0.2}))
    simulation.advance()
    found = simulation.diagnostics()
    assert found["time_step"][1:].min() == 0.0125 and found["time_step"][-1] == 0.05
    assert found["courant"][4:].max() < 0.22
    spin = 20 * (np.exp(-3 * found["time"]) - np.exp(-4 * found["time"]))
    assert found["max_speed"][-1] == pytest.approx(spin[-1], rel=0.03)
