"""Wavefront OBJ."""

import re
from collections import Counter

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.cells import Cells, Kind
from psurfns.mesh.formats.faces import POINT_OR_LINE
from psurfns.mesh.formats.scanning import Garbled, plain_text, quoted, table, whole
from psurfns.mesh.formats.source import SourceFile
from psurfns.support.text import counted

# Statements that are read, or that change nothing in the shape.
_UNDERSTOOD = rb"v[tnp]?|fo?|[gos]|mg|usemtl|mtllib|usemap|maplib|bevel|[cd]_interp|lod|(?:shadow|trace)_obj|[cs]tech"
_UNREAD = {b"surf": "free-form surfaces", b"call": "files that it calls"}


def read(source: SourceFile) -> Cells:
    """The vertices (`v`) and faces (`f`) of all objects and groups."""
    text = re.sub(rb"#.*", b"", b"\n" + plain_text(source.data))
    # A backslash continues a line, unless it merely ends the name of a folder.
    text = re.sub(rb"\\[ \t]*\n(?![ \t]*[A-Za-z])", b" ", text)
    vertex_lines = re.findall(rb"\n[ \t]*v[ \t](.*)", text)
    face_lines = re.findall(rb"\n[ \t]*fo?[ \t](.*)", text)
    others = Counter(re.findall(rb"\n(?![vf] )[ \t]*+(?!(?:%b)(?!\S))(\S+)" % _UNDERSTOOD, text))
    if not vertex_lines:
        raise Garbled("it has no vertex (`v x y z`), as an OBJ file must")
    for word in _UNREAD.keys() & others:
        raise InputError(f"{_UNREAD[word]} (`{word.decode()}`) cannot be read. Export it as polygons, in one file")
    if not face_lines:
        raise InputError("the file has no faces (`f` lines): it is truncated, or holds only points or curves")

    # A weight or a colour may follow the coordinates.
    values, starts, widths = table(b"\n".join(vertex_lines))
    if len(widths) < len(vertex_lines) or widths.min() < 3:
        raise Garbled("a vertex has fewer than three coordinates")
    points = values[starts[:, None] + np.arange(3)]

    values, _, sizes = table(re.sub(rb"/[-/\d]*", b"", b"\n".join(face_lines)))
    if len(sizes) < len(face_lines):
        raise Garbled("a face has no vertices")
    given = whole(values)
    indices = given - 1
    if (given < 0).any():
        # A negative index counts back from the last vertex before its face.
        is_vertex = np.array(re.findall(rb"\n[ \t]*(v|fo?)[ \t]", text)) == b"v"
        indices = np.where(given < 0, given + np.repeat(np.cumsum(is_vertex)[~is_vertex], sizes), indices)
    if len(outside := given[(indices < 0) | (indices >= len(points))]):
        raise Garbled(f"a face refers to vertex {outside[0]}, but they run from 1 to {len(points)}")
    strays = others.pop(b"l", 0) + others.pop(b"p", 0)
    example = quoted(next(iter(others), b""))
    return (
        Cells.of(points, Kind.POLYGON, sizes, indices)
        .noting(strays, f"ignored {counted(strays, POINT_OR_LINE)}")
        .noting(others, f"ignored {counted(others.total(), 'line')} that no polygon needs, such as {example}")
    )
