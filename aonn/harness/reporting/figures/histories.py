"""How losses and errors fall during training."""

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from aonn.harness.reporting.figures.canvas import charts, finish, line_style
from aonn.harness.reporting.figures.scene import NothingToDrawError, Scene
from aonn.harness.reporting.formats import one_line
from aonn.harness.running.plan import DEFAULT_CALL


def losses_and_errors(scene: Scene) -> Figure:
    title = DEFAULT_CALL if DEFAULT_CALL in scene.runs else "AONN"
    losses = scene.solution(title).record["history"]
    errors = scene.runs[title].score["history"]
    figure, panels = charts(2 if errors else 1)
    for name in ("state", "adjoint", "variational"):
        panels[0].semilogy([e["iteration"] for e in losses], [e[name] for e in losses], label=name)
    finish(panels[0], xlabel="iteration", ylabel="loss (root mean square)")
    if errors:
        for name, label in (("error", "L2 norm"), ("max", "maximum norm")):
            values = [e[name] for e in errors]
            panels[1].semilogy([e["iteration"] for e in errors], values, ".-", label=label)
        finish(panels[1], xlabel="iteration", ylabel="relative error of the control")
    for axes in panels:
        axes.xaxis.get_major_locator().set_params(integer=True)
    return figure


def error_against_time(scene: Scene) -> Figure:
    if scene.truth.missing:
        raise NothingToDrawError("there is no reference")
    figure, (axes,) = charts(1, 6.4, 4.2)
    for title in scene.present():
        history = scene.runs[title].score["history"]
        label = title + (" (contended)" if scene.solution(title).record["contended"] else "")
        seconds, errors = ([entry[name] for entry in history] for name in ("seconds", "error"))
        axes.semilogy(seconds, errors, marker=".", label=label, **line_style(title))
    axes.set_title(one_line(scene.truth.benchmark.name), parse_math=False)
    axes.set_xscale("log")
    # Over about one decade, the default labels run into each other.
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    finish(axes, xlabel="training time (s)", ylabel="L2 error of the recovered control")
    return figure
