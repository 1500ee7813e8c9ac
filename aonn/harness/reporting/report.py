"""report.html: one file with the tables, the claims and the figures, that loads nothing else."""

import base64
from collections import Counter
from html import escape
from pathlib import Path

from aonn.harness.reporting.claims import claims_table
from aonn.harness.reporting.formats import as_html
from aonn.harness.reporting.results import Results, notes
from aonn.harness.reporting.tables import all_tables
from aonn.harness.running.cache import write_text
from aonn.harness.scoring.verdicts import FAILS, HOLDS, UNDECIDED

FILE = "report.html"

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 76rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #bbb; }
p, li, figcaption { max-width: 60rem; overflow-wrap: anywhere; }
nav a { margin-right: 1rem; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; font-size: 13.5px; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .6rem; text-align: left; vertical-align: top; }
th { border-bottom: 2px solid #555; vertical-align: bottom; }
.number { text-align: right; }
td.number, td.verdict { white-space: nowrap; }
tr.group td { border-top: 1px solid #ccc; }
.legend, figcaption { color: #555; font-size: 13.5px; }
.verdict { font-weight: 600; }
.holds { background: #dcf1dd; } .fails { background: #fadcda; } .undecided { background: #eee; }
figure { margin: 1.5rem 0; }
img { max-width: 100%; height: auto; }
"""


def _claims(results: Results) -> str:
    table, counts = (
        as_html(claims_table(results["claims"])),
        Counter(c["verdict"] for c in results["claims"]),
    )
    for verdict, kind in ((HOLDS, "holds"), (FAILS, "fails"), (UNDECIDED, "undecided")):
        table = table.replace(f'"word">{verdict}</td>', f'"verdict {kind}">{verdict}</td>')
    tally = f"Hold: {counts[HOLDS]}. Do not hold: {counts[FAILS]}. Undecided: {counts[UNDECIDED]}."
    return f"<p>{tally}</p>\n{table}"


def _figure(figure: dict[str, str], out: Path) -> str:
    caption = escape(figure["caption"])
    if "missing" in figure:
        return f'<p class="legend">Not drawn, as {escape(figure["missing"])}: {caption}</p>'
    data = base64.b64encode((out / figure["file"]).read_bytes()).decode()
    image = f'<img alt="{caption}" src="data:image/png;base64,{data}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def write_report(results: Results, out: Path) -> None:
    summary, *details = map(as_html, all_tables(results["rows"]))
    listed = "".join(f"<li>{escape(line)}</li>" for line in notes(results))
    sections = [("Tables", "\n".join([summary, f"<ul>{listed}</ul>", *details]))]
    if results["claims"]:
        sections.append(("Claims", _claims(results)))
    for test in results["truth"]:
        own = (figure for figure in results["figures"] if figure["test"] == test)
        sections.append((test, "\n".join(_figure(figure, out) for figure in own)))
    links = "".join(f'<a href="#s{k}">{escape(title)}</a>' for k, (title, _) in enumerate(sections))
    body = "\n".join(
        f'<h2 id="s{k}">{escape(title)}</h2>\n{text}' for k, (title, text) in enumerate(sections)
    )
    title = escape(f"aonn: results on the {results['preset']} preset")
    page = (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        f"<h1>{title}</h1>\n<nav>{links}</nav>\n{body}\n</body>\n</html>\n"
    )
    write_text(out / FILE, page)
