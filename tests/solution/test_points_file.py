import contextlib

import numpy as np
import pytest

import aonn
from aonn.tables.blocks import read_blocks
from aonn.tables.columns import Columns

CLEAN = "x1,x2,mu\n0.5,0.25,3\n1.125,-1e-3,4.5\n"
ROWS = CLEAN.partition("\n")[2]
SPACED = ROWS.replace(",", " ")
EXPECTED = {"x1": [0.5, 1.125], "x2": [0.25, -0.001], "mu": [3, 4.5]}


def read_points(path, coordinates, parameters):
    """As `aonn eval` reads them."""
    blocks = list(read_blocks(path, Columns(coordinates, optional=parameters)))
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def read(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return {
        name: column.tolist() for name, column in read_points(path, ["x1", "x2"], ["mu"]).items()
    }


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        ("Température\n" + CLEAN).encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "  "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.upper(),
        "# " + CLEAN + "# the end\n",
        "sep=,\nPoints, from Monday; run 2\n\n" + CLEAN,
        ',note,MU,x2,x1\n0,"a, b",3,0.25,0.5\n1,,4.5,-1e-3,1.125\n',
        '"x1","x2","mu"\n"0,5","0,25","3"\n"1,125","-0,001","4,5"\n',
        ROWS,
        "My points\n" + ROWS,
        ROWS.replace(",", ";").replace(".", ","),
        ROWS.replace(",", ", "),
        "# x1 x2 mu\n" + SPACED,
        "# x1,x2,mu\n" + SPACED,
        "# x1 x2 mu\n" + ROWS,
        "#x1\tx2\tmu\n" + SPACED,
        "% Model: plate\n% Nodes: 2\n% x (m)   y (m)   mu (W / m)\n" + SPACED,
        "# x and y are in metres\n" + SPACED,
        "# x, y, mu\n" + CLEAN,
        "Values of x and y\n" + CLEAN,
        'The "5 in plate\n' + CLEAN,
        "x,y,mu\n" + ROWS,
        "X [m],Y [m],mu(K)\n" + ROWS,
        "x_1 / m,x_2 / m,mu\n" + ROWS,
        "y,x,mu\n0.25,0.5,3\n-1D-3,1.125,4.5\n",
        "x1,x2,mu,x,y\n" + ROWS.replace("\n", ",7,8\n"),
        '"mu","Points:0","Points:1","Points:2"\n3,0.5,0.25,0\n4.5,1.125,-1e-3,0\n',
        "label,x1,x2,mu\n# 1,0.5,0.25,3\n# a remark\n# 2,1.125,-1e-3,4.5\n",
        'label,x1,x2,mu\n"two\nlines",0.5,0.25,3\n5" pipe,1.125,-1e-3,4.5\n',
        'x1,x2,mu,label\n0.5,0.25,3,"two\nlines"\n1.125,-1e-3,4.5,"5"" pipe"\n',
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_file_as_people_save_it_reads_like_the_clean_one(content, tmp_path):
    assert read(tmp_path / "points.csv", content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x1,x2\n", "line 1: there are no points"),
        ("x1,x2\n1,2\n\n3,oops\n", "line 4: x2 is 'oops'"),
        ("x1,x2\n#N/A,2\n", "line 2: x1 is '#N/A'"),
        ("x1,x2\n1,nan\n", "line 2: x2 is 'nan'"),
        ("x1,x2\n1\n", "line 2: 1 values for 2 columns"),
        ("x1,x2\n0,5,0,25\n", "line 2: 4 values.*decimal commas"),
        ("x1;x2\n1.234,5;2\n", "line 2: x1 is '1.234,5'.*without thousands separators"),
        ("x1,x2\nm,m\n1,2\n", "line 2: x1 is 'm'.*units"),
        ("x1,x2,X1\n1,2,3\n", "line 1: the column x1 appears twice"),
        ("b,a\n1,2\n", "line 1: expected a header.*x1, x2 and optionally mu"),
        ("1,oops\n3,4\n", "line 1: expected a header"),
        ("1,2,3,4\n", "line 1: expected a header"),
        ('x1,x2,label\n1,2,"5 in\n3,4,b\n5,6,c\n', "line 2: a quote"),
        ('x1,x2,label\n1,2,"5 in\n3,4,6 in"\n', "line 2: a quote"),
        ('x1,x2,label\n1,2,a\n3,4,"b\n', "line 3: a quote"),
        ("1,,3\n4,5,6\n", "line 1: expected a header"),
        ("1\n4,5,6\n", "line 1: expected a header"),
        ("1 \n4 5\n", "line 1: expected a header"),
        ("nan,,\n4,5,6\n", "line 1: expected a header"),
        ("1,2\n4,5,6\n", "line 2: 3 values for 2 columns"),
        ("1;2\n3,4\n", "line 2: 1 values for 2 columns"),
        ("1,2\nx1,x2\n3,4\n", "line 1: there are numbers above the header in line 2"),
        ("x1,x2\n1,2\nx2,x1\n3,4\n", "line 3: x1 is 'x2'"),
        ("# mu a b\n1 2 3\n", "line 1: expected a header"),
        ("id x1 x2 T\n1 2 3\n", "line 2: 3 values for 4 columns"),
        ("id,x1,x2\n# 1,oops,3\n", "line 2: x1 is 'oops'"),
        ("x1,x2\n1e999,2\n", "line 2: x1 is '1e999'"),
        ("x1;x2\n1,250;2\n0.5;2\n", "line 2: '1,250' seems to have a thousands separator"),
        ("Points:0,Points:1,Points:2\n1,0,2\n3,0,4\n", "line 3: Points:2 varies"),
        (b"PK\x03\x04....", "save the sheet as CSV"),
    ],
)
def test_any_other_file_gets_its_cause_and_line(content, message, tmp_path):
    with pytest.raises(aonn.AonnError, match=message):
        read(tmp_path / "points.csv", content)


