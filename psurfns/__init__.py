"""Incompressible Navier-Stokes on curved surfaces, by discrete exterior calculus.

The names in `__all__` are the public interface; docs/python.md describes them. Submodules are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from psurfns.errors import ComputationError, InputError, PsurfnsError
from psurfns.support import environment

if TYPE_CHECKING:
    from psurfns.analysis.flow import HodgeDecomposition
    from psurfns.api.output import Output, load_output
    from psurfns.api.simulation import Simulation, run
    from psurfns.case import Case, case_from_mapping, load_case

__version__ = "0.3.0"
__all__ = [
    "Case",
    "ComputationError",
    "HodgeDecomposition",
    "InputError",
    "Output",
    "PsurfnsError",
    "Simulation",
    "case_from_mapping",
    "load_case",
    "load_output",
    "run",
]

# Imported on first use, so that the command line can hand PETSc its options before PETSc starts.
_HOMES = {
    "Case": "case",
    "case_from_mapping": "case",
    "load_case": "case",
    "Simulation": "api.simulation",
    "run": "api.simulation",
    "Output": "api.output",
    "load_output": "api.output",
    "HodgeDecomposition": "analysis.flow",
}

environment.prepare()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'psurfns' has no attribute {name!r}")
    if _HOMES[name] != "case":
        environment.start_mpi()
    return getattr(importlib.import_module(f"psurfns.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
