"""Cells chosen for their effect on later cost as well.

Of a wide belief, what many more bits will leave is given by Bennett's law, and that is least where
the cells share f^(1/3) equally. So the thresholds move from Lloyd-Max's towards those, the further
the wider the belief is. An event trigger sends with a probability that rises with that width.
"""

import math

from fewbits.base.jit import helper, inlined
from fewbits.densities.cells import UPPER, Cells, measure, set_threshold
from fewbits.densities.panels import Density
from fewbits.quantizers.newton import high_rate_cells

#: A silent cell leaves at least this much to the others.
_RAREST = 1e-4


@inlined
def silence_at(width: float, keenness: float, reluctance: float) -> float:
    """The least probability of silence, for a belief this many times as wide as the noise."""
    return 1 - max(math.exp(-reluctance * width**-keenness), _RAREST)


@helper
def look_ahead(prior: Density, cells: Cells, reach: float, width: float) -> None:
    """Move measured cells in place, `reach` of the way to Bennett's if the belief is wide."""
    share, far = (
        reach * max(1 - 1 / (width * width), 0.0),
        high_rate_cells(prior, len(cells), 1 / 3, 0.0),
    )
    for index in range(len(cells) - 1):
        set_threshold(
            cells, index, cells[index, UPPER] + share * (far[index, UPPER] - cells[index, UPPER])
        )
    measure(prior, cells)
