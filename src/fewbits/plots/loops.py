"""Pictures of costs and runs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.plots.axes import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    ORANGE,
    RED,
    labelled,
    legend,
    whole_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Values that span more than this ratio are drawn on a logarithmic scale.
_WIDE = 60.0

#: Matplotlib's own arithmetic overflows near the ends of floating point.
_DRAWABLE = 1e100

#: A cost that has grown this many times needs no more steps to make its point.
_RUNAWAY = 1e9

#: The most points of one line, and the most steps whose symbols are marked.
_POINTS, _MARKED = 4000, 300

#: A smoothed cost is a mean over this share of the time so far, to either side.
_WINDOW = 0.1


def _drawable(values: Any) -> Floats:
    return np.where(np.abs(values) < _DRAWABLE, values, np.nan)


def cost_scale(ax: "Axes", *lines: Floats) -> None:
    """Start the costs at zero, unless they span so much that they need a logarithmic scale."""
    values = np.concatenate(lines)
    values = values[(values > 1 / _DRAWABLE) & (values < _DRAWABLE)]
    if len(values) and values.max() > _WIDE * values.min():
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(values.min() / 2, values.max() * 2)
    else:
        ax.set_ylim(0, 1.08 * values.max() if len(values) else 1.0)
    ax.grid(axis="y", linewidth=0.4, alpha=0.5)


def _smoothed(costs: Floats) -> Floats:
    """Means over windows that widen with time, so that the start stays sharp."""
    steps, sums = np.arange(len(costs)), np.append(0.0, np.cumsum(costs))
    reach = (_WINDOW * steps).astype(int)
    first, end = steps - reach, np.minimum(steps + reach + 1, len(costs))
    return np.asarray((sums[end] - sums[first]) / (end - first))


def step_costs(
    ax: "Axes | None", costs: Floats, lower: Floats, ideal: Floats, noisy: bool = False
) -> "Axes":
    """The expected cost of each step, over its bounds. `noisy` ones are smoothed."""
    ax = labelled(ax, "step", "expected cost")
    first = np.min(costs[costs > 0][:1], initial=_DRAWABLE)
    count = np.argmax(np.append(costs, np.inf) > _RUNAWAY * first) + 1
    costs, lower, ideal = costs[:count], lower[:count], ideal[:count]
    noisy = noisy and len(costs) > _MARKED and bool((np.abs(costs) < _DRAWABLE).all())
    costs, label = (_smoothed(costs), "cost, smoothed") if noisy else (costs, "cost")
    shown = slice(0, None, len(costs) // _POINTS + 1)
    steps, marker = np.arange(1, len(costs) + 1)[shown], "o" if len(costs) <= 40 else ""
    width = 1.5 if noisy or len(costs) < 400 else 0.7
    ax.plot(steps, _drawable(costs[shown]), color=BLUE, lw=width, marker=marker, ms=3, label=label)
    ax.plot(steps, _drawable(lower[shown]), "--", color=GREEN, lw=width, label="lower bound")
    ax.plot(steps, _drawable(ideal[shown]), ":", color=GREY, label="unlimited link")
    cost_scale(ax, costs, lower)
    whole_ticks(ax)
    legend(ax)
    return ax


def cost_by_bits(
    ax: "Axes | None",
    bits: Sequence[float],
    costs: Floats,
    lower: Floats,
    ideal: float,
    own: tuple[float, float],
) -> "Axes":
    """The cost against the size of a packet, with one design marked."""
    ax = labelled(ax, "bits a packet", "cost a step")
    ax.plot(bits, _drawable(costs), "o-", color=BLUE, markersize=4, label="cost")
    ax.plot(bits, _drawable(lower), "--", color=GREEN, label="lower bound")
    ax.axhline(_drawable(ideal).item(), linestyle=":", color=GREY, label="unlimited link")
    if own[1] < _DRAWABLE:
        ax.plot(*own, "o", color=ORANGE, markersize=10, fillstyle="none", mew=2, label="this link")
    for size in np.array(bits)[~(costs < _DRAWABLE)]:
        ax.plot(size, 0.96, "x", color=RED, transform=ax.get_xaxis_transform())
    cost_scale(ax, costs, lower, np.array([ideal, own[1]]))
    ax.set_xlim(min(*bits, own[0]) - 0.3, max(*bits, own[0]) + 0.3)
    whole_ticks(ax)
    legend(ax, 4)
    return ax


def trajectory(
    ax: "Axes | None", states: Floats, estimates: Floats, symbols: Any, delivered: Any
) -> "Axes":
    """One run. A strip below it marks each symbol by its height, and each loss by a cross."""
    ax = labelled(ax, "step", "x")
    steps = np.arange(1, len(symbols) + 1)
    if states.ndim == 1:
        ax.plot(steps, _drawable(states), color=BLUE, linewidth=1.2, label="state")
        ax.plot(steps, _drawable(estimates), color=ORANGE, linewidth=1, label="estimate")
    else:
        colours = COLOURS[:-1]  # Red marks the losses.
        for index, (state, colour) in enumerate(zip(states, colours, strict=False)):
            ax.plot(steps, _drawable(state), color=colour, linewidth=1.2, label=f"x[{index}]")
        if len(states) > len(colours):
            ax.plot(steps, _drawable(states[len(colours) :].T), color=GREY, lw=0.4, zorder=1)
    if len(steps) <= _MARKED:
        lo, hi = ax.get_ylim()
        ax.set_yticks([tick for tick in ax.get_yticks() if lo <= tick <= hi])
        ax.set_ylim(lo - 0.2 * (hi - lo), hi)
        strip: Any = {"transform": ax.get_xaxis_transform(), "linestyle": "", "markersize": 4}
        rows, sent = 0.04 + 0.09 * symbols / max(symbols.max(), 1), symbols >= 0
        good = sent & delivered
        ax.plot(steps[good], rows[good], marker=".", color=GREY, label="symbol", **strip)
        if not delivered.all():
            lost = np.where(sent, rows, 0.085)[~delivered]
            ax.plot(steps[~delivered], lost, marker="x", color=RED, label="lost", **strip)
    whole_ticks(ax)
    legend(ax, 4)
    return ax


def margins(ax: "Axes | None", key: str, curve: Floats, unlimited: Floats | None) -> "Axes":
    """The cost against a factor on a or b. A curve is a row of factors and a row of costs."""
    ax = labelled(ax, f"true {key} / stated {key}", "cost / usual cost")
    shown = [1.0]
    for each, colour, label in ((curve, BLUE, "this link"), (unlimited, GREY, "unlimited link")):
        if each is not None:
            ax.plot(each[0], np.minimum(each[1], 1e3), ".-", color=colour, label=label)
            shown += each[0, each[1] < 2.5].tolist()
    ax.axhline(2, color=RED, linestyle="--", linewidth=0.8)
    low, high = min(shown), min(max(shown), 3.0)
    spare = 0.15 * (high - low) or 0.05
    ax.set(xlim=(max(low - spare, 0), high + spare), ylim=(0, 3.5))
    legend(ax, 2)
    return ax
