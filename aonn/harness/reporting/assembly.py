"""A report's folder: its own runs and the added results, as tables, figures and a page."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path

from aonn import storage
from aonn.errors import AonnError
from aonn.harness.reporting import figures
from aonn.harness.reporting.report import write_report
from aonn.harness.reporting.results import FILE, Results, no_results, read_results, write_results
from aonn.harness.reporting.tables import neural_rows
from aonn.harness.running.plan import digest, file_name
from aonn.harness.scoring.comparison import as_summary_row, compare, result_of_run
from aonn.harness.scoring.shared import Result
from aonn.harness.scoring.version import Subject, version_of
from aonn.problem.wording import describe
from aonn.suite import NAMES
from aonn.suite.benchmarks import get_benchmark

SCORES, ADDED = "scores", "added"  # Folders: of the report's own results, and of those taken in.


def add_results(new: Sequence[Result], out: Path) -> tuple[Results, list[Path]]:
    """Into the report in `out`, which is begun if there is none. Gives it, and their files there.

    A result replaces an added one of the same test, name, seed and machine.
    """
    results = read_results(out) if (out / FILE).exists() else no_results()
    with storage.reading(out / FILE):
        _complete(results)
        _own(results)
    subjects = _subjects(results)
    for result in [*_added(results, out), *new]:
        _adopted(result, subjects)
    paths = [out / ADDED / _file_of(_adopted(result, subjects)) for result in new]
    for result, path in zip(new, paths, strict=True):
        result.write(path)
    publish(results, out)
    return results, paths


def publish(results: Results, out: Path) -> None:
    """Complete the `results`, and write all files."""
    own = _own(results)
    everything = [*own, *_told_apart(_added(results, out), own)]
    results["subjects"] = {result.subject.test: asdict(result.subject) for result in everything}
    results["comparison"] = compare(everything)
    neural = neural_rows(results["rows"])
    titles = {(row["test"], row["title"]) for row in neural}
    others = [r for r in results["comparison"] if (r["test"], r["run"]) not in titles]
    results["rows"] = neural + list(map(as_summary_row, others))
    results["added"] = list(map(asdict, everything[len(own) :]))
    for result in own:
        result.write(out / SCORES / _file_of(result))
    try:
        kept = [figure for figure in results["figures"] if not figures.is_comparison(figure)]
        results["figures"] = kept + figures.draw_comparisons(everything, results["comparison"], out)
    finally:
        write_results(results, out)
    write_report(results, out)


def _file_of(result: Result) -> str:
    test, machine = result.subject.test, result.origin and result.origin.machine
    key = digest([test, result.title, result.seed, machine])
    return f"{file_name(Path(test).stem)}-{file_name(result.title)}-{result.seed or 0}-{key}.json"


def _complete(results: Results) -> None:
    """Fill in what results of formats 1 and 2 lack. Their tests are as they still are."""
    results.setdefault("others", [])
    subjects = results.setdefault("subjects", {})
    for test, truth in results["truth"].items():
        if test not in subjects:
            subject = Subject(test, None, truth, [])
            if test in NAMES:
                benchmark = get_benchmark(test)
                subject = Subject(test, version_of(benchmark), truth, describe(benchmark.problem))
            subjects[test] = asdict(subject)


def _subjects(results: Results) -> dict[str, Subject]:
    return {test: Subject(**results["subjects"][test]) for test in results["truth"]}


def _own(results: Results) -> list[Result]:
    subjects = _subjects(results)
    own = [result_of_run(run, subjects[run["test"]]) for run in results["runs"]]
    for other in map(Result.from_dict, results["others"]):
        own.append(replace(other, subject=subjects[other.subject.test]))
    return sorted(own, key=lambda result: list(subjects).index(result.subject.test))


def _added(results: Results, out: Path) -> list[Result]:
    """One that no longer fits stays in its folder, and `left_out` says why."""
    subjects, found, results["left_out"] = _subjects(results), [], []
    for path in sorted((out / ADDED).glob("*.json")):
        try:
            found.append(_adopted(Result.read(path), subjects))
        except AonnError as error:
            results["left_out"].append(f"{ADDED}/{path.name} is left out: {error}")
    return found


def _adopted(result: Result, subjects: dict[str, Subject]) -> Result:
    """Under the name that the report has for its test, which is entered in `subjects` if it is new.

    Two users may keep the same problem in files of different names.
    """
    stated = result.subject
    if stated.test not in NAMES and stated.test not in subjects:
        twins = (own for own in subjects.values() if own.version == stated.version)
        stated = next((own for own in twins if own.test not in NAMES), stated)
    if stated.test not in subjects:
        current = version_of(get_benchmark(stated.test)) if stated.test in NAMES else stated.version
        subjects[stated.test] = replace(stated, version=current)
    known = subjects[stated.test]
    if None not in (known.version, stated.version) and known.version != stated.version:
        raise AonnError(
            f"{result.title} was scored on version {stated.version} of {stated.test}, but here "
            f"that has version {known.version}; score it again, or keep it in a report of its own"
        )
    return replace(result, subject=known)


def _told_apart(added: Sequence[Result], own: Sequence[Result]) -> Iterator[Result]:
    """Seeds share a row only if they have the same name and come from the same machine."""
    taken = {(result.subject.test, result.title) for result in own}
    for result in added:
        name = result.subject.test, result.title
        namesakes = (r for r in added if (r.subject.test, r.title) == name and r.origin)
        machines = list(dict.fromkeys(r.origin.machine for r in namesakes if r.origin))
        marks = ["added"] * (name in taken)
        if len(machines) > 1 and result.origin:
            marks.append(f"machine {machines.index(result.origin.machine) + 1}")
        yield replace(result, title=f"{result.title} ({', '.join(marks)})") if marks else result
