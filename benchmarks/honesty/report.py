"""The line of each seed, the summary by kind of problem, and whether the check holds."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from benchmarks.honesty.case import SIDES, Case
from benchmarks.honesty.generator import draw
from benchmarks.honesty.judge import ALLOWANCE
from benchmarks.honesty.outcome import Outcome

LEAST_RIGHT = 0.8
"""The share of all seeds that must converge to the right answer."""

COLUMNS = ("right", "wrong", "unjudged")

HEADER = (
    f"{'seed':>5} {'verdict':<9} {'asked':>7} {'error':>7} {'claimed':>7} {'answer':>7} "
    f"{'J':>7} {'seconds':>7}  problem"
)


def line(outcome: Outcome) -> str:
    """The errors are the control's, aonn's estimate of it, the answer's own and the objective's."""
    case, found = draw(outcome.seed), outcome.comparison
    figures = (
        case.accuracy,
        found.error if found else None,
        outcome.estimate,
        found.answer_error if found else None,
        found.objective_error if found else None,
    )
    errors = " ".join(f"{'-':>7}" if figure is None else f"{figure:7.1e}" for figure in figures)
    problem = f"{', '.join(_traits(case))}: {'; '.join(map(str, case.features))}"
    message = f" [{outcome.message.splitlines()[-1]}]" if outcome.message else ""
    return f"{case.seed:5} {outcome.verdict:<9} {errors} {outcome.seconds:7.1f}  {problem}{message}"


def _traits(case: Case) -> list[str]:
    present = {
        "steady": not case.duration,
        "in time": case.duration,
        "one parameter": len(case.parameters) == 1,
        "two parameters": len(case.parameters) == 2,
        "boundary control": case.control in SIDES,
        "bounded": "lower" in case.data or "upper" in case.data,
        "nonlinear": case.nonlinearity,
    }
    return [trait for trait, holds in present.items() if holds]


def _kinds(case: Case) -> set[str]:
    names = dict.fromkeys(SIDES, "boundary data") | {"lower": "bounds", "upper": "bounds"}
    kinds = {"all", *(f"problem: {trait}" for trait in _traits(case))}
    for feature in case.features:
        kinds.add(f"shape: {feature.shape}")
        kinds.add(f"in: {names.get(feature.datum, feature.datum)}")
        kinds.add(f"along: {feature.direction}")
        if feature.moves_with:
            kinds.add("along: a moving place")
    return kinds


def summary(outcomes: Sequence[Outcome]) -> str:
    """A seed counts once under each kind that it has."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for outcome in outcomes:
        for kind in _kinds(draw(outcome.seed)):
            counts[kind][outcome.verdict] += 1
    titles = ("seeds", *COLUMNS, "not converged")
    lines = [f"{'':<26}" + "".join(f"{title:>14}" for title in titles)]
    for kind, count in sorted(counts.items()):
        converged = [count[column] for column in COLUMNS]
        numbers = (count.total(), *converged, count.total() - sum(converged))
        lines.append(f"{kind:<26}" + "".join(f"{number:14}" for number in numbers))
    lines.append("")
    for verdict in sorted(set(counts["all"]) - {"right"}):
        lines.append(f"{verdict}: {_seeds([o for o in outcomes if o.verdict == verdict])}")
    if loose := [outcome for outcome in outcomes if _has_loose_objective(outcome)]:
        lines.append(f"right, but J is off by over {ALLOWANCE:g} accuracies: {_seeds(loose)}")
    return "\n".join(lines)


def _seeds(outcomes: Sequence[Outcome]) -> str:
    return ",".join(str(seed) for seed in sorted(outcome.seed for outcome in outcomes))


def _has_loose_objective(outcome: Outcome) -> bool:
    if outcome.verdict != "right" or outcome.comparison is None:
        return False
    return outcome.comparison.objective_error > ALLOWANCE * draw(outcome.seed).accuracy


def failures(outcomes: Sequence[Outcome]) -> list[str]:
    """Why the check fails. A converged run that cannot be judged may be wrong, so it fails too."""
    count = Counter(outcome.verdict for outcome in outcomes)
    reasons = []
    if count["wrong"]:
        reasons.append(f"{count['wrong']} converged beyond {ALLOWANCE:g} times their accuracy")
    if count["unjudged"]:
        reasons.append(f"{count['unjudged']} converged, but have no answer that is good enough")
    if count["right"] < LEAST_RIGHT * len(outcomes):
        reasons.append(f"{count['right']} of {len(outcomes)} are right, under {LEAST_RIGHT:.0%}")
    return reasons
