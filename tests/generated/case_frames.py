"""From a set of choices to a case of psurfns, in a frame that may be shifted, turned and in other units."""

import re
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import numpy as np
from case_choices import (
    CONTRASTS,
    DENSITIES,
    DEPTH,
    DYE,
    FEEDBACKS,
    FORCE,
    FRICTIONS,
    FUEL,
    GEOMETRIES,
    HELD,
    PHASE,
    RAMP,
    SOURCES,
    STREAM_FUNCTION,
    VELOCITY,
)
from mpi4py import MPI
from scipy.spatial.transform import Rotation

import psurfns
from psurfns.expressions import Expression
from psurfns.io.archive import write_mesh
from psurfns.io.surfaces import mesh_to_run
from psurfns.io.writer import Writer
from psurfns.mesh.building import build_coarsest
from psurfns.mesh.preparation import prepare
from psurfns.mesh.surface import wrapped

STEP, STEPS = 0.01, 6
VISCOSITIES = {"none": 0, "moderate": 0.05, "creeping": 300}
HYPERVISCOSITY, SPIN, CORIOLIS = 2e-5, np.array([0.3, -0.4, 1.0]), "2*DEPTH"
TRACERS = ("dye", "fuel")
MOBILITY = 0.1  # times the tension, over the width cubed. The steps then follow the decay of the finest noise
INSIDE, OUTSIDE = 0.6, 1.5  # the solvent, over the viscosity
# Of length, time and density. In the first a creeping flow has a vesicle's η = 1e-9 Pa s m.
UNITS = {"vesicle": (1e-5, 1.2e-4, 4e-6), "cell": (1.3e-5, 0.04, 1.0), "planet": (6.4e6, 9e4, 1e4)}
_NAMES = (*TRACERS, "phase", "depth", "vx", "vy", "vz", "speed")


@dataclass(frozen=True)
class Frame:
    """x = length · (turn X + shift), t = time · T, and dye = zero + degree · DYE. A mass is density · length²."""

    turn: np.ndarray = field(default_factory=lambda: np.eye(3))
    shift: np.ndarray = field(default_factory=lambda: np.zeros(3))
    length: float = 1.0
    time: float = 1.0
    density: float = 1.0
    period: float = 0.0
    zero: float = 0.0
    degree: float = 1.0
    is_arithmetic: bool = False  # whether the numbers of its case are written as arithmetic on constants

    @classmethod
    def at_random(cls, choices, seed):
        """In one of the `UNITS`. A random force is tied to its place, so it gets new units alone."""
        rng, period = np.random.default_rng(seed), surface_of(choices["surface"], choices["mesh"]).period
        length, time, density = list(UNITS.values())[rng.integers(len(UNITS))]
        zero, degree = [(273.15, 12.0), (0.0, 3e-9)][rng.integers(2)]  # kelvins, or a trace gas
        units = cls(
            length=length, time=time, density=density, period=period, zero=zero, degree=degree, is_arithmetic=True
        )
        if choices["force"] == "stirring":
            return units
        if period:
            turn = np.round(Rotation.from_rotvec([0, 0, np.pi / 2 * rng.integers(1, 4)]).as_matrix())
            return replace(units, turn=turn, shift=np.append(rng.uniform(0, period, 2), 0))
        return replace(units, turn=Rotation.random(random_state=seed).as_matrix(), shift=rng.normal(size=3))

    def size(self, lengths, times, densities=0):
        """Of a quantity with these powers of length, time and density."""
        return self.length**lengths * self.time**times * self.density**densities

    def number(self, value, lengths, times, densities=0):
        """For a key of the case."""
        if self.is_arithmetic:
            return f"{value!r}*metre^({lengths - 2 * densities})*second^({times})*kilogram^({densities})"
        return value * self.size(lengths, times, densities)

    @cached_property
    def _variables(self):
        speed, origin = self.size(1, -1), -self.shift @ self.turn
        variables = {"T": _linear(t=1 / self.time), "SPEED": _linear(speed=1 / speed), "PHASE": "phase"}
        variables["DEPTH"] = _linear(depth=1 / self.length)
        for name in TRACERS:
            variables[name.upper()] = _linear(-self.zero / self.degree, **{name: 1 / self.degree})
        for name, (x, y, z), level in zip("XYZ", self.turn.T, origin, strict=True):
            place = _linear(level, x=x / self.length, y=y / self.length, z=z / self.length)
            if self.period and self.shift.any() and name != "Z":
                place = f"({place} - {self.period!r}*floor({place}/{self.period!r}))"
            variables |= {name: place, f"V{name}": _linear(vx=x / speed, vy=y / speed, vz=z / speed)}
        return variables

    def formula(self, text, size=1.0):
        text = re.sub(r"\b[A-Z]+\b", lambda match: self._variables[match[0]], text)
        return text if size == 1 else f"{size!r}*({text})"

    def tracer(self, text):
        return f"{self.zero!r} + {self.formula(text, self.degree)}"

    def vector(self, components, size):
        sums = (_linear(**dict(zip("abc", size * row, strict=True))) for row in self.turn)
        parts = {name: f"({self.formula(part)})" for name, part in zip("abc", components, strict=True)}
        return [re.sub("[abc]", lambda match: parts[match[0]], text) for text in sums]


