"""Tables and arrays of values, as people save them."""

import base64
import re

import numpy as np
import pytest
from flows import start
from hypothesis import given, settings
from hypothesis import strategies as st

import psurfns
from psurfns.mesh.data.findings import Findings
from psurfns.mesh.data.tables import read_table
from psurfns.mesh.data.wanted import Wanted

SCALAR, VECTOR = Wanted("vorticity"), Wanted("velocity", is_vector=True)
VALUES = np.array([[1.5, -0.25, 3], [0.05, 1234.5, -6], [7, 8e-5, 9.75], [-2, 0, 0.125]])


def read(text, wanted=VECTOR, names=(), findings=None):
    return read_table(text if isinstance(text, bytes) else text.encode(), names, wanted, findings or Findings())


def rows(pattern, mark="."):
    """A line for each vertex, in which {0}, {1} and {2} are its values and {n} is its number."""
    cells = [[f"{value:g}".replace(".", mark) for value in row] for row in VALUES]
    return "".join(pattern.format(*row, n=n) + "\n" for n, row in enumerate(cells, 1))


@pytest.mark.parametrize(
    "text",
    [
        rows("{0} {1} {2}"),
        rows("  {0}\t {1}  {2} # remark"),
        rows("{0},\t{1}, {2}"),
        rows("{0} {1} {2}", ","),
        rows("{0}\t{1}\t{2}", ","),
        rows("{0}|{1}|{2}").replace("-", "−").replace("1", "１"),
        rows("{0} {1} {2}").replace("e", "D"),
        rows('"{0}","{1}","{2}"', ","),
        rows(",{0},{1},{2},,"),
        "Run 5, of 2020\n\nvx,vy,vz\n" + rows("{0},{1},{2}") + ",,\nMeasured in May\n",
        "Winde;;\n;;\nu;v;w\nm/s;m/s;m/s\n" + rows("{0};{1};{2}", ",").replace("1234,5", "1.234,5"),
        "sep=;\r\n" + rows("{0};{1};{2}").replace("\n", "\r\n"),
        ("\ufeffa\tb\tc\r\n" + rows("{0}\t{1}\t{2}")).encode("utf-16-le"),
        ("Größe;b;c\r" + rows("{0};{1};{2}").replace("\n", "\r")).encode("latin-1"),
        '\ufeff"a, b","two\nlines",c\n' + rows("{0},{1},{2}").replace("1234.5", '"1,234.5"'),
        ",a,b,c\n" + rows("{n},{0},{1},{2}"),
        ",0,1,2\n" + rows("{n},{0},{1},{2}"),
        '"a" "b" "c"\n' + rows('"{n}" {0} {1} {2}'),
        "# vz vy vx\n" + rows("{2} {1} {0}"),
        "site,velocity:2,velocity:0,velocity:1,p\n" + rows("San José,{2},{0},{1},{n}"),
    ],
)
def test_a_table_of_vectors_is_read_as_it_was_saved(text):
    assert np.array_equal(read(text), VALUES)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (rows("{0}"), ()),
        (rows("{0}", ","), ()),
        ("1.5, 0.05, 7, -2\n", ()),
        ("Title\nomega\n" + rows("{0}", ","), ()),
        ("id,omega\n" + rows("{n},{0}"), ()),
        ("p;Vorticity\n" + rows("{1};{0}", ","), ()),
        ("p (Pa) T (K) q\n" + rows("{1} {0} {2}"), ("T",)),
        ("p,T [K],\n" + rows("{1},{0},"), ("T [K]",)),
    ],
)
def test_one_column_is_found(text, names):
    assert np.array_equal(read(text, SCALAR, names), VALUES[:, 0])


