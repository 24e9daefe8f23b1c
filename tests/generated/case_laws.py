"""What must hold whatever the case. Each law takes a `Trial`, and asserts."""

from functools import cached_property

import numpy as np
from case_choices import GEOMETRIES
from case_frames import (
    FRICTION,
    RAMP,
    SPIN,
    STEP,
    STEPS,
    VISCOSITIES,
    Frame,
    case_of,
    force_of,
    surface_of,
    write_surface,
)
from mpi4py import MPI
from support import datasets

import psurfns
from psurfns.api.output import patch_of
from psurfns.dec.geometry import Geometry
from psurfns.expressions import Expression
from psurfns.mesh.surface import chords

SAME = 1e-5  # of the size of a quantity; the solvers' tolerance is magnified in creeping flow
# The powers of length and time in each diagnostic, by the start of its name.
UNITS = {
    "energy": (4, -2),
    "enstrophy": (2, -2),
    "dissipation": (4, -3),
    "power": (4, -3),
    "boundary_power": (4, -3),
    "numerical_loss": (4, -2),
    "max_speed": (1, -1),
    "flux_": (2, -1),
    "tracer_dye_total": (2, 0),
    "tracer_dye_variance": (0, 0),
    "time_error": (0, 0),
    "time": (0, 1),
}


class Trial:
    """One set of choices, and its runs. The `folder` must be the same on all ranks."""

    def __init__(self, choices, folder, seed):
        self.choices, self.folder, self.seed = choices, folder, seed
        self.geometry = GEOMETRIES[choices["surface"]]
        self.frame = Frame(period=surface_of(choices["surface"], choices["mesh"]).period)

    def run(self, name, comm=MPI.COMM_SELF, frame=None, steps=STEPS, restart=False, **choices):
        mesh_file, frame = self.folder / f"{name}.h5", frame or self.frame
        if comm.rank == 0 and not restart:
            write_surface(self.choices, frame, mesh_file)
        comm.barrier()
        case = case_of(self.choices | choices, frame, mesh_file)
        case["output"]["directory"] = self.folder / name
        case["time"]["end"] = steps * case["time"]["step"]
        psurfns.run(case, restart=restart, comm=comm)
        return psurfns.load_output(self.folder / name)

    @cached_property
    def plain(self):
        """On one rank, in one job."""
        return self.run("plain")

    @cached_property
    def sizes(self):
        """Of the speed and of the stresses, in this run."""
        speed = max(self.plain.diagnostics()["max_speed"].max(), 1e-3)
        return speed, max(
            speed * (speed + VISCOSITIES[self.choices["viscosity"]]), abs(self.plain.fields()["pressure"]).max()
        )

    def results(self, output, frame):
        """By name: each result as the plain frame sees it, and its size."""
        (speed, stress), fields, rows = self.sizes, output.fields(), output.diagnostics()
        found = {
            "velocity": (fields["velocity"] @ frame.turn / frame.size(1, -1), speed),
            "pressure": (fields["pressure"] / frame.size(2, -2), stress),
            "vorticity": (fields["vorticity"] * frame.time, 10 * speed),
            "dye": (fields.get("dye", 0), 1),
        }
        for name, column in rows.items():
            for start, powers in UNITS.items():
                if name.startswith(start):
                    column = column / frame.size(*powers)
                    found[name] = column, max(abs(column).max(), speed * stress if powers[0] == 4 else speed)
                    break
        for part in output.summary["case"].get("boundary", ()):
            force, torque = (_vector(rows, f"{kind}_{part}") for kind in ("force", "torque"))
            found[f"force_{part}"] = force @ frame.turn / frame.size(3, -2), stress
            torque = (torque - np.cross(frame.length * frame.shift, force)) @ frame.turn / frame.size(4, -2)
            if not (frame.period and frame.shift.any()):  # there the arm depends on which image of the part is taken
                found[f"torque_{part}"] = torque, stress
            along = output.boundary(part)
            for name in ("pressure", "shear"):
                values, length = along[name] / frame.size(2, -2), along["length"] / frame.length
                found[f"{name} along {part}"] = np.diff(length) @ (abs(values[1:]) + abs(values[:-1])), stress
        return found

    def assert_same(self, output, frame=None):
        expected = self.results(self.plain, self.frame)
        for name, (values, _) in self.results(output, frame or self.frame).items():
            np.testing.assert_allclose(values, expected[name][0], rtol=0, atol=SAME * expected[name][1], err_msg=name)


def _vector(rows, name):
    return np.column_stack([rows[f"{name}_{axis}"] for axis in "xyz"])


def same_after_a_shift_a_turn_and_a_change_of_units(trial):
    frame = Frame.at_random(trial.choices, trial.seed)
    moved = trial.run("moved", frame=frame)
    trial.assert_same(moved, frame)
    for kind in ("warnings", "adjustments"):
        assert len(moved.summary[kind]) == len(trial.plain.summary[kind]), (
            moved.summary[kind],
            trial.plain.summary[kind],
        )


