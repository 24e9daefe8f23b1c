"""fields.xdmf: the index that lets ParaView read the field files as a time series."""

from collections.abc import Mapping, Sequence
from html import escape

from psurfns.mesh.prepared import MeshFacts

_ATTRIBUTES = {"velocity": ("Vector", " 3"), "pressure": ("Scalar", ""), "vorticity": ("Scalar", "")}


def _item(dimensions: str, place: str, kind: str = "Float", precision: int = 8) -> str:
    return (
        f'<DataItem Dimensions="{dimensions}" NumberType="{kind}" Precision="{precision}" Format="HDF">'
        f"{place}</DataItem>"
    )


def index(facts: MeshFacts, drawn: int, times: Mapping[str, float], further: Mapping[str, Sequence[str]]) -> str:
    """The text for field files at `times` that hold these `further` fields, both by relative path.

    `drawn` counts the triangles to show: on a periodic square, not those that wrap round.
    """
    triangles = "drawn_triangles" if facts.period else "triangles"
    mesh = [
        f'<Topology TopologyType="Triangle" NumberOfElements="{drawn}">'
        f"{_item(f'{drawn} 3', f'mesh.h5:/{triangles}', 'Int', 4)}</Topology>",
        f'<Geometry GeometryType="XYZ">{_item(f"{facts.vertices} 3", "mesh.h5:/points")}</Geometry>',
    ]
    lines = [
        '<?xml version="1.0" encoding="utf-8"?>',
        '<Xdmf Version="3.0">',
        " <Domain>",
        '  <Grid Name="flow" GridType="Collection" CollectionType="Temporal">',
    ]
    for path, time in times.items():
        fields = _ATTRIBUTES | {escape(name): ("Scalar", "") for name in further.get(path, ())}
        attributes = [
            f'<Attribute Name="{name}" AttributeType="{kind}" Center="Node">'
            f"{_item(f'{facts.vertices}{width}', f'{path}:/{name}')}</Attribute>"
            for name, (kind, width) in fields.items()
        ]
        body = [f'<Time Value="{float(time)!r}"/>', *mesh, *attributes]
        lines += [
            '   <Grid Name="surface" GridType="Uniform">',
            *(f"    {line}" for line in body),
            "   </Grid>",
        ]
    return "\n".join([*lines, "  </Grid>", " </Domain>", "</Xdmf>", ""])
