"""The ellipsoid case in NGSolve, to time psurfns against. It needs `pip install ngsolve`, and not psurfns.

--method stream   stream function and vorticity, both continuous of order k (genus 0 only)
--method hdiv     an H(div)-conforming hybrid discontinuous Galerkin method of order k (any genus)

Both use curved elements of order k + 1, static condensation, one sparse Cholesky factorisation and a
second-order scheme with implicit viscosity and explicit convection. A mesh of the unit sphere, of size
--maxh, is mapped onto the ellipsoid. The result is one line of JSON.
"""

import argparse
import json
import time
from typing import Any

import ngsolve as ng
from netgen import csg
from netgen.meshing import MeshingStep

VISCOSITY = 0.1
POSITION, NORMAL = ng.CF((ng.x, ng.y, ng.z)), ng.specialcf.normal(3)
LEVEL_SET = 4 * ng.x**2 + 4 * ng.y**2 + ng.z**2 / 2.25 - 1

# The unknowns, the mass matrix, (mass / τ + viscosity)⁻¹, and the convection.
Discretisation = tuple[Any, Any, Any, Any]


def gradient(function: Any) -> Any:
    return ng.CF(tuple(function.Diff(axis) for axis in (ng.x, ng.y, ng.z)))


def initial_velocity() -> Any:
    return ng.Cross(ng.Normalize(gradient(LEVEL_SET)), gradient(ng.y + 0.1 * ng.z)).Compile()


def ellipsoid(size: float, order: int) -> tuple[Any, Any]:
    """The flat mesh, and the deformation that curves it."""
    geometry = csg.CSGeometry()
    geometry.Add(csg.Sphere(csg.Pnt(0, 0, 0), 1))
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=size, curvaturesafety=0.5, perfstepsend=MeshingStep.MESHSURFACE))
    direction = ng.Normalize(POSITION)
    image = ng.CF((0.5 * direction[0], 0.5 * direction[1], 1.5 * direction[2]))
    deformation = ng.GridFunction(ng.VectorH1(mesh, order=order + 1))
    deformation.Set((image - POSITION).Compile(), definedon=mesh.Boundaries(".*"), dual=True, bonus_intorder=2)
    return mesh, deformation


def inverse(space: Any, free: Any, *integrals: Any) -> Any:
    """The inverse of a symmetric form, by static condensation."""
    form = ng.BilinearForm(space, condense=True, symmetric=True)
    for integral in integrals:
        form += integral
    form.Assemble()
    extend, restrict = (ng.IdentityMatrix() + part for part in (form.harmonic_extension, form.harmonic_extension_trans))
    return extend @ form.mat.Inverse(free, inverse="sparsecholesky") @ restrict + form.inner_solve


def matrix_free(space: Any, integrand: Any, extra_order: int) -> Any:
    """A nonlinear form that needs no metric, and so is exact on the flat mesh."""
    form = ng.BilinearForm(space, nonassemble=True)
    form += integrand.Compile() * ng.ds(bonus_intorder=max(extra_order, 0))
    return form.mat


def stream(mesh: Any, deformation: Any, order: int, step: float) -> Discretisation:
    """ω = Δψ, and ∂ω/∂t + v·grad ω = ν (Δω + 2 div(κ grad ψ))."""
    space = ng.H1(mesh, order=order) * ng.H1(mesh, order=order)
    (psi, omega), (test_psi, test_omega) = space.TnT()
    d_psi, d_omega, d_test, d_test_omega = (ng.grad(f).Trace() for f in (psi, omega, test_psi, test_omega))
    area = ng.ds(deformation=deformation, bonus_intorder=2)
    slope = gradient(LEVEL_SET)
    hessian = ng.CF(tuple(gradient(slope[axis]) for axis in range(3)), dims=(3, 3))
    curvature = ng.GridFunction(ng.SurfaceL2(mesh, order=order + 1))
    mesh.SetDeformation(deformation)
    curvature.Set(((ng.Cof(hessian) * slope) * slope / (slope * slope) ** 2).Compile(), definedon=mesh.Boundaries(".*"))
    mesh.UnsetDeformation()
    free = space.FreeDofs(True)
    free.Clear(0)  # the constant in ψ
    mass = ng.BilinearForm(d_psi * d_test * area).Assemble().mat
    coupling = d_omega * d_test + d_psi * d_test_omega + omega * test_omega
    implicit = (1 / step - 2 * VISCOSITY * curvature) * d_psi * d_test - VISCOSITY * coupling
    solve = inverse(space, free, implicit.Compile() * area)

    project = inverse(space, free, (d_psi * d_test).Compile() * area, omega * test_omega * area)
    state = ng.GridFunction(space)
    state.vec.data = project * ng.LinearForm(ng.Cross(initial_velocity(), NORMAL) * d_test * area).Assemble().vec
    load = state.vec.CreateVector()
    load[:] = 0
    load[space.Range(1)] = -(mass * state.vec).Evaluate()[space.Range(0)]
    state.vec.data += project * load
    return state, mass, solve, matrix_free(space, omega * (ng.Cross(NORMAL, d_psi) * d_test), order - 2)


