import shutil
import subprocess

import pytest

from aonn.harness.reporting import formats
from aonn.harness.reporting.tables import Table


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("Wärme", r"W\"{a}rme"),
        ("Wa\N{COMBINING DIAERESIS}rme", r"W\"{a}rme"),
        ("Maß", r"Ma\ss{}"),
        ("\N{MICRO SIGN}≤2", r"\ensuremath{\mu}\ensuremath{{}\leq}2"),
        ("熱_1", r"(U+71B1)\_1"),
    ],
)
def test_names_keep_their_meaning_in_ascii(text, latex):
    assert formats.escape_latex(text) == latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_a_table_of_any_characters_compiles(tmp_path):
    codes = [*range(0x500), *range(0x1E00, 0x2300), 0x71B1, 0x1F525, 0xDC80]
    lines = ["".join(map(chr, codes[k : k + 32])) for k in range(0, len(codes), 32)]
    rows = [["[first", "*"], *([line, "1"] for line in lines)]
    table = Table("Wärme λ²", "Maß ≤ 熱 & 100%", ["name", "value"], rows, labels=1)
    document = r"\documentclass{article}\begin{document}" + formats.as_latex(table)
    (tmp_path / "table.tex").write_text(document + r"\end{document}", encoding="ascii")
    command = ["pdflatex", "-draftmode", "-halt-on-error", "-interaction=nonstopmode", "table.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
