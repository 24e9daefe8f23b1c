"""Installed outside the checkout, from a wheel or a git URL, the package runs a case. No network is used."""

import json
import os
import re
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[1]
OFFLINE = ("--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir")
CASE = """
surface = { shape = "sphere", subdivisions = 3 }
flow = { reynolds = 1, stream_function = "z" }
time = { step = 0.1, end = 0.2 }
"""


def run(*command, folder):
    """The command's output, with nothing inherited that points to the checkout, to PETSc or to an MPI job."""
    hidden = ("PYTHONPATH", "PETSC_DIR", "GIT_", "OMPI_", "PMIX_")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(hidden)}
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository of the checkout's package as it is now, without what git ignores."""
    folder = tmp_path_factory.mktemp("source")
    shutil.copytree(CHECKOUT / "psurfns", folder / "psurfns", ignore=shutil.ignore_patterns("__pycache__"))
    for file in CHECKOUT.iterdir():
        if file.is_file() and file.name != ".git":
            shutil.copy(file, folder)
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false")
    for arguments in (["init"], ["add", "."], ["commit", "--message", "Snapshot"]):
        run(*git, *arguments, folder=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source):
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", "dist", ".", folder=source)
    return next(source.glob("dist/psurfns-*.whl"))


def fresh_environment(folder):
    """A new venv that borrows our dependencies, but not the checkout or the path to Debian's petsc4py."""
    venv.create(folder, system_site_packages=True, symlinks=True)
    borrowed = [entry for entry in sys.path if entry.endswith("-packages") and "petscdir" not in entry]
    (next(folder.glob("lib/python*/site-packages")) / "borrowed.pth").write_text("\n".join(borrowed))
    return folder / "bin"


def test_the_wheel_holds_the_whole_package_and_nothing_else(source, wheel):
    expected = {path.relative_to(source).as_posix() for path in source.glob("psurfns/**/*.py")}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == {
            *expected,
            "psurfns/py.typed",
        }


def test_the_wheel_does_not_make_pip_build_petsc4py_or_h5py(wheel):
    with zipfile.ZipFile(wheel) as archive:
        metadata = archive.read(next(name for name in archive.namelist() if name.endswith("/METADATA")))
    required = re.findall(r"^Requires-Dist: (\w+)[^;\n]*$", metadata.decode(), re.MULTILINE)
    assert "meshio" in required and not {"petsc4py", "h5py"} & set(required)


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_installed_package_runs_a_case_from_another_folder(origin, source, request, tmp_path):
    scripts = fresh_environment(tmp_path / "environment")
    python = scripts / "python"
    package = request.getfixturevalue("wheel") if origin == "wheel" else f"git+{source.as_uri()}"
    run(python, "-m", "pip", "install", *OFFLINE, "--ignore-installed", package, folder=tmp_path)
    location = run(python, "-c", "import psurfns; print(psurfns.__file__)", folder=tmp_path)
    assert Path(location.strip()).is_relative_to(scripts.parent)

    (tmp_path / "sphere.toml").write_text(CASE)
    command = [scripts / "psurfns"] if origin == "wheel" else [python, "-m", "psurfns"]
    run(*command, "sphere.toml", folder=tmp_path)
    summary = json.loads((tmp_path / "sphere" / "summary.json").read_text())
    assert (summary["vertices"], summary["steps"]) == (92, 2)
