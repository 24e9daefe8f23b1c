"""From a set of choices to a case of psurfns, in a frame that may be shifted, turned and in other units."""

import re
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from case_choices import DYE, FORCE, GEOMETRIES, STREAM_FUNCTION, VELOCITY
from mpi4py import MPI
from scipy.spatial.transform import Rotation

import psurfns
from psurfns.io.archive import write_mesh
from psurfns.io.writer import Writer
from psurfns.mesh.building import build_coarsest
from psurfns.mesh.preparation import prepare
from psurfns.mesh.surface import wrapped

STEP, STEPS = 0.01, 6
VISCOSITIES = {"none": 0, "moderate": 0.05, "creeping": 300}
FRICTION, HYPERVISCOSITY, SPIN = 0.7, 2e-5, np.array([0.3, -0.4, 1.0])
RAMP = "(1 + sin(3*T))"


@dataclass(frozen=True)
class Frame:
    """x = length · (turn X + shift), and t = time · T."""

    turn: np.ndarray = field(default_factory=lambda: np.eye(3))
    shift: np.ndarray = field(default_factory=lambda: np.zeros(3))
    length: float = 1.0
    time: float = 1.0
    period: float = 0.0

    @classmethod
    def at_random(cls, choices, seed):
        """With the size of a cell or of a planet. A random force is tied to its place, so it gets new units alone."""
        rng, period = np.random.default_rng(seed), surface_of(choices["surface"], choices["mesh"]).period
        length, time = [(1.3e-5, 0.04), (6.4e6, 9e4)][rng.integers(2)]
        if choices["force"] == "stirring":
            return cls(length=length, time=time, period=period)
        if period:
            turn = np.round(Rotation.from_rotvec([0, 0, np.pi / 2 * rng.integers(1, 4)]).as_matrix())
            return cls(turn, np.append(rng.uniform(0, period, 2), 0), length, time, period)
        return cls(Rotation.random(random_state=seed).as_matrix(), rng.normal(size=3), length, time)

    def size(self, lengths, times):
        """Of a quantity with these powers of length and time."""
        return self.length**lengths * self.time**times

    def formula(self, text, size=1.0):
        variables = {"T": f"(t/{self.time!r})"}
        for name, column in zip("XYZ", self.turn.T.tolist(), strict=True):
            terms = zip(column, "xyz", self.shift.tolist(), strict=True)
            place = " + ".join(
                f"{share!r}*({axis}/{self.length!r} - {shift!r})" for share, axis, shift in terms if share
            )
            if self.period and name != "Z":
                place = f"{place} - {self.period!r}*floor(({place})/{self.period!r})"
            variables[name] = f"({place})"
        text = re.sub(r"\b[XYZT]\b", lambda match: variables[match[0]], text)
        return text if size == 1 else f"{size!r}*({text})"

    def vector(self, components, size):
        rows = self.turn.tolist()
        sums = (" + ".join(f"{share!r}*({part})" for share, part in zip(row, components, strict=True)) for row in rows)
        return [self.formula(text, size) for text in sums]


@cache
def surface_of(name, mesh):
    """Before any refinement, and without its formula, which could not be moved."""
    geometry = GEOMETRIES[name]
    h, table = geometry.h * (1.7 if mesh == "refined" else 1), geometry.table
    case = {"flow": {"reynolds": 1}, "time": {"step": 1, "end": 1}}
    settings = psurfns.case_from_mapping(case | {"surface": table | ({"h": h} if "shape" in table else {})}).surface
    surface = replace(build_coarsest(settings), formula=None, creased=False)
    if mesh != "remeshed":
        return surface
    arrays = {"points": surface.points, "triangles": surface.triangles, "h": 0.9 * h}
    return build_coarsest(psurfns.case_from_mapping(case | {"surface": arrays}).surface)


def write_surface(choices, frame, path):
    """Not collective."""
    surface = surface_of(choices["surface"], choices["mesh"])
    period = frame.length * surface.period
    points = wrapped(frame.length * (surface.points @ frame.turn.T + frame.shift), period)
    write_mesh(Writer(MPI.COMM_SELF, path.parent), path, prepare(replace(surface, points=points, period=period)))


