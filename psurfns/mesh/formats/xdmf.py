"""XDMF 2 and 3, with the numbers in the XML, in HDF5 files or in raw binary files."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells, Kind, unknown_cells
from psurfns.mesh.formats.markup import child, parse_xml
from psurfns.mesh.formats.scanning import Garbled, Stream, count_of, numbers, whole
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.arrays import Array, expand_ranges

# Name, code in a mixed topology, kind, and number of nodes (0: the file gives it).
_TOPOLOGIES = (
    ("polyvertex", 1, Kind.STRAY, 0), ("polyline", 2, Kind.STRAY, 0), ("edge_3", 34, Kind.STRAY, 3),
    ("polygon", 3, Kind.POLYGON, 0), ("triangle", 4, Kind.TRIANGLE, 3), ("triangle_6", 36, Kind.TRIANGLE, 6),
    ("quadrilateral", 5, Kind.QUAD, 4), ("quadrilateral_8", 37, Kind.QUAD, 8),
    ("quadrilateral_9", 35, Kind.QUAD, 9),
    ("tetrahedron", 6, Kind.TETRAHEDRON, 4), ("tetrahedron_10", 38, Kind.TETRAHEDRON, 10),
    ("pyramid", 7, Kind.PYRAMID, 5), ("pyramid_13", 39, Kind.PYRAMID, 13),
    ("wedge", 8, Kind.WEDGE, 6), ("wedge_15", 40, Kind.WEDGE, 15), ("wedge_18", 41, Kind.WEDGE, 18),
    ("hexahedron", 9, Kind.HEXAHEDRON, 8), ("hexahedron_20", 48, Kind.HEXAHEDRON, 20),
    ("hexahedron_24", 49, Kind.HEXAHEDRON, 24), ("hexahedron_27", 50, Kind.HEXAHEDRON, 27),
)  # fmt: skip
_BY_CODE = {code: (kind, size) for _, code, kind, size in _TOPOLOGIES}
_BY_NAME = {name: (kind, size) for name, _, kind, size in _TOPOLOGIES}
_SHORT_NAMES = {"tri_": "triangle_", "quad_": "quadrilateral_", "tet_": "tetrahedron_", "hex_": "hexahedron_"}
_DEEPEST_COLLECTION = 20  # keeps absurd nesting from exhausting the stack
_TIGHTEST_PACKING = 2000  # deflate packs at most about a thousand bytes into one


def read(source: SourceFile) -> Cells:
    """The first mesh in the file: of a time series the first step, of a spatial collection all parts."""
    root = parse_xml(source.data)
    grids = _grids(child(root, "Domain"))
    if not grids:
        raise Garbled("it has no <Grid> with a <Topology> and a <Geometry>")
    folder = source.path.parent
    parts = [_cells(grid, root, folder) for grid in grids]
    cells = Cells.joined([
        part.with_fields(partial(_point_fields, grid, root, folder, len(part.points)))
        for grid, part in zip(grids, parts, strict=True)
    ])  # fmt: skip
    count = sum(bool(_grids(grid, 1)) for grid in child(root, "Domain").findall("Grid"))
    return replace(cells, notes=(f"took the first of {count} grids",) if count > 1 else ())


def _point_fields(grid: Element, root: Element, folder: Path, count: int) -> dict[str, Array]:
    items = [item for item in grid.findall("Attribute") if item.get("Center", "Node").lower() == "node"]
    fields = {item.get("Name", ""): _array(_resolved(child(item, "DataItem"), root), folder) for item in items}
    return {name: values.reshape(count, -1) for name, values in fields.items() if count and len(values) % count == 0}


def _grids(parent: Element, depth: int = 0) -> list[Element]:
    if parent.find("Topology") is not None and parent.find("Geometry") is not None and depth:
        return [parent]
    members = [
        found for grid in parent.findall("Grid") if depth < _DEEPEST_COLLECTION and (found := _grids(grid, depth + 1))
    ]
    if parent.tag == "Domain" or parent.get("CollectionType", "").lower() == "temporal":
        members = members[:1]
    return [grid for member in members for grid in member]


def _cells(grid: Element, root: Element, folder: Path) -> Cells:
    geometry, topology = (_resolved(child(grid, tag), root) for tag in ("Geometry", "Topology"))
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    arrays = [_array(_resolved(item, root), folder) for item in geometry.findall("DataItem")]
    if layout in ("XYZ", "XY") and len(arrays) == 1 and len(arrays[0]) % len(layout) == 0:
        points: Array = arrays[0].reshape(-1, len(layout))
    elif layout in ("X_Y_Z", "X_Y") and len(set(map(len, arrays))) == 1:
        points = np.column_stack(arrays)
    else:
        raise Garbled(f"its <Geometry> of type {layout!r} is not a list of points")

    name = topology.get("TopologyType", topology.get("Type", "")).lower()
    for short, full in _SHORT_NAMES.items():
        name = name.replace(short, full)
    if name != "mixed" and name not in _BY_NAME:
        raise unknown_cells(repr(name))
    nodes = whole(_array(_resolved(child(topology, "DataItem"), root), folder))
    base = count_of(topology.get("BaseOffset", "0"))
    if name == "mixed":
        kinds, sizes, nodes = _mixed(nodes)
        return Cells.of(points, kinds, sizes, nodes - base)
    kind, size = _BY_NAME[name]
    return Cells.of(points, kind, size or count_of(topology.get("NodesPerElement", "1")), nodes - base)


def _mixed(values: Array) -> tuple[Array, Array, Array]:
    """The kinds, sizes and joined nodes of cells that are each led by their code."""
    items, position, cells = values.data, 0, []
    while position < len(items):
        if items[position] not in _BY_CODE:
            raise unknown_cells(items[position])
        kind, size = _BY_CODE[items[position]]
        position += 1
        if not size and position < len(items):
            size, position = items[position], position + 1
        if not 0 < size <= len(items) - position:
            raise Garbled("its mixed topology ends within a cell")
        cells.append((int(kind), position, size))
        position += size
    kinds, starts, sizes = np.array(cells, np.int64).reshape(-1, 3).T
    return kinds, sizes, values[expand_ranges(starts, sizes)]


def _resolved(element: Element, root: Element) -> Element:
    """The element that a reference such as /Xdmf/Domain/Geometry[1] points to."""
    reference = element.get("Reference")
    if reference is None:
        return element
    target = ((element.text or "") if reference == "XML" else reference).strip()
    try:
        return child(root, "." + target.removeprefix("/Xdmf"))
    except (SyntaxError, KeyError, TypeError):
        raise Garbled(f"it has the reference {target!r}") from None


def _array(item: Element, folder: Path) -> Array:
    """The numbers of a <DataItem>, flat."""
    if item.get("ItemType", "Uniform").lower() != "uniform":
        raise InputError(f"XDMF items of type {item.get('ItemType')!r} cannot be read. Save the mesh as .vtu")
    text, storage = (item.text or "").strip(), item.get("Format", "XML").upper()
    count = math.prod(map(count_of, item.get("Dimensions", "").split()))
    if storage == "XML":
        values = numbers(text.encode())
        if len(values) < count:
            raise Garbled(f"a <DataItem> announces {count} numbers, but has {len(values)}")
        return values
    name, _, dataset = text.rpartition(":") if storage == "HDF" else (text, "", "")
    companion = folder / name.strip()
    if not companion.is_file():
        raise InputError(f"its numbers are in {companion}, which is missing. Keep the two files together")
    if storage == "HDF":
        return _dataset(companion, dataset.strip())
    number_type = item.get("NumberType", item.get("DataType", "Float"))
    code = {"Float": "f", "Int": "i", "UInt": "u"}.get(number_type, "") + item.get("Precision", "4")
    if code not in ("f4", "f8", "i2", "i4", "i8", "u2", "u4", "u8"):
        raise Garbled(f"a <DataItem> has numbers of type {number_type!r} with an unknown precision")
    byte_order = ">" if item.get("Endian") == "Big" else "<"
    return Stream(companion.read_bytes(), count_of(item.get("Seek", "0")), byte_order).take(count, code)


def _dataset(path: Path, name: str) -> Array:
    import h5py  # slow to import, and it may start MPI

    try:
        with h5py.File(path, "r") as file:
            dataset = file[name]
            if (
                dataset.dtype.kind not in "iuf"
                or dataset.size * dataset.dtype.itemsize > _TIGHTEST_PACKING * path.stat().st_size
            ):
                raise Garbled(f"{name} in {path} is not an array of stored numbers")
            return np.ravel(dataset[()])
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise Garbled(f"{name} cannot be read from {path} ({error})") from None
