"""report.html: one file with the findings, tables, claims and figures, that loads nothing else."""

import base64
import re
from collections import Counter
from collections.abc import Iterable
from html import escape
from pathlib import Path

from aonn.harness.reporting.comparison import COLUMNS, of_one_test, side_by_side, winners
from aonn.harness.reporting.digest import findings
from aonn.harness.reporting.figures import OVERVIEW
from aonn.harness.reporting.formats import as_html
from aonn.harness.reporting.results import Results, notes
from aonn.harness.reporting.tables import TERMS, Table, all_tables
from aonn.harness.running.cache import write_text
from aonn.harness.scoring.verdicts import FAILS, HOLDS, RULES, UNDECIDED

FILE = "report.html"
_CLASSES = {HOLDS: "holds", FAILS: "fails", UNDECIDED: "undecided"}

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 76rem; margin: 1.5rem auto; padding: 0 1rem; }
h1 { font-size: 1.6rem; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #bbb; }
h2, p, li, figcaption, nav { overflow-wrap: anywhere; }
p, li, figcaption { max-width: 60rem; }
nav { display: flex; flex-wrap: wrap; gap: .2rem 1rem; }
.statement { list-style: none; padding: .4rem .8rem; background: #f5f5f2; max-width: 60rem;
             font-family: "STIX Two Text", Cambria, "DejaVu Serif", serif; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; font-size: 13.5px; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .45rem; text-align: left; vertical-align: top; }
th { border-bottom: 2px solid #555; vertical-align: bottom; }
.number { text-align: right; }
td.number, span.number { white-space: nowrap; }
@media (max-width: 30rem) { table { font-size: 10.5px; } th, td { padding: .2rem; } }
tr.group td { border-top: 1px solid #ccc; }
.legend, figcaption, small { color: #555; font-size: 13.5px; }
summary { cursor: pointer; padding: .4rem 0; color: #05507d; }
.claims { list-style: none; padding: 0; } .claims li { margin: .6rem 0; }
.verdict { font-weight: 600; padding: 0 .3rem; white-space: nowrap; }
.holds { background: #dcf1dd; } .fails { background: #fadcda; } .undecided { background: #eee; }
figure { margin: 0 0 1rem; }
img { max-width: 100%; height: auto; }
"""


def _folded(title: str, body: str) -> str:
    return f"<details><summary>{escape(title)}</summary>\n{body}\n</details>" if body else ""


def _paragraphs(lines: Iterable[str], kind: str = "") -> str:
    text = "\n".join(f'<p class="{kind}">{escape(line)}</p>' for line in lines)
    # A browser would break the line at an exponent's minus.
    return re.sub(r"\d\.\de-\d+", r'<span class="number">\g<0></span>', text)


def _claims(results: Results, test: str) -> str:
    claims = [claim for claim in results["claims"] if claim["test"] == test]
    items = "\n".join(
        f'<li><span class="verdict {_CLASSES[c["verdict"]]}">{c["verdict"]}</span> '
        f"{escape(c['claim'])}<br><small>{escape(c['measured'])}</small></li>"
        for c in claims
    )
    counts = Counter(claim["verdict"] for claim in claims)
    tally = ", ".join(f"{verdict}: {counts[verdict]}" for verdict in _CLASSES if counts[verdict])
    return _folded(f"The paper's claims ({tally})", items and f'<ul class="claims">{items}</ul>')


def _figures(results: Results, test: str, out: Path) -> list[str]:
    return [_figure(figure, out) for figure in results["figures"] if figure["test"] == test]


def _figure(figure: dict[str, str], out: Path) -> str:
    caption = escape(figure["caption"])
    if "missing" in figure:
        return f'<p class="legend">Not drawn, as {escape(figure["missing"])}: {caption}</p>'
    path = out / "figures" / Path(figure["file"]).name
    if not path.is_file():
        return f'<p class="legend">{escape(figure["file"])} is missing: {caption}</p>'
    data = base64.b64encode(path.read_bytes()).decode()
    image = f'<img alt="{caption}" src="data:image/png;base64,{data}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def _test(results: Results, test: str, out: Path) -> str:
    """Its last figure, the error against time, comes first."""
    subject = results["subjects"][test]
    statement = "\n".join(f"<li>{escape(line)}</li>" for line in subject["statement"])
    table = as_html(of_one_test([row for row in results["comparison"] if row["test"] == test]))
    truth = _paragraphs([f"Scored against {subject['truth']}."], "legend")
    *pictures, chart = _figures(results, test, out) or [""]
    more = _folded(f"More figures ({len(pictures[1:])})", "\n".join(pictures[1:]))
    parts = f'<ul class="statement">{statement}</ul>', table, truth, chart, *pictures[:1], more
    return "\n".join([*parts, _claims(results, test)])


def _captioned(table: Table) -> str:
    return f'<p class="legend">{escape(table.caption)}</p>\n{as_html(table)}'


def _details(results: Results) -> str:
    remarks = _paragraphs([*notes(results), *([RULES] if results["claims"] else [])])
    tables = [_folded(table.title, _captioned(table)) for table in all_tables(results["rows"])]
    return "\n".join([_folded("How these runs were made and judged", remarks), *tables])


def write_report(results: Results, out: Path) -> None:
    sections = [(test, _test(results, test, out)) for test in results["subjects"]]
    sections += [("All tests", claims)] if (claims := _claims(results, "all")) else []
    sections.append(("Details", _details(results)))
    links = "".join(f'<a href="#s{k}">{escape(title)}</a>' for k, (title, _) in enumerate(sections))
    found = [*winners(results["comparison"]), *findings(results["rows"], results["claims"])]
    table = side_by_side(results["comparison"])
    opening = [
        f"<nav>{links}</nav>",
        _captioned(table) if table else "",
        *_figures(results, OVERVIEW, out),
        _paragraphs(found),
        _folded("What the terms mean", _paragraphs([*TERMS, COLUMNS])),
    ]
    bodies = (
        f'<h2 id="s{k}">{escape(name)}</h2>\n{text}' for k, (name, text) in enumerate(sections)
    )
    body, preset = "\n".join([*opening, *bodies]), results["preset"]
    title = escape(f"aonn: results on the {preset} preset" if preset else "aonn: results")
    page = (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        f"<h1>{title}</h1>\n{body}\n</body>\n</html>\n"
    )
    write_text(out / FILE, page)