def hdiv(mesh: Any, deformation: Any, order: int, step: float) -> Discretisation:
    """Interior penalties for the strain, and a penalty in place of the piecewise constant pressure."""
    velocities, scalars = ng.HDivSurface(mesh, order=order, hodivfree=True), ng.SurfaceL2(mesh, order=order - 1)
    space = velocities * ng.FacetSurface(mesh, order=order)
    (v, v_facet), (w, w_facet) = space.TnT()
    tangent, along_edge = ng.specialcf.tangential(3), ng.specialcf.tangential(3, consistent=True)
    conormal, projector = ng.Cross(NORMAL, tangent), ng.Id(3) - ng.OuterProduct(NORMAL, NORMAL)
    area = ng.ds(deformation=deformation, bonus_intorder=2)
    rim = ng.ds(deformation=deformation, bonus_intorder=2, element_boundary=True)
    strain_v, strain_w = (projector * ng.Sym(ng.Grad(field)) * projector for field in (v, w))
    incompressible = 1e6 * ng.div(v).Trace() * ng.div(w).Trace() * area
    v, v_facet, w, w_facet = v.Trace(), v_facet.Trace() * along_edge, w.Trace(), w_facet.Trace() * along_edge
    jump_v, jump_w = (v - v_facet) * tangent, (w - w_facet) * tangent
    penalty = 2 * (order + 1) ** 2 / ng.specialcf.mesh_size * jump_v * jump_w
    fluxes = (strain_v * conormal) * tangent * jump_w + (strain_w * conormal) * tangent * jump_v
    inside = v * w / step + 2 * VISCOSITY * ng.InnerProduct(strain_v, strain_w)
    between, free = 2 * VISCOSITY * (penalty - fluxes), space.FreeDofs(True)
    mass = ng.BilinearForm(v * w * area, check_unused=False).Assemble().mat
    solve = inverse(space, free, inside.Compile() * area + incompressible, between.Compile() * rim)

    # Convection is ω n × v, with the discrete vorticity.
    omega, test = scalars.TnT()
    gram = ng.BilinearForm(omega * test * area, symmetric=True).Assemble().mat
    curl = ng.BilinearForm(trialspace=space, testspace=scalars)
    curl += -v * ng.Cross(NORMAL, ng.grad(test).Trace()) * area - v_facet * tangent * test * rim
    vorticity = gram.Inverse(inverse="sparsecholesky") @ curl.Assemble().mat
    pairs = velocities * scalars
    (flow, spin), (other, _) = pairs.TnT()
    lamb = matrix_free(pairs, spin * (ng.Cross(NORMAL, flow.Trace()) * other.Trace()), order - 1)
    to_pair = pairs.embeddings[0] @ space.restrictions[0] + pairs.embeddings[1] @ vorticity

    state = ng.GridFunction(space)
    project = inverse(space, free, v * w * area + incompressible + 1e-3 * jump_v * jump_w * rim)
    state.vec.data = project * ng.LinearForm(initial_velocity() * w * area).Assemble().vec
    return state, mass, solve, space.embeddings[0] @ pairs.restrictions[0] @ lamb @ to_pair


def run(options: argparse.Namespace) -> dict[str, float]:
    mesh, deformation = ellipsoid(options.maxh, options.order)
    step, steps = options.dt * (2 / 3 if options.scheme == "sbdf2" else 1 / 2), round(options.t_end / options.dt)
    method = {"stream": stream, "hdiv": hdiv}[options.method]
    state, mass, solve, convection = method(mesh, deformation, options.order, step)
    old, new, carried, carried_before, load = (state.vec.CreateVector() for _ in range(5))
    started = time.perf_counter()
    for number in range(steps):
        carried.data = convection * state.vec
        if number == 0:  # one θ step with the same matrix
            load.data = 1 / step * (mass * state.vec) - carried
        elif options.scheme == "sbdf2":
            new.data = 4 / (3 * step) * state.vec - 1 / (3 * step) * old
            load.data = mass * new - 2 * carried + carried_before
        else:
            load.data = 1 / step * (mass * state.vec) - 1.5 * carried + 0.5 * carried_before
        new.data = solve * load
        old.data, carried, carried_before = state.vec, carried_before, carried
        reach = options.dt / step if number == 0 or options.scheme == "cnab2" else 1.0
        state.vec.data = reach * new + (1 - reach) * old
    return {
        "triangles": mesh.GetNE(ng.BND),
        "step_seconds": (time.perf_counter() - started) / steps,
        "energy": ng.InnerProduct((mass * state.vec).Evaluate(), state.vec) / 2,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--method", choices=["stream", "hdiv"], default="stream")
    parser.add_argument("--scheme", choices=["sbdf2", "cnab2"], default="sbdf2")
    parser.add_argument("--order", type=int, default=3)
    parser.add_argument("--maxh", type=float, default=0.3)
    parser.add_argument("--dt", type=float, default=0.01)
    parser.add_argument("--t-end", type=float, default=5)
    ng.SetNumThreads(1)
    print(json.dumps(run(parser.parse_args())))
