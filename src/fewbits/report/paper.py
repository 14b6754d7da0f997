"""The paper's two cost figures and its table, computed afresh."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from fewbits.base.arrays import Floats
from fewbits.designs.design import design
from fewbits.model.cost import Cost
from fewbits.model.link import Link
from fewbits.model.plant import Plant
from fewbits.plots.axes import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, labelled, legend, whole_ticks
from fewbits.report.canvas import new_figure

#: Table I of Khina et al., to five decimals: the regulator's summed cost up to each step.
PRINTED = {
    "greedy": (1, 1.81758, 2.41254, 2.80988, 3.06144, 3.21560, 3.30793, 3.36235, 3.39408),
    "optimal": (1, 1.81771, 2.41260, 2.80639, 3.05138, 3.20010, 3.28772, 3.33812, 3.36884),
}

#: The paper's text does not give the rates or the lengths of its figures.
_RATES, _GREEDY_STEPS, _TRIGGER_STEPS = (0.3, 0.4, 0.5, 1.0), 11, 30


class Reproduction(NamedTuple):
    """Named columns, with one entry a step, and the two figures."""

    greedy: dict[str, Floats]
    regulator: dict[str, Floats]
    event_triggered: dict[str, Floats]
    figures: dict[str, Figure]


def reproduce() -> Reproduction:
    """Compute all three."""
    (greedy, first), (triggered, second) = _greedy(), _event_triggered()
    return Reproduction(
        greedy, _regulator(), triggered, {"greedy": first, "event-triggered": second}
    )


def _greedy() -> tuple[dict[str, Floats], Figure]:
    loop = design(Plant(1.2, noise="normal"), Link(1), Cost(horizon=_GREEDY_STEPS))
    result, bounds = loop.evaluate(branches=_GREEDY_STEPS - 1), loop.variable_rate_bounds()
    figure, steps = new_figure(6.4, 4), np.arange(1, _GREEDY_STEPS + 1)
    ax = labelled(figure.subplots(), "step", "expected cost")
    for step, branches in enumerate(result.branches, start=2):
        # The state at the next step is a times the error, plus the noise.
        costs, group = np.unique((1.2**2 * branches.errors + 1).round(2), return_inverse=True)
        shades: Any = np.minimum(2 * np.bincount(group, branches.probabilities), 1) ** 0.5
        label = "given the symbols" if step == 2 else None
        ax.scatter(
            0 * costs + step, costs, 14, "black", marker="x", alpha=shades, lw=1, label=label
        )
    ax.plot(steps, result.step_costs, "o-", color=BLUE, markersize=4, label="greedy")
    ax.plot(steps, bounds.upper, "-.", color=RED, label="variable rate, upper")
    ax.plot(steps, bounds.lower, "--", color=GREEN, label="lower")
    ax.set_ylim(0.9, 4)
    whole_ticks(ax)
    legend(ax, 4)
    return {"greedy": result.step_costs, "lower": bounds.lower, "upper": bounds.upper}, figure


def _regulator() -> dict[str, Floats]:
    columns = {}
    for policy, printed in PRINTED.items():
        loop = design(Plant(1.5, initial="normal"), Link(1), Cost(horizon=9), policy=policy)
        columns[policy] = loop.evaluate().step_costs.cumsum()
        columns[f"{policy}, printed"] = np.array(printed)
    return columns


def _event_triggered() -> tuple[dict[str, Floats], Figure]:
    links = {"one bit always": Link(1)} | {f"rate {r:g}": Link(1, send_rate=r) for r in _RATES}
    figure, steps, columns = new_figure(6.4, 4), np.arange(1, _TRIGGER_STEPS + 1), {}
    ax = labelled(figure.subplots(), "step", "mean cost up to the step")
    for (name, link), colour in zip(links.items(), (GREY, RED, ORANGE, BLUE, PURPLE), strict=True):
        loop = design(Plant(1.5, noise="normal"), link, Cost(horizon=_TRIGGER_STEPS))
        columns[name] = loop.evaluate(tolerance=2e-4).step_costs.cumsum() / steps
        ax.plot(
            steps, columns[name], "--" if link.send_rate == 1 else "-", color=colour, label=name
        )
    legend(ax, 5)
    return columns, figure
