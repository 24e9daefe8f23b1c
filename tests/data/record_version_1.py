"""Record in version_1.json where the stored files lead. Run this only after changing a scheme on purpose."""

import json
import tempfile
from pathlib import Path

import psurfns

DATA = Path(__file__).resolve().parent


def outcome(name, tables, folder):
    """The summary's numbers and the last fields at the first vertices, after a run from a stored file."""
    case = psurfns.case_from_mapping(tables | {"output": {"directory": folder}}, base=DATA)
    summary = psurfns.run(case, restart=name.startswith("checkpoint") and DATA / name)
    import h5py  # after psurfns has started MPI

    with h5py.File(max(folder.glob("fields/*.h5")), "r") as file:
        fields = {field: file[field][:3].tolist() for field in ("velocity", "pressure", "vorticity")}
    numbers = {key: summary[key] for key in ("vertices", "flips", "symmetries", "steps", "energy")}
    return {"summary": numbers, "first_vertices": fields}


if __name__ == "__main__":
    records = json.loads((DATA / "version_1.json").read_text())
    for name, record in records.items():
        with tempfile.TemporaryDirectory() as folder:
            record |= outcome(name, record["case"], Path(folder))
    (DATA / "version_1.json").write_text(json.dumps(records, indent=1) + "\n")
