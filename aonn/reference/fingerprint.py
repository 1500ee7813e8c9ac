"""Hashes of the code behind a reference. That of a UFL file ignores comments and layout."""

import ast
import hashlib
from collections.abc import Iterator

from aonn import provenance
from aonn.reference.interpreter import SOLVERS

_PACKAGE = "reference_solvers.problems"


def reference_code() -> str:
    """A digest of the source that turns a statement into a finite element solution."""
    folders = SOLVERS, provenance.PACKAGE / "reference"
    return "+".join(map(provenance.source_hash, folders))


def forms_hash(name: str) -> str:
    """The fingerprint of the UFL file of the test `name`, and of the tests that it builds on."""
    source = (SOLVERS / "problems" / f"{name}.py").read_text(encoding="utf-8")
    imports = [node for node in ast.parse(source).body if isinstance(node, ast.ImportFrom)]
    bases = [alias.name for node in imports if node.module == _PACKAGE for alias in node.names]
    return "+".join([source_hash(source), *map(forms_hash, bases)])


def source_hash(source: str) -> str:
    return hashlib.sha256(" ".join(_words(ast.parse(source))).encode()).hexdigest()[:16]


def _words(node: ast.AST) -> Iterator[str]:
    """`ast.dump` would serve, but its text changes from one Python version to the next."""
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    if is_docstring or isinstance(node, (ast.Import, ast.ImportFrom)):
        return
    yield type(node).__name__ + "("
    for _, value in ast.iter_fields(node):
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, ast.AST):
                yield from _words(item)
            elif item is not None:
                yield repr(item)
    yield ")"
