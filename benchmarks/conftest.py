"""Options and fixtures of `pytest benchmarks`, and the error table that it ends with."""

import pytest

from aonn.choices import PRESETS
from aonn.harness.reporting.formats import as_text
from aonn.harness.reporting.tables import headline
from aonn.harness.scoring.summary import mark_best
from benchmarks.bench import Bench

ROWS = pytest.StashKey[dict]()


def seed_list(text):
    return [int(word) for word in text.split(",")]


def pytest_addoption(parser):
    group = parser.getgroup("aonn")
    group.addoption("--preset", default="quick", choices=PRESETS, help="of the benchmarked runs")
    group.addoption(
        "--gate-seeds",
        type=seed_list,
        metavar="N,N",
        help="the seeds whose median the accuracy gate judges (default: the recorded ones)",
    )


@pytest.fixture(scope="session")
def preset(pytestconfig):
    return pytestconfig.getoption("preset", "quick")


@pytest.fixture(scope="session")
def bench(tmp_path_factory):
    """Holds this session's runs, so that evaluation and the gate need not train them again."""
    return Bench(tmp_path_factory.mktemp("bench"))


@pytest.fixture
def show(pytestconfig):
    """Puts a run's row into the closing table."""

    def add(row, preset, seed):
        tables = pytestconfig.stash.setdefault(ROWS, {})
        tables.setdefault((preset, seed), {})[row["test"], row["method"]] = row

    return add


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter, config):
    for (preset, seed), table in config.stash.get(ROWS, {}).items():
        rows = [table[key] for key in sorted(table)]
        mark_best(rows)
        terminalreporter.section(f"errors: {preset} preset, seed {seed}")
        terminalreporter.write_line(as_text(headline(rows)))
