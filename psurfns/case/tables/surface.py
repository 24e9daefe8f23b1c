"""The [surface] table: a shape with its keys, a mesh file, or arrays from the Python API."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from psurfns.case import values
from psurfns.case.keys import Key, require_present
from psurfns.errors import InputError
from psurfns.expressions import Expression
from psurfns.support.arrays import Array

_PREPARED_SUFFIXES = (".h5", ".hdf5")

# Each shape's keys, with their defaults. None: the key has none.
SHAPES: dict[str, dict[str, Any]] = {
    "sphere": {"radius": 1.0, "h": None, "subdivisions": None},
    "ellipsoid": {"semi_axes": (0.5, 0.5, 1.5), "h": None},
    "biconcave": {"a": 0.72, "c": 0.75, "h": None},
    "torus": {"major_radius": 2.0, "minor_radius": 0.5, "h": None},
    "flat-torus": {"size": 2 * math.pi, "h": None, "cells": None},
    "rectangle": {"size": (1.0, 1.0), "h": None},
    "level-set": {"level_set": None, "bounds": None, "h": None},
}
SHAPE_KEYS = frozenset(key for keys in SHAPES.values() for key in keys)
_MESH_KEYS = ("scale", "fill_holes")  # of a file or arrays alone
_CHANGES = (*_MESH_KEYS, "h", "keep", "refine")  # in the order in which they act


def is_prepared(file: Path | None) -> bool:
    """Whether its name is that of a prepared mesh."""
    return file is not None and file.suffix.lower() in _PREPARED_SUFFIXES


def _size(value: Any, key: str) -> Any:
    """A side, or a width and a height."""
    if isinstance(value, list | tuple) or np.ndim(value):
        return values.listed(2, values.positive, "[2.2, 0.41]")(value, key)
    return values.positive(value, key)


def _switch(value: Any, key: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise values.refusal(key, "true or false", value)
    return bool(value)


SURFACE_KEYS = {
    "shape": Key(values.choice(*SHAPES), one_of="source"),
    "file": Key(values.path, synonyms=("mesh",), one_of="source"),
    "curvature": Key(values.choice("mesh", "exact")),
    "h": Key(values.positive, one_of="size"),
    "subdivisions": Key(values.whole(1), one_of="size"),
    "cells": Key(values.whole(3), one_of="size"),
    "radius": Key(values.positive),
    "semi_axes": Key(values.listed(3, values.positive, "[0.5, 0.5, 1.5]")),
    "a": Key(values.positive),
    "c": Key(values.positive),
    "major_radius": Key(values.positive),
    "minor_radius": Key(values.positive),
    "size": Key(_size),
    "level_set": Key(values.expression, example='"x^2 + y^2 + z^2 - 1"'),
    "bounds": Key(values.box, example="[[-2, -2, -2], [2, 2, 2]]"),
    "refine": Key(values.whole(0)),
    "keep": Key(values.condition),
    "scale": Key(values.positive, synonyms=("units",)),
    "fill_holes": Key(_switch),
    "points": Key(lambda value, key: value, one_of="source"),  # read together with the triangles
    "triangles": Key(lambda value, key: value),
}


@dataclass(frozen=True)
class SurfaceSettings:
    """One of `shape`, `file` and `arrays` is set."""

    shape: str | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)  # the shape's keys, defaults filled in
    file: Path | None = None  # absolute
    arrays: tuple[Any, Any] | None = None  # points (V×3) and triangles (F×3), from the Python API
    curvature: str = "mesh"
    scale: float = 1.0
    fill_holes: bool = False
    h: float | None = None  # to remesh a file or arrays to; a shape's is among its parameters
    keep: Expression | None = None
    refine: int = 0

    def changes(self) -> dict[str, Any]:
        """The keys that change the mesh of the shape, file or arrays, where they differ from their defaults."""
        return {key: getattr(self, key) for key in _CHANGES if getattr(self, key) != getattr(SurfaceSettings, key)}

    def entries(self) -> dict[str, Any]:
        """The table that these settings stand for. Of arrays, only the shapes are given."""
        entries = {"shape": self.shape, **self.parameters, "file": self.file}
        if self.arrays is not None:
            for key, array in zip(("points", "triangles"), self.arrays, strict=True):
                entries[key] = f"array of shape {np.shape(array)}"
        return entries | self.changes() | {"curvature": self.curvature}


def displaced_surface_keys(changes: Mapping[str, Any], table: Mapping[str, Any] | None = None) -> set[str]:
    """The keys of the case's `table` that no longer apply once `changes` has named another shape or file."""
    if "shape" in changes or "file" in changes:
        # A prepared mesh has been through all changes already.
        if is_prepared(Path(str(changes.get("file", "")))):
            return {"triangles", *_CHANGES, *SHAPE_KEYS}
        of_meshes = _MESH_KEYS if "shape" in changes else ()
        remeshing = ("h",) if table is not None and "shape" not in table else ()
        return {"triangles", *of_meshes, *SHAPE_KEYS.difference(SHAPES.get(changes.get("shape", ""), remeshing))}
    return set()


