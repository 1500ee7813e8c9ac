"""The manual's code and the examples run, on small budgets, and its links and names hold."""

import dataclasses
import functools
import re
import runpy
import shlex
from pathlib import Path

import pytest

import aonn
from aonn import solving
from aonn.choices import TESTS
from aonn.neural.methods.settings import Settings
from aonn.neural.training import presets
from aonn.suite import IN_SUITES, find_problem

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
ROUGH = {"platen": {"accuracy": 1e-2}, "mould": {"seconds": 1}}  # Or they would take minutes.
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FENCED = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!http)([^)#]*)#?([^)]*)\)")
MESHES = re.compile(r'^[^`|\n]*aonn.solve\(.*method="elements"', re.MULTILINE)
COMMAND = re.compile(r"(?:^    |`)aonn ([a-z]+) ([^`#\n]*)", re.MULTILINE)


def needing(path):
    """With a mark, if it makes a mesh."""
    return pytest.param(path, marks=[pytest.mark.ngsolve] * bool(MESHES.search(path.read_text())))


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def prose(page):
    return FENCED.sub("", page.read_text())


def links(page):
    """The file and the anchor of each link that stays in the repository."""
    found = LINK.findall(prose(page))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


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
    "page", [needing(page) for page in PAGES if BLOCK.search(page.read_text())], ids=page_name
)
def test_the_code_of_a_page_runs(page, cli):
    blocks, names = BLOCK.findall(page.read_text()), {"__name__": "__main__"}
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        for line in code.splitlines() if language == "sh" else ():
            assert cli(*shlex.split(line)[1:])[0] == 0, line


@pytest.mark.usefixtures("short_runs")
@pytest.mark.parametrize("path", [*map(needing, EXAMPLES)], ids=lambda path: path.stem)
def test_an_example_is_short_and_runs(path, capsys, monkeypatch):
    monkeypatch.setattr(aonn, "solve", functools.partial(aonn.solve, **ROUGH.get(path.stem, {})))
    assert len(path.read_text().splitlines()) <= 25
    runpy.run_path(str(path), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed)
    assert "nan" not in printed


@pytest.mark.fenics
@pytest.mark.slow
def test_an_example_agrees_with_finite_elements():
    solution = aonn.solve(
        find_problem(str(ROOT / "examples/poisson.py")), preset="quick", progress=False
    )
    assert aonn.verify(solution, {"alpha": 0.02, "level": 0.7}).control.relative < 1e-2


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.exists(), target
        assert not anchor or anchor in anchors(target), f"{page_name(target)}#{anchor}"


def test_every_page_and_figure_is_reached_from_the_readme():
    reached, waiting = set(), {ROOT / "README.md"}
    while waiting:
        reached |= waiting
        pages = (page for page in waiting if page.suffix == ".md")
        waiting = {target for page in pages for target, _ in links(page)} - reached
    assert {*PAGES, *(ROOT / "docs").rglob("*.png")} - reached == set()


def test_the_commands_that_are_not_run_have_their_options(cli):
    shown = [found for page in PAGES for found in COMMAND.findall(page.read_text())]
    assert shown
    for command, arguments in shown:
        code, usage, _ = cli(command, "--help")
        assert code == 0, command
        assert set(re.findall(r"--[a-z-]+", arguments)) <= set(re.findall(r"--[a-z-]+", usage))


def test_every_benchmark_is_stated():
    page = (ROOT / "docs/benchmarks.md").read_text()
    assert [name for name in (*TESTS, *IN_SUITES) if f"`{name}`" not in page] == []


def test_every_setting_and_public_name_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    for name in (*(field.name for field in dataclasses.fields(Settings)), *aonn.__all__):
        assert re.search(rf"[`=]{name}\b", manual), name