def same_in_one_job_and_in_two_on_any_ranks(trial):
    """Collective. Only rank 0 compares."""
    world = MPI.COMM_WORLD
    first, second = {"on more ranks": (None, world), "on fewer ranks": (world, None), "on as many": (world, world)}[
        trial.choices["restart"]
    ]
    for comm, steps in ((first, STEPS // 2), (second, STEPS)):
        if comm or world.rank == 0:
            output = trial.run("two jobs", comm or MPI.COMM_SELF, steps=steps, restart=steps == STEPS)
        world.barrier()
    if world.rank == 0:
        trial.assert_same(output)


def momentum_balances_the_walls_where_it_is_flat(trial):
    choices, output = trial.choices, trial.plain
    if not trial.geometry.is_flat or choices["force"] == "stirring":
        return
    if choices["viscosity"] == "none" and choices["boundary"].startswith("outflow") and choices["start"] != "rest":
        return  # the velocity jumps where it leaves obliquely, so the momentum that it carries out is not defined
    areas, points, rows, time = output.vertex_areas(), output.points, output.diagnostics(), output.times[-2]
    geometry = Geometry(patch_of(output))
    edges = chords(*geometry.patch.points[geometry.own_ends.T], trial.frame.period) * geometry.weight[:, None]
    states = sorted((output.folder / "fields").iterdir())[-3:]
    before, now, after = (datasets(state)["one_form"][geometry.edges.ids] @ edges for state in states)
    terms = [-(after - before) / (2 * STEP), -FRICTION * now * (choices["damping"] == "friction")]
    terms.append(-2 * SPIN[2] * np.cross([0, 0, 1], now) * (choices["rotation"] == "turning"))
    if force := force_of(choices):
        terms.append([areas @ Expression(trial.frame.formula(part), variables="xyzt")(points, time) for part in force])
    for part in output.summary["case"].get("boundary", ()):
        terms.append(-_vector(rows, f"force_{part}")[abs(rows["time"] - time).argmin()])
        along = output.boundary(part, -2)
        if len(along["length"]):
            places = np.column_stack([along[axis] for axis in "xyz"])
            velocity = output.values_at((places[1:] + places[:-1]) / 2, -2)["velocity"]
            across = np.cross(np.diff(places, axis=0), [0, 0, 1]) * (np.diff(along["length"]) > 0)[:, None]
            terms.append(-(velocity * across).sum(axis=1) @ velocity)
    terms = np.array(terms)[:, :2]
    assert np.linalg.norm(terms.sum(axis=0)) < 0.05 * max(np.linalg.norm(terms, axis=1).sum(), trial.sizes[0] ** 2), (
        terms
    )


def no_energy_is_gained_without_work(trial):
    if trial.choices["scheme"] in ("paper", "sfem"):  # these let a rotation grow, as published
        return
    rows, (speed, stress) = trial.plain.diagnostics(), trial.sizes
    supply = abs(rows["power"]) + abs(rows.get("boundary_power", 0))
    work = np.diff(rows["time"]) * np.maximum(supply[1:], supply[:-1])
    assert (np.diff(rows["energy"])[1:] <= 1.05 * work[1:] + 1e-4 * rows["energy"].max() + 1e-20).all()
    assert rows["dissipation"].min() >= -1e-3 * speed * stress


def a_rigid_wall_works_against_its_force_and_torque(trial):
    if trial.choices["boundary"] != "moving wall":
        return
    rows, (spin, shift) = trial.plain.diagnostics(), trial.geometry.sliding
    ramp = Expression(trial.frame.formula(RAMP), variables="t")(np.zeros((1, 3)), rows["time"][-1])[0]
    work = -ramp * (_vector(rows, "torque_first")[-1] @ spin + _vector(rows, "force_first")[-1] @ shift)
    np.testing.assert_allclose(rows["boundary_power"][-1], work, rtol=0.1)


def bdf2_and_explicit_are_close(trial):
    scheme = trial.choices["scheme"]
    if scheme not in ("bdf2", "explicit"):
        return
    solver = trial.choices["solver"].replace("mumps", "cholesky")
    other = trial.run("other", scheme="explicit" if scheme == "bdf2" else "bdf2", solver=solver)
    difference = other.fields()["velocity"] - trial.plain.fields()["velocity"]
    assert np.sqrt(np.mean(difference**2)) < 0.01 * trial.sizes[0]


ON_ONE_RANK = [
    same_after_a_shift_a_turn_and_a_change_of_units,
    momentum_balances_the_walls_where_it_is_flat,
    no_energy_is_gained_without_work,
    a_rigid_wall_works_against_its_force_and_torque,
    bdf2_and_explicit_are_close,
]
