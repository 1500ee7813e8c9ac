"""Finding FEniCS, and what the user is told when it is absent or dies."""

import os
import shutil
import subprocess
import sys

import pytest

from aonn import AonnError
from aonn.reference import interpreter
from aonn.reference.solve import solve_reference


def fake_python(path, script):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return str(path)


@pytest.fixture
def no_fenics(monkeypatch, tmp_path):
    monkeypatch.delenv("AONN_FENICS_PYTHON", raising=False)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    monkeypatch.setitem(sys.modules, "dolfin", None)


def test_without_fenics_the_advice_says_how_to_install_it(no_fenics):
    status = interpreter.status()
    assert (status.found, status.python) == (False, None)
    assert "install-fenics.sh" in status.advice
    with pytest.raises(AonnError, match=r"FEniCS was not found: .*environment\.yml"):
        solve_reference("test1")


def test_the_override_comes_before_the_installed_venv(no_fenics, monkeypatch, tmp_path):
    installed = fake_python(tmp_path / "aonn/fenics/bin/python", "")
    assert interpreter.find_python() == installed
    monkeypatch.setenv("AONN_FENICS_PYTHON", fake_python(tmp_path / "other", ""))
    assert interpreter.find_python() == str(tmp_path / "other")
    monkeypatch.setenv("AONN_FENICS_PYTHON", str(tmp_path / "absent"))
    assert "absent, which is not an executable" in interpreter.status().advice


def test_an_interpreter_without_dolfin_names_what_it_lacks(monkeypatch, tmp_path):
    bare = fake_python(tmp_path / "python", f'exec "{sys.executable}" -I -S "$@"')
    monkeypatch.setenv("AONN_FENICS_PYTHON", bare)
    status = interpreter.status()
    assert not status.found
    assert "No module named" in status.advice
    assert "install-fenics.sh" in status.advice


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo 'PETSc ERROR: no space' >&2; exit 3", r"(?s)status 3 .*PETSc ERROR: no space"),
        ("kill -KILL $$", "signal 9 .*too little memory"),
        ("mkdir jitfailure-1; echo 'error: no min' > jitfailure-1/error.log; exit 1", "no min"),
        ("exit 0", "status 0 and no result"),
    ],
)
def test_a_dead_subprocess_is_explained(monkeypatch, tmp_path, script, message):
    monkeypatch.setenv("AONN_FENICS_PYTHON", fake_python(tmp_path / "python", script))
    with pytest.raises(AonnError, match=message):
        solve_reference("test1")


@pytest.mark.fenics
def test_the_solvers_do_not_import_the_packages_installed_beside_them(monkeypatch, tmp_path):
    site = tmp_path / "site-packages"
    monkeypatch.setattr(
        interpreter, "SOLVERS", shutil.copytree(interpreter.SOLVERS, site / "reference_solvers")
    )
    (site / "numpy.py").write_text("raise SystemExit('built for another interpreter')")
    if interpreter.find_python() != sys.executable:
        monkeypatch.setenv("PYTHONPATH", str(site))
    assert "dolfin-adjoint" in interpreter.run([]).versions


def test_the_two_sides_do_not_import_each_other():
    def imported(directory):
        lines = [line for file in directory.rglob("*.py") for line in file.read_text().splitlines()]
        statements = [
            line.split() for line in lines if line.strip().startswith(("import ", "from "))
        ]
        return {words[1].partition(".")[0] for words in statements}

    solvers = imported(interpreter.SOLVERS)
    assert "dolfin" in solvers
    assert not solvers & {"aonn", "torch"}
    assert not imported(interpreter.SOLVERS.parent / "aonn") & {"dolfin", "reference_solvers"}


def test_the_install_script_says_what_to_do_on_other_systems(tmp_path):
    script = interpreter.SOLVERS.parent / "scripts" / "install-fenics.sh"
    environment = {"PATH": os.devnull, "HOME": str(tmp_path)}
    done = subprocess.run(
        [shutil.which("bash"), script], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "conda env create -f environment.yml" in done.stderr


@pytest.mark.parametrize(("ufl", "release"), [("ufl", "2023"), ("ufl_legacy", "2025")])
def test_the_install_script_leaves_the_systems_numpy_in_charge(ufl, release, tmp_path):
    """It runs against stand-ins for the system's Python and package tools."""
    asked, python = tmp_path / "asked", tmp_path / "python"
    stand_ins = {
        "apt-get": "exit 1",
        "dpkg-query": "echo installed",
        "python": f"""case "$2" in
            venv) mkdir -p "$5/bin" && cp "$0" "$5/bin/python" ;;
            pip) echo "$@" > "{asked}" ;;
            *) echo {ufl} ;;
        esac""",
    }
    for name, body in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    script = (interpreter.SOLVERS.parent / "scripts" / "install-fenics.sh").read_text()
    command = ["bash", "-c", script.replace("/usr/bin/python3", str(python))]
    environment = {"PATH": f"{tmp_path}:{os.defpath}", "HOME": str(tmp_path)}
    subprocess.run(command, env=environment, check=True, capture_output=True)
    assert "--no-deps" in asked.read_text().split()
    assert f"dolfin-adjoint=={release}" in asked.read_text()
    assert ("checkpoint-schedules" in asked.read_text()) == (release == "2025")