def surface_settings(entries: Mapping[str, Any]) -> SurfaceSettings:
    """From entries that have passed their readers."""
    curvature = entries.get("curvature", SurfaceSettings.curvature)
    if ("points" in entries) != ("triangles" in entries):
        raise InputError("surface.points and surface.triangles go together: give both or neither")
    if "shape" in entries:
        for key in _MESH_KEYS:
            if key in entries:
                raise InputError(f"surface.{key} is a key of a mesh file or arrays, not of a shape: remove it")
        keep, refine = entries.get("keep"), entries.get("refine", 0)
        return SurfaceSettings(entries["shape"], _parameters(entries), curvature=curvature, keep=keep, refine=refine)
    if "file" not in entries and "points" not in entries:
        raise InputError(
            'the case has no surface: under [surface], give either shape and h (shape = "sphere", h = 0.1) '
            'or a mesh (file = "mesh.obj")'
        )

    for key in entries:
        if key in SHAPE_KEYS and key != "h":
            raise InputError(f"surface.{key} is a key of {_owners(key)}, not of a given mesh: remove it")
    file = entries.get("file")
    if curvature == "exact" and not is_prepared(file):
        raise InputError(
            'surface.curvature = "exact" needs a shape, or a .h5 mesh that "psurfns mesh" prepared from one: '
            'use curvature = "mesh"'
        )
    arrays = None if file else _arrays(entries["points"], entries["triangles"])
    changes = {key: entries[key] for key in _CHANGES if key in entries}
    settings = SurfaceSettings(file=file, arrays=arrays, curvature=curvature, **changes)
    if file and is_prepared(file) and settings.fill_holes:
        raise InputError(
            f"surface.fill_holes cannot change the prepared mesh {file.name}: remove the key, or give it to "
            '"psurfns mesh" with the file that this mesh was prepared from'
        )
    return settings


def _parameters(entries: Mapping[str, Any]) -> dict[str, Any]:
    """The shape's keys with their defaults filled in, and the one size key that was given."""
    shape = entries["shape"]
    defaults = SHAPES[shape]
    for key in entries:
        if key in SHAPE_KEYS and key not in defaults:
            own = ", ".join(defaults)
            raise InputError(f'surface.{key} is a key of {_owners(key)}, not of "{shape}", which takes {own}')
    sizes = [key for key in defaults if SURFACE_KEYS[key].one_of == "size"]
    if not any(key in entries for key in sizes):
        wanted = " or ".join(f"surface.{key}" for key in sizes)
        raise InputError(f'the shape "{shape}" needs a mesh size: give {wanted}, such as h = 0.1')

    merged = {key: entries.get(key, default) for key, default in defaults.items()}
    parameters = {key: value for key, value in merged.items() if value is not None}
    for key in defaults:
        if key not in sizes:
            require_present("surface", key, SURFACE_KEYS[key], parameters)
    if shape == "rectangle" and not isinstance(parameters["size"], tuple):
        parameters["size"] = (parameters["size"],) * 2
    if shape == "flat-torus" and isinstance(parameters["size"], tuple):
        raise values.refusal("surface.size", 'one number for "flat-torus", which is a square', entries["size"])
    if shape == "torus" and parameters["minor_radius"] >= parameters["major_radius"]:
        raise InputError(
            f"surface.minor_radius ({parameters['minor_radius']:g}) must be less than surface.major_radius "
            f"({parameters['major_radius']:g}), or the torus meets itself"
        )
    return parameters


def _owners(key: str) -> str:
    shapes = [f'"{shape}"' for shape, keys in SHAPES.items() if key in keys]
    return "the built-in shapes" if len(shapes) == len(SHAPES) else f"the shape {' or '.join(shapes)}"


def _arrays(given_points: Any, given_triangles: Any) -> tuple[Array, Array]:
    """Our own copies of the points (V×3, float) and the triangles (F×3, integer)."""
    points = _three_columns(given_points, "surface.points", "iuf", "numbers")
    triangles = _three_columns(given_triangles, "surface.triangles", "iu", "integers")
    if not np.isfinite(points).all():
        row = np.argwhere(~np.isfinite(points))[0, 0]
        raise InputError(f"surface.points must be finite, but row {row} is {points[row].tolist()}")
    if triangles.min() < 0 or triangles.max() >= len(points):
        raise InputError(
            f"surface.triangles must number the points from 0 to {len(points) - 1}, "
            f"not from {triangles.min()} to {triangles.max()}"
        )
    return points.astype(np.float64, order="C"), triangles.astype(np.int64, order="C")


def _three_columns(value: Any, key: str, kinds: str, items: str) -> Array:
    wanted = f"{key} must be an array of {items} with one or more rows of 3"
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{wanted}, but its rows differ in length") from None
    if array.ndim != 2 or array.shape[1] != 3 or not len(array) or array.dtype.kind not in kinds:
        raise InputError(f"{wanted}, not one of shape {array.shape} and type {array.dtype}")
    return array
