"""Tracers and stirring in the output folder, and through restarts."""

from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from support import cli, datasets, last_fields, tables

import psurfns

STIRRED = """
[surface]
shape = "sphere"
subdivisions = 8
{keep}
[flow]
viscosity = 0.01
coriolis = "2*z"
stirring = {{ wavenumber = 5, power = 2, memory = 0.3, seed = 7 }}
[tracer.dye]
initial = "x > 0.2"
[tracer.heat]
diffusivity = 2
source = "y*cos(t)"
[time]
step = 0.1
end = 1.5
[solver]
scheme = "{scheme}"
rtol = 1e-11
[output]
probes = [[0.6, 0, 0.8]]
"""
CAP = 'keep = "z > -0.3"\n[boundary.cut]\ntype = "free-slip"'


@pytest.mark.parametrize(("scheme", "keep"), [("bdf2", ""), ("explicit", CAP)], ids=["closed", "open"])
@pytest.mark.crowded
def test_a_stirred_run_with_tracers_restarted_from_3_ranks_on_2_equals_the_unbroken_one(tmp_path, scheme, keep):
    for name in ("unbroken", "broken"):
        (tmp_path / f"{name}.toml").write_text(STIRRED.format(scheme=scheme, keep=keep))
    psurfns.run(tmp_path / "unbroken.toml")
    cli(tmp_path / "broken.toml", "--set", "time.end=0.7", ranks=3)
    cli(tmp_path / "broken.toml", "--restart", ranks=2)
    for file in ("fields/step_000015.h5", "diagnostics.h5", "probes.h5"):
        found, expected = (datasets(tmp_path / name / file) for name in ("broken", "unbroken"))
        assert found.keys() == expected.keys() and any("dye" in name for name in found)
        for name in found.keys() - {"iterations", "step_seconds"}:
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-8, atol=1e-8, err_msg=name)


def test_a_restart_may_add_and_drop_tracers_and_the_index_follows(tmp_path):
    odd, output = 'a<b & "c"', {"directory": tmp_path, "fields_every": 0.05, "probes": [[1, 0, 0]]}
    np.save(tmp_path / "start.npy", np.linspace(0, 1, 252))
    kept = {"kept": {"initial": {"file": tmp_path / "start.npy"}}}
    psurfns.run(tables(output=output, time={"end": 0.05}, tracer=kept | {"dropped": {"initial": 1}}))
    (tmp_path / "start.npy").unlink()
    psurfns.run(tables(output=output, time={"end": 0.15}, tracer=kept | {odd: {"initial": 2}}), restart=True)

    listed = []
    for grid in ElementTree.parse(tmp_path / "fields.xdmf").findall(".//Grid[Time]"):
        listed.append({attribute.get("Name") for attribute in grid.findall("Attribute")[3:]})
        for item in grid.findall("Attribute/DataItem"):
            file, _, name = item.text.partition(":/")
            assert name in datasets(tmp_path / file)
    assert listed == 2 * [{"kept", "dropped"}] + 2 * [{"kept", odd}]
    np.testing.assert_allclose(last_fields(tmp_path)[odd], 2)
    probes, history = datasets(tmp_path / "probes.h5"), datasets(tmp_path / "diagnostics.h5")
    np.testing.assert_allclose(probes["dropped"][:, 0], [1, 1, np.nan, np.nan])
    np.testing.assert_allclose(probes[odd][:, 0], [np.nan, 2, 2, 2])
    np.testing.assert_allclose(history["tracer_kept_total"], history["tracer_kept_total"][0], rtol=1e-13)


@pytest.mark.parametrize(
    ("changes", "versions"),
    [
        ({"flow": {"stirring": {"wavenumber": 3, "power": 1}}}, [1, 1]),
        ({"tracer": {"dye": {}}}, [1, 2]),
        ({"surface": {"keep": "z > 0"}, "boundary": {"cut": {"type": "no-slip"}}}, [2, 2]),
    ],
)
def test_a_file_has_the_oldest_version_that_holds_it(tmp_path, changes, versions):
    psurfns.run(tables(output={"directory": tmp_path}, time={"end": 0}, **changes))
    for name, version in zip(("mesh.h5", "checkpoints/step_000000.h5"), versions, strict=True):
        with h5py.File(tmp_path / name, "r") as file:
            assert file.attrs["format_version"] == version
