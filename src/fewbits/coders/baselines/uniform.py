"""Two baselines: a static uniform quantizer of the error, and Yüksel's zooming one.

The zooming quantizer keeps its last symbol for "out of range". It widens its range on that symbol,
and narrows it on any other, down to a floor. With two symbols it so has one cell, and can tell the
controller nothing. The belief of both is their range alone.
"""

from typing import NamedTuple

from fewbits.coders.schemes import exchange_of, stored_as
from fewbits.coders.symbols import FROM_ERROR, NO_SYMBOL
from fewbits.jit.marks import inlined


@stored_as("uniform rules")
class Rules(NamedTuple):
    """The factors on the range after a symbol inside it, one outside, and none."""

    zooming: bool
    inside: float
    outside: float
    idle: float
    floor: float


@exchange_of(Rules)
@inlined
def exchange(
    rules: Rules, belief: float, levels: int, symbol: int, error: float, innovation: float
) -> tuple[int, float, float, float]:
    """See `step.exchange`."""
    cells, correction, factor = levels - rules.zooming, 0.0, rules.idle
    if levels == 1:
        symbol = NO_SYMBOL
    elif symbol == FROM_ERROR:
        place = (error / belief + 1) * cells / 2
        symbol = int(place) if 0 < place < cells else cells - 1 if place > 0 else 0
        symbol = cells if rules.zooming and not abs(error) <= belief else symbol
    if levels > 1:
        correction = belief * ((2 * symbol + 1) / cells - 1) * (symbol < cells)
        factor = rules.inside if symbol < cells else rules.outside
    return symbol, correction, min(max(factor * belief, rules.floor), 1e200), 0.0
