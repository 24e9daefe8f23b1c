"""Every key of the case file. A new key or shape is one line here.

Outside a shape, a key's default is that of the field with its name in `model`.
"""

import math
from typing import Any

from psurfns.case import values
from psurfns.case.durations import duration
from psurfns.case.values import Reader, choice, listed, non_negative, positive, whole

# Each shape's keys, with their defaults. None: the key has none.
SHAPES: dict[str, dict[str, Any]] = {
    "sphere": {"radius": 1.0, "h": None, "subdivisions": None},
    "ellipsoid": {"semi_axes": (0.5, 0.5, 1.5), "h": None},
    "biconcave": {"a": 0.72, "c": 0.75, "h": None},
    "torus": {"major_radius": 2.0, "minor_radius": 0.5, "h": None},
    "flat-torus": {"size": 2 * math.pi, "h": None, "cells": None},
    "level-set": {"level_set": None, "bounds": None, "h": None},
}
SHAPE_KEYS = frozenset(key for keys in SHAPES.values() for key in keys)

TABLES: dict[str, dict[str, Reader]] = {
    "surface": {
        "shape": choice(*SHAPES),
        "file": values.path,
        "curvature": choice("mesh", "exact"),
        "h": positive,
        "subdivisions": whole(1),
        "cells": whole(3),
        "radius": positive,
        "semi_axes": listed(3, positive, "[0.5, 0.5, 1.5]"),
        "a": positive,
        "c": positive,
        "major_radius": positive,
        "minor_radius": positive,
        "size": positive,
        "level_set": values.expression,
        "bounds": values.box,
        "points": lambda value, key: value,  # read together with the triangles
        "triangles": lambda value, key: value,
    },
    "flow": {
        "reynolds": values.positive_or_infinite,
        "stream_function": values.expression,
        "velocity": listed(3, values.expression, '["y", "-x", "0"]'),
        "rotation": listed(3, values.number, "[0, 0, 1]"),
        "force": listed(3, values.unsteady_expression, '["sin(t)*y", "0", "0"]'),
        "friction": non_negative,
    },
    "time": {
        "step": positive,
        "end": non_negative,
        "cfl": positive,
    },
    "solver": {
        "scheme": choice("bdf2", "paper", "sfem"),
        "linear": choice("fieldsplit", "mumps", "umfpack"),
        "inner": choice("auto", "cholesky", "multigrid"),
        "rtol": values.fraction,
    },
    "output": {
        "directory": values.path,
        "fields_every": positive,
        "checkpoint_every": positive,
        "keep_checkpoints": whole(2),
        "wall_time": duration,
        "writer": choice("auto", "parallel", "single"),
    },
}

# Keys of which a table may hold only one.
SIZE_KEYS = ("h", "subdivisions", "cells")
ALTERNATIVES = {
    "surface": (("shape", "file", "points"), SIZE_KEYS),
    "flow": (("stream_function", "velocity"),),
}

# What to offer when a required key is missing.
EXAMPLES = {
    "reynolds": "10",
    "step": "0.1",
    "end": "20",
    "level_set": '"x^2 + y^2 + z^2 - 1"',
    "bounds": "[[-2, -2, -2], [2, 2, 2]]",
}

# What other solvers call our keys.
SYNONYMS = {
    "re": "reynolds",
    "viscosity": "reynolds",
    "nu": "reynolds",
    "psi": "stream_function",
    "omega": "rotation",
    "dt": "step",
    "tau": "step",
    "stop": "end",
    "mesh": "file",
    "tolerance": "rtol",
    "dir": "directory",
    "folder": "directory",
}
