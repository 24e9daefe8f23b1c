"""`warnings` and `adjustments` in summary.json, the release that wrote a file, and what a stop leaves."""

import logging
import re

import pytest
from cluster_support import assert_consistent, run, steps
from known_flows import icosphere, solve
from support import CHECKOUT, summary

import psurfns


def test_warnings_and_adjustments_outlast_the_job_that_gave_them(tmp_path, caplog):
    start = {"stream_function": None, "vorticity": "1 + x*y"}
    first = run(tmp_path, flow=start)
    assert first["adjustments"] == first["warnings"] and "removed the mean" in first["warnings"][0]
    second = run(tmp_path, restart=True, flow=start, time={"end": 0.4}, output={"probes": [[0, 0, 9]]})
    assert second["adjustments"] == first["adjustments"] and summary(tmp_path)["warnings"] == second["warnings"]
    assert [f"warning: {text}" for text in second["warnings"]] == caplog.messages and len(caplog.messages) == 2


def test_a_sound_run_has_none(tmp_path):
    found = run(tmp_path)
    assert found["warnings"] == found["adjustments"] == []


def test_each_simulation_keeps_its_own_even_with_the_log_off(caplog):
    caplog.set_level(logging.CRITICAL, "psurfns")
    sound = solve(icosphere(6), {"reynolds": 10, "stream_function": "x*y"}, 0.01, 0.01)
    rough = solve(icosphere(6), {"viscosity": 0, "stream_function": "z + 2*x*y*z"}, 0.5, 10)
    sound.step()
    assert sound.warnings == sound.adjustments == []
    assert "taken in parts" in rough.adjustments[0] and any("shorten time.step" in text for text in rough.warnings)


@pytest.mark.parametrize(("sample", "release"), [("output_v1", "0.1.0"), ("output_v2", "0.2.0")])
def test_a_restart_tells_the_releases_apart_that_shared_a_number(tmp_path, caplog, sample, release):
    caplog.set_level(logging.INFO, "psurfns")
    folder = CHECKOUT / "tests/data" / sample
    case = summary(folder)["case"] | {"output": {"directory": tmp_path}}
    psurfns.run(case, restart=next((folder / "checkpoints").iterdir()))
    assert f"written by psurfns {release}, and this is {psurfns.__version__}" in caplog.text


def test_the_version_is_the_newest_of_the_manual_and_that_of_the_citation():
    releases = re.findall(r"^\| (\d+\.\d+\.\d+) \|", (CHECKOUT / "docs/releases.md").read_text(), re.MULTILINE)
    assert releases[0] == psurfns.__version__ and len(set(releases)) == len(releases)
    assert f"version: {psurfns.__version__}\n" in (CHECKOUT / "CITATION.cff").read_text()


def test_a_stopped_run_writes_its_last_fields_until_later_ones_replace_them(tmp_path):
    for step in (1, 2):
        (tmp_path / "STOP").touch()
        stopped = run(tmp_path, restart=True)
        assert stopped["status"] == "stopped" and steps(tmp_path, "fields") == [0, step]
        assert psurfns.load_output(tmp_path).times[-1] == stopped["time"]
        assert_consistent(tmp_path)
    run(tmp_path, restart=True)
    assert steps(tmp_path, "fields") == [0, 6]
    assert_consistent(tmp_path)