def _linear(level=0.0, **shares):
    """As short a text as may be, since long formulas take much of these runs' time."""
    terms = [name if share == 1 else f"{float(share)!r}*{name}" for name, share in shares.items() if share]
    return f"({' + '.join(terms + [repr(float(level))] * bool(level))})"


def evaluated(formula, points, time, fields):
    """Given the fields as an output has them."""
    if "velocity" in fields:
        velocity = fields["velocity"]
        fields = fields | dict(zip(_NAMES[-4:], [*velocity.T, np.linalg.norm(velocity, axis=1)], strict=True))
    return _parsed(formula)(points, time, False, fields)


@cache
def _parsed(formula):
    return Expression(formula, "formula", "xyzt", {}, _NAMES)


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


def write_data(case, frame):
    """Not collective. A row for each vertex as it is run: a new one may have two nearest points on the coarser mesh."""
    for table in case["field"].values():
        points = mesh_to_run(MPI.COMM_SELF, psurfns.case_from_mapping(case)).arrays["points"]
        np.save(table["data"]["file"], evaluated(frame.formula(DEPTH, frame.length), points, 0.0, {}))


def _sum(*parts):
    return " + ".join(f"({part})" for part in parts if part)


def strength_of(choices):
    """Of a force that keeps the speed near 1, in creeping flow too."""
    return (choices["density"] != "zero") + 3 * VISCOSITIES[choices["viscosity"]]


def force_of(choices):
    """None if there is none."""
    strength = strength_of(choices)
    slight = min(strength, 1)
    parts = [
        (choices["force"] == "steady", strength, FORCE),
        (choices["force"] == "unsteady", f"{strength}*{RAMP}", FORCE),
        (choices["feedback"] == "buoyancy", strength, FEEDBACKS["buoyancy"]),
        (choices["feedback"] == "of the velocity", slight, FEEDBACKS["of the velocity"]),
        (choices["data"] == "in the force", f"{strength}*DEPTH", ("-0.4", "0.8", "0.3")),
        (choices["function"] == "for the force", f"{slight}*{RAMP}", ("0.4 - VY", "cos(pi*X)", "-VZ")),
    ]
    vectors = [[f"{factor}*({part})" for part in vector] for is_chosen, factor, vector in parts if is_chosen]
    return [_sum(*parts) for parts in zip(*vectors, strict=True)] or None


def friction_of(choices):
    """Without inertia it alone may have to keep the speed near 1."""
    friction = _sum(FRICTIONS.get(choices["friction"]), choices["data"] == "in the friction" and "1.5*DEPTH") or "0"
    return f"{strength_of(choices)}*({friction})" if choices["density"] == "zero" else friction


def sources_of(choices):
    """Of each tracer."""
    if choices["tracer"] == "none":
        return {}
    dye = _sum(SOURCES.get(choices["tracer"]), choices["function"] == "for the source" and f"{RAMP}*VY - DYE") or "0"
    return {"dye": dye} | ({"fuel": f"-{SOURCES['reacting']}"} if choices["tracer"] == "reacting" else {})


