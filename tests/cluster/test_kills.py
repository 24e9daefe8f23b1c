"""SIGKILL at random moments loses nothing."""

import random
import signal
import time

import pytest
from cluster_support import assert_same_run, ranks_of, run, running, send, steps, wait_for
from support import finish, summary, write_case

FLOW = {"force": ["y*z", "sin(t)", "x"]}
OUTPUT = {"checkpoint_every": 0.05, "fields_every": 0.1, "keep_checkpoints": 2}


def newest(output):
    return max(steps(output, "checkpoints"), default=0)


def kill_once(case, output, chance, ranks, victim):
    """Kill at a random moment, once the run has claimed its folder or has taken a step."""
    before, leftovers = newest(output), set(output.rglob(".psurfns-*"))
    events = {
        "a checkpoint": lambda: newest(output) > before,
        "a file in the making": lambda: newest(output) > before or set(output.glob(".psurfns-*")) - leftovers,
    }
    with running("-m", "psurfns", case, "--restart", ranks=ranks) as process:
        wait_for(lambda: len(ranks_of(process)) == ranks, process)
        everyone = ranks_of(process)
        victims = {"one": [chance.choice(everyone)], "all": everyone, "job": [process.pid, *everyone]}[victim]
        wait_for(events[chance.choice(list(events))], process)
        time.sleep(chance.uniform(0, 0.06))
        send(signal.SIGKILL, victims)
        result = finish(process, status=None)
    assert result.returncode not in (0, 2, 75), result.stderr
    assert "psurfns: error" not in result.stderr and "falling back" not in result.stderr, result.stderr
    assert newest(output) >= before


@pytest.mark.parametrize("kills", [3, pytest.param(50, marks=pytest.mark.long)])
def test_runs_killed_at_random_moments_end_like_an_unbroken_one(tmp_path, kills):
    case, output = write_case(tmp_path, flow=FLOW, time={"end": 1e6}, output=OUTPUT), tmp_path / "out"
    chance = random.Random(kills)
    for kill in range(kills):
        ranks = 2 if kill < 2 else chance.choice([1, 2, 3])
        kill_once(case, output, chance, ranks, ("one", "all", "job")[kill % 3])
    end = {"end": 0.05 * (newest(output) + 3)}
    for folder in (output, tmp_path / "unbroken"):
        run(folder, restart=True, flow=FLOW, time=end, output=OUTPUT)
    assert summary(output)["status"] == "finished" and not (output / "superseded").exists()
    assert_same_run(output, tmp_path / "unbroken")
