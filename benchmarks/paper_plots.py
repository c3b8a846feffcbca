"""The two plots of docs/validation.md."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper_experiments import METRICS

IMAGES = Path(__file__).parents[1] / "docs" / "images"
SHIFTS = ("weak", "moderate", "strong")
STYLES = {
    ("default", "steam"): ("STEAM, default", "#0b5394", "o"),
    ("paper", "steam"): ("STEAM, method: paper", "#c55a11", "s"),
    ("paper", "dr_aug"): ("dr_aug", "#555555", "^"),
    ("paper", "weighted"): ("weighted", "#999999", "v"),
}


def draw_table_1(cells):
    figure, panels = _panels("RMSE x 100")
    for panel, metric in zip(panels, METRICS, strict=True):
        for method, nudge in (("paper", -0.12), ("default", 0.12)):
            part = cells.filter(metric=metric, method=method).sort("n", "scenario")
            label, colour, marker = STYLES[method, "steam"]
            where, reach = np.arange(part.height), 1.96 * part["mc_error"]
            panel.errorbar(
                where + nudge, part["rmse"], reach, fmt=marker, color=colour, ms=4, label=label
            )
        panel.plot(where, part["published"], "k_", ms=16, label="published")
        wrong = part["scenario"].str.replace("both_correct", "none").str.split("_").list.first()
        panel.set_xticks(where, part["n"].cast(str) + ", " + wrong, rotation=90)
        panel.set_ylim(bottom=0)
    figure.supxlabel("labels, and which model is wrong", fontsize=10)
    _save(figure, "table1.png")


def draw_figure_1(worth):
    figure, panels = _panels("target charts with the same RMSE")
    for panel, metric in zip(panels, METRICS, strict=True):
        for (method, estimator), (label, colour, marker) in STYLES.items():
            part = worth.filter(metric=metric, method=method, estimator=estimator)
            charts = [part.filter(shift=shift)["charts"].mean() for shift in SHIFTS]
            panel.plot(SHIFTS, charts, marker=marker, color=colour, label=label)
        panel.set_ylim(0, 1.05 * worth.filter(estimator="steam")["charts"].max())
    figure.supxlabel("shift (mean of the three scenarios)", fontsize=10)
    _save(figure, "figure1.png")


def _panels(quantity):
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    panels = figure.subplots(1, len(METRICS))
    panels[0].set_ylabel(quantity)
    for panel, metric in zip(panels, METRICS, strict=True):
        panel.set_title(metric if metric == "cutoff" else metric.upper())
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _save(figure, name):
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(IMAGES / name, dpi=100, metadata={"Software": None})
