"""The claims of the paper's numerical section, in our words, each tied to a measurement."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial

from aonn.choices import PAPER_TESTS
from aonn.harness.reporting.tables import Table
from aonn.harness.scoring import findings as f
from aonn.harness.scoring.verdicts import RULES, UNDECIDED, Evidence, Finding, NotMeasuredError

Claim = tuple[str, str, Callable[[Evidence], Finding]]


def _both(test: str, words: str, find: Callable[..., Finding], **fixed: object) -> Iterator[Claim]:
    """Once for each control, and without the polish: no verdict is an effect of post-processing."""
    for field, name in (("network", "control network"), ("unpolished", "recovered, unpolished")):
        yield test, f"{words} ({name}).", partial(find, field=field, **fixed)


def _about(test: str, words: str, find: Callable[..., Finding], **fixed: object) -> Iterator[Claim]:
    return _both(test, words, partial(find, test=test), **fixed)


CLAIMS: tuple[Claim, ...] = (
    *_both("test1", "781 weights are enough for an error of 1e-4", f.few_weights),
    *_about("test2", "One training is accurate for every bound from 3 to 20", f.accurate),
    *_about("test2", "AONN is more accurate than PINN", f.beats_pinn),
    ("test2", "The error gathers at the edge of the active set.", f.error_at_kink),
    ("test2", "That error is absent at mu = 20, where no bound is active.", f.smooth_is_easier),
    *_about("test3", "AONN is more accurate than PINN at mu = 10", f.beats_pinn, at=[(10,)]),
    (
        "test3",
        "PINN's control network violates the ball constraint more than AONN's.",
        partial(f.beats_pinn, field="network", test="test3", key="violation"),
    ),
    *_both("test3", "AONN is more accurate than PINN at most viscosities", f.beats_pinn_mostly),
    *_both("test3", "Both have larger errors as mu nears 0.1", f.low_viscosity_is_harder),
    ("test4", "AONN converges in 300 steps.", f.converges_in_300),
    ("test4", "The control is exactly zero for mu2 = 1.", f.zero_when_attained),
    ("test4", "The control grows as mu1 falls and as mu2 rises.", f.control_grows),
    *_about("test4", "AONN reaches dolfin-adjoint's control at (0.3, 2.5)", f.accurate, at=f.SHOWN),
    *_both("test4", "PINN is not accurate there", f.pinn_is_inaccurate),
    *_both("test4", f"PINN+Projection depends heavily ({f.HEAVILY}-fold) on c", f.step_matters),
    ("test4", "J agrees with dolfin-adjoint's at the 16 grid points.", f.objective_agrees),
    *_about("test4", "One training is accurate over the whole parameter box", f.accurate),
    ("test4", "AONN sweeps the parameter grid faster than dolfin-adjoint.", f.sweep_is_cheaper),
    *_about("test5", "One training is accurate for every L1 weight", f.accurate),
    ("test5", "The control gets sparser as mu grows.", f.sparsity_grows),
    ("test5", "The control is zero everywhere at mu = 0.128.", f.vanishes_at_the_end),
    ("test5", "The control has eight peaks, and each vanishes as mu grows.", f.eight_peaks),
    ("test5", "Three pairs of peaks start at the bound, one below it.", f.peaks_start_at_the_bound),
    ("test5", "The peaks below the x1 axis mirror those above it.", f.peaks_are_symmetric),
    *_both(
        "test5", "PINN+Projection fails in the paper's sign form", f.projection_fails, form="sign"
    ),
    *_both(
        "test5",
        "PINN+Projection fails in any form, the proximal too",
        f.projection_fails,
        form="proximal",
    ),
    *_both("all", "AONN is more accurate than PINN on every test", f.aonn_leads, rival="pinn"),
    *_both(
        "all",
        "AONN is more accurate than PINN+Projection on every test",
        f.aonn_leads,
        rival="pinn-projection",
    ),
    *_both("all", "PINN+Projection is more accurate than PINN on most tests", f.projection_helps),
)


def judge_claims(evidence: Evidence, tests: Collection[str]) -> list[dict[str, str]]:
    """The claims about `tests`. One that lacks a run is undecided, and says which."""
    judged = []
    for test, claim, find in CLAIMS:
        if test in tests or (test == "all" and set(tests) & set(PAPER_TESTS)):
            own = replace(evidence, consulted={})
            try:
                measured, verdict = find(own)
                if objection := own.objection(verdict):
                    measured, verdict = f"{measured}; {objection}", UNDECIDED
            except NotMeasuredError as missing:
                measured, verdict = str(missing), UNDECIDED
            judged.append({"test": test, "claim": claim, "measured": measured, "verdict": verdict})
    return judged


def claims_table(claims: list[dict[str, str]]) -> Table:
    header = ["test", "claim", "measured", "verdict"]
    rows = [[claim[name] for name in header] for claim in claims]
    return Table("The paper's claims", RULES, header, rows, labels=len(header))