def test_names_choose_the_components_and_units_are_told():
    findings, text = Findings(), "lat;v (knots);b;u (knots);a\n" + rows("{n};{1};{2};{0};", ",")
    assert np.array_equal(read(text, findings=findings), VALUES[:, :2])
    assert findings.notes == ["took u and v, in knots, from the lines 2 to 5, with decimal commas"]
    assert "its units are knots" in findings.warnings[0]
    assert np.array_equal(read(text, names=("b", "v")), VALUES[:, [2, 1]])
    assert np.array_equal(read("a,b,\n" + rows("{0},{1},")), VALUES[:, :2])
    assert read("1,2\n3,4\n").tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "wanted", "names", "message"),
    [
        (rows("{0},,{2}"), VECTOR, (), "column 2 holds no numbers"),
        (rows("{0}\t\t{2}"), VECTOR, (), "column 2 holds no numbers"),
        (rows("{0};{1};"), VECTOR, (), "column 3 holds no numbers"),
        (rows(",{1},{2}"), VECTOR, (), "column 1 holds no numbers"),
        (rows("{0} {1} NA"), VECTOR, (), "column 3 holds no numbers"),
        ("x,y,z\n" + rows("{0},{1},"), VECTOR, (), "z holds no numbers"),
        ("x,y,z\n" + rows("{0},{1}"), VECTOR, (), "z holds no numbers"),
        ("u,v,w\n" + rows("{0},{1},"), VECTOR, (), "w is empty in line 2"),
        ("x,T\n" + rows("{0},"), SCALAR, (), "T holds no numbers"),
        (rows("{0},{1},{2}").replace("1234.5", ""), VECTOR, (), "column 2 is empty in line 2"),
        (rows("{0},{1},{2}").replace("1234.5", "#N/A"), VECTOR, (), '"#N/A" in line 2 is not a number'),
        (rows("{0},{1},{2}").replace("1234.5", "1,234.5"), VECTOR, (), "line 2 has 4 cells"),
        (rows("{0};{1};{2}").replace("9.75", "9,75"), VECTOR, (), '"9,75" in line 3 has another decimal mark'),
        ("1,234\t5,678\n2\t3\n", VECTOR, (), "may mark decimals or thousands"),
        ("1,5\n2,5\n", SCALAR, (), "may be one number or two"),
        ("a,b\n" + rows("{0},{1}"), SCALAR, (), "give the `name` of what is to be read. Its columns are: a, b"),
        ("a,b\n" + rows("{0},{1}"), SCALAR, ("c",), 'it has no "c"'),
        ("a,a\n" + rows("{0},{1}"), SCALAR, ("a",), 'several columns "a"'),
        (rows("{0},{1}"), SCALAR, ("a",), "it has no header"),
        ("a,b\nca. 3,1\n" + rows("{0},{1}"), VECTOR, (), '"ca. 3" in line 2 is not a number'),
        ("a\n#DIV/0!\n" + rows("{0}"), SCALAR, (), '"#DIV/0!" in line 2 is not a number'),
        ("a,b\n", SCALAR, (), "it holds no numbers"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(text, wanted, names, message):
    with pytest.raises(psurfns.InputError, match=re.escape(message)):
        read(text, wanted, names)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    style=st.sampled_from(["{:.3e}", "{:.4f}", '"{:.2f}"', "{:g}"]),
    separator=st.sampled_from([",", ";", "\t", " "]),
    header=st.booleans(),
    line_end=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_a_table_cut_short_at_any_byte_is_not_taken_for_whole(seed, style, separator, header, line_end, encoding):
    """Fewer rows are refused for their count. Only numbers of no fixed format leave it at a warning."""
    random = np.random.default_rng(seed)
    values = random.normal(size=(10, 3)) * 30
    lines = [["a", "b", "c"]] * header + [[style.format(value) for value in row] for row in values]
    text = "".join(separator.join(line) + line_end for line in lines)
    content = (text.replace(".", ",") if separator == ";" else text).encode(encoding)
    whole = read(content)
    assert whole == pytest.approx(values, rel=1e-3, abs=0.01)
    for size in [*random.integers(len(content), size=10), *range(len(content) - 30, len(content))]:
        try:
            found = read(content[:size], findings=(findings := Findings()))
        except psurfns.InputError:
            continue
        is_too_short = found.ndim < 2 or len(found) < 10
        assert is_too_short or np.array_equal(found, whole) or (style == "{:g}" and findings.warnings)


def gifti(*arrays, count=None):
    """Each array is its name and its values."""
    return (
        f'<GIFTI Version="1.0" NumberOfDataArrays="{count or len(arrays)}">'
        + "".join(
            '<DataArray Intent="NIFTI_INTENT_SHAPE" DataType="NIFTI_TYPE_FLOAT32" Dimensionality="1" '
            f'Dim0="{len(values)}" Encoding="Base64Binary" Endian="LittleEndian" ArrayIndexingOrder="RowMajorOrder">'
            f"<MetaData><MD><Name>Name</Name><Value>{name}</Value></MD></MetaData>"
            f"<Data>{base64.b64encode(values.astype('<f4').tobytes()).decode()}</Data></DataArray>"
            for name, values in arrays
        )
        + "</GIFTI>"
    )


def test_tables_and_gifti_give_a_value_for_each_vertex(tmp_path):
    surface = {"shape": "sphere", "subdivisions": 2}
    x, y, z = start(surface).points.T
    (tmp_path / "a.shape.gii").write_text(gifti(("depth", x), ("thickness", y)))
    (tmp_path / "b.shape.gii").write_text(gifti(("depth", x), count=2))
    (tmp_path / "a.csv").write_text("Heights\nx;z\n" + "".join(f"0;{value:.9f}\n".replace(".", ",") for value in z))
    (tmp_path / "b.csv").write_text("z\n" + "1\n" * 41)

    def fields(**files):
        tracers = {name: {"initial": {"file": tmp_path / file}} for name, file in files.items()}
        case = {"surface": surface, "flow": {"reynolds": 1}, "time": {"end": 0}, "tracer": tracers}
        return psurfns.Simulation(case).fields()

    found = fields(thickness="a.shape.gii", z="a.csv")
    assert found["thickness"] == pytest.approx(y, abs=1e-7) and found["z"] == pytest.approx(z, abs=1e-9)
    for file, message in (("a.shape.gii", "depth, thickness"), ("b.shape.gii", "2 arrays"), ("b.csv", "41 rows")):
        with pytest.raises(psurfns.InputError, match=message):
            fields(dye=file)
