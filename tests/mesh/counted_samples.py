"""One closed surface saved in every format, with its counts marked so that a test can change them.

The surface has 14 vertices, and its last face ends with an index of two digits, which a cut can shorten.
"""

import base64
import gzip
import io
import json
import zipfile
import zlib
from dataclasses import dataclass

import numpy as np
from mesh_samples import counted, packed, rows
from polyhedra import ball

POINTS, FACES = ball(14)
POINTS = POINTS.round(2)
FACES = np.array([np.roll(face, 2 - face.argmax()) for face in FACES[np.argsort(FACES.max(axis=1), kind="stable")]])
V, F = len(POINTS), len(FACES)
HUB, SOLIDS = np.r_[POINTS, [POINTS.mean(axis=0).round(2)]], np.c_[FACES, [V] * F]


@dataclass(frozen=True)
class Count:
    """A count in a file: decimal text, hexadecimal text for "x", or else a binary number of this type."""

    value: int
    spelling: str = "d"

    def spelled(self, value):
        return format(value, self.spelling).encode() if self.spelling in "dx" else packed(value, self.spelling)


def content(pieces, changed=None, value=None):
    """The bytes of a file's text, bytes and counts. The count at the position `changed` has another `value`."""
    return b"".join(
        piece.spelled(value if position == changed else piece.value)
        if isinstance(piece, Count)
        else piece.encode()
        if isinstance(piece, str)
        else piece
        for position, piece in enumerate(pieces)
    )


def numbered(table, first=1, before="", after=""):
    return rows(([number, *row] for number, row in enumerate(np.array(table).tolist(), first)), before, after)


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return data.getvalue()


def mesh_3mf(points, faces):
    vertices = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in points)
    triangles = "".join(f'<triangle v1="{a}" v2="{b}" v3="{c}"/>' for a, b, c in faces)
    return f"<mesh><vertices>{vertices}</vertices><triangles>{triangles}</triangles></mesh>"


def model_3mf(objects, build=""):
    """`objects` gives the content of each by its id."""
    resources = "".join(f'<object id="{number}">{inner}</object>' for number, inner in objects.items())
    return (
        '<model xmlns="http://schemas.microsoft.com/3dmanufacturing/core/2015/02" '
        'xmlns:p="http://schemas.microsoft.com/3dmanufacturing/production/2015/06">'
        f"<resources>{resources}</resources><build>{build}</build></model>"
    )


def _ply(encoding, body):
    properties = "".join(f"property double {axis}\n" for axis in "xyz")
    return [
        f"ply\nformat {encoding} 1.0\nelement vertex ", Count(V), f"\n{properties}element face ", Count(F),
        "\nproperty list int int vertex_indices\nend_header\n", *body,
    ]  # fmt: skip


def _gmsh(version, nodes, elements):
    header = f"$MeshFormat\n{version} 8\n".encode() + (packed(1, "<i4") + b"\n") * version.endswith(" 1")
    return [header, "$EndMeshFormat\n$Nodes\n", *nodes, "$EndNodes\n$Elements\n", *elements, "$EndElements\n"]


def _gifti_array(intent, number_type, count, encoding, data):
    return [
        f'<DataArray Intent="NIFTI_INTENT_{intent}" DataType="NIFTI_TYPE_{number_type}" Encoding="{encoding}" ',
        'Endian="LittleEndian" Dimensionality="2" Dim0="', Count(count), '" Dim1="', Count(3), '"><Data>', data,
        "</Data></DataArray>",
    ]  # fmt: skip


def _vtk_array(name, values):
    return f'<DataArray Name="{name}" type="Int32" format="ascii">{packed(values, "i4").decode()}</DataArray>'


def _gltf():
    data = packed(POINTS, "<f4") + packed(FACES, "<u2")
    views = [{"buffer": 0, "byteLength": 12 * V}, {"buffer": 0, "byteOffset": 12 * V, "byteLength": 6 * F}]
    return [
        '{"asset": {"version": "2.0"}, "accessors": [{"bufferView": 0, "componentType": 5126, "type": "VEC3", ',
        '"count": ', Count(V), '}, {"bufferView": 1, "componentType": 5123, "type": "SCALAR", ',
        f'"count": {3 * F}}}], "bufferViews": {json.dumps(views)}, ',
        '"meshes": [{"primitives": [{"attributes": {"POSITION": 0}, "indices": 1}]}], "buffers": [{"byteLength": ',
        Count(len(data)), ', "uri": "data:;base64,', base64.b64encode(data), '"}]}',
    ]  # fmt: skip


