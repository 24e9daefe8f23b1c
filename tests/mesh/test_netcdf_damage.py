"""A NetCDF file that is cut short, or has one of its counts changed, is refused or read the same."""

import re

import numpy as np
import pytest
from netcdf_files import (
    CLASSIC,
    EAST,
    NETCDF4,
    NORTH,
    channel,
    characters,
    mesh_and_fields,
    outcomes,
    served,
    winds,
    write,
)

KINDS = [CLASSIC, "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", NETCDF4]


def grid(random):
    """Packed, with an odd number of values, so that records are padded."""
    columns, rows, states = 2 * random.integers(2, 4) + 1, 5, random.integers(2, 4)
    variables = {
        "lon": ("lon", np.arange(columns) * 360 / columns, EAST),
        "lat": ("lat", np.linspace(-80, 80, rows), NORTH),
        "level": ("level", [850.0, 700, 500]),
        "time": ("time", 1.0 + np.arange(states), {"units": "days since 2000-01-01"}),
    }
    for name in "uv":
        values = random.integers(1, 30000, (states, 3, rows, columns)).astype("i2")
        variables[name] = ("time level lat lon", values, {"scale_factor": 0.01})
    return winds, variables, {}, {"time": None}


def exodus(random):
    variables, attributes, dimensions = channel(str(random.choice(["QUAD4", "TRI3"])))
    variables["name_nod_var"] = ("num_nod_var len_name", characters(b"heat"))
    variables["time_whole"] = ("time_step", [0.5, 1.5])
    variables["vals_nod_var1"] = ("time_step num_nodes", random.normal(size=(2, 6)))
    return mesh_and_fields, variables, attributes, dimensions | {"time_step": None}


def ugrid(random):
    variables = {
        "mesh": ("", 0, {"node_coordinates": "lon lat", "face_node_connectivity": "faces"}),
        "lon": ("node", [0.0, 30, 30, 0, 50], EAST),
        "lat": ("node", [0.0, 0, 30, 30, 10], NORTH),
        "depth": ("node", random.normal(size=5)),
        "faces": ("face corner", [[0, 1, 2, 3], [1, 4, 2, -1]]),
    }
    return mesh_and_fields, variables, {}, {}


def places_of_counts(content, kind, names):
    """The slices of the lengths of the dimensions, and in a classic file of the numbers of records and dimensions."""
    if kind == NETCDF4:  # each variable has its own, after the version, the rank and two flags of its dataspace
        spaces = re.finditer(rb"\x02([\x01-\x04])\x01\x01(?=[\0-\x40]\0{7})", content)
        starts = [found.end() + 8 * axis for found in spaces for axis in range(ord(found[1]))]
        assert len(starts) >= len(names)
        return [slice(start, start + 8) for start in starts], "little"
    width = 8 if kind.endswith("DATA") else 4
    starts = [4, 8 + width]
    for name in names:
        entry = len(name).to_bytes(width, "big") + name.encode() + bytes(-len(name) % 4)
        starts.append(content.index(entry) + len(entry))
    return [slice(start, start + width) for start in starts], "big"


def assert_never_misread(folder, sample, kind, seed, most):
    random = np.random.default_rng(seed)
    load, variables, attributes, dimensions = sample(random)
    content = write(folder / "sound.nc", variables, attributes, dimensions, kind).read_bytes()
    names = {*dimensions, *(name for axes, *_ in variables.values() for name in axes.split())}
    places, order = places_of_counts(content, kind, sorted(names))
    changes = [
        (place, changed)
        for place in places
        for count in [int.from_bytes(content[place], order)]
        for changed in sorted({0, count - 1, count + 1, 2 * count, 2**31 - 1} - {count, -1})
    ]
    sizes = len(content) - 1 - np.r_[:8, 8 + random.permutation(len(content) - 8)][:most]
    damaged = {f"cut at {size}": content[:size] for size in sizes}
    for index in random.permutation(len(changes))[:most]:
        place, count = changes[index]
        number = count.to_bytes(place.stop - place.start, order)
        damaged[f"{count} at {place.start}"] = content[: place.start] + number + content[place.stop :]
    sound, *others = served(outcomes, load, folder / "damaged.nc", [content, *damaged.values()], seconds=600)
    assert sound is not None
    assert not [damage for damage, outcome in zip(damaged, others, strict=True) if outcome not in (None, sound)]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("sample", [grid, exodus, ugrid])
def test_some_damaged_files_are_refused_or_read_the_same(tmp_path, sample, kind):
    assert_never_misread(tmp_path, sample, kind, 1, 10 if kind == NETCDF4 else 25)


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("sample", [grid, exodus, ugrid])
def test_all_damaged_files_are_refused_or_read_the_same(tmp_path, sample, kind):
    assert_never_misread(tmp_path, sample, kind, 2, None)
