"""The peak of memory on millions of vertices, and the limits by which a run is refused."""

import pytest
from memory import FAST, VISCOUS, imbalance, kilobytes_a_vertex, refined, summary_of

from psurfns.errors import InputError
from psurfns.mesh.limits import BYTES_PER_VERTEX_TO_RUN, check_run_size, memory_limit, to_run_within
from psurfns.schemes import SCHEMES

needs_memory = pytest.mark.skipif(memory_limit() < 15e9, reason="needs 15 GB of memory")


@pytest.mark.long
@needs_memory
def test_explicit_takes_at_most_2_kb_a_vertex(tmp_path):
    summary = summary_of(tmp_path, *refined(3), *FAST, "solver.scheme=explicit")
    assert BYTES_PER_VERTEX_TO_RUN["explicit"] / 1000 < kilobytes_a_vertex(summary) <= 2
    assert imbalance(summary) <= 1.2


@pytest.mark.long
@needs_memory
def test_bdf2_takes_at_most_5_kb_a_vertex(tmp_path):
    summary = summary_of(tmp_path, *refined(2), *VISCOUS)
    assert BYTES_PER_VERTEX_TO_RUN["bdf2"] / 1000 < kilobytes_a_vertex(summary) <= 5
    assert imbalance(summary) <= 1.2


def test_a_run_is_refused_by_what_its_own_scheme_needs():
    assert set(BYTES_PER_VERTEX_TO_RUN) == set(SCHEMES)
    with to_run_within(3e9, "explicit"):
        check_run_size(1e6, "the mesh")
    with to_run_within(3e9, "bdf2"), pytest.raises(InputError, match='"explicit" needs less'):
        check_run_size(1e6, "the mesh")
