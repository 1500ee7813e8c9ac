"""The manual's code and the examples run, on small budgets."""

import dataclasses
import re
import runpy
import shlex
from pathlib import Path

import pytest

import aonn
from aonn import solving
from aonn.neural.methods.settings import Settings
from aonn.neural.training import presets
from aonn.suite import find_problem

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.fixture
def short_runs(monkeypatch, tmp_path):
    def settings(problem, method, preset):
        short = {"iterations": 5, "points": 2048, "control_epochs": 1, "tolerance": 10.0}
        short |= {"checks": 1, "polish_points": 8000}
        return presets.preset_settings(problem, method, "quick").changed(short)

    monkeypatch.setattr(solving, "preset_settings", settings)
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("short_runs")
@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/getting-started.md",
        "docs/your-problem.md",
        "docs/time.md",
        "docs/measurements.md",
        "docs/accuracy.md",
    ],
)
def test_the_code_of_a_page_runs(page, cli):
    blocks, names = BLOCK.findall((ROOT / page).read_text()), {"__name__": "__main__"}
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        for line in code.splitlines() if language == "sh" else ():
            assert cli(*shlex.split(line)[1:])[0] == 0, line


@pytest.mark.usefixtures("short_runs")
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_is_short_and_runs(path, capsys):
    assert len(path.read_text().splitlines()) <= 25
    runpy.run_path(str(path), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed)
    assert "nan" not in printed


@pytest.mark.fenics
def test_an_example_agrees_with_finite_elements():
    solution = aonn.solve(
        find_problem(str(ROOT / "examples/poisson.py")), preset="quick", progress=False
    )
    assert aonn.verify(solution, {"alpha": 0.02, "level": 0.7}).control.relative < 1e-2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_setting_and_public_name_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    for name in (*(field.name for field in dataclasses.fields(Settings)), *aonn.__all__):
        assert re.search(rf"[`=]{name}\b", manual), name
