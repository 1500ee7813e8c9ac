"""How losses and errors fall during training."""

from matplotlib.figure import Figure

from aonn.harness.reporting.figures.canvas import charts, finish
from aonn.harness.reporting.figures.scene import Scene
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
