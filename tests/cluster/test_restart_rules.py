"""Which checkpoint a restart takes, what it accepts, and what becomes of the files that it finds."""

import logging
import shutil

import h5py
import numpy as np
import pytest
from cluster_support import assert_consistent, assert_same_run, contents, run, series, steps
from solids import random_hull, washer
from support import assert_same_fields, cli, datasets, last_fields, refusal, summary, write_case

from psurfns import InputError
from psurfns.io.recorder import Recorder

OUTPUT = {"fields_every": 0.1, "checkpoint_every": 0.1}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """Six steps, with fields and checkpoints at every second one."""
    folder = tmp_path_factory.mktemp("unbroken")
    run(folder, output=OUTPUT)
    return folder


@pytest.fixture
def out(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "out")


@pytest.fixture
def log(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("psurfns"), "propagate", True)
    caplog.set_level(logging.INFO, "psurfns")
    return caplog


def checkpoint(folder, step):
    return folder / "checkpoints" / f"step_{step:06d}.h5"


def cut_short(monkeypatch, folder, step, **arguments):
    """Leave a folder as a kill does, just after the output of `step`."""

    def after_step(self, time_before, write=Recorder.after_step):
        write(self, time_before)
        if self._evolution.clock.step == step:
            raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Recorder, "after_step", after_step)
        run(folder, **arguments)


def test_restart_starts_from_zero_when_there_is_no_checkpoint_yet(tmp_path, unbroken, monkeypatch, log):
    cut_short(monkeypatch, tmp_path / "out", 3, restart=True, output={"fields_every": 0.05})
    run(tmp_path / "out", restart=True, output=OUTPUT)
    assert log.text.count("no checkpoint yet") == 2
    assert_same_run(tmp_path / "out", unbroken)


def test_restart_falls_back_past_damaged_checkpoints_and_keeps_them(out, unbroken, tmp_path):
    checkpoint(out, 6).write_bytes(b"")
    checkpoint(out, 4).write_bytes(checkpoint(out, 4).read_bytes()[:-100])
    result = cli(write_case(tmp_path, output=OUTPUT), "--restart", ranks=2)
    assert result.stderr.count("falling back to step_000002.h5") == 2
    assert steps(out / "superseded/1", "checkpoints") == [4, 6]
    assert_same_run(out, unbroken)


def test_restart_with_no_sound_checkpoint_is_refused_and_changes_nothing(out, tmp_path):
    for step in (2, 4, 6):
        checkpoint(out, step).write_bytes(b"nothing")
    before = contents(out)
    assert "no checkpoint is sound" in refusal(write_case(tmp_path), "--restart", ranks=2)
    assert contents(out) == before


def test_restart_from_an_older_file_sets_the_later_results_aside(out, unbroken):
    run(out, restart=checkpoint(out, 2), time={"end": 0.15}, output=OUTPUT)
    assert (steps(out, "fields"), steps(out, "checkpoints")) == ([0, 2, 3], [2, 3])
    assert_consistent(out)
    aside = contents(out / "superseded/1")
    assert len(aside) == 6 and aside.items() <= contents(unbroken).items()


def test_results_whose_checkpoints_were_removed_are_set_aside(out):
    for expected, removed in (([6], [6]), ([0, 2, 4, 5], [2, 4, 5])):
        for step in removed:
            checkpoint(out, step).unlink()
        run(out, restart=True, time={"end": 0.25})
        assert steps(max((out / "superseded").iterdir()), "fields") == expected


def test_a_checkpoint_alone_is_enough_for_a_new_folder(tmp_path):
    cli("mesh", write_case(tmp_path), "-o", tmp_path / "ball.ply")
    surface = {"file": tmp_path / "ball.ply"}
    run(tmp_path / "old", surface=surface, output=OUTPUT)
    surface["file"].unlink()
    alone = shutil.copy(checkpoint(tmp_path / "old", 2), tmp_path / "alone.h5")
    run(tmp_path / "new", restart=alone, surface=surface, output=OUTPUT)
    assert steps(tmp_path / "new", "fields") == [2, 4, 6]
    assert_consistent(tmp_path / "new")
    assert_same_fields(last_fields(tmp_path / "new"), last_fields(tmp_path / "old"), 1e-8)


def test_a_branch_that_is_killed_at_once_does_not_go_back_to_zero(unbroken, tmp_path, monkeypatch, log):
    cut_short(monkeypatch, tmp_path, 3, restart=checkpoint(unbroken, 2))
    run(tmp_path, restart=True)
    assert f"from {checkpoint(tmp_path, 2)}" in log.text


def test_another_runs_checkpoint_does_not_replace_results_unasked(out, unbroken):
    with pytest.raises(InputError, match="already holds results"):
        run(out, restart=checkpoint(unbroken, 2))
    assert contents(out) == contents(unbroken)


@pytest.mark.parametrize(
    ("table", "key", "value"),
    [
        ("time", "step", 0.02),
        ("output", "fields_every", 0.05),
        ("solver", "linear", "mumps"),
        ("solver", "scheme", "paper"),
        ("solver", "scheme", "sfem"),
        ("flow", "reynolds", 25.0),
        ("surface", "curvature", "exact"),
    ],
)
def test_a_changed_setting_is_logged_and_the_flow_goes_on(out, unbroken, log, table, key, value):
    changes = {"time": {"end": 0.4}}
    changes.setdefault(table, {})[key] = value
    assert run(out, restart=True, **changes)["time"] == 0.4
    assert "time.end changed from 0.3 to 0.4" in log.text
    assert any(f"{table}.{key} changed" in line and line.endswith(f"to {value}") for line in log.messages)
    assert_consistent(out)
    energy = datasets(out / "diagnostics.h5")["energy"]
    np.testing.assert_array_equal(energy[:7], datasets(unbroken / "diagnostics.h5")["energy"])
    np.testing.assert_allclose(energy[7:], energy[6], rtol=0.05)


