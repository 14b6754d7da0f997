"""The pictures of a design's report, each with its title and its caption."""

import math
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from fewbits.analysis.evaluation import Evaluation
from fewbits.analysis.margins import Margins
from fewbits.analysis.monte_carlo.recording import recorded
from fewbits.analysis.simulation import summarised
from fewbits.base.errors import FewbitsError, collected_warnings
from fewbits.base.limits import MAX_BITS
from fewbits.base.parallel import Progress
from fewbits.coders.exact.belief import Rules
from fewbits.coders.exact.view import viewed
from fewbits.coders.runner import Record
from fewbits.coders.step import Agreement, State, linear_step
from fewbits.coders.symbols import FROM_ERROR
from fewbits.densities.cells import LEVEL, UPPER, cell_of
from fewbits.densities.panels import outline
from fewbits.designs.blueprint import Blueprint
from fewbits.model.channel import Channel
from fewbits.plots import loops, quantizers
from fewbits.plots.axes import labelled
from fewbits.report.canvas import new_figure

_RUN_STEPS, _BELIEF_STEPS, _SIZES = 80, 4, 5

#: The relative error of the costs at other sizes of packet, which only a picture shows.
_ROUGH = 0.01


class Picture(NamedTuple):
    """One figure of a page."""

    title: str
    figure: Figure
    caption: str


def pictures(
    design: Blueprint,
    result: Evaluation,
    margins: Margins | None,
    seed: int,
    progress: Progress | None,
) -> Iterator[Picture]:
    """All the pictures, in the order of the page."""
    figure = new_figure()
    result.plot(figure.subplots())
    yield Picture(
        "Cost against time",
        figure,
        "The expected cost of each step. No coder on this link can go below the dashed line.",
    )
    yield _by_bits(design, result, seed, progress)
    if margins:
        figure = new_figure()
        left, right = figure.subplots(1, 2, sharey=True)
        cast(Legend, margins.plot(left).get_legend()).set_in_layout(
            False
        )  # It may reach over both.
        margins.plot(right, gain=True).set_ylabel("")
        cast(Legend, right.get_legend()).remove()
        left.set_title(" ", fontsize="small")  # Room for the legend.
        yield Picture(
            "If the model is wrong",
            figure,
            "The simulated cost of this design on plants with another a or b. The margins end "
            "where it crosses the dashed line.",
        )
    steps = min(design.loop.span or _RUN_STEPS, _RUN_STEPS)
    record = recorded(design.loop, design.start, steps, 1, (seed,), None, None)
    run = summarised(design.loop, record)
    if isinstance(getattr(design.start[0], "rules", None), Rules):
        yield _beliefs(design, record)
    figure = new_figure()
    run.plot(figure.subplots())
    yield Picture(
        "A sample run",
        figure,
        f"One run, from seed {seed}. The strip below it shows each symbol by its height, and "
        "is empty where nothing was sent.",
    )


def _by_bits(
    design: Blueprint, result: Evaluation, seed: int, progress: Progress | None
) -> Picture:
    def shown(evaluation: Evaluation) -> float:
        known = evaluation.verdict == "stable" or design.loop.span is not None
        return evaluation.average_cost if known else math.inf

    own = float(np.log2(design.link.schedule).mean())
    if design.link.framed:  # The bits that a frame has for its symbol.
        own = float(np.log2(design.start[0].cells.levels).sum())
    needed = float(np.log2(np.maximum(design.plant.growth, 1)).sum())
    middle = max(own, needed + 1) if needed < MAX_BITS else own
    first = min(max(round(middle) - 2, 1), MAX_BITS - _SIZES + 1)
    rows: list[tuple[float, float, float]] = []
    for bits in range(first, first + _SIZES):
        link = design.link.but(bits=bits, levels=None)
        try:
            with collected_warnings():
                same = link.keys == design.link.keys
                other = result if same else _resized(design, link).evaluate(_ROUGH, seed)
            rows.append((bits, shown(other), other.lower_bound))
        except FewbitsError:  # The policy does not reach to this many bits.
            pass
        if progress:
            progress((bits - first + 1) / _SIZES)
    sizes, costs, lower = np.array(rows or [(own, shown(result), result.lower_bound)]).T
    figure = new_figure()
    loops.cost_by_bits(
        figure.subplots(), sizes, costs, lower, result.ideal_cost, (own, shown(result))
    )
    crosses = (
        "" if np.isfinite(costs).all() else " A cross marks a size at which it does not settle."
    )
    missing = "" if len(rows) == _SIZES else " Sizes past this policy's limit are left out."
    faded = " With no noise, the long-run cost is zero." if result.average_cost == 0 else ""
    caption = (
        f"The cost with other sizes of packet, and all else the same.{crosses}{missing}{faded}"
    )
    return Picture("Cost against bits", figure, caption)


def _resized(design: Blueprint, link: Channel) -> Blueprint:
    """The design for another link, with the plant that it assumes and the one that it runs on."""
    if not (model := design.loop.assumed):
        return design.but(link)
    return Blueprint(model).but(link).on(design.plant.keys)


def _beliefs(design: Blueprint, run: Record) -> Picture:
    states = run.states[0, :_BELIEF_STEPS]
    states = states[np.abs(states) < 1e100]
    figure, schedule = new_figure(), design.loop.link.schedule
    agreed, state = cast(tuple[Agreement, State], design.start)
    rows = figure.subplots(len(states), sharex=True, squeeze=False)[:, 0]
    for step, (ax, x) in enumerate(zip(rows, states, strict=True)):
        levels, arrived = int(schedule[step % len(schedule)]), run.delivered[0, step]
        prior, cells, silent = viewed(agreed.rules, state.belief, levels)
        y = design.plant.c * x + run.sensor_noise[0, step % run.sensor_noise.shape[1]]
        later = linear_step(agreed, state, levels if arrived else 1, FROM_ERROR, float(y))[1]
        scale = state.belief.scale * state.noise_scale
        z, heights = outline(prior)
        error, state = later.seen - state.prediction, later
        held = cell_of(cells, error, scale) if arrived else -1
        edges, centres = scale * cells[:-1, UPPER], scale * cells[:, LEVEL]
        labelled(ax, "", "").set_yticks([])
        quantizers.cells(ax, scale * z, heights, edges, centres, silent, held=held, named=False)
        ax.axvline(error, color="black", linewidth=1.2)
        ax.spines["left"].set_visible(False)
        ax.set_ylabel(
            f"step {step + 1}" + ("" if arrived else "\nlost"), rotation=0, ha="right", va="center"
        )
    rows[-1].set_xlabel("state minus prediction")
    hatched = " Nothing is sent for the hatched cell." if design.loop.link.send_rate else ""
    return Picture(
        "What both ends believe",
        figure,
        "The belief and its cells at the start of the sample run. The line is the true value, "
        f"the symbol names its cell (orange), and that cell's dot becomes the estimate.{hatched}",
    )
