"""Cells chosen for their effect on later cost as well.

Of a wide belief, what many more bits will leave is given by Bennett's law, and that is least where
the cells share f^(1/3) equally. So the thresholds move from Lloyd-Max's towards those, the further
the wider the belief is. An event trigger sends with a probability that rises with that width.
"""

import math

from fewbits.densities.cells import UPPER, Cells, measure, quantile, set_threshold
from fewbits.densities.panels import Density
from fewbits.jit.parts import part
from fewbits.quantizers.newton import high_rate_cells

#: A silent cell leaves at least this share of the mean rate to the others.
_RAREST = 1e-3


@part
def silence_for(prior: Density, width: float, rate: float, steepness: float, price: float) -> float:
    """The least probability of silence, for a belief this many times as wide as the noise.

    What a packet is worth goes by the span that the silent cell would have at the mean rate.
    """
    tail = min(rate, 0.5) / 2
    span = width * (quantile(prior, 1 - tail) - quantile(prior, tail)) / 2
    return 1 - max(math.exp(-price * span**-steepness), _RAREST * rate)


@part
def look_ahead(prior: Density, cells: Cells, reach: float, width: float) -> Cells:
    """These cells, moved `reach` of the way to Bennett's if the belief is wide."""
    share = reach * max(1 - 1 / (width * width), 0.0)
    far = high_rate_cells(prior, len(cells), 1 / 3, 0.0)
    for index in range(len(cells) - 1):
        set_threshold(
            far, index, cells[index, UPPER] + share * (far[index, UPPER] - cells[index, UPPER])
        )
    measure(prior, far)
    return far
