"""The torques, the line energy and the probes at the end of a level's run. For one rank alone."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from psurfns.io.archive import reading
from psurfns.io.folder import Folder
from psurfns.studies.convergence import Level, Reading


def with_readings(level: Level, folder: Path, probes: int) -> Level:
    """The level with those in its folder. The first so many `probes` are the case's."""
    area = Folder(folder).summary()["area"]
    readings = _diagnostics(folder, level.force_scale * area**0.5)
    if probes:
        readings |= _probed(folder, probes, level.energy / area, area)
    return replace(level, readings=readings)


def _diagnostics(folder: Path, least_torque: float) -> dict[str, Reading]:
    with reading(folder / "diagnostics.h5") as file:
        torques = {name: float(file[name][-1]) for name in file if name.startswith("torque_")}
        line = file["line_energy"][...] if "line_energy" in file else None
    scale = max([least_torque, *map(abs, torques.values())])
    readings = {name: Reading(value, scale) for name, value in torques.items()}
    return readings if line is None else readings | {"line_energy": Reading(float(line[-1]), float(line.max()))}


def _probed(folder: Path, count: int, energy_density: float, area: float) -> dict[str, Reading]:
    """A field's scale is its root mean square. Where that vanishes, the flow's energy still gives one."""
    least_scales = {"pressure": energy_density, "vorticity": (energy_density / area) ** 0.5}
    *_, last = Folder(folder).steps("fields").values()
    with reading(folder / "probes.h5") as probes, reading(last) as fields:
        names = [name for name in dict.fromkeys(["velocity", *probes]) if name in fields]
        values = {name: probes[name][-1] for name in names}
        sizes = {name: float(np.linalg.norm(fields[name][...])) / len(fields[name]) ** 0.5 for name in names}
    readings = {}
    for number in range(count):
        for name in names:
            labels = [f"{name}_{axis}" for axis in "xyz"] if name == "velocity" else [name]
            scale = max(sizes[name], least_scales.get(name, 0.0))
            for label, value in zip(labels, np.atleast_1d(values[name][number]), strict=True):
                readings[f"probe_{number}_{label}"] = Reading(float(value), scale)
    return readings
