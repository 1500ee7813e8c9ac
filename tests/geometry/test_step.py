"""Domains from STEP files, which the tests write with NGSolve's CAD kernel."""

import sys

import numpy as np
import pytest

import aonn
from aonn import AonnError
from aonn.problem.serialise import same_signature
from tests.geometry.statements import holds, names, poisson, stored, supported

occ = pytest.importorskip("netgen.occ")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """A drilled plate of steel, with a smaller block of no name against it."""
    plate = occ.Box((0, 0, 0), (10, 10, 5)) - occ.Cylinder((5, 5, -1), occ.Z, r=2, h=7)
    plate.solids[0].name, plate.faces.Min(occ.X).name = "stéel", "inlet"
    path = tmp_path_factory.mktemp("step") / "part.STP"
    occ.Compound([plate, occ.Box((10, 0, 0), (14, 6, 5))]).WriteStep(str(path))
    return path


@pytest.fixture(scope="module")
def domain(path):
    return aonn.read_domain(path)


def test_names_sides_and_unnamed_faces(domain):
    assert (domain.kind, domain.region_groups) == ("step", ("stéel", "solid 2"))
    assert domain.box.tolist() == [[0, 0, 0], [14, 10, 5]] and len(domain.faces) == 12
    assert domain["inlet"] == domain.left and len(names(domain, domain.front)) == 2
    bore = domain.face_at((5, 6.9, 2.5))
    problem = stored(poisson(domain, fixed=domain.boundary - bore, free=bore, control=bore))
    angles = np.linspace(0, 2 * np.pi, 50)
    on_bore = np.c_[5 + 2 * np.cos(angles), 5 + 2 * np.sin(angles), angles / 2]
    assert all(supported(problem, on_bore)) and all(holds(problem, on_bore))
    assert not any(supported(problem, [(5, 7.2, 2), (0, 5, 2)]))
    points = [(10, 3, 2), (5, 6.8, 2), (12, 8, 2), (12, 3, 5.00001), (12, 3, 5.001)]
    assert holds(problem, points) == [True, False, False, True, False]


def test_a_stored_solid_is_the_same_and_goes_to_a_mesher(domain):
    problem = poisson(domain, control=domain["solid 2"])
    copied = stored(problem)
    assert same_signature(copied.signature(), problem.signature())
    assert supported(copied, [(12, 3, 2), (8, 3, 2)]) == [True, False]
    shape = copied.domain.cad_shape()
    assert {face.name for face in shape.faces} == {"inner", *map(str, range(12))}
    assert domain.faces[int(shape.faces.Min(occ.X).name)].name.endswith("('inlet')")
    assert {solid.name: round(solid.mass) for solid in shape.solids} == {"0": 437, "1": 120}


def test_metres_become_millimetres(path, tmp_path):
    (tmp_path / "a.step").write_bytes(path.read_bytes().replace(b".MILLI.,.METRE.", b"$,.METRE."))
    assert aonn.read_domain(tmp_path / "a.step").box[1] == pytest.approx([14e3, 10e3, 5e3])


def test_bad_files_are_refused_in_silence(path, tmp_path, capfd):
    data, bad = path.read_bytes(), tmp_path / "bad.step"
    occ.Rectangle(1, 1).Face().WriteStep(str(bad))
    cases = {
        "holds no solid": bad.read_bytes(),
        "is cut short": data[: len(data) // 2],
        "is no STEP file": b"solid cube\n",
        "damaged": data[: len(data) // 3] + data[len(data) // 2 :],
    }
    capfd.readouterr()
    for words, content in cases.items():
        bad.write_bytes(content)
        with pytest.raises(AonnError, match=words):
            aonn.read_domain(bad)
    assert capfd.readouterr() == ("", "")


def test_only_reading_needs_ngsolve(path, domain, monkeypatch):
    monkeypatch.setitem(sys.modules, "netgen", None)
    assert holds(stored(poisson(domain)), [(1, 1, 1)]) == [True]
    with pytest.raises(AonnError, match="needs NGSolve, which is not installed"):
        aonn.read_domain(path)