def _tracers(choices, frame):
    """The fuel does not diffuse."""
    tables = {
        name: {
            "initial": frame.tracer(DYE if name == "dye" else FUEL),
            "inflow": frame.tracer("1 + 10*T"),
            "source": frame.formula(source, frame.degree / frame.time),
        }
        for name, source in sources_of(choices).items()
    }
    if choices["tracer"] in SOURCES:
        tables["dye"]["diffusivity"] = frame.number(0.1, 2, -1)
    if choices["function"] == "for the source":
        tables["dye"]["source"] = partial(evaluated, tables["dye"]["source"])
    return tables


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
            second["pressure"] = frame.formula(f"3 + 0.2*{RAMP}*sin(pi*X)", frame.size(2, -2, 1))
    if choices["held"] in HELD:
        first = first | {"tracers": {"dye": frame.tracer(HELD[choices["held"]] + " - 0.7")}}
    tables = {"first": (first, geometry.first), "second": (second, geometry.second)}
    return {name: table | {"where": frame.formula(where)} for name, (table, where) in tables.items()} | {"rest": wall}


def _flow(choices, frame):
    size, number, friction = frame.size, frame.number, friction_of(choices)
    viscosity = VISCOSITIES[choices["viscosity"]]
    flow = {
        "density": number(DENSITIES[choices["density"]], 0, 0, 1),
        "viscosity": number(viscosity, 2, -1, 1),
        "friction": frame.formula(friction, size(0, -1, 1)),
    }
    if contrast := CONTRASTS.get(choices["contrast"]):
        flow["viscosity"] = f"{flow['viscosity']}*({frame.formula(contrast)})"
    if choices["solvent"] != "none":
        shares = {"inside": INSIDE, "outside": OUTSIDE}
        flow["solvent"] = {side: number(share * (viscosity or 0.1), 1, -1, 1) for side, share in shares.items()}
    if force := force_of(choices):
        flow["force"] = force = frame.vector(force, size(1, -2, 1))
    if choices["function"] == "for the force":
        flow["force"] = lambda points, time, fields: [evaluated(part, points, time, fields) for part in force]
    if choices["force"] == "stirring":
        flow["stirring"] = {"wavenumber": number(2.5, -1, 0), "power": number(1, 4, -3, 1), "memory": number(0.3, 0, 1)}
    if choices["rotation"] == "turning":
        flow["rotation"] = [number(part, 0, -1) for part in (frame.turn @ SPIN).tolist()]
    if choices["data"] == "in coriolis":
        flow["coriolis"] = frame.formula(CORIOLIS, size(0, -1))
    if choices["damping"] == "hyperviscosity":
        flow["hyperviscosity"] = number(HYPERVISCOSITY, 4, -1, 1)
    starts = {
        "rest": {},
        "velocity": {"velocity": frame.vector(VELOCITY, size(1, -1))},
        "stream function": {"stream_function": frame.formula(STREAM_FUNCTION, size(2, -1))},
    }
    return flow | starts[choices["start"]]


def _phase(choices, frame):
    """What flows into a noisy one changes in time."""
    if choices["phase"] == "none":
        return None
    tension, width, is_noisy = strength_of(choices), GEOMETRIES[choices["surface"]].h, choices["phase"] == "noisy"
    return {
        "initial": {"mean": 0.2, "noise": 0.1, "seed": 3} if is_noisy else frame.formula(PHASE),
        "inflow": frame.formula("0.2 - 8*T*cos(pi*X)") if is_noisy else None,
        "width": frame.number(width, 1, 0),
        "tension": frame.number(tension, 3, -2, 1),
        "mobility": frame.number(MOBILITY * width**3 / tension, 0, 1, -1),
    }


def case_of(choices, frame, mesh_file, data_file, steps=STEPS):
    solver = {"linear": "mumps"} if choices["solver"] == "mumps" else {"inner": choices["solver"]}
    return {
        "constants": {"metre": frame.length, "second": frame.time, "kilogram": frame.size(2, 0, 1)},
        "surface": {"file": mesh_file, "refine": int(choices["mesh"] == "refined")},
        "field": {} if choices["data"] == "none" else {"depth": {"data": {"file": data_file}}},
        "flow": _flow(choices, frame),
        "boundary": _boundary(choices, frame),
        "tracer": _tracers(choices, frame),
        "phase": _phase(choices, frame),
        "time": {
            "step": frame.number(STEP, 0, 1),
            "end": frame.number(steps * STEP, 0, 1),
            "cfl": 0.15 if choices["steps"] == "cfl" else None,
            "tolerance": 1e-3 if choices["steps"] == "tolerance" else None,
        },
        "solver": solver | {"scheme": choices["scheme"], "rtol": 1e-10},
        "output": {"fields_every": frame.number(STEP, 0, 1)},
    }
