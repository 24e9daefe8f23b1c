"""From a case and a patch to the problem that a scheme solves. All of it is collective."""

import math

from psurfns.case import Case
from psurfns.case.tables.boundary import FREE_SLIP, NO_SLIP
from psurfns.dec.curvature import exact_curvature, mesh_curvature
from psurfns.dec.geometry import Geometry
from psurfns.dec.reconstruction import Reconstruction
from psurfns.dec.sampling import Sampler
from psurfns.errors import InputError
from psurfns.physics.boundary.conditions import Conditions
from psurfns.physics.boundary.parts import title_of
from psurfns.physics.equation import Equation
from psurfns.physics.term import Setting
from psurfns.physics.viscous_modes import ViscousModes
from psurfns.schemes import SCHEMES
from psurfns.schemes.base import Problem
from psurfns.solvers.inner_method import choose_inner_method
from psurfns.solvers.stokes import Poisson
from psurfns.support.timing import Timings


def pose_problem(case: Case, geometry: Geometry, sampler: Sampler, start: float, timings: Timings) -> Problem:
    """For a run that begins at the time `start`."""
    scheme, conditions = SCHEMES[case.solver.scheme], _conditions(case, geometry, start)
    exact = case.surface.curvature == "exact"
    curvature = exact_curvature(geometry) if exact else mesh_curvature(geometry, scheme.smooths_curvature)
    pinned = conditions.pinned if conditions else None
    fixed = conditions.fixed if conditions and conditions.holds_rotation.any() else None
    poisson = Poisson(geometry, choose_inner_method(geometry.patch, case.solver.inner), pinned, fixed)
    poisson.factorise()  # while little else is in memory
    modes = ViscousModes(
        poisson, sampler, curvature, case.flow.viscosity, case.time, scheme.viscous_modes, timings, conditions
    )
    equation = Equation(Setting(case.flow, geometry, poisson, sampler, modes, conditions, case.time))
    step = min(case.time.step, case.time.end or math.inf)
    return Problem(
        geometry, poisson, Reconstruction(geometry), equation, case.flow, case.solver, curvature, step, timings
    )


def _conditions(case: Case, geometry: Geometry, start: float) -> Conditions | None:
    if not geometry.patch.facts.boundary_edges:
        for name in case.boundary:
            raise InputError(
                f"{title_of(name)} takes no edge, since the surface is closed; remove the table, or cut the surface "
                'open with a condition such as keep = "z > 0" under [surface]'
            )
        return None
    conditions = Conditions(geometry, case.boundary, case.time, start)
    if reason := SCHEMES[case.solver.scheme].refuses_boundaries:
        raise InputError(
            f'solver.scheme: "{case.solver.scheme}" cannot run on an open surface: {reason}; use "bdf2" or "explicit"'
        )
    for name, table in case.boundary.items():
        if table.type == NO_SLIP and not case.flow.viscosity:
            raise InputError(
                f'{title_of(name)}: a fluid without viscosity cannot stick to a wall; use type = "{FREE_SLIP}", or '
                "give flow.viscosity"
            )
    return conditions
