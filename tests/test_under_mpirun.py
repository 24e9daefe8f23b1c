"""Every test marked `mpi` runs on one rank with the others, and here on either two or three."""

import re

import pytest
from support import CHECKOUT, finish, launch


@pytest.mark.crowded
@pytest.mark.parametrize("ranks", [2, 3])
def test_the_mpi_tests_pass_on_several_ranks(ranks):
    options = ["-m", "mpi and not long", "-xq", "--color=no", "-p", "no:cacheprovider", "-p", "no:xdist", "tests"]
    process = launch("-m", "pytest", *options, f"--share-of={ranks}", ranks=ranks, folder=CHECKOUT)
    passed = re.findall(r"(\d+) passed", finish(process, timeout=600).stdout)
    assert len(passed) == ranks and int(passed[0]) > 40
