"""glTF and 3MF, through trimesh: every mesh of the scene, once for each place that it has there.

trimesh passes over some parts of both formats in silence. They are put into terms that it knows first.
"""

import base64
import io
import json
import re
import zipfile
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells, Kind
from psurfns.mesh.formats.libraries import read_in_child
from psurfns.mesh.formats.scanning import Garbled, Stream
from psurfns.mesh.formats.source import SourceFile, check_unpacked_size
from psurfns.support.arrays import Array
from psurfns.support.text import decode_text

_TRIANGLES, _STRIP, _FAN = 4, 5, 6
_UINT32 = 5125
_INTEGER_TYPES = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", _UINT32: "<u4"}
_DRACO = "KHR_draco_mesh_compression"
_UNREAD_EXTENSIONS = ("EXT_meshopt_compression", "KHR_meshopt_compression", "EXT_mesh_gpu_instancing")
_GLB_HEADER = 12  # bytes


def read_gltf(source: SourceFile) -> Cells:
    """The default scene of a .gltf or .glb file, at rest: skins, morph targets and animations are not applied."""
    try:
        document, buffers = _gltf_parts(source)
        is_draco = _DRACO in document.get("extensionsRequired", [])
        _keep_plain_geometry(document, buffers, is_draco)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise Garbled(f"its glTF description is broken ({type(error).__name__}: {error})") from None
    packages = ("trimesh", "DracoPy") if is_draco else ("trimesh",)
    size = source.size + sum(map(len, buffers))
    return read_in_child(partial(_load_gltf, document, buffers), source, packages, size=size)


def _gltf_parts(source: SourceFile) -> tuple[dict[str, Any], list[bytes]]:
    chunks = [source.data]
    if source.head.startswith(b"glTF"):
        if source.head[4:5] == b"\1":
            raise InputError("glTF 1 cannot be read. Export it as glTF 2")
        stream, chunks = Stream(source.data, _GLB_HEADER, "<"), []
        while len(chunks) < 2 and stream.position < source.size:
            chunks.append(stream.take(stream.counts(2, "u4")[0], "u1").tobytes())
    document = json.loads(decode_text(chunks[0]).rstrip("\0"))
    if str(document.get("asset", {}).get("version", "2")).startswith("1"):
        raise InputError("glTF 1 cannot be read. Export it as glTF 2")
    for name in _UNREAD_EXTENSIONS:
        if name in document.get("extensionsUsed", []):
            raise InputError(f"the glTF extension {name} cannot be read. Export the mesh without it")
    buffers = []
    for buffer in document.get("buffers", []):
        if (uri := buffer.get("uri")) is None:
            buffers.append(chunks[1])
        elif uri.startswith("data:"):
            buffers.append(base64.b64decode(uri.partition(",")[2]))
        else:
            buffers.append(source.companion(unquote(uri)).data)
    return document, buffers


def _keep_plain_geometry(document: dict[str, Any], buffers: list[bytes], is_draco: bool) -> None:
    """Leave only positions, triangles and placements in `document`, with a mesh and a node for each primitive."""
    meshes: list[dict[str, Any]] = []
    leaves_of_mesh = []
    for mesh in document.get("meshes", []):
        leaves = []
        for primitive in mesh["primitives"]:
            mode, position = primitive.get("mode", _TRIANGLES), primitive["attributes"].get("POSITION")
            if mode < _TRIANGLES or position is None:
                continue
            accessor = document["accessors"][position]
            if "sparse" in accessor:
                raise InputError("positions in a sparse accessor cannot be read. Export the mesh without them")
            plain = {"attributes": {"POSITION": position}, "mode": mode}
            plain |= {key: primitive[key] for key in ("indices", *["extensions"] * is_draco) if key in primitive}
            if is_draco:
                plain["attributes"] = primitive["attributes"]
            if mode in (_STRIP, _FAN) and "extensions" not in plain:
                _list_triangles(plain, document, buffers)
            unit = np.iinfo(_INTEGER_TYPES[accessor["componentType"]]).max if accessor.get("normalized") else 1
            leaves.append({"mesh": len(meshes), "scale": [1 / unit] * 3})
            meshes.append({"primitives": [plain]})
        leaves_of_mesh.append(leaves)

    given = document.get("nodes") or [{"mesh": number} for number in range(len(leaves_of_mesh))]
    children = {child for node in given for child in node.get("children", [])}
    roots = [number for number in range(len(given)) if number not in children]
    scene = document["scenes"][document.get("scene", 0)] if document.get("scenes") else {"nodes": roots}
    nodes = [
        {key: node[key] for key in ("matrix", "translation", "rotation", "scale") if key in node} for node in given
    ]
    for number, node in enumerate(given):
        leaves = leaves_of_mesh[node["mesh"]] if "mesh" in node else []
        nodes[number]["children"] = [*node.get("children", []), *range(len(nodes), len(nodes) + len(leaves))]
        nodes += leaves
    for key in set(document) - {"asset", "accessors", "bufferViews"}:
        del document[key]
    document |= {"meshes": meshes, "nodes": nodes, "scene": 0, "scenes": [{"nodes": scene.get("nodes", [])}]}


