"""The formats that only meshio reads. It runs in its own process, where it can hang or exit harmlessly."""

import io
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells, Kind, unknown_cells
from psurfns.mesh.formats.scanning import Garbled

SUFFIXES = (
    ".avs", ".bdf", ".cgns", ".dat", ".dato", ".dato.gz", ".e", ".ele", ".ex2", ".exo", ".f3grid", ".fem",
    ".h5m", ".hmf", ".inp", ".mdpa", ".med", ".mesh", ".meshb", ".nas", ".node", ".post", ".post.gz", ".su2",
    ".tec", ".ugrid", ".vol", ".vol.gz", ".wkt", ".xml",
)  # fmt: skip
_KINDS = {
    "vertex": Kind.STRAY, "line": Kind.STRAY, "polygon": Kind.POLYGON, "triangle": Kind.TRIANGLE,
    "quad": Kind.QUAD, "tetra": Kind.TETRAHEDRON, "pyramid": Kind.PYRAMID, "wedge": Kind.WEDGE,
    "hexahedron": Kind.HEXAHEDRON,
}  # fmt: skip
_SECONDS, _SECONDS_PER_MEGABYTE = 30, 5
_MISSING_PACKAGE = 3  # the exit status of `meshio_child` when an import fails


def read(path: Path) -> Cells:
    """The points and cells that meshio finds."""
    # The child is no MPI rank, and must not take itself for one.
    launcher = ("OMPI_", "PMI_", "PMIX_", "H5PY_ALWAYS_USE_MPI")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(launcher)}
    command = [sys.executable, "-P", str(Path(__file__).with_name("meshio_child.py")), str(path)]
    seconds = _SECONDS + _SECONDS_PER_MEGABYTE * path.stat().st_size / 1e6
    try:
        child = subprocess.run(command, input=b"", capture_output=True, env=environment, timeout=seconds)
    except subprocess.TimeoutExpired:
        raise Garbled(f"meshio had not read it after {seconds:.0f} s") from None
    if child.returncode:
        reason = child.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        if child.returncode == _MISSING_PACKAGE:
            raise InputError(f"this format needs a package that is not installed ({reason})")
        raise InputError(
            f"meshio cannot read the file ({reason or 'it crashed'}): it is truncated, garbled, or in a "
            "dialect that meshio does not know. Export it again, as .msh, .vtu or .obj if you can"
        )

    with np.load(io.BytesIO(child.stdout)) as arrays:
        points, parts = arrays["points"], []
        for index, name in enumerate(map(str, arrays["types"])):
            kind, nodes = _KINDS.get(re.sub(r"\d+$", "", name)), arrays[f"arr_{index}"]
            if kind is None:
                raise unknown_cells(repr(name))
            parts.append(Cells.of(points, kind, nodes.shape[1], nodes))
    return Cells.joined(parts)
