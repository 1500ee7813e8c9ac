"""Test 5: the sparse control on a disc."""

from matplotlib.figure import Figure

from aonn.harness.reporting.figures.canvas import Panel, charts, picture_grid, value_scale
from aonn.harness.reporting.figures.scene import Scene
from aonn.suite.scoring_parameters import TEST5_PANELS


def nine_controls(scene: Scene) -> Figure:
    images = [scene.images("AONN", mu)["control"][0] for mu in TEST5_PANELS]
    scale = value_scale(images)
    panels = [
        Panel(f"mu = {mu:g}", u, scale) for (mu,), u in zip(TEST5_PANELS, images, strict=True)
    ]
    return picture_grid([panels[:3], panels[3:6], panels[6:]], scene.extent, 2.1)


def peaks(scene: Scene) -> Figure:
    image, study = scene.images("AONN", [0.0])["control"][0], scene.study
    figure, (disc, curves) = charts(2, 5.8, 4.3)
    figure.colorbar(value_scale([image]).show(disc, image, extent=scene.extent), ax=disc)
    disc.set(title="the control at mu = 0", xlabel="x1", ylabel="x2")
    disc.set(xticks=(-1, 0, 1), yticks=(-1, 0, 1))
    for k, ((x1, x2), values) in enumerate(zip(study["places"], study["values"], strict=True), 1):
        disc.plot(x1, x2, "o", color="white", markeredgecolor="black")
        label = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        disc.annotate(
            f"P{k}", (x1, x2), (0, 8), textcoords="offset points", ha="center", bbox=label
        )
        curves.plot(study["mu"], values, label=f"P{k} ({x1:.2f}, {x2:.2f})")
    curves.set(xlabel="L1 weight mu", ylabel="control at the peak")
    curves.grid(alpha=0.3)
    if study["places"]:
        curves.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=9)
    return figure
