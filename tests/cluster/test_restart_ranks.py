"""The number of ranks leaves no trace in the results, even when it changes at every restart."""

import json

import numpy as np
import pytest
from cluster_support import assert_same_run, run, steps
from support import cli, datasets, finish, launch, summary, tables, write_case

# The force speeds the flow up and slows it down, so that an adaptive step both halves and doubles.
FLOW = {"force": ["-14*y*cos(3*t)", "14*x*cos(3*t)", "x*y"]}
TIMES = {"fixed": {"step": 0.05}, "adaptive": {"step": 0.1, "cfl": 1.0}}
VARIANTS = [(scheme, stepping) for scheme in ("bdf2", "paper", "sfem") for stepping in TIMES]

# Each stage but the last is stopped by a signal to its last rank, so that the case itself never changes.
STAGE = """
import json, os, signal, sys
import psurfns
run = psurfns.run
from psurfns.evolution.evolution import Evolution

def stepping(self, step=Evolution.step):
    step(self)
    if self.clock.time > float(sys.argv[2]) and self.comm.rank == self.comm.size - 1:
        os.kill(os.getpid(), signal.SIGUSR1)

Evolution.step = stepping
for case in json.loads(sys.argv[1]):
    run(case, restart=True)
"""


def changes(scheme, stepping):
    return {
        "surface": {"subdivisions": 4},
        "flow": FLOW,
        "time": {"end": 1.3, **TIMES[stepping]},
        "solver": {"scheme": scheme},
    }


@pytest.mark.crowded
def test_a_run_continued_on_3_then_1_then_4_ranks_equals_an_unbroken_one(tmp_path):
    outputs = [tmp_path / "-".join(variant) for variant in VARIANTS]
    cases = [
        tables(**changes(*variant), output={"directory": str(output), "fields_every": 0.4})
        for variant, output in zip(VARIANTS, outputs, strict=True)
    ]
    for ranks, until in ((2, 0.11), (3, 0.41), (1, 1.11), (4, 9)):
        finish(launch("-c", STAGE, json.dumps(cases), until, ranks=ranks), timeout=600)
        for output in outputs:
            assert summary(output)["ranks"] == ranks
            assert summary(output)["status"] == ("finished" if ranks == 4 else "stopped")
    for (scheme, stepping), output in zip(VARIANTS, outputs, strict=True):
        unbroken = tmp_path / f"unbroken-{output.name}"
        run(unbroken, **changes(scheme, stepping), output={"fields_every": 0.4})
        assert_same_run(output, unbroken)
        if stepping == "adaptive":
            lengths = datasets(output / "diagnostics.h5")["time_step"][1:]
            assert {0.5, 2.0} <= set(np.round(lengths[1:] / lengths[:-1], 6)), output.name


@pytest.mark.long
def test_64_ranks_give_the_answer_of_one(tmp_path):
    case = write_case(tmp_path, surface={"subdivisions": 10}, time={"end": 0.15})
    cli(case, "--set", "output.directory=one")
    finish(launch("-m", "psurfns", case, ranks=64), timeout=850)
    assert summary(tmp_path / "out")["ranks"] == 64
    assert steps(tmp_path / "out", "checkpoints") == [3]
    assert_same_run(tmp_path / "out", tmp_path / "one")
