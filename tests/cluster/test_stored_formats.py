"""Files of every format version open for ever, and docs/file-formats.md describes them.

Never write the .h5 files and the output folders of tests/data again. If a scheme is corrected, run record_version_1.py
there.
"""

import hashlib
import json
import re
import shutil

import h5py
import numpy as np
import pytest
from cluster_support import TOLERANCE, assert_consistent, run
from mpi4py import MPI
from support import CHECKOUT, assert_same_fields, datasets, last_fields

import psurfns

DATA = CHECKOUT / "tests/data"
RECORDS = json.loads((DATA / "version_1.json").read_text())
CORRECTED = json.loads((DATA / "corrected.json").read_text())
CASE_2 = json.loads((DATA / "version_2.json").read_text())["case"]  # that wrote both files of version 2
SPECIFICATION = (CHECKOUT / "docs/file-formats.md").read_text()


@pytest.mark.parametrize("name", RECORDS)
def test_a_file_of_version_1_leads_to_the_recorded_values(tmp_path, monkeypatch, name):
    monkeypatch.setattr("psurfns.mesh.shapes.catalogue.build_shape", lambda *_: pytest.fail("the mesher was needed"))
    record = RECORDS[name] | CORRECTED.get(name, {})
    case = psurfns.case_from_mapping(record["case"] | {"output": {"directory": tmp_path}}, base=DATA)
    summary = psurfns.run(case, restart=name.startswith("checkpoint") and DATA / name)
    assert summary["first_step"] < summary["steps"]
    assert summary["energy"] == pytest.approx(RECORDS[name]["summary"]["energy"], rel=1e-3)  # corrected or not
    assert {key: summary[key] for key in record["summary"]} == pytest.approx(record["summary"], rel=TOLERANCE)
    found = {field: values[:3] for field, values in last_fields(tmp_path).items()}
    assert_same_fields(found, record["first_vertices"], TOLERANCE)
    assert_consistent(tmp_path)


def stored(path, group="/"):
    """The header of a file, and all datasets below a group."""
    with h5py.File(path, "r", locking=False) as file:
        assert file.attrs["format_version"] == 2
        file[group].visit((names := []).append)
        found = {name: file[group][name][...] for name in names if isinstance(file[group][name], h5py.Dataset)}
        return json.loads(file["header"][...].tobytes()), {name: found[name] for name in found.keys() - {"header"}}


def assert_holds(found, expected):
    """Later releases may add to what a file holds."""
    np.testing.assert_equal({name: found[name] for name in expected}, expected)


def test_a_checkpoint_of_version_2_opens_whole_and_runs_on(tmp_path):
    sample, case = DATA / "checkpoint_v2.h5", CASE_2 | {"output": CASE_2["output"] | {"directory": tmp_path}}
    psurfns.run(case, restart=sample)  # it is at its end, so it is only read and written
    (header, arrays), (new_header, new_arrays) = stored(sample), stored(tmp_path / "checkpoints/step_000002.h5")
    assert {"tracers/dye", "probes/dye", "mesh/edge_parts", "diagnostics/flux_left"} <= arrays.keys()
    assert_holds(new_arrays, arrays)
    for entry in ("clock", "mesh", "regulators"):
        assert_holds(new_header[entry], header[entry])
    assert_holds(datasets(tmp_path / "probes.h5"), stored(sample, "probes")[1])
    assert_holds(last_fields(tmp_path), stored(sample, "tracers")[1])
    assert psurfns.run(case | {"time": {"step": 0.1, "end": 0.4}}, restart=True)["first_step"] == 2
    assert_consistent(tmp_path)


def test_a_mesh_of_version_2_opens_whole_with_its_names(tmp_path):
    psurfns.run(CASE_2 | {"surface": {"file": DATA / "mesh_v2.h5"}, "output": {"directory": tmp_path}})
    (header, arrays), (new_header, new_arrays) = stored(DATA / "mesh_v2.h5"), stored(tmp_path / "mesh.h5")
    assert_holds(new_arrays, arrays)
    assert_holds(new_header["mesh"], header["mesh"])
    assert datasets(tmp_path / "diagnostics.h5")["flux_right"][-1] == pytest.approx(2 / 3)


