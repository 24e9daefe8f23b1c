"""Start MPI as the package does, before any test module imports a part of it; and skip what this stack cannot do."""

import gc
import re
import sys
import zlib

import pytest

from psurfns.support import environment

_MISSING = re.compile(r"this PETSc was built without \w+")


def pytest_configure(config):
    config.addinivalue_line("markers", 'needs(part): skipped without "parallel HDF5", or a package of PETSc')
    # Not in xdist's controller: its workers would inherit MPI's variables, with which mpirun fails.
    if not config.getoption("numprocesses", None):
        environment.start_mpi()


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_sessionfinish(exitstatus):
    """A rank whose test has failed ends the others, which would wait for it for ever."""
    yield
    if exitstatus and (mpi := sys.modules.get("mpi4py.MPI")) and mpi.COMM_WORLD.size > 1:
        sys.stdout.flush()
        mpi.COMM_WORLD.Abort(1)


def pytest_addoption(parser):
    parser.addoption("--share-of", type=int, choices=(2, 3), help="run only the tests that fall to this many ranks")


def _ranks_for(item):
    """Three for a third of the tests, by their names, so that a new test changes no other's lot."""
    return 2 if zlib.crc32(item.nodeid.encode()) % 3 else 3


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if ranks := config.getoption("share_of"):
        items[:] = [item for item in items if _ranks_for(item) == ranks]
    items.sort(key=lambda item: item.path.name != "test_install.py")  # the longest first, so that workers end together
    gc.freeze()  # the collector need not go through thousands of tests again and again


def pytest_runtest_setup(item):
    for marker in item.iter_markers("needs"):
        import h5py
        from petsc4py import PETSc

        (part,) = marker.args
        if not (h5py.get_config().mpi if part == "parallel HDF5" else PETSc.Sys.hasExternalPackage(part)):
            pytest.skip(f"this needs {part}")


@pytest.fixture
def shared_path(tmp_path):
    """A temporary folder that is the same on all ranks."""
    from mpi4py import MPI

    return MPI.COMM_WORLD.bcast(tmp_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A test that is refused an optional solver, in this process or in one that it starts, is skipped."""
    try:
        return (yield)
    except Exception as error:
        if missing := _MISSING.search(str(error)):
            pytest.skip(missing[0])
        raise
