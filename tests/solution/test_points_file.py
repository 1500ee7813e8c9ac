import numpy as np
import pytest

import aonn
from aonn.solution.points_file import read_points

CLEAN = "x1,x2,mu\n0.5,0.25,3\n1.125,-1e-3,4.5\n"
EXPECTED = {"x1": [0.5, 1.125], "x2": [0.25, -0.001], "mu": [3, 4.5]}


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
        CLEAN.partition("\n")[2],
        "My points\n" + CLEAN.partition("\n")[2],
        CLEAN.partition("\n")[2].replace(",", ";").replace(".", ","),
        CLEAN.partition("\n")[2].replace(",", ", "),
    ],
)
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
        ("x1;x2\n1.234,5;2\n", "line 2: x1 is '1.234,5'"),
        ("x1,x2,X1\n1,2,3\n", "line 1: the column x1 appears twice"),
        ("y,x\n1,2\n", "line 1: expected a header.*x1, x2 and optionally mu"),
        ("1,oops\n3,4\n", "line 1: expected a header"),
        ("1,2,3,4\n", "line 1: expected a header"),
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
