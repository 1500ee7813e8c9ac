"""The measurement and the verdict for each kind of claim. `field` names one of the controls."""

from collections.abc import Sequence
from statistics import median

import numpy as np

from aonn.choices import PAPER_TESTS
from aonn.harness.running.plan import LONGER
from aonn.harness.scoring import studies
from aonn.harness.scoring.verdicts import (
    ACCURATE,
    FAILS,
    HOLDS,
    UNDECIDED,
    Errors,
    Evidence,
    Finding,
    every,
    lower,
    most,
)
from aonn.reference.stored import solve_times
from aonn.suite.scoring_parameters import TEST4_GRID, TEST4_SHOWN

At = Sequence[Sequence[float]] | None
SHOWN = [TEST4_SHOWN]
HEAVILY = 3  # The factor between errors that counts as depending heavily on a setting.


def few_weights(e: Evidence, field: str) -> Finding:
    error = e.errors("test1", "aonn", field)
    weights = e.seeds("test1", "aonn")[0]["weights"]["u" if field == "network" else "adjoint_y"]
    met = error.typical <= 1e-4 and weights <= 781
    verdict = HOLDS if met else FAILS if e.paper_recipe else UNDECIDED
    remark = "; only the paper preset can refute it" if verdict == UNDECIDED else ""
    return f"{error.typical:.1e} from a network of {weights} weights{remark}", verdict


def accurate(e: Evidence, field: str, test: str, at: At = None) -> Finding:
    error = e.errors(test, "aonn", field, at=at)
    return f"error {error.typical:.1e}", e.reached(error.typical <= ACCURATE)


def beats_pinn(e: Evidence, field: str, test: str, at: At = None, key: str = "error") -> Finding:
    ours, theirs = (e.errors(test, method, field, at=at, key=key) for method in ("aonn", "pinn"))
    return f"{ours}, {theirs}", lower(ours, theirs)


def _inaccurate(
    e: Evidence, field: str, test: str, method: str, variant: str = "", at: At = None
) -> Finding:
    """A method that is accurate with more time is slower, which is no failure."""
    ours = e.errors(test, "aonn", field, at=at)
    tries = [variant, *([LONGER] if not variant and e.runs_of(test, method, LONGER) else [])]
    theirs = [e.errors(test, method, field, variant=one, at=at) for one in tries]
    words = "; ".join(map(str, [*theirs, ours]))
    if min(errors.typical for errors in theirs) <= ACCURATE:
        return words, FAILS
    # A miss says something about the method only if the budget was enough for another.
    enough = e.full_budget and ours.typical <= ACCURATE
    return words, HOLDS if enough else UNDECIDED


def pinn_is_inaccurate(e: Evidence, field: str) -> Finding:
    return _inaccurate(e, field, "test4", "pinn", at=SHOWN)


def projection_fails(e: Evidence, field: str, form: str) -> Finding:
    own = e.seeds("test5", "pinn-projection")[0]["settings"]["l1_form"]
    return _inaccurate(e, field, "test5", "pinn-projection", "" if own == form else f"{form} form")


def error_at_kink(e: Evidence) -> Finding:
    shares = e.study("test2")
    words = (
        f"at mu = {studies.KINK_MU:g}, {shares['error']:.0%} of the control network's squared "
        f"error lies in the {shares['area']:.0%} of the area within {studies.KINK_WIDTH} of it"
    )
    return words, e.reached(shares["error"] >= 2 * shares["area"])


def smooth_is_easier(e: Evidence) -> Finding:
    *kinked, smooth = e.curve("test2", "aonn", "network", "max")
    ours, others = Errors("at mu = 20", [smooth]), Errors("median elsewhere", [median(kinked)])
    return f"maximum error of the control network {ours}, {others}", lower(ours, others)


def beats_pinn_mostly(e: Evidence, field: str) -> Finding:
    pairs = zip(*(e.curve("test3", method, field) for method in ("aonn", "pinn")), strict=True)
    verdicts = [lower(Errors("", [ours]), Errors("", [theirs])) for ours, theirs in pairs]
    words = f"of {len(verdicts)} viscosities AONN leads at {verdicts.count(HOLDS)}"
    return f"{words} and PINN at {verdicts.count(FAILS)}", most(verdicts)


def low_viscosity_is_harder(e: Evidence, field: str) -> Finding:
    words, verdicts = [], []
    for method in ("aonn", "pinn"):
        curve = e.curve("test3", method, field)
        words.append(f"{method.upper()} {curve[0]:.1e} at 0.1, median {median(curve):.1e}")
        verdicts.append(lower(Errors("", [median(curve)]), Errors("", [curve[0]])))
    return "; ".join(words), every(verdicts)


def step_matters(e: Evidence, field: str) -> Finding:
    own, *others = (
        e.errors("test4", "pinn-projection", field, variant=variant, at=SHOWN)
        for variant in ("", "c = 100", "c = 10000")
    )
    c = e.seeds("test4", "pinn-projection")[0]["settings"]["projection_step"] or 1000
    words = f"c = 100: {others[0].typical:.1e}, c = {c:g}: {own.typical:.1e}, "
    errors = [error.typical for error in (own, *others)]
    return f"{words}c = 10000: {errors[2]:.1e}", e.reached(max(errors) >= HEAVILY * min(errors))