def case_of(sample):
    if sample.is_dir():
        return json.loads((sample / "summary.json").read_text())["case"]
    if sample.name in RECORDS:
        return RECORDS[sample.name]["case"]
    return CASE_2 | {"surface": {"file": sample.name}} if sample.name.startswith("mesh") else CASE_2


def continued(sample, scheme, folder, comm):
    """Take the sample to a later end in two jobs, so that the second starts from what the first made of it."""
    if sample.is_dir() and comm.rank == 0:
        shutil.copytree(sample, folder)
    comm.barrier()
    case = case_of(sample)
    restart = sample if sample.name.startswith("checkpoint") else True
    for end in (0.5, 0.6):
        changes = {"time": {"end": end}, "solver": {"scheme": scheme, "rtol": 1e-11}, "output": {"directory": folder}}
        changed = case | {table: case.get(table, {}) | keys for table, keys in changes.items()}
        summary = psurfns.run(psurfns.case_from_mapping(changed, base=DATA), restart=restart, comm=comm)
        assert summary["status"] == "finished" and (summary["first_step"] or sample.name.startswith("mesh"))
        restart = True


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("sample", "scheme"),
    [
        pytest.param(sample, scheme, id=f"{sample.name}-{scheme}")
        for sample in sorted(DATA.glob("*_v[0-9]*"))
        for scheme in ["bdf2", "explicit"] + ["paper", "sfem"] * ("boundary" not in case_of(sample))
    ],
)
def test_every_stored_sample_runs_on_with_every_scheme_on_any_ranks(shared_path, sample, scheme):
    world = MPI.COMM_WORLD
    continued(sample, scheme, shared_path / "together", world)
    if world.rank:
        return
    assert_consistent(shared_path / "together")
    found = datasets(shared_path / "together/diagnostics.h5")
    if not sample.name.startswith("mesh"):
        with h5py.File(sample / "diagnostics.h5" if sample.is_dir() else sample, "r", locking=False) as file:
            for name, column in file.get("diagnostics", file).items():
                np.testing.assert_array_equal(found[name][: len(column)], column, err_msg=name)
    if world.size > 1:
        continued(sample, scheme, shared_path / "alone", MPI.COMM_SELF)
        assert_same_fields(last_fields(shared_path / "together"), last_fields(shared_path / "alone"), TOLERANCE)
        alone = datasets(shared_path / "alone/diagnostics.h5")
        np.testing.assert_allclose(found["numerical_loss"], alone["numerical_loss"], atol=TOLERANCE)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["output_v1", "output_v2"])
def test_an_output_folder_of_every_version_opens_whole_on_any_ranks(name):
    output = psurfns.load_output(DATA / name, comm=MPI.COMM_WORLD)
    np.testing.assert_array_equal(output.times, [0, 0.1])
    np.testing.assert_equal(output.diagnostics(), datasets(DATA / name / "diagnostics.h5"))
    np.testing.assert_equal(output.fields() | {"one_form": 0}, last_fields(DATA / name) | {"one_form": 0})
    assert sum(output.hodge_decomposition().energies.values()) == pytest.approx(output.summary["energy"])


@pytest.mark.parametrize("name", [*RECORDS, "mesh_v2.h5", "checkpoint_v2.h5"])
def test_the_specification_is_enough_to_verify_a_file(name):
    names = {}
    exec(re.search(r"```python\n(.*?)```", SPECIFICATION, re.DOTALL)[1], names)
    with h5py.File(DATA / name, "r", locking=False) as file:
        text = file["header"][...].tobytes()
        assert hashlib.sha256(text).hexdigest().encode() == file.attrs["checksum"]
        listed = json.loads(text)["checksums"]
        assert {path: names["checksum"](file[path][...]) for path in listed} == listed


def test_the_specification_names_every_dataset_and_key(tmp_path):
    summary = run(tmp_path)
    names = {*summary, *summary["partition"]}
    for path in tmp_path.rglob("*.h5"):
        with h5py.File(path, "r") as file:
            file.visit((members := []).append)
            names |= {*file.attrs, *(member.rpartition("/")[2] for member in members)}
            header = json.loads(file["header"][...].tobytes()) if "header" in file else {}
            names |= {*header, *header.get("mesh", ()), *header.get("clock", ())}
    documented = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", SPECIFICATION))))
    assert names <= documented, names - documented
