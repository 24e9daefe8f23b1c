"""Launchers that do not fit the MPI, Debian's several builds of PETSc, and `psurfns doctor`."""

import os
import platform
import sys

import pytest
from cluster_support import message_of, patched, run
from support import cli, finish, launch, summary, write_case

from psurfns.support import environment, launcher


@pytest.mark.parametrize(
    ("variables", "name"),
    [({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}, "srun"), ({"PMI_SIZE": "4", "PMI_RANK": "0"}, "PMI")],
)
def test_lone_copies_under_a_foreign_launcher_name_the_mismatch_and_write_nothing(tmp_path, variables, name):
    result = finish(launch(*patched(f"os.environ.update({variables})"), write_case(tmp_path)), 2)
    assert name in message_of(result) and "started 4 processes, but each is alone" in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "variables",
    [
        {"PSURFNS_INDEPENDENT": "1"},
        {"SLURM_PTY_PORT": "1"},
        {"OMPI_COMM_WORLD_SIZE": "1"},
        {"SLURM_STEP_NUM_TASKS": "1"},
    ],
)
def test_a_process_that_is_meant_to_be_alone_is_no_mismatch(monkeypatch, variables):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    assert launcher.mismatch()
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert launcher.mismatch() is None


def test_a_script_is_only_warned_of_a_mismatch(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    assert run(tmp_path)["status"] == "finished" and "each is alone" in caplog.text


def test_a_serial_start_does_not_rely_on_the_session_folder_that_all_share(tmp_path, monkeypatch):
    temporary = tmp_path / "tmp"
    temporary.mkdir()
    obstacle = temporary / f"ompi.{platform.node().partition('.')[0]}.{os.getuid()}"
    obstacle.touch()  # in the place of the folder that another process may remove at any moment
    monkeypatch.setenv("TMPDIR", str(temporary))
    cli(write_case(tmp_path))
    assert summary(tmp_path / "out")["status"] == "finished" and list(temporary.iterdir()) == [obstacle]


def debian_build(root, name, kind="real", tag=sys.implementation.cache_tag):
    folder = root / name / f"x86_64-linux-gnu-{kind}/lib/python3/dist-packages"
    (folder / "petsc4py/lib").mkdir(parents=True)
    (folder / f"petsc4py/lib/PETSc.{tag}-x86_64-linux-gnu.so").touch()
    return folder


def test_of_debians_builds_the_newest_usable_one_with_32_bit_indices_is_chosen(tmp_path):
    assert environment.debian_petsc4py(tmp_path) is None
    for name in ("petsc64-3.18", "petsc3.9", "petsc3.18"):
        expected = debian_build(tmp_path, name)
        assert environment.debian_petsc4py(tmp_path) == expected
    debian_build(tmp_path, "petsc3.22", kind="complex")
    debian_build(tmp_path, "petsc3.23", tag="cpython-27")
    assert environment.debian_petsc4py(tmp_path) == expected


def test_petsc_dir_chooses_among_debians_builds(tmp_path, monkeypatch):
    folder = debian_build(tmp_path, "petsc64-3.18")
    monkeypatch.setenv("PETSC_DIR", str(folder.parents[2]))
    assert finish(launch("-c", "import psurfns, sys; print(sys.path[0])")).stdout.strip() == str(folder)


def test_the_doctor_passes_this_machine_and_leaves_nothing_behind(tmp_path):
    report = cli("doctor", tmp_path / "not" / "yet", ranks=2).stdout
    for line in ("2 ranks on 1 node", "keeps all other ranks out", "reads back the same", "ready to run"):
        assert report.count(line) == 1, report
    assert "Killing" not in report and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("fault", "status", "finding"),
    [
        ("lock.LOCKS.update({name: lambda *_: None for name in lock.LOCKS})", 0, "does not keep out a run on"),
        ("folder._is_visible = lambda _: rank == 0", 2, "the folder is not the same on"),
    ],
)
def test_the_doctor_finds_what_only_other_ranks_can_see(tmp_path, fault, status, finding):
    arguments = patched(f"from psurfns.io import lock\nfrom psurfns.studies.checkup import folder\n{fault}")
    report = finish(launch(*arguments, "doctor", tmp_path, ranks=2), status).stdout
    assert "remedy:" in report.partition(finding)[2].splitlines()[1] and not list(tmp_path.iterdir())


def test_the_doctor_refuses_a_file_for_a_folder(tmp_path):
    (tmp_path / "file").touch()
    result = cli("doctor", tmp_path / "file", status=2)
    assert "Not a directory" in result.stdout and "1 problem found" in message_of(result)
