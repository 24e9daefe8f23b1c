"""The command line as users meet it."""

import h5py
import meshio
import numpy as np
import pytest
from solids import random_hull
from support import assert_same_fields, cli, datasets, last_fields, refusal, summary, write_case

from psurfns.commands.cli import split_arguments

TETRAHEDRON = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 3 2\nf 1 2 4\nf 2 3 4\nf 3 1 4\n"


def test_a_run_writes_the_documented_files(tmp_path):
    folder = tmp_path / "données de l'été & <co>"
    case = write_case(folder, output={"directory": None, "fields_every": 0.1})
    result = cli(case, "--set", "time.end=0.22", ranks=2, folder="/")
    output = folder / "case"
    assert not result.stderr and result.stdout.count("finished") == 1
    assert [path.name for path in sorted(output.glob("fields/*"))] == [f"step_00000{n}.h5" for n in (0, 2, 4, 5)]
    columns = datasets(output / "diagnostics.h5")
    assert columns["time"] == pytest.approx([0, 0.05, 0.1, 0.15, 0.2, 0.22]) and columns["time"][-1] == 0.22
    assert {"step", "energy", "enstrophy", "divergence", "iterations", "step_seconds"} < columns.keys()
    assert last_fields(output)["velocity"].shape == datasets(output / "mesh.h5")["points"].shape == (252, 3)
    with h5py.File(output / "fields/step_000005.h5") as file:
        assert file.attrs["time"] == 0.22
    found = summary(output)
    expected = {"status": "finished", "vertices": 252, "edges": 750, "faces": 500, "genus": 0, "unknowns": 2004}
    assert {key: found[key] for key in expected} == expected and len(found["peak_memory_mb"]) == found["ranks"] == 2
    assert found["energy"] == columns["energy"][-1] and found["case"]["time"]["end"] == 0.22


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"flow": {"reynods": 1}}, 'did you mean "reynolds"'),
        ({"flow": {"stream_function": "sqrt(0.9 - z)"}}, "flow.stream_function"),  # on one rank's part only
        ({"surface": {"subdivisions": 1000000}}, "32-bit"),
        ({"surface": {"file": "open.obj"}}, "boundary"),
        ({"solver": {"linear": "umfpack"}}, "one rank"),
    ],
)
def test_bad_input_gets_one_message_on_three_ranks_and_leaves_no_folder(tmp_path, changes, words):
    (tmp_path / "open.obj").write_text(TETRAHEDRON.removesuffix("f 3 1 4\n"))
    assert words in refusal(write_case(tmp_path, **changes), ranks=3)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [([], "name a case file"), (["none.toml"], "none.toml"), (["a.toml", "--overwrit"], "--overwrit")],
)
def test_bad_arguments_are_named(arguments, words):
    assert words in refusal(*arguments)


def test_a_tetrahedron_runs_on_four_ranks_and_is_refused_on_five(tmp_path):
    (tmp_path / "tiny.obj").write_text(TETRAHEDRON)
    case = write_case(tmp_path, surface={"file": "tiny.obj"})
    assert "too few for 5 ranks" in refusal(case, ranks=5)
    cli(case, ranks=4)
    cli(case, "--set", "output.directory=alone")
    assert_same_fields(last_fields(tmp_path / "out"), last_fields(tmp_path / "alone"), 1e-8)


def test_petsc_options_are_told_from_ours():
    words = "-ksp_view case.toml -ksp_rtol 1e-9 --set time.end=2 -shift -1.5 -log_view :a.txt --restart -h"
    ours, theirs = split_arguments(words.split())
    assert " ".join(ours) == "case.toml --set time.end=2 --restart -h"
    assert " ".join(theirs) == "-ksp_view -ksp_rtol 1e-9 -shift -1.5 -log_view :a.txt"


