"""A validated case: the settings of each table of the case file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields

from psurfns.case.keys import named_tables
from psurfns.case.tables.boundary import BoundarySettings
from psurfns.case.tables.flow import FlowSettings
from psurfns.case.tables.output import OutputSettings
from psurfns.case.tables.solver import SolverSettings
from psurfns.case.tables.surface import SurfaceSettings
from psurfns.case.tables.time import TimeSettings
from psurfns.case.tables.tracer import TracerSettings
from psurfns.errors import InputError


@dataclass(frozen=True)
class Case:
    """A family of tables such as [tracer.NAME] is one more field, declared with `keys.named_tables`."""

    surface: SurfaceSettings
    flow: FlowSettings
    time: TimeSettings
    solver: SolverSettings = SolverSettings()
    output: OutputSettings = OutputSettings()
    constants: Mapping[str, float] = field(default_factory=dict)
    boundary: Mapping[str, BoundarySettings] = named_tables(BoundarySettings)
    tracer: Mapping[str, TracerSettings] = named_tables(TracerSettings)

    def __post_init__(self) -> None:
        for name, table in self.boundary.items():
            table.check(name)
        if self.time.allowed_error and self.solver.scheme in ("paper", "sfem"):
            raise InputError(
                f'solver.scheme: "{self.solver.scheme}" cannot choose its steps; give time.step and no time.tolerance, '
                'or use "bdf2" or "explicit"'
            )
        if self.time.end is None and self.flow.stirring:
            raise InputError("time.end is missing, and with flow.stirring the flow never becomes steady; give an end")

    @property
    def linear_tolerance(self) -> float:
        """solver.rtol, or less where the linear solver's error would show in the estimate of a step's."""
        return min(self.solver.rtol, (self.time.allowed_error or math.inf) / 1000)


NAMED_TABLES: dict[str, type] = {item.name: item.metadata["named"] for item in fields(Case) if "named" in item.metadata}