def _list_triangles(primitive: dict[str, Any], document: dict[str, Any], buffers: list[bytes]) -> None:
    """Turn a strip or a fan into a list of triangles, in a new buffer."""
    accessors, views = document["accessors"], document["bufferViews"]
    if "indices" in primitive:
        accessor = accessors[primitive["indices"]]
        view = views[accessor["bufferView"]]
        start = view.get("byteOffset", 0) + accessor.get("byteOffset", 0)
        nodes = np.frombuffer(
            buffers[view["buffer"]], _INTEGER_TYPES[accessor["componentType"]], accessor["count"], start
        )
    else:
        nodes = np.arange(min(accessors[primitive["attributes"]["POSITION"]]["count"], sum(map(len, buffers))))
    steps = np.arange(len(nodes) - 2)
    is_fan = primitive["mode"] == _FAN
    corners = [0 * steps, steps + 1, steps + 2] if is_fan else [steps, steps + 1 + steps % 2, steps + 2 - steps % 2]
    primitive |= {"mode": _TRIANGLES, "indices": len(accessors)}
    accessors.append({"bufferView": len(views), "componentType": _UINT32, "count": 3 * len(steps), "type": "SCALAR"})
    views.append({"buffer": len(buffers), "byteLength": 12 * len(steps)})
    buffers.append(nodes[np.column_stack(corners)].astype("<u4").tobytes())


def _load_gltf(document: dict[str, Any], buffers: list[bytes], _: Path) -> Cells:
    from trimesh.exchange.gltf import load_gltf

    document["buffers"] = [{"uri": f"{number}.bin", "byteLength": len(data)} for number, data in enumerate(buffers)]
    files: Any = {f"{number}.bin": data for number, data in enumerate(buffers)}
    scene = load_gltf(io.BytesIO(json.dumps(document).encode()), resolver=files)
    if not all(np.any(mesh["vertices"]) for mesh in scene["geometry"].values()):
        raise InputError("trimesh could not decode its positions. Upgrade trimesh, or export it without compression")
    return _placed_meshes(scene)


def read_3mf(source: SourceFile) -> Cells:
    """The items to be built, with their components, in the file's own unit of length."""
    package = io.BytesIO()
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive, zipfile.ZipFile(package, "w") as copy:
            members = [item for item in archive.infolist() if item.filename.lower().endswith((".model", ".rels"))]
            if not any(item.filename.lower().endswith(".model") for item in members):
                raise InputError("this zip archive is no 3MF file. Unpack it, and give the mesh file in it")
            check_unpacked_size(sum(item.file_size for item in members))
            for item in members:
                # trimesh keeps only one of the items that have the same part number.
                copy.writestr(item.filename, re.sub(rb"""\spartnumber=("[^"]*"|'[^']*')""", b"", archive.read(item)))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise Garbled(f"its zip archive cannot be unpacked ({error})") from None
    packages = ("trimesh", "lxml", "networkx")
    return read_in_child(partial(_load_3mf, package), source, packages, size=package.getbuffer().nbytes)


def _load_3mf(package: io.BytesIO, _: Path) -> Cells:
    from trimesh.exchange.threemf import load_3MF

    package.seek(0)
    scene = load_3MF(package, postprocess=False)
    unit = scene["metadata"]["units"].removesuffix("s")
    return replace(_placed_meshes(scene), notes=() if unit == "millimeter" else (f"kept the file's unit, {unit}",))


def _placed_meshes(scene: dict[str, Any]) -> Cells:
    """The meshes of a scene as trimesh's loaders describe it, in the order of the file."""
    links: dict[str, list[dict[str, Any]]] = {}
    for link in scene["graph"]:
        links.setdefault(link["frame_from"], []).append(link)
    placements: dict[str, list[Array]] = {name: [] for name in scene["geometry"]}
    pending = [(scene["base_frame"], np.eye(4))]
    for frame, outer in pending:
        for link in links.pop(frame, []):
            pending.append((link["frame_to"], outer @ link["matrix"]))
            if "geometry" in link:
                placements[link["geometry"]].append(pending[-1][1])
    parts = []
    for name, mesh in scene["geometry"].items():
        for matrix in placements[name]:
            points = np.asarray(mesh["vertices"], float) @ matrix[:3, :3].T + matrix[:3, 3]
            corners = [0, 2, 1] if np.linalg.det(matrix) < 0 else [0, 1, 2]  # a mirror turns the faces over
            parts.append(Cells.of_rows(points, Kind.TRIANGLE, np.asarray(mesh["faces"])[:, corners]))
    return Cells.joined(parts)
