"""Signals and the wall time end a run with a checkpoint; an exception on one rank ends all."""

import signal
import time
from types import SimpleNamespace

import pytest
from cluster_support import (
    ENDLESS,
    assert_consistent,
    message_of,
    patched,
    ranks_of,
    run,
    running,
    send,
    steps,
    wait_for,
)
from support import cli, finish, launch, summary, write_case

from psurfns.evolution.evolution import Evolution
from psurfns.running import loop, stopping


def assert_stopped(output, reason):
    found = summary(output)
    assert (found["status"], found["reason"]) == ("stopped", reason)
    assert steps(output, "checkpoints")[-1] == found["steps"] > 0
    assert_consistent(output)


@pytest.mark.parametrize(
    ("name", "target"),
    [("SIGUSR1", "last"), ("SIGTERM", "first"), ("SIGTERM", "all"), ("SIGUSR1", "mpirun")],
)
def test_a_signal_ends_a_run_with_a_checkpoint_and_status_75(tmp_path, name, target):
    with running("-m", "psurfns", write_case(tmp_path, **ENDLESS), ranks=2) as process:
        wait_for((tmp_path / "out/summary.json").exists, process)
        ranks = ranks_of(process)
        targets = {"first": ranks[:1], "last": ranks[1:], "all": ranks, "mpirun": [process.pid]}
        send(signal.Signals[name], targets[target])
        assert finish(process, 75).stdout.count(f"stopped by {name}") == 1
    assert_stopped(tmp_path / "out", name)


def test_a_stop_file_ends_a_run_with_a_checkpoint_and_is_removed(tmp_path):
    with running("-m", "psurfns", write_case(tmp_path, **ENDLESS), ranks=2) as process:
        wait_for((tmp_path / "out/summary.json").exists, process)
        (tmp_path / "out/STOP").touch()
        finish(process, 75)
    assert_stopped(tmp_path / "out", "stop_file")
    assert not (tmp_path / "out/STOP").exists()


def test_a_run_whose_launcher_is_terminated_can_go_on(tmp_path):
    """mpirun follows SIGTERM with SIGKILL, and has an exit status of its own."""
    output = tmp_path / "out"
    case = write_case(tmp_path, **ENDLESS, output={"checkpoint_every": 0.1})
    with running("-m", "psurfns", case, ranks=2) as process:
        wait_for(lambda: steps(output, "checkpoints"), process)
        process.terminate()
        finish(process, status=None)
    last = steps(output, "checkpoints")[-1] + 2
    assert run(output, restart=True, flow=ENDLESS["flow"], time={"end": 0.05 * last})["steps"] == last
    assert_consistent(output)


def test_signals_from_start_up_to_the_exit_do_no_harm(tmp_path):
    script = """
import signal, sys
from psurfns.commands import cli

def starting(arguments, start=cli.start_mpi):
    print("starting", flush=True)
    signal.raise_signal(signal.SIGUSR1)
    start(arguments)

cli.start_mpi = starting
sys.exit(cli.main())
"""
    with running("-c", script, write_case(tmp_path, **ENDLESS)) as process:
        assert process.stdout.readline() == "starting\n"
        wait_for(lambda: process.send_signal(signal.SIGUSR1) or process.poll() is not None, process)
        finish(process, 75)
    assert_stopped(tmp_path / "out", "SIGUSR1")
    assert summary(tmp_path / "out")["steps"] == 1


def test_from_python_a_signal_during_set_up_stops_the_run_and_handlers_come_back(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "report_mesh", lambda *_: signal.raise_signal(signal.SIGUSR1))
    before = [signal.getsignal(number) for number in stopping.SIGNALS]
    assert run(tmp_path)["steps"] == 1
    assert_stopped(tmp_path, "SIGUSR1")
    assert [signal.getsignal(number) for number in stopping.SIGNALS] == before


def test_ctrl_c_stops_a_run_with_a_checkpoint_and_a_second_one_is_raised_afterwards(tmp_path, monkeypatch):
    def interrupted(self, step=Evolution.step):
        for _ in range(presses):
            signal.raise_signal(signal.SIGINT)
        step(self)

    monkeypatch.setattr(Evolution, "step", interrupted)
    presses = 1
    run(tmp_path)
    assert_stopped(tmp_path, "SIGINT")
    presses = 2
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, restart=True)
    assert steps(tmp_path, "checkpoints") == [1, 2]


def test_on_the_command_line_a_second_ctrl_c_ends_a_run_at_once(tmp_path):
    twice = patched("after_step(2, lambda: [signal.raise_signal(signal.SIGINT) for _ in range(2)])")
    assert "interrupted" in message_of(finish(launch(*twice, write_case(tmp_path)), 130))
    assert not steps(tmp_path / "out", "checkpoints")


def test_wall_time_alone_gives_status_75_and_every_restart_makes_headway(tmp_path):
    case = write_case(tmp_path, output={"wall_time": 0.01})
    for step, ranks in ((1, 2), (2, 1)):
        cli(case, "--restart", ranks=ranks, status=75)
        assert_stopped(tmp_path / "out", "wall_time")
        assert summary(tmp_path / "out")["steps"] == step


@pytest.mark.parametrize("step_seconds", [30, 170, 290])
def test_a_run_uses_most_of_its_wall_time_and_ends_before_it(tmp_path, monkeypatch, step_seconds):
    clock = SimpleNamespace(now=time.monotonic())
    monkeypatch.setattr(stopping, "time", SimpleNamespace(monotonic=lambda: clock.now))
    started = clock.now

    def slow_step(self, step=Evolution.step):
        step(self)
        clock.now += step_seconds

    monkeypatch.setattr(Evolution, "step", slow_step)
    run(tmp_path, **ENDLESS, output={"wall_time": "10:00"})
    assert_stopped(tmp_path, "wall_time")
    assert 570 - 2 * step_seconds < clock.now - started < 600


def test_an_exception_on_one_rank_ends_all_with_one_message(tmp_path):
    fault = patched("after_step(3, lambda: 1 / (rank - 1))")
    result = finish(launch(*fault, write_case(tmp_path, output={"checkpoint_every": 0.1}), ranks=3), 1)
    assert "this is a bug" in message_of(result) and result.stderr.count("ZeroDivisionError") == 1
    assert run(tmp_path / "out", restart=True)["steps"] == 6


def test_a_failed_computation_saves_its_last_good_step(tmp_path):
    case = write_case(tmp_path, flow={"force": ["1e200*y*heaviside(t - 0.12)", "0", "0"]})
    assert "step 3" in message_of(cli(case, ranks=2, status=1))
    assert summary(tmp_path / "out")["status"] == "failed"
    assert steps(tmp_path / "out", "checkpoints") == [2]
