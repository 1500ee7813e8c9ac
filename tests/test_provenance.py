"""Kept runs, scores and references are reused by these digests, so none may miss a file."""

import shutil

import pytest

from aonn import provenance
from aonn.harness.running.cache import measuring_code
from aonn.reference import fingerprint


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """A copy of the source, which the digests then read."""
    skipped = shutil.ignore_patterns("data", "__pycache__")
    for folder in provenance.PACKAGE, fingerprint.SOLVERS:
        shutil.copytree(folder, tmp_path / folder.name, ignore=skipped)
    monkeypatch.setattr(provenance, "PACKAGE", tmp_path / "aonn")
    monkeypatch.setattr(fingerprint, "SOLVERS", tmp_path / "reference_solvers")
    return tmp_path


@pytest.mark.parametrize(
    ("digest", "file", "destination"),
    [
        (provenance.code_hash, "graph.py", "aonn/elsewhere/deeper"),
        (provenance.code_hash, "kernel.c", "aonn/problem/reference"),
        (measuring_code, "scores.py", "aonn/elsewhere/deeper"),
        (fingerprint.reference_code, "semismooth.py", "reference_solvers/elsewhere/deeper"),
        (fingerprint.reference_code, "weak_form.py", "aonn/reference/elsewhere"),
    ],
)
def test_a_digest_follows_a_file_that_moved(copy, digest, file, destination):
    (copy / destination).mkdir(parents=True)
    moved = min(copy.rglob(file)).rename(copy / destination / file)
    before = digest()
    moved.write_bytes(moved.read_bytes() + b"\n")
    assert digest() != before


def test_reports_and_presets_do_not_outdate_trained_runs(copy):
    before = provenance.code_hash()
    for name in "latex.py", "presets.py":
        (path,) = copy.rglob(name)
        path.write_text("")
    assert provenance.code_hash() == before