def _fluent(nodes, faces, prefix="", end=""):
    return [
        '(0 "a mesh")\n(2 3)\n(10 (0 1 ', Count(V, "x"), " 0 3))\n(13 (0 1 ", Count(F, "x"), " 0))\n(12 (0 1 ",
        Count(1, "x"), f" 0))\n({prefix}10 (1 1 ", Count(V, "x"), " 1 3)(", nodes, f"){end})\n({prefix}13 (2 1 ",
        Count(F, "x"), " 3 ", Count(3, "x"), ")(", faces, f"){end})\n(12 (3 1 1 1 7))\n(45 (2 wall skin)())\n",
    ]  # fmt: skip


_WITH_CELLS = np.c_[FACES + 1, [[1, 0]] * F]
_MEDIT_VERTICES = b"".join(packed(point, "<f8") + packed(0, "<i4") for point in POINTS)
_FACETS = b"".join(packed([[0, 0, 1], *corners], "<f4") + b"\0\0" for corners in POINTS[FACES])
_RINGS = (", ".join(rows(POINTS[[*face, face[0]]]).decode().splitlines()) for face in FACES)
_ZIPPED_POINTS = base64.b64encode(zlib.compress(packed(POINTS, "<f4")))
_ENDS = range(3, 3 * F + 1, 3)

