"""The guard: how the two ends find an error that has left the belief.

An error beyond the belief lands in the same outer cell step after step. Once such a run is too
unlikely, one symbol is set aside to mean "beyond the edge". If it is not sent, the alarm was false
and has cost at most one step's information. If it is sent, the belief moves to an interval beyond
the edge, several times as wide, and the question is put again until the error is inside.
"""

from typing import NamedTuple

import numpy as np

from fewbits.base.jit import helper, inlined
from fewbits.densities.cells import (
    CELL_COLUMNS,
    LEVEL,
    LOWER,
    PROBABILITY,
    UPPER,
    VARIANCE,
    Cells,
)
from fewbits.densities.lanes import filled
from fewbits.densities.panels import JUMP, KINK_HI, KINK_LO, Density, new_density, write_panel

#: The question is put once a run's share of the probability and of the cost is below this. Less
#: makes false alarms rarer and recovery slower. It is no power of 2 or 3, with which the runs of a
#: flat belief would tie.
_UNLIKELY = 7e-4

#: How many times wider the belief gets at the first escape, and at most at the later ones.
_FIRST_ZOOM, _MOST_ZOOM = 3.0, 12.0


class Alert(NamedTuple):
    """The state of the guard."""

    side: float
    """Where the present run of outer cells would go on: -1 or 1, or 0 if there is none."""
    odds: float
    zoom: float


CALM = Alert(0.0, 1.0, _FIRST_ZOOM)


@inlined
def is_asking(alert: Alert) -> bool:
    """Whether this step sets a symbol aside."""
    return alert.odds < _UNLIKELY


@inlined
def is_escape(cells: Cells, cell: int) -> bool:
    """Whether this is the cell beyond the edge, to which the belief gives no chance."""
    return bool(cells[cell, PROBABILITY] == 0)


@helper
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


@helper
def updated(alert: Alert, cells: Cells, cell: int, a: float) -> Alert:
    """The state of the guard after a symbol."""
    turn = -1.0 if a < 0 else 1.0
    if len(cells) == 1:
        return Alert(alert.side * turn, alert.odds, alert.zoom)
    if is_escape(cells, cell):
        return Alert(alert.side * turn, 0.0, min(2 * alert.zoom, _MOST_ZOOM))
    if is_asking(alert) or 0 < cell < len(cells) - 1:
        return Alert(0.0, 1.0, _FIRST_ZOOM)
    side = 1.0 if cell > 0 else -1.0
    distortion = 0.0
    for other in range(len(cells)):
        distortion += cells[other, PROBABILITY] * cells[other, VARIANCE]
    # A false alarm costs in proportion to the variance, so wide cells count as likelier.
    odds = cells[cell, PROBABILITY] * max(1.0, cells[cell, VARIANCE] / distortion)
    return Alert(side * turn, odds * (alert.odds if side == alert.side else 1.0), _FIRST_ZOOM)
