"""Domains from mesh files, which the tests write themselves."""

import itertools
import json
import subprocess
import sys

import meshio
import numpy as np
import pytest
import sympy
from scipy.spatial import Delaunay

import aonn
from aonn import AonnError, AonnWarning, StatementError
from aonn.geometry.files.simplices import EDGES
from aonn.problem.serialise import same_signature
from aonn.symbolic.expressions import group_symbol
from tests.geometry.statements import holds, names, poisson, stored, supported

# Two unit squares side by side, as Gmsh writes them. The inlet is in a second group, by number.
TEXT = """$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
4
1 1 "inlet"
1 2 "seam"
2 1 "steel"
2 2 "air"
$EndPhysicalNames
$Entities
0 3 2 0
1 0 0 0 0 1 0 2 1 7 0
2 1 0 0 1 1 0 1 2 0
3 2 0 0 2 1 0 0 0
1 0 0 0 1 1 0 1 1 0
2 1 0 0 2 1 0 1 2 0
$EndEntities
$Nodes
1 7 1 90
2 1 0 7
1
2
3
4
5
60
90
0 0 3
1 0 3
2 0 3
0 1 3
1 1 3
2 1 3
9 9 9
$EndNodes
$Elements
5 7 1 7
1 1 1 1
1 1 4
1 2 1 1
2 2 5
1 3 1 1
3 3 60
2 1 2 2
4 1 2 5
5 1 4 5
2 2 2 2
6 2 3 60
7 2 60 5
$EndElements
"""
POINTS = np.array([(0, 0, 0), (1, 0, 0), (2, 0, 0), (0, 1, 0), (1, 1, 0), (2, 1, 0)], float)
TRIANGLES = np.array([(0, 1, 4), (0, 3, 4), (1, 2, 5), (1, 5, 4)])


