"""Pictures of quantizers."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.plots.axes import BLUE, GREY, ORANGE, RED, SKY, labelled, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: More cells than this cannot be told apart.
_VISIBLE = 128


def cells(
    ax: "Axes | None",
    x: Floats,
    heights: Floats,
    thresholds: Floats,
    levels: Floats,
    silent: int = -1,
    *,
    held: int = -1,
    named: bool = True,
) -> "Axes":
    """A density shaded by cell, with the silent cell in grey and the `held` one in orange."""
    ax = labelled(ax, "x", "density") if named or ax is None else ax
    edges = np.clip([x[0], *thresholds, x[-1]], x[0], x[-1])
    few = len(levels) <= _VISIBLE
    if not few:
        ax.fill_between(x, heights, color=SKY, alpha=0.3, linewidth=0)
    for cell, (lo, hi) in enumerate(pairwise(edges)):
        if few or cell in (silent, held):
            part = np.concatenate([[lo], x[(lo < x) & (x < hi)], [hi]])
            colour = ORANGE if cell == held else GREY if cell == silent else (BLUE, SKY)[cell % 2]
            ax.fill_between(
                part,
                np.interp(part, x, heights),
                facecolor=(colour, 0.7 if cell == held else 0.3),
                edgecolor="white",
                hatch="//" if cell == silent else None,
                linewidth=0.8,
                label="silent" if cell == silent else None,
            )
    ax.plot(x, heights, color=BLUE, linewidth=1.3, label="density")
    shown = levels[:: 1 if few else len(levels) // _VISIBLE]
    label = "levels" if few else f"one level in {len(levels) // _VISIBLE}"
    ax.plot(
        shown, 0 * shown, "o", color=RED, markersize=4 if few else 2, clip_on=False, label=label
    )
    ax.set_ylim(bottom=0, auto=None)
    if named:
        legend(ax)
    return ax


def stages(ax: "Axes | None", rows: Sequence[tuple[Floats, Floats]]) -> "Axes":
    """The thresholds and the levels of each stage."""
    ax = labelled(ax, "x", "stage")
    for stage, (thresholds, levels) in enumerate(rows, start=1):
        first, stride = stage == 1, max(len(levels) // (4 * _VISIBLE), 1)
        edges = thresholds[stride - 1 :: stride]
        ax.vlines(edges, stage - 0.4, stage + 0.4, BLUE, lw=0.8, label="thresholds" * first)
        if len(levels) <= _VISIBLE:
            ax.plot(levels, 0 * levels + stage, ".", color=RED, label="levels" * first)
    ax.invert_yaxis()
    ax.locator_params(axis="y", integer=True)
    legend(ax)
    return ax


def point_density(ax: "Axes | None", x: Floats, law: Floats, levels: Floats) -> "Axes":
    """The density of the levels beside that of the law."""
    ax = labelled(ax, "x", "density")
    ax.plot(x, law, color=GREY, label="of the law")
    ax.plot(x, levels, color=BLUE, label="of the levels")
    legend(ax)
    return ax
