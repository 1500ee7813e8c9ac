"""Names in any script survive every command in a locale that knows only ASCII."""

import os
import subprocess
import sys

import meshio
import pytest

from aonn.reference.interpreter import status

PROBLEM = """
import aonn
line, level = aonn.Interval(0, 1), aonn.Parameter("λ", 0.5, 1)
y, u = aonn.State("θ", line), aonn.Control("φ", line)
cost = (y - level) ** 2 / 2 + u**2 / 20
problem = aonn.Problem(line, [-aonn.laplace(y) - u], cost, name="Wärme")
"""
RUNNER = "import sys, aonn.cli; sys.exit(max(aonn.cli.main(c.split()) % 3 for c in sys.argv[1:]))"
SMALL = "--preset quick --set iterations=3 --set width=6 --set points=256 --set effort=1"
ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": ""}


@pytest.mark.slow
def test_every_command_prints_and_writes_greek_names(tmp_path):
    fenics = status().found
    (tmp_path / "rod.py").write_text(PROBLEM, encoding="utf-8")
    (tmp_path / "points.csv").write_text("x1,λ\n0.5,1\n", encoding="utf-8")
    commands = [
        f"solve rod.py --out run {SMALL}",
        "eval run --points points.csv",
        "eval run --points points.csv --out points.vtu",
        "eval run --mu 1 --out grid.vtu",
        "estimate run --mu 1",
        "refine run --mu 1",
        f"reproduce --tests rod.py --methods aonn {SMALL}",
    ]
    commands += ["reference rod.py --mu 1 --out fem", "verify run --mu 1"] if fenics else []
    done = subprocess.run(
        [sys.executable, "-c", RUNNER, *commands],
        cwd=tmp_path,
        env=os.environ | ASCII,
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert "x1,λ,θ,φ,adjoint_θ\n".encode() in done.stdout
    assert rb"refined at \u03bb = 1" in done.stdout
    files = list(tmp_path.rglob("*.vtu"))
    assert len(files) == 2 + fenics
    assert all(set(meshio.read(file).point_data) == {"θ", "φ", "adjoint_θ"} for file in files)