# The pieces of each file. Those of these formats tell where they end.
COUNTED = {
    "a.off": ["OFF\n", Count(V), " ", Count(F), " ", Count(0), "\n", rows(POINTS), Count(3), rows(counted(FACES))[1:]],
    "binary.off": [
        "OFF BINARY\n", Count(V, ">i4"), Count(F, ">i4"), Count(0, ">i4"), packed(POINTS, ">f4"),
        packed(np.c_[counted(FACES), [0] * F], ">i4"),
    ],
    "a.ply": _ply("ascii", [rows(POINTS), Count(3), rows(counted(FACES))[1:]]),
    "binary.ply": _ply("binary_big_endian", [packed(POINTS, ">f8"), packed(counted(FACES), ">i4")]),
    "a.stl": [
        "solid a\n",
        *(b"facet normal 0 0 0\nouter loop\n%bendloop\nendfacet\n" % rows(each, "vertex ") for each in POINTS[FACES]),
        "endsolid a\n",
    ],
    "binary.stl": [bytes(80), Count(F, "<u4"), _FACETS],
    "2.msh": _gmsh(
        "2.2 0", [Count(V), "\n", numbered(POINTS)], [Count(F), "\n", numbered(np.c_[[[2, 0]] * F, FACES + 1])]
    ),
    "binary2.msh": _gmsh(
        "2.2 1",
        [Count(V), "\n", *(packed(tag, "<i4") + packed(point, "<f8") for tag, point in enumerate(POINTS, 1)), "\n"],
        [Count(F), "\n", packed(2, "<i4"), Count(F, "<i4"), Count(0, "<i4"),
         packed(np.c_[range(F), FACES + 1], "<i4"), "\n"],
    ),
    "4.msh": _gmsh(
        "4.1 0",
        [Count(1), " ", Count(V), f" 1 {V}\n2 1 0 ", Count(V), "\n", rows([range(1, V + 1)]), rows(POINTS)],
        [Count(1), " ", Count(F), f" 1 {F}\n2 1 2 ", Count(F), "\n", numbered(FACES + 1)],
    ),
    "a.vtk": [
        "# vtk DataFile Version 3.0\na\nASCII\nDATASET POLYDATA\nPOINTS ", Count(V), " double\n", rows(POINTS),
        "POLYGONS ", Count(F), " ", Count(4 * F), "\n", rows(counted(FACES)),
    ],
    "binary.vtk": [
        "# vtk DataFile Version 3.0\na\nBINARY\nDATASET UNSTRUCTURED_GRID\nPOINTS ", Count(V), " float\n",
        packed(POINTS, ">f4"), "\nCELLS ", Count(F), " ", Count(4 * F), "\n", packed(counted(FACES), ">i4"),
        "\nCELL_TYPES ", Count(F), "\n", packed([5] * F, ">i4"), "\n",
    ],
    "a.vtp": [
        '<VTKFile type="PolyData"><PolyData><Piece NumberOfPoints="', Count(V), '" NumberOfPolys="', Count(F),
        '"><Points><DataArray type="Float64" NumberOfComponents="', Count(3), '" format="appended" offset="0"/>',
        f"</Points><Polys>{_vtk_array('connectivity', FACES)}{_vtk_array('offsets', _ENDS)}</Polys></Piece></PolyData>",
        '<AppendedData encoding="raw">_', Count(24 * V, "<u4"), packed(POINTS, "<f8"), "</AppendedData></VTKFile>",
    ],
    "a.xdmf": [
        '<Xdmf><Domain><Grid><Topology TopologyType="Triangle" NumberOfElements="', Count(F),
        '"><DataItem Dimensions="', Count(F), " ", Count(3), '">', rows(FACES),
        '</DataItem></Topology><Geometry><DataItem Dimensions="', Count(V), " ", Count(3), '">', rows(POINTS),
        "</DataItem></Geometry></Grid></Domain></Xdmf>",
    ],
    "a.gltf": _gltf(),
    "a.3mf": [zipped({"3D/3dmodel.model": model_3mf({1: mesh_3mf(POINTS, FACES)}, '<item objectid="1"/>')})],
    "a.gii": [
        '<GIFTI NumberOfDataArrays="', Count(2), '">',
        *_gifti_array("POINTSET", "FLOAT32", V, "GZipBase64Binary", _ZIPPED_POINTS),
        *_gifti_array("TRIANGLE", "INT32", F, "ASCII", rows(FACES)), "</GIFTI>",
    ],
    "lh.pial": [
        b"\xff\xff\xfecreated by\n\n", Count(V, ">i4"), Count(F, ">i4"), packed(POINTS, ">f4"), packed(FACES, ">i4"),
        packed([2, 0, 20], ">i4"), "valid = 1  # volume info valid\n",
    ],
    "lh.asc": ["#!ascii version of lh\n", Count(V), " ", Count(F), "\n", rows([*POINTS, *FACES], after=" 0")],
    "mni.obj": [
        "P 0.3 0.3 0.4 10 1 ", Count(V), "\n", rows(POINTS), rows(POINTS), Count(F), "\n0 1 1 1 1\n", rows([_ENDS]),
        rows(FACES),
    ],
    "binary-mni.obj": [
        b"p", packed([0.3, 0.3, 0.4, 10, 1], "<f4"), Count(V, "<i4"), packed([POINTS, POINTS], "<f4"), Count(F, "<i4"),
        packed([0, -1, *_ENDS, *FACES.ravel()], "<i4"),
    ],
    "a.byu": [
        Count(1), " ", Count(V), " ", Count(F), " ", Count(3 * F), f"\n1 {F}\n", rows(POINTS),
        rows((FACES + 1) * [1, 1, -1]),
    ],
    "a.tab": [Count(V), " ", Count(F), "\n", numbered(POINTS), numbered(FACES + 1)],
    "a.smesh": [Count(V), " ", Count(3), " 0 0\n", numbered(POINTS), Count(F), " 0\n", rows(counted(FACES + 1)), "0\n"],
    "a.face": [Count(F), " 0\n", numbered(FACES + 1)],
    "a.ele": [Count(F), " ", Count(4), " ", Count(0), "\n", numbered(SOLIDS + 1)],
    "a.node": [Count(V + 1), " ", Count(3), " ", Count(0), " ", Count(0), "\n", numbered(HUB)],
    "a.dat": [
        'VARIABLES = "X" "Y" "Z"\nZONE N=', Count(V), ", E=", Count(F), ", F=FEPOINT, ET=TRIANGLE\n", rows(POINTS),
        rows(FACES + 1),
    ],
    "a.cas": _fluent(rows(POINTS), rows([[f"{number:x}" for number in row] for row in _WITH_CELLS])),
    "binary.cas": _fluent(packed(POINTS, "<f8"), packed(_WITH_CELLS, "<i4"), "30", "End of Binary Section"),
    "a.su2": [
        "NDIME= ", Count(3), "\nNELEM= ", Count(F), "\n", rows(SOLIDS, "10 "), "NPOIN= ", Count(V + 1), "\n",
        rows([*point, number] for number, point in enumerate(HUB)), "NMARK= ", Count(1),
        "\nMARKER_TAG= lid\nMARKER_ELEMS= ", Count(2), "\n", rows(FACES[:2], "5 "),
    ],
    "a.mesh": [
        "MeshVersionFormatted 2\nDimension ", Count(3), "\nVertices\n", Count(V), "\n", rows(POINTS, after=" 0"),
        "Triangles\n", Count(F - 4), "\n", rows(FACES[4:] + 1, after=" 1"), "TrianglesP2\n", Count(4), "\n",
        rows(np.c_[FACES, FACES][:4] + 1, after=" 1"), "End\n",
    ],
    "a.meshb": [
        packed([1, 2, 3, 20], "<i4"), Count(3, "<i4"), packed([4, 32 + 28 * V], "<i4"), Count(V, "<i4"),
        _MEDIT_VERTICES, packed([6, 44 + 28 * V + 16 * F], "<i4"), Count(F, "<i4"),
        packed(np.c_[FACES + 1, [0] * F], "<i4"), packed([54, 0], "<i4"),
    ],
    "parts.inp": [
        "*Part, name=a\n*Node\n", numbered(POINTS).replace(b" ", b","), "*Element, type=S3\n",
        numbered(FACES + 1).replace(b" ", b","), "*End Part\n",
    ],
    "a.mdpa": [
        "Begin Nodes\n", numbered(POINTS), "End Nodes\nBegin Elements Element3D", Count(3), "N\n",
        numbered(np.c_[[0] * F, FACES + 1]), "End Elements\n",
    ],
    "a.dato": ["$ENTER COMPONENT\n$COOR\n", numbered(POINTS), "$ELEMENT TYPE=TRIMS3\n", numbered(FACES + 1), "$FIN\n"],
    "a.wkt": ["TIN Z (" + ", ".join(f"(({ring}))" for ring in _RINGS) + ")\n"],
    "a.ugrid": [Count(V), " ", Count(F), " ", Count(0), " 0 0 0 0\n", rows(POINTS), rows(FACES + 1), "1\n" * F],
    "a.avs": [
        Count(V), " ", Count(F), " 0 0 0\n", numbered(POINTS), numbered([[0, "tri", *face] for face in FACES + 1]),
    ],
    "a.xml": [
        '<dolfin><mesh celltype="triangle" dim="3"><vertices size="', Count(V), '">',
        *(f'<vertex index="{k}" x="{x}" y="{y}" z="{z}"/>' for k, (x, y, z) in enumerate(POINTS)),
        '</vertices><cells size="', Count(F), '">',
        *(f'<triangle index="{k}" v0="{a}" v1="{b}" v2="{c}"/>' for k, (a, b, c) in enumerate(FACES)),
        "</cells></mesh></dolfin>",
    ],
    "a.vol": [
        "mesh3d\ndimension\n3\nsurfaceelements\n", Count(F), "\n", rows(counted(FACES + 1), "1 1 0 0 "), "points\n",
        Count(V), "\n", rows(POINTS), "endmesh\n",
    ],
}  # fmt: skip
COUNTED["a.off.gz"] = [gzip.compress(content(COUNTED["a.off"]))]
# These declare no count and need no last line, so a file that is cut between two faces is a valid one.
UNCOUNTED = {
    "a.obj": [rows(POINTS, "v "), rows(FACES + 1, "f ")],
    "flat.inp": ["*Node\n", *COUNTED["parts.inp"][1:-1]],
    "a.bdf": [
        *(f"GRID,{number},,{x},{y},{z}\n" for number, (x, y, z) in enumerate(POINTS, 1)),
        *(f"CTRIA3,{number},1,{a},{b},{c}\n" for number, (a, b, c) in enumerate(FACES + 1, 1)),
    ],
    "listed.tab": [rows(POINTS, "v "), rows(FACES + 1, "f ")],
}
