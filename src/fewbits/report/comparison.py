"""The table and the picture of a comparison."""

import math
from pathlib import Path

import numpy as np

from fewbits.plots.axes import BLUE, GREEN, GREY, labelled
from fewbits.report.canvas import new_figure, write_picture
from fewbits.report.words import aligned, measured
from fewbits.studies.comparison import KICK, Outcome


def _recovery(steps: float) -> str:
    return (
        "not tried" if math.isnan(steps) else "never" if math.isinf(steps) else f"{steps:.0f} steps"
    )


def table(outcomes: list[Outcome], bound: float) -> list[str]:
    """One line a policy, and one for the bound."""
    rows = [["policy", "cost", "diverged", f"after {KICK}σ", "send rate", "bytes"]]
    for policy, cost, error, diverged, recovery, rate, size, _ in outcomes:
        shown = measured(cost, error) if error >= 0 or math.isinf(cost) else f"{cost:.3g}"
        rows.append(
            [policy, shown, f"{diverged:.1%}", _recovery(recovery), f"{rate:.3g}", f"{size:.3g}"]
        )
    return aligned([*rows, ["lower bound", f"{bound:.5g}", "", "", "", ""]])


def write_plot(path: Path, outcomes: list[Outcome], bound: float) -> None:
    """Three panels of bars, with the baselines in grey."""
    names, costs, errors, diverged, recovery, *_, plain = map(np.array, zip(*outcomes, strict=True))
    figure = new_figure(9, 1.3 + 0.4 * len(names))
    panels = figure.subplots(1, 3, sharey=True, width_ratios=(3, 2, 2))
    colours = [GREY if baseline else BLUE for baseline in plain]
    titles = "cost of the runs that held", "runs that diverged, %", f"steps to recover from {KICK}σ"
    for ax, values, title in zip(panels, (costs, 100 * diverged, recovery), titles, strict=True):
        finite = np.where(np.isfinite(values), values, 0.0)
        doubt = np.nan_to_num(errors, posinf=0.0) if values is costs else None
        bars = labelled(ax, title, "").barh(names, finite, xerr=doubt, color=colours)
        words = [
            f"{x:.3g}"
            if np.isfinite(x)
            else ""
            if np.isnan(x)
            else "none held"
            if values is costs
            else "never"
            for x in values
        ]
        ax.bar_label(bars, words, padding=3, fontsize="small")
        ax.set_xlim(0, 1.3 * finite.max() or 1)
    if math.isfinite(bound):
        panels[0].axvline(bound, color=GREEN, linestyle="--")
        panels[0].set_title("The dashed line is the lower bound", loc="left", fontsize="small")
    panels[0].invert_yaxis()
    write_picture(path, figure)