@pytest.fixture
def read(tmp_path):
    def written(content, name="mesh.msh"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return aonn.read_domain(path)

    return written


@pytest.fixture
def write(tmp_path):
    def written(points, cells, name="mesh.msh", file_format="gmsh22", **data):
        options = {"binary": data.pop("binary")} if "binary" in data else {}
        points = np.pad(np.array(points, float), [(0, 0), (0, 3 - len(points[0]))])
        meshio.Mesh(points, cells, **data).write(tmp_path / name, file_format, **options)
        return tmp_path / name

    return written


def with_middles(points, cells):
    edges = np.sort(cells[:, EDGES[points.shape[1]]], axis=2)
    distinct, which = np.unique(edges.reshape(-1, 2), axis=0, return_inverse=True)
    middles = len(points) + which.reshape(len(cells), -1)
    return np.vstack([points, points[distinct].mean(1)]), np.hstack([cells, middles])


def test_groups_sides_and_cells_are_read(read):
    domain = read(TEXT)
    assert (domain.kind, domain.dimension, domain.symbolic) == ("mesh", 2, False)
    assert domain.region_groups == ("steel", "air") and len(domain.points) == 6
    assert domain.cell_groups.tolist() == [[True, True, False, False], [False, False, True, True]]
    assert (np.linalg.det(np.diff(domain.points[domain.cells], axis=1)) > 0).all()
    assert domain["inlet"] == domain[7] == domain["7"] == domain.left == domain.face_at((-1, 0.5))
    (inlet,) = (k for k, face in enumerate(domain.faces) if "'inlet'" in face.name)
    assert domain.points[domain.facets[domain.facet_faces == inlet]].tolist() == [[[0, 1], [0, 0]]]
    assert names(domain, domain.top) == ["the unnamed boundary on the side top"]
    assert domain["air"].condition == (group_symbol(1) > 0)


def test_two_materials_are_stated_and_stored(read):
    domain = read(TEXT)
    k = sympy.Piecewise((50, domain["steel"]), (1, True))
    y, u = aonn.State("y", domain, boundary={domain["inlet"]: 0}), aonn.Control("u", domain["air"])
    walls = aonn.on(domain.boundary - domain["inlet"], k * aonn.dn(y))
    cost = aonn.on(domain["steel"], (y - 1) ** 2) + aonn.on(domain["air"], u**2)
    problem = aonn.Problem(domain, [-aonn.div(k * aonn.grad(y)) - u, walls], cost)
    assert all(entry.has(group_symbol(0)) for entry in problem.fluxes[0])
    copied = stored(problem)
    assert copied.to_dict() == problem.to_dict() and copied.domain.key == domain.key
    assert same_signature(copied.signature(), problem.signature())
    assert not copied.features.in_space(np.zeros(0)).narrow
    points = [(0.5, 0.5), (1, 0.5), (2.00001, 1), (2.001, 0.5)]
    assert holds(copied, points) == [True, True, True, False]
    assert supported(copied, points) == [False, True, True, False]
    others = poisson(domain, control=domain.where(~domain["air"]))
    assert supported(others, [(0.5, 0), (1, 0.5), (1.5, 0.5), (1.5, 0)]) == [
        True,
        True,
        False,
        False,
    ]
    moved = poisson(read(TEXT.replace("1 1 3\n", "1.0001 1 3\n")))
    assert not same_signature(moved.signature(), poisson(domain).signature())


def test_faults_of_a_statement_on_groups_are_named(read):
    domain = read(TEXT)
    y, u = aonn.State("y", domain), aonn.Control("u", domain)
    k = sympy.Piecewise((50, domain["steel"]), (1, True))
    faults = {
        "no group 'Inlet'; it has 'inlet', '7' on the boundary, and 'steel', 'air' as": lambda: (
            domain["Inlet"]
        ),
        "'seam' lies inside the domain": lambda: domain["seam"],
        r"alpha > 0 \(at x1 = 1": lambda: poisson(domain, price=k - 1),
        "equation 1 is not finite": lambda: poisson(domain, source=sympy.log(k - 2)),
        "no boundary condition on the unnamed boundary": lambda: poisson(domain, fixed=domain[7]),
        "the part .* is empty": lambda: poisson(domain, free=domain[7].where(domain["air"])),
        "the region .* is empty": lambda: poisson(
            domain, control=domain["air"].where(domain["steel"])
        ),
        "must fill the domain once, but 0 hold": lambda: aonn.Problem(
            domain, [aonn.on(domain["air"], aonn.laplace(y) + u)], y**2 + u**2
        ),
        "a coefficient of a second derivative jumps": lambda: aonn.Problem(
            domain, [k * aonn.laplace(y) + u], y**2 + u**2
        ),
        "another domain's file": lambda: poisson(aonn.Disc((0, 0), 1), price=k),
        "cannot be combined": lambda: aonn.Disc((0, 0), 1) | domain,
        "or extruded": lambda: aonn.Extrusion(domain, 0, 1),
    }
    for words, fault in faults.items():
        with pytest.raises(StatementError, match=words):
            fault()


def test_a_stored_domain_needs_no_reader(read, tmp_path):
    (tmp_path / "statement.json").write_text(json.dumps(poisson(read(TEXT)).to_dict()))
    script = (
        "import json, sys; sys.modules.update(meshio=None, netgen=None, ngsolve=None); import aonn;"
        "print(aonn.Problem.from_dict(json.load(open(sys.argv[1]))).domain.region_groups)"
    )
    command = [sys.executable, "-c", script, tmp_path / "statement.json"]
    assert "('steel', 'air')" in subprocess.check_output(command, text=True)


SPELLINGS = {
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "latin": lambda text: text.encode("cp1252"),
    "wide": lambda text: text.encode("utf-16"),
    "padded": lambda text: f"\n$Comments\n$\n$EndComments\n{text}".replace("\n", " \n\n").encode(),
    "unended": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_odd_names_and_spellings_are_read(read, spelling):
    name = 'Kühler\'s \\ "1"'
    domain = read(SPELLINGS[spelling](TEXT.replace("steel", name)), "Maß 1.MSH")
    assert domain.region_groups == (name, "air") and len(domain.cells) == 4


@pytest.mark.parametrize(
    ("name", "file_format", "options"),
    [
        ("a.msh", "gmsh22", {"binary": False}),
        ("a.msh", "gmsh22", {"binary": True}),
        ("a.vtu", "vtu", {}),
    ],
)
def test_numbered_and_overlapping_groups(write, name, file_format, options):
    cells = [("line", [(0, 3), (0, 1), (1, 4)]), ("triangle", TRIANGLES[[0, 1, 2, 3, 0]])]
    tags = {"gmsh:physical": [np.array([1, 5, 5]), np.array([1, 1, 2, 2, 3])]}
    domain = aonn.read_domain(write(POINTS, cells, name, file_format, cell_data=tags, **options))
    assert domain.region_groups == ("region 1", "2", "3") and domain["boundary 1"] == domain.left
    assert domain.cell_groups.sum(0).tolist() == [2, 1, 1, 1]
    with pytest.raises(StatementError, match="both a piece of the boundary and a region"):
        domain[1]
    with pytest.warns(AonnWarning, match="only in part on the boundary"):
        assert names(domain, domain[5]) == ["the group '5' on the side bottom"]


def test_named_sets_of_another_format(write):
    sets = {"steel": [np.array([0, 1])], "air": [np.array([2, 3])]}
    domain = aonn.read_domain(
        write(POINTS, [("triangle", TRIANGLES)], "a.inp", None, cell_sets=sets)
    )
    assert domain.region_groups == ("steel", "air")


@pytest.mark.parametrize(("dimension", "binary"), [(2, False), (3, False), (3, True)])
def test_curved_cells_keep_their_mid_nodes(write, dimension, binary):
    """The nodes of a cube are pushed onto the unit ball."""
    cube = np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=dimension)))
    centre = np.flatnonzero(~cube.any(1))[0]
    rim = np.delete(np.arange(len(cube)), centre)
    points = cube / np.maximum(np.linalg.norm(cube, axis=1, keepdims=True), 1)
    cells = np.insert(rim[Delaunay(points[rim]).convex_hull], 0, centre, axis=1)
    points, cells = with_middles(points, cells)
    radii = np.linalg.norm(points, axis=1, keepdims=True)
    points = np.where(radii > 0.6, points / np.maximum(radii, 0.6), points)
    kind = {2: "triangle6", 3: "tetra10"}[dimension]
    domain = aonn.read_domain(write(points, [(kind, cells)], file_format="gmsh", binary=binary))
    assert (domain.order, domain.vertex_count, len(domain.points)) == (2, len(cube), len(points))
    middles = domain.points[domain.cells[:, EDGES[dimension]]].mean(2)
    assert np.abs(domain.points[domain.cells[:, dimension + 1 :]] - middles).max() < 0.15
    directions = np.random.default_rng(0).normal(size=(500, dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    problem = stored(poisson(domain))
    assert all(holds(problem, 0.985 * directions)) and not any(holds(problem, 1.01 * directions))


def moved(row, to, points=POINTS):
    changed = points.copy()
    changed[row, : len(to)] = to
    return changed


CURVED = with_middles(POINTS[:, :2], TRIANGLES)
BAD_MESHES = {
    "1 of the kind quad; mesh it with triangles only": (
        POINTS,
        [("triangle", TRIANGLES[:2]), ("quad", [(1, 2, 5, 4)])],
    ),
    "all the order 2": (CURVED[0], [("triangle", TRIANGLES[:2]), ("triangle6", CURVED[1][2:])]),
    "holds no triangles or tetrahedra": (POINTS, [("line", [(0, 1)])]),
    "a surface in space": (moved(5, (2, 1, 0.1)), [("triangle", TRIANGLES)]),
    r"degenerate cell, of no area, near \(1, 0\)": (POINTS, [("triangle", [(0, 1, 4), (0, 1, 2)])]),
    "of no volume": (POINTS, [("tetra", [(0, 1, 3, 4)])]),
    "is not finite": (moved(0, (np.nan, 0)), [("triangle", TRIANGLES)]),
    "inverted or overlap near": (moved(3, (0.8, 0.2)), [("triangle", TRIANGLES)]),
    "curved cell that is inverted": (moved(6, (0.5, 0.7), CURVED[0]), [("triangle6", CURVED[1])]),
    "touch without sharing their nodes": (
        np.vstack([POINTS, POINTS]),
        [("triangle", np.vstack([TRIANGLES[:2], TRIANGLES[2:] + 6]))],
    ),
    "cells that overlap": (
        np.vstack([POINTS, 0.1 + POINTS / 4])[:, :2],
        [("triangle", np.vstack([TRIANGLES, TRIANGLES[:1] + 6]))],
    ),
}


@pytest.mark.parametrize("words", BAD_MESHES)
def test_a_bad_mesh_is_refused(write, words):
    with pytest.raises(AonnError, match=f"mesh.msh .*{words}"):
        aonn.read_domain(write(*BAD_MESHES[words]))


BAD_FILES = {
    "is empty": " \n",
    r"\$Elements does not end": TEXT[:-16],
    r"no section \$Elements": TEXT.partition("$Elements")[0],
    "holds more than its counts say": TEXT.replace("5 7 1 7", "4 7 1 7"),
    "holds less than its counts say": TEXT.replace("2 1 0 7", "2 1 0 7000000000000"),
    "is no number": TEXT.replace("9 9 9", "9,5 9 9"),
    "the node 61, which it does not list": TEXT.replace("7 2 60 5", "7 2 61 5"),
    "two nodes have the number 60": TEXT.replace("\n90\n", "\n60\n"),
    "save it in format 4.1 or 2.2": TEXT.replace("4.1 0 8", "4 0 8"),
    "Git LFS": "version https://git-lfs.github.com/spec/v1\n",
}


@pytest.mark.parametrize("words", BAD_FILES)
def test_a_bad_file_is_refused(read, words):
    with pytest.raises(AonnError, match=words):
        read(BAD_FILES[words])


def test_no_cut_or_changed_byte_gives_another_error(read, write):
    binary = write(POINTS, [("triangle", TRIANGLES)], binary=True).read_bytes()
    random, refused = np.random.default_rng(0), 0
    for data in (TEXT.encode(), binary):
        for at in random.integers(24, len(data) - 2, 60):
            with pytest.raises(AonnError):
                read(data[:at])
            try:
                read(data[:at] + bytes([random.choice(list(b"09- \xff"))]) + data[at + 1 :])
            except AonnError:
                refused += 1
    assert refused > 60


def test_a_foreign_reader_neither_prints_nor_exits_nor_hangs(read, capfd, monkeypatch):
    with pytest.raises(AonnError, match="is damaged, cut short"):
        read("<VTKFile", "a.vtu")
    with pytest.raises(AonnError, match="in no format that aonn knows"):
        read("x,y\n1,2\n", "a.csv")
    monkeypatch.setattr(aonn.limits, "READING_SECONDS", 1e-3)
    with pytest.raises(AonnError, match="was not read within"):
        read("<VTKFile", "a.vtu")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("limit", "words"),
    [("CELLS", "has 4 cells; coarsen"), ("MESH_BYTES", "the limit is"), ("GROUPS", "has 5 groups")],
)
def test_limits(read, monkeypatch, limit, words):
    monkeypatch.setattr(aonn.limits, limit, 3)
    with pytest.raises(AonnError, match=words):
        read(TEXT)


def test_what_is_no_file_is_refused(tmp_path):
    cases = {tmp_path / "no.msh": "does not exist", tmp_path: "is not a file", 3: "takes the path"}
    for path, words in cases.items():
        with pytest.raises(AonnError, match=words):
            aonn.read_domain(path)