def force_of(choices):
    """It keeps the speed near 1 in creeping flow too."""
    strength = 1 + 3 * VISCOSITIES[choices["viscosity"]]
    factors = {"steady": f"{strength}", "unsteady": f"{strength}*{RAMP}"}
    return [f"{factors[choices['force']]}*({part})" for part in FORCE] if choices["force"] in factors else None


def _boundary(choices, frame):
    geometry, kind, speed = GEOMETRIES[choices["surface"]], choices["boundary"], frame.size(1, -1)
    if kind == "none":
        return {}
    wall = {"type": "free-slip" if kind == "free-slip" or choices["viscosity"] == "none" else "no-slip"}
    first, second = wall, wall
    x = f"(X - {frame.period}*floor(X/{frame.period} + 0.5))" if choices["surface"] == "cylinders on a seam" else "X"
    (_, _, spin), (along_x, along_y, _) = geometry.sliding
    sliding = [f"{along_x} - {spin}*Y", f"{along_y} + {spin}*{x}", "0"]
    if kind == "moving wall":
        first = wall | {"velocity": frame.vector([f"{RAMP}*({part})" for part in sliding], speed)}
    elif kind == "balanced inflow":
        along = ["0.3", "1", "0"] if geometry.is_flat else ["-Y*Z", "X*Z + 0.5*Z", "-0.5*Y"]
        first = second = wall = {"type": "inflow", "velocity": frame.vector([f"{RAMP}*({v})" for v in along], speed)}
    elif kind.startswith("outflow"):
        first = {"type": "inflow", "velocity": frame.vector([f"{RAMP}*({v})" for v in geometry.entering], speed)}
        second = {"type": "outflow"}
        if kind == "outflow with pressure":
            second["pressure"] = frame.formula(f"3 + 0.2*{RAMP}*sin(pi*X)", speed**2)
    tables = {"first": (first, geometry.first), "second": (second, geometry.second)}
    return {name: table | {"where": frame.formula(where)} for name, (table, where) in tables.items()} | {"rest": wall}


def case_of(choices, frame, mesh_file):
    size = frame.size
    flow = {"viscosity": VISCOSITIES[choices["viscosity"]] * size(2, -1)}
    if force := force_of(choices):
        flow["force"] = frame.vector(force, size(1, -2))
    if choices["force"] == "stirring":
        flow["stirring"] = {"wavenumber": 2.5 / frame.length, "power": size(4, -3), "memory": 0.3 * frame.time}
    if choices["rotation"] == "turning":
        flow["rotation"] = frame.turn @ SPIN / frame.time
    flow |= {
        "none": {},
        "friction": {"friction": FRICTION / frame.time},
        "hyperviscosity": {"hyperviscosity": HYPERVISCOSITY * size(4, -1)},
    }[choices["damping"]]
    flow |= {
        "rest": {},
        "velocity": {"velocity": frame.vector(VELOCITY, size(1, -1))},
        "stream function": {"stream_function": frame.formula(STREAM_FUNCTION, size(2, -1))},
    }[choices["start"]]
    dye = {"initial": frame.formula(DYE), "inflow": frame.formula("1 + 10*T")}
    if choices["tracer"] == "diffusing":
        dye |= {"diffusivity": 0.1 * size(2, -1), "source": frame.formula(f"{RAMP}*cos(pi*Y)", 1 / frame.time)}
    solver = {"linear": "mumps"} if choices["solver"] == "mumps" else {"inner": choices["solver"]}
    return {
        "surface": {"file": mesh_file, "refine": int(choices["mesh"] == "refined")},
        "flow": flow,
        "boundary": _boundary(choices, frame),
        "tracer": {} if choices["tracer"] == "none" else {"dye": dye},
        "time": {
            "step": STEP * frame.time,
            "end": STEPS * STEP * frame.time,
            "cfl": 0.15 if choices["steps"] == "cfl" else None,
            "tolerance": 1e-3 if choices["steps"] == "tolerance" else None,
        },
        "solver": solver | {"scheme": choices["scheme"], "rtol": 1e-10},
        "output": {"fields_every": STEP * frame.time},
    }