def zero_when_attained(e: Evidence) -> Finding:
    norm = e.study("test4")["norm_when_attained"]
    return f"largest L2 norm of the control along mu2 = 1: {norm:.1e}", e.reached(norm == 0)


def control_grows(e: Evidence) -> Finding:
    sweep = e.study("test4")
    heated = np.array(sweep["half_control_squared"])[:, np.array(sweep["axes"][1]) > 1]
    shares = [(np.diff(heated, axis=0) <= 0).mean(), (np.diff(heated, axis=1) >= 0).mean()]
    words = f"for mu2 > 1 the norm does so at {shares[0]:.0%} of the steps in mu1"
    words += f" and {shares[1]:.0%} of those in mu2 (95% required)"
    return words, e.reached(min(shares) >= 0.95)


def objective_agrees(e: Evidence) -> Finding:
    error = e.errors("test4", "aonn", "unpolished_objective", at=TEST4_GRID).typical
    return f"worst relative error of J {error:.1e}", e.reached(error <= ACCURATE)


def sweep_is_cheaper(e: Evidence) -> Finding:
    sweep = e.study("test4")
    count = np.size(sweep["objective"])
    ours = e.seeds("test4", "aonn")[0]["rounds"][0]["trained_at"] + sweep["seconds"]
    theirs = count * solve_times("test4")["seconds"]
    (row,) = (r for r in e.rows if (r["test"], r["method"]) == ("test4", "aonn"))
    where = " on another machine" if row["other_machine"] else ""
    words = (
        f"{ours:.0f} s to train and sweep, with errors up to {row['unpolished_worst']:.1e}; "
        f"{theirs:.0f} s for dolfin-adjoint at about {row['fem_error']:.1e}, extrapolated from "
        f"one solve{where}, and with no interpolation between solves"
    )
    return words, lower(Errors("", [ours]), Errors("", [theirs]))


def converges_in_300(e: Evidence) -> Finding:
    run = e.seeds("test4", "aonn")[0]
    met = run["status"] == "converged" and run["iterations"] <= 300
    words = f"{run['status']} after {run['iterations']} iterations"
    if not e.paper_recipe:
        return f"{words}, but these are not the paper's steps", UNDECIDED
    return words, HOLDS if met else FAILS


def sparsity_grows(e: Evidence) -> Finding:
    zeros = e.curve("test5", "aonn", "unpolished", "zeros")
    words = f"the control is zero on {zeros[0]:.0%} of the disc at mu = 0, {zeros[-1]:.0%} at 0.128"
    falls = int((np.diff(zeros) < 0).sum())
    met = falls == 0 and zeros[-1] > zeros[0]
    return f"{words}, and that share falls in {falls} of {len(zeros) - 1} steps", e.reached(met)


def vanishes_at_the_end(e: Evidence) -> Finding:
    largest = e.errors("test5", "aonn", "unpolished", at=[(0.128,)], key="max").typical
    return f"largest |u| at mu = 0.128: {largest:.1e}", e.reached(largest == 0)


def eight_peaks(e: Evidence) -> Finding:
    values = np.array(e.study("test5")["values"])
    gone = sum(peak[-1] == 0 for peak in values)
    return f"{len(values)} peaks, of which {gone} vanish", e.reached(len(values) == gone == 8)


def peaks_start_at_the_bound(e: Evidence) -> Finding:
    starts = np.abs([peak[0] for peak in e.study("test5")["values"]])
    words = f"|u| at mu = 0: {', '.join(f'{start:.3g}' for start in starts)}"
    return words, e.reached(len(starts) == 8 and int((starts == 12).sum()) == 6)


def peaks_are_symmetric(e: Evidence) -> Finding:
    values = np.array(e.study("test5")["values"])
    if len(values) != 8:
        return f"{len(values)} peaks", e.reached(False)
    gap = np.linalg.norm(values[:4] + values[4:]) / np.linalg.norm(values[:4])
    return f"the mirrored curves differ by {gap:.1e}", e.reached(bool(gap <= ACCURATE))


def _ranking(e: Evidence, field: str, ours: str, theirs: str) -> tuple[str, list[str]]:
    verdicts = {t: lower(e.errors(t, ours, field), e.errors(t, theirs, field)) for t in PAPER_TESTS}
    words = [
        f"{word} on {', '.join(tests)}"
        for word, verdict in (("ahead", HOLDS), ("behind", FAILS), ("too close to call", UNDECIDED))
        if (tests := [test for test in verdicts if verdicts[test] == verdict])
    ]
    return "; ".join(words), list(verdicts.values())


def aonn_leads(e: Evidence, field: str, rival: str) -> Finding:
    words, verdicts = _ranking(e, field, "aonn", rival)
    return words, every(verdicts)


def projection_helps(e: Evidence, field: str) -> Finding:
    words, verdicts = _ranking(e, field, "pinn-projection", "pinn")
    return words, most(verdicts)
