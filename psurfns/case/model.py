"""A validated case: one frozen dataclass for each table of the case file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from psurfns.expressions import Expression

Vector = tuple[float, float, float]
VectorExpression = tuple[Expression, Expression, Expression]


@dataclass(frozen=True)
class SurfaceSettings:
    """One of `shape`, `file` and `arrays` is set."""

    shape: str | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)  # the shape's keys, defaults filled in
    file: Path | None = None  # absolute
    arrays: tuple[Any, Any] | None = None  # points (V×3) and triangles (F×3), from the Python API
    curvature: str = "mesh"


@dataclass(frozen=True)
class FlowSettings:
    """With neither `stream_function` nor `velocity`, the flow starts from rest."""

    reynolds: float
    stream_function: Expression | None = None
    velocity: VectorExpression | None = None
    rotation: Vector = (0.0, 0.0, 0.0)
    force: VectorExpression | None = None
    friction: float = 0.0

    @property
    def viscosity(self) -> float:
        return 1 / self.reynolds


@dataclass(frozen=True)
class TimeSettings:
    step: float
    end: float
    cfl: float | None = None


@dataclass(frozen=True)
class SolverSettings:
    scheme: str = "bdf2"
    linear: str = "fieldsplit"
    inner: str = "auto"
    rtol: float = 1e-8


@dataclass(frozen=True)
class OutputSettings:
    directory: Path | None = None  # absolute; None for a case from a mapping that names none
    fields_every: float | None = None
    checkpoint_every: float | None = None
    keep_checkpoints: int = 3
    wall_time: float | None = None  # seconds
    writer: str = "auto"


@dataclass(frozen=True)
class Case:
    surface: SurfaceSettings
    flow: FlowSettings
    time: TimeSettings
    solver: SolverSettings = SolverSettings()
    output: OutputSettings = OutputSettings()