def test_a_run_of_sfem_can_go_on_with_the_default_scheme(tmp_path):
    before = run(tmp_path, solver={"scheme": "sfem"})["energy"]
    assert 0.95 * before < run(tmp_path, restart=True, time={"end": 0.35})["energy"] < before


def test_another_mesh_is_refused(out, unbroken):
    with pytest.raises(InputError, match="another mesh"):
        run(out, restart=True, surface={"radius": 1.001})
    assert contents(out) == contents(unbroken)


def test_a_newer_format_is_refused_and_not_passed_over(out):
    with h5py.File(checkpoint(out, 6), "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(InputError, match="version 3.*upgrade"):
        run(out, restart=True)


def test_a_mesher_that_now_gives_another_mesh_does_not_matter(out, unbroken, monkeypatch):
    from psurfns.mesh.shapes import catalogue as shapes

    other = shapes.build_shape("sphere", {"radius": 1.0, "subdivisions": 3})
    monkeypatch.setattr(shapes, "build_shape", lambda *_: other)
    assert run(out / "fresh", time={"end": 0})["vertices"] == 92
    run(out, restart=checkpoint(out, 2), output=OUTPUT)
    assert_same_run(out, unbroken)


@pytest.mark.parametrize("has_digest", [True, False])
def test_remeshed_arrays_go_on_with_the_stored_mesh_when_the_remesher_has_changed(
    tmp_path, monkeypatch, log, has_digest
):
    from psurfns.io import surfaces

    surface, source = random_hull(60, 1) | {"h": 0.5}, surfaces._source
    with monkeypatch.context() as earlier:
        earlier.setattr("psurfns.mesh.remeshing.remesher.EDGE_PER_H", 0.6)
        if not has_digest:
            earlier.setattr("psurfns.__version__", "0.1.0")
            earlier.setattr(surfaces, "_source", lambda case: {k: v for k, v in source(case).items() if k != "given"})
        before = run(tmp_path, surface=surface, time={"end": 0.05})
    others = [surface | {"h": 0.4}, washer(12, 0.5) | {"h": 0.5}, *[random_hull(60, 2) | {"h": 0.5}] * has_digest]
    for other in others:
        with pytest.raises(InputError, match="another mesh"):
            run(tmp_path, restart=True, surface=other)
    after = run(tmp_path, restart=True, surface=surface, time={"end": 0.1})
    assert (after["vertices"], after["first_step"]) == (before["vertices"], 1)
    assert ("cannot be checked" in log.text) != has_digest


def test_fields_beyond_a_now_shorter_end_leave_the_series(tmp_path, monkeypatch):
    output = {"fields_every": 0.05, "checkpoint_every": 0.2}
    cut_short(monkeypatch, tmp_path / "out", 7, time={"end": 1}, output=output)
    run(tmp_path / "out", restart=True, time={"end": 0.25}, output=output)
    run(tmp_path / "unbroken", time={"end": 0.25}, output=output)
    assert_same_run(tmp_path / "out", tmp_path / "unbroken")
    assert series(tmp_path / "out")[-1][0] == 0.25


@pytest.mark.parametrize("changes", [{}, {"time": {"end": 0.1}}, {"solver": {"scheme": "sfem"}}])
def test_restarting_a_finished_run_changes_no_file(out, unbroken, changes):
    assert run(out, restart=True, **changes) == summary(unbroken)
    assert contents(out) == contents(unbroken)


def test_restart_rebuilds_what_a_kill_after_the_last_checkpoint_left_out(out, unbroken):
    for name in ("diagnostics.h5", "fields.xdmf", "summary.json"):
        (out / name).unlink()
    assert run(out, restart=True)["status"] == "finished"
    assert_same_run(out, unbroken)


def test_without_checkpoint_every_the_wall_clock_decides(tmp_path, monkeypatch):
    monkeypatch.setattr("psurfns.io.recorder._CHECKPOINT_SECONDS", 0)
    run(tmp_path)
    assert steps(tmp_path, "checkpoints") == [4, 5, 6]


def test_only_the_newest_checkpoints_are_kept(tmp_path):
    run(tmp_path, output={"checkpoint_every": 0.05, "keep_checkpoints": 2})
    assert steps(tmp_path, "checkpoints") == [5, 6]


def test_a_mesh_file_that_was_left_behind_excuses_no_other_change_of_the_surface(tmp_path):
    file = tmp_path / "tetrahedron.obj"
    file.write_text("v 1 1 1\nv 1 -1 -1\nv -1 1 -1\nv -1 -1 1\nf 1 2 3\nf 1 3 4\nf 1 4 2\nf 2 4 3\n")
    run(tmp_path / "out", surface={"file": file, "refine": 1}, time={"end": 0.05})
    file.unlink()
    with pytest.raises(InputError, match="another mesh"):
        run(tmp_path / "out", restart=True, surface={"file": file, "refine": 2})
    assert run(tmp_path / "out", restart=True, surface={"file": file, "refine": 1})["first_step"] == 1