def test_petsc_options_reach_the_solver_and_unused_ones_are_reported(tmp_path):
    result = cli(write_case(tmp_path), "-ksp_view", "-ksp_rtol", "1e-5", "-ksp_moniter", "-log_view", ranks=2)
    assert "FieldSplit with Schur preconditioner" in result.stdout and "relative=1e-05" in result.stdout
    assert "assembly" in result.stdout.partition("Summary of Stages")[2]
    assert result.stderr == "warning: unused PETSc options: -ksp_moniter; check their spelling\n"


@pytest.mark.parametrize(
    "options",
    [
        pytest.param(
            "-ksp_type preonly -pc_type lu -pc_factor_mat_solver_type mumps", marks=pytest.mark.needs("mumps")
        ),
        "-ksp_type gmres -pc_fieldsplit_schur_fact_type lower",
    ],
)
def test_a_solver_chosen_by_petsc_options_gives_the_same_answer(tmp_path, options):
    case = write_case(tmp_path)
    cli(case, *options.split())
    cli(case, "--set", "output.directory=default")
    assert_same_fields(last_fields(tmp_path / "out"), last_fields(tmp_path / "default"), 1e-7)


def test_a_solver_that_petsc_does_not_know_is_named(tmp_path):
    assert "nonsense" in refusal(write_case(tmp_path), "-ksp_type", "nonsense", ranks=2)
    assert not (tmp_path / "out").exists()


def test_a_failed_solve_stops_the_run_with_an_explanation(tmp_path):
    message = refusal(write_case(tmp_path), "-ksp_max_it", "1", ranks=2, status=1)
    assert "step 1" in message and "did not converge" in message
    assert summary(tmp_path / "out")["status"] == "failed"


def test_a_direct_solve_that_returns_no_solution_stops_the_run(tmp_path):
    case = write_case(tmp_path, solver={"linear": "mumps", "scheme": "paper"})  # bdf2 would iterate to the solution
    assert "residual" in refusal(case, "-pc_type", "jacobi", status=1)


@pytest.mark.parametrize("linear", ["mumps", "fieldsplit"])
def test_a_solution_that_overflows_stops_the_run_and_is_not_written(tmp_path, linear):
    case = write_case(tmp_path, flow={"force": ["1e200*t*y", "0", "0"]}, solver={"linear": linear})
    assert "no longer finite" in refusal(case, status=1)
    assert np.isfinite(datasets(tmp_path / "out/diagnostics.h5")["energy"]).all()


def test_the_mesh_command_needs_only_a_surface(tmp_path):
    case = write_case(tmp_path, {"surface": {"shape": "sphere", "subdivisions": 2}})
    assert "42 vertices, 120 edges, 80 faces, genus 0" in cli("mesh", case).stdout


def test_a_prepared_or_converted_mesh_gives_the_answer_of_the_original(tmp_path):
    hull = random_hull(200, 0)
    meshio.write(tmp_path / "hull.vtu", meshio.Mesh(hull["points"], [("triangle", hull["triangles"])]))
    case = write_case(tmp_path, surface={"file": "hull.vtu"})
    report = cli("mesh", case, "-o", tmp_path / "prepared.h5", ranks=2).stdout
    assert all(word in report for word in ("200 vertices", "genus 0", "area", "angles", "flips", "repair"))
    cli("mesh", tmp_path / "prepared.h5", "-o", tmp_path / "copy.ply")
    assert "--overwrite" in refusal("mesh", case, "-o", tmp_path / "copy.ply")
    cli(case)
    for name, ranks in (("prepared.h5", 3), ("copy.ply", 1)):
        cli(case, "--set", f"surface.file={name}", "--set", f"output.directory={ranks}", ranks=ranks)
        assert_same_fields(last_fields(tmp_path / str(ranks)), last_fields(tmp_path / "out"), 1e-8)
        np.testing.assert_array_equal(datasets(tmp_path / f"{ranks}/mesh.h5")["points"], hull["points"])
