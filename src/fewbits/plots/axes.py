"""The look that all pictures share."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
GREY = "#667085"
COLOURS = BLUE, ORANGE, GREEN, PURPLE, SKY, RED


def labelled(ax: "Axes | None", x: str, y: str) -> "Axes":
    """These axes, or those of a new figure, with their labels."""
    if ax is None:
        from matplotlib import pyplot  # noqa: PLC0415

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def whole_ticks(ax: "Axes") -> None:
    """Mark only whole numbers along the bottom."""
    ax.locator_params(axis="x", integer=True)


def legend(ax: "Axes", columns: int = 3) -> None:
    """Name the lines above the axes, where the names hide nothing."""
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        columnspacing=1.2,
        handlelength=1.6,
    )
