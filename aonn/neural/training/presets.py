"""The presets: two tuned ones for any problem, and the paper's recipes."""

from typing import Any

from aonn.choices import PRESETS
from aonn.errors import require_choice
from aonn.neural.methods.settings import Settings
from aonn.problem.problem import Problem

EFFORT_FOR_ACCURACY = 12.0
# What keeps a benchmark's budget fixed, its networks in use, and AONN the paper's scheme.
FIXED = {"effort": 1.0, "may_couple": False, "may_drop": False}

_Changes = dict[str, Any]

_DEFAULTS: dict[str, _Changes] = {
    "quick": dict(
        iterations=36,
        points=16384,
        first_batch=1500,
        last_batch=5000,
        width=11,
        blocks=3,
        control_width=10,
        polish_points=400_000,
        sufficient=1e-2,
        checks=6,
        effort=1.0,
    ),
    "standard": {},
    # The recipe of the paper's Test 2, with a step that is chosen for the problem.
    "paper": dict(
        tuned=False,
        optimizer="bfgs",
        update="projected",
        l1_form="sign",
        match_work=False,
        first_batch=None,
        last_batch=None,
        on_faces=0.0,
        near_holes=0.0,
        sweeps=0,
        polish_points=0,
        effort=1.0,
        points=20480,
        width=20,
        control_width=20,
        free_width=10,
        blocks=2,
        iterations=20,
        epochs=500,
        control_fit="each",
        control_epochs=5000,
    ),
}

# For `quick`, on a problem in one or two dimensions that has no parameters.
_SMALL = dict(iterations=50, points=6144, first_batch=800, last_batch=3000, width=12, blocks=2)

_GROWING = dict(epochs=200, epoch_growth=100, growth_period=100, control_fit="end")
_DEEP = dict(width=25, control_width=25, blocks=3, decay=0.985)

# The paper has a recipe for each of its tests. The tuned presets know no problem by its name.
_PAPER: dict[str, _Changes] = {
    "test1": dict(points=4096, width=15, control_width=15, step=100.0),
    "test2": dict(step=100.0),
    "test3": dict(_GROWING, points=20000, iterations=300, step=1.0),
    "test4": dict(
        _GROWING | _DEEP, points=40000, iterations=300, step=100.0, epoch_growth=2, growth_period=1
    ),
    "test5": dict(_GROWING | _DEEP, points=20000, iterations=500, step=10.0, on_faces=0.1),
}

# The paper gives the baselines 50,000 epochs on Test 4. Elsewhere they get AONN's schedule.
_PAPER_BASELINES: dict[str, _Changes] = {"test4": dict(iterations=500, epochs=100, epoch_growth=0)}


def preset_settings(problem: Problem, method: str, preset: str) -> Settings:
    require_choice("preset", preset, PRESETS)
    changes = _DEFAULTS[preset] | (_PAPER.get(problem.name, {}) if preset == "paper" else {})
    if preset == "quick" and problem.domain.dimension <= 2 and not problem.parameters:
        changes |= _SMALL
    if preset == "paper" and method != "aonn":
        changes |= _PAPER_BASELINES.get(problem.name, {})
    return Settings(**changes)
