"""The surface formats of brain imaging: GIFTI and FreeSurfer through nibabel, MNI objects, and Movie.BYU."""

import re
from pathlib import Path

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells, Kind, positions_of
from psurfns.mesh.formats.libraries import read_in_child
from psurfns.mesh.formats.scanning import Garbled, Stream, leading_columns, numbers, plain_text, whole
from psurfns.mesh.formats.source import SourceFile

_MNI_SURFACE_PROPERTIES = 5  # ambient, diffuse and specular reflectance, shininess and opacity
_FREESURFER_OLD_QUADS = b"\xff\xff\xff"  # files of values on vertices begin with the same bytes


def read_gifti(source: SourceFile) -> Cells:
    """Every pair of a point set and its triangles, in the coordinates that are stored."""
    return read_in_child(_load_gifti, source, ("nibabel",), ".gii")


def _load_gifti(path: Path) -> Cells:
    from nibabel.gifti import GiftiImage

    image = GiftiImage.from_filename(path)
    point_sets, topologies = (image.get_arrays_from_intent(f"NIFTI_INTENT_{name}") for name in ("POINTSET", "TRIANGLE"))
    if not point_sets or not topologies:
        raise InputError(
            f"this GIFTI file has no {'triangles' if point_sets else 'vertices'}. "
            "Give the surface itself, whose name usually ends in .surf.gii"
        )
    parts = [
        Cells.of(np.array(points.data, float).reshape(-1, 3), Kind.TRIANGLE, 3, np.array(triangles.data))
        for points, triangles in zip(point_sets, topologies, strict=False)
    ]
    others = [array for array in image.darrays if array not in (*point_sets, *topologies)]
    fields = {array.meta.get("Name") or str(number): np.array(array.data) for number, array in enumerate(others)}
    return Cells.joined(parts).with_fields(lambda: fields)


def read_freesurfer(source: SourceFile) -> Cells:
    """A binary surface of triangles or of quadrilaterals."""
    vertex_count, face_count = (int.from_bytes(source.head[start : start + 3], "big") for start in (3, 6))
    if source.head.startswith(_FREESURFER_OLD_QUADS):
        holds_values = source.size == 15 + 4 * int.from_bytes(source.head[3:7], "big")
        if holds_values or source.size < 9 + 6 * vertex_count + 12 * face_count:
            raise InputError("it holds FreeSurfer's values on vertices, not a surface. Give one such as lh.pial")
    return read_in_child(_load_freesurfer, source, ("nibabel",))


def _load_freesurfer(path: Path) -> Cells:
    from nibabel.freesurfer import read_geometry

    points, triangles, *_ = read_geometry(path)
    return Cells.of_rows(points, Kind.TRIANGLE, triangles)


def read_freesurfer_text(source: SourceFile) -> Cells:
    """What `mris_convert` writes as .asc: a whole surface, or a patch that keeps the numbers of its vertices."""
    heading, _, text = plain_text(source.data).lstrip().partition(b"\n")
    rows = leading_columns(re.sub(rb"(?m)^.*vno=", b"", text), 3)
    lines_each = 2 if heading.startswith(b"#!ascii version of patch ") else 1  # in a patch, the number comes first
    vertex_count, face_count = whole(rows[0, :2]) if len(rows) else (0, 0)
    if min(vertex_count, face_count) <= 0 or len(rows) <= lines_each * (vertex_count + face_count):
        raise Garbled(f"it does not have the {vertex_count} vertices and {face_count} faces that it announces")
    items = rows[lines_each::lines_each]
    points, faces = items[:vertex_count], items[vertex_count : vertex_count + face_count]
    if lines_each == 2:
        faces = positions_of(faces, np.abs(whole(rows[1::2, 0][:vertex_count])))  # the border has negative numbers
    return Cells.of_rows(points, Kind.TRIANGLE, faces)


def read_mni(source: SourceFile) -> Cells:
    """All polygon objects of an MNI .obj file, in text or binary."""
    if not source.head.startswith(b"p"):
        texts = plain_text(source.data).split(b"P")[1:]
        return Cells.joined([_mni_polygons(Stream(text)) for text in texts])
    # The file has its writer's byte order, in which the number of points is the smaller positive one.
    count = source.head[1 + 4 * _MNI_SURFACE_PROPERTIES :][:4]
    stream = Stream(source.data, 0, "<" if int.from_bytes(count, "little") < int.from_bytes(count, "big") else ">")
    parts = []
    while stream.data[stream.position : stream.position + 1] == b"p":
        stream.position += 1
        parts.append(_mni_polygons(stream))
    return Cells.joined(parts)


def _mni_polygons(stream: Stream) -> Cells:
    stream.skip(_MNI_SURFACE_PROPERTIES, 4)
    (count,) = stream.counts(1, "i4")
    if count < 0:
        raise InputError("a compressed MNI object, which lists no faces, cannot be read. Save it with its polygons")
    points = stream.take(3 * count, "f4").reshape(-1, 3)
    stream.skip(3 * count, 4)  # normals
    face_count, colouring = stream.counts(2, "i4")
    stream.skip(4 * {1: face_count, 2: count}.get(colouring, 1), 1)
    ends = whole(stream.take(face_count, "i4"))
    return Cells.of(points, Kind.POLYGON, np.diff(ends, prepend=0), stream.take(int(ends[-1:].sum()), "i4"))


def read_byu(source: SourceFile) -> Cells:
    """All parts of a Movie.BYU file, in which a negative index ends a polygon."""
    first_line, _, text = plain_text(source.data).lstrip().partition(b"\n")
    header, values = whole(numbers(first_line)), numbers(re.sub(rb"(?<=\d)-", b" -", text))  # columns may touch
    if len(header) < 4 or header.min() < 0 or len(values) < (start := 2 * header[0] + 3 * header[1]):
        raise Garbled("it has fewer vertices than it announces")
    nodes = whole(values[start:])
    ends = np.flatnonzero(nodes < 0) + 1
    if len(ends) != header[2]:
        raise Garbled(f"it announces {header[2]} polygons, but has {len(ends)}")
    return Cells.of(
        values[2 * header[0] : start].reshape(-1, 3), Kind.POLYGON, np.diff(ends, prepend=0), abs(nodes) - 1
    )