def test_npy_files(tmp_path):
    path = tmp_path / "points.npy"
    np.save(path, np.array(list(EXPECTED.values())).T)
    assert read(path, path.read_bytes()) == EXPECTED
    with pytest.raises(aonn.AonnError, match="not a whole"):
        read(path, path.read_bytes()[:-8])
    np.save(path, np.zeros((2, 5)))
    with pytest.raises(aonn.AonnError, match=r"shape \(2, 5\)"):
        read(path, path.read_bytes())
    np.save(path, np.array([[{}, {}]], dtype=object))
    with pytest.raises(aonn.AonnError, match="array of numbers"):
        read(path, path.read_bytes())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "# 1,2,3\n% 4,5,6\n", "2 commented-out row.*line 4"),
        ("Run 2\n" + ROWS, "line 1 is skipped as a title"),
    ],
)
def test_a_skipped_line_that_might_be_a_row_is_reported(content, message, tmp_path):
    with pytest.warns(aonn.AonnWarning, match=message):
        assert read(tmp_path / "points.csv", content) == EXPECTED


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("header", ["", "x1,x2,mu\n"])
@pytest.mark.parametrize("separator", [",", ";", " "])
def test_no_slip_of_one_key_loses_a_row_silently(header, separator, tmp_path):
    header, rows = (text.replace(",", separator) for text in (header, ROWS + "7,8,9\n"))
    for place in range(len(rows)):
        for typed in ("", '"', "#", "%", "O", " ", ",", ";", "# "):
            content = header + rows[:place] + typed + rows[place + 1 :]
            with contextlib.suppress(aonn.AonnError, aonn.AonnWarning):
                assert len(read(tmp_path / "points.csv", content)["x1"]) == 3, content


def test_a_single_column_and_a_record_array(tmp_path):
    path = tmp_path / "points.csv"
    for content in ("0.5\n2\n", "x\n0,5\n2\n", "x,y\n0.5,7\n2,8\n"):
        path.write_text(content)
        assert read_points(path, ["x1"], [])["x1"].tolist() == [0.5, 2]
    path.write_text("nan\n2\n")
    with pytest.raises(aonn.AonnError, match="line 1"):
        read_points(path, ["x1"], [])
    path = tmp_path / "points.npy"
    np.save(path, np.rec.fromarrays(list(EXPECTED.values())[::-1], names="mu,y,x"))
    assert read(path, path.read_bytes()) == EXPECTED
