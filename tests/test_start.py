"""What is imported, and when; and starting with no standard error."""

import ast
import contextlib
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import aonn
from aonn.cli import parsers

COMMANDS = ("solve", "eval", "estimate", "refine", "reference", "verify", "reproduce", "doctor")


def test_help_version_and_mistakes_import_nothing_heavy():
    lines = ["--help", "--version", "", "solve test1 --sed 1", *(f"{c} --help" for c in COMMANDS)]
    script = f"""
import sys
from aonn.cli import main
codes = []
for line in {lines}:
    try:
        main(line.split())
    except SystemExit as stop:
        codes.append(stop.code)
assert codes == [0, 0, 2, 2] + [0] * {len(COMMANDS)}, codes
assert not sys.modules.keys() & {{"torch", "numpy", "scipy", "sympy"}}
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_accuracy_and_refine_take_their_options():
    parse = parsers.command_line().parse_args
    assert parse(["solve", "test1"]).accuracy is None
    assert parse(["solve", "test1", "--accuracy", "1e-3"]).accuracy == 1e-3
    args = parse(["refine", "run", "--mu", "1,2", "--out", "fine", "--overwrite"])
    assert (args.directory, args.mu, args.out) == (Path("run"), "1,2", Path("fine"))
    assert (args.overwrite, args.extrapolate) == (True, False)


def test_editors_and_programs_see_the_same_public_names():
    tree = ast.parse(Path(aonn.__file__).read_text())
    for_editors = next(node for node in tree.body if isinstance(node, ast.If)).body
    homes = {alias.name: line.module for line in for_editors for alias in line.names}
    assert homes.keys() == set(aonn.__all__) <= set(dir(aonn))
    for name, home in homes.items():
        assert getattr(aonn, name) is getattr(importlib.import_module(home), name)
    with pytest.raises(AttributeError, match="no attribute 'solv'"):
        _ = aonn.solv


def test_solving_needs_no_standard_error(tiny, capsys):
    with contextlib.redirect_stderr(None):
        solution = aonn.solve("test1", **tiny | {"progress": True, "iterations": 2})
    assert len(solution.record["history"]) == 2
    assert capsys.readouterr().out == ""


def test_without_standard_error_messages_stay_out_of_the_output(cli):
    with contextlib.redirect_stderr(None):
        assert cli("solve", "test0") == (1, "", "")
