"""The guard: how the two ends find an error that has left the belief.

An error beyond the belief lands in the same outer cell step after step. Once such a run is too
unlikely, one symbol is set aside to mean "beyond the edge". If it is not sent, the alarm was false
and has cost at most one step's information. If it is sent, the belief moves to an interval beyond
the edge, several times as wide, and the question is put again until the error is inside. An escape
shows that the model is wrong, so the ends then ask sooner, until false alarms reassure them.
"""

import math
from typing import NamedTuple

import numpy as np

from fewbits.coders.schemes import stored_as
from fewbits.densities.cells import (
    CELL_COLUMNS,
    LEVEL,
    LOWER,
    PROBABILITY,
    UPPER,
    VARIANCE,
    Cells,
    quantile,
)
from fewbits.densities.panels import (
    JUMP,
    KINK_HI,
    KINK_LO,
    Density,
    move,
    new_density,
    within,
    write_panel,
)
from fewbits.jit.lanes import filled
from fewbits.jit.marks import helper, inlined
from fewbits.jit.parts import part

#: The question is put once the odds of a run, weighted by its cost, are below this. Less
#: makes false alarms rarer and recovery slower. It is no power of 2 or 3, with which the runs of a
#: flat belief would tie.
_UNLIKELY = 3e-4

#: The same just after an escape, and the factor by which each false alarm lowers it again.
_WARY, _REASSURANCE = 0.06, 0.7

#: The mass of the belief that lies beyond its edge.
_BEYOND = 2e-4

#: How many times wider the belief gets at the first escape, and at most at the later ones.
_FIRST_ZOOM, _MOST_ZOOM = 3.0, 12.0


#: A recovery is over once a step leaves the belief more than this share of its width.
_STEADY = 0.9


@stored_as("alert")
class Alert(NamedTuple):
    """The state of the guard."""

    side: float
    """Where the present run of outer cells would go on: -1 or 1, or 0 if there is none."""
    odds: float
    limit: float
    """The odds below which the question is put."""
    zoom: float
    recovering: bool
    """From an escape until the belief stops shrinking. An event trigger then sends freely."""


CALM = Alert(0.0, 1.0, _UNLIKELY, _FIRST_ZOOM, False)


@inlined
def is_asking(alert: Alert) -> bool:
    """Whether this step sets a symbol aside."""
    return alert.odds < alert.limit


@inlined
def is_escape(cells: Cells, cell: int) -> bool:
    """Whether this is the cell beyond the edge, to which the belief gives no chance."""
    return bool(cells[cell, PROBABILITY] == 0)


@part
def up_to_edge(density: Density, alert: Alert) -> Density:
    """A belief without the far tail on the side of the run."""
    edge = quantile(density, 1 - _BEYOND if alert.side > 0 else _BEYOND)
    lo, hi = (-math.inf, edge) if alert.side > 0 else (edge, math.inf)
    return posterior(density, lo, hi, False, 0.0, 1.0)


@part
def with_escape(cells: Cells, alert: Alert) -> Cells:
    """These cells and one more, beyond the edge on the side of the run."""
    more = np.zeros((len(cells) + 1, CELL_COLUMNS))
    shift, escape = (0, len(cells)) if alert.side > 0 else (1, 0)
    for cell in range(len(cells)):
        for column in range(CELL_COLUMNS):
            more[cell + shift, column] = cells[cell, column]
    width = alert.zoom * (cells[-1, UPPER] - cells[0, LOWER])
    lower = cells[-1, UPPER] if alert.side > 0 else cells[0, LOWER] - width
    more[escape, LOWER], more[escape, UPPER] = lower, lower + width
    more[escape, LEVEL], more[escape, VARIANCE] = lower + width / 2, width * width / 12
    return more


@helper
def flat(lower: float, upper: float) -> Density:
    """The belief after an escape."""
    density = new_density(1)
    write_panel(density, len(density) - 1, lower, upper, filled(0.5))
    density[0, KINK_LO] = density[0, KINK_HI] = JUMP
    return density


@part
def posterior(
    prior: Density, lower: float, upper: float, escaped: bool, origin: float, factor: float
) -> Density:
    """The law of factor × (X - origin), given that X is in this cell, perhaps beyond the edge."""
    law = flat(lower, upper) if escaped else within(prior, lower, upper)
    return law[: move(law, origin, factor)]


@inlined
def updated(alert: Alert, cells: Cells, cell: int, a: float, growth: float) -> Alert:
    """The state of the guard after a symbol, with which the belief's scale grew by `growth`."""
    side, odds, limit, zoom, recovering = alert
    recovering &= len(cells) == 1 or is_asking(alert) or growth < _STEADY
    if is_escape(cells, cell):
        odds, limit, zoom, recovering = 0.0, _WARY, min(2 * zoom, _MOST_ZOOM), True
    elif len(cells) > 1 and is_asking(alert):
        limit, zoom = max(limit * _REASSURANCE, _UNLIKELY), _FIRST_ZOOM
        odds = math.sqrt(limit)  # A run that goes on all the same is asked about again, sooner.
    elif 0 < cell < len(cells) - 1:
        side, odds = 0.0, 1.0
    elif len(cells) > 1:
        distortion = 0.0
        for other in range(len(cells)):
            distortion += cells[other, PROBABILITY] * cells[other, VARIANCE]
        outer = 1.0 if cell > 0 else -1.0
        # A false alarm costs in proportion to the variance, so wide cells count as likelier.
        share = cells[cell, PROBABILITY] * math.sqrt(max(1.0, cells[cell, VARIANCE] / distortion))
        side, odds = outer, share * (odds if outer == side else 1.0)
    return Alert(-side if a < 0 else side, odds, limit, zoom, recovering)
