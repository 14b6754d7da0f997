"""One symbol of the exact coder, as either end takes it."""

import math

from fewbits.coders.adaptation import ESCAPE_SCORE, score_of
from fewbits.coders.exact.belief import Belief, Rules, advanced, cells_for, parts_for, prior_of
from fewbits.coders.exact.guard import is_asking, is_escape
from fewbits.coders.schemes import exchange_of
from fewbits.coders.symbols import FROM_ERROR, cell_for, symbol_of
from fewbits.densities.cells import LEVEL, UPPER, cell_of
from fewbits.densities.convolve import REACH
from fewbits.densities.panels import third_moment
from fewbits.jit.parts import Parts

__all__ = ["Rules", "exchange", "parts_of"]

#: The threshold of two cells is about this many deviations from the mean for each unit of skew.
_LEAN = 1 / (3 * math.pi - 6)


def parts_of(rules: object, *_: object) -> Parts:
    """The parts that `step.exchange` can reach with the rules of any coder."""
    return parts_for(rules) if type(rules) is Rules else ()


@exchange_of(Rules)
def exchange(
    rules: Rules, belief: Belief, levels: int, symbol: int, error: float, innovation: float
) -> tuple[int, float, Belief, float]:
    """See `step.exchange`."""
    # Of two cells, only the one that holds the error has to be known in detail.
    halved = levels == 2 and belief.pending > 0 and rules.unimodal
    halved &= not (rules.triggered or rules.foresight.reach > 0 or is_asking(belief.alert))
    side = 0.0
    if halved and symbol == FROM_ERROR:
        skew = third_moment(belief.shape) * (belief.pending / belief.scale) ** 3
        side = math.copysign(1.0, error - _LEAN * skew * belief.scale)
    elif halved:
        side = 2.0 * symbol - 1
    while True:
        prior = prior_of(rules, belief, side)
        cells, silent, converged = cells_for(rules, belief, prior, levels)
        if side and not (converged and abs(cells[0, UPPER]) < REACH):
            side = 0.0
            continue
        if symbol == FROM_ERROR:
            symbol = symbol_of(cell_of(cells, error, belief.scale), silent)
            # Go on as the controller will, which knows only the symbol.
            if halved and side != 2 * symbol - 1:
                side = 2.0 * symbol - 1
                continue
        break
    cell = cell_for(symbol, silent)
    correction = belief.scale * cells[cell, LEVEL] if levels > 1 else 0.0
    following = advanced(rules, belief, prior, cells, cell, innovation)
    score = ESCAPE_SCORE * is_escape(cells, cell)
    if levels > 1 and not is_asking(belief.alert):
        score = score_of(cells, cell) * (belief.alert.side if len(cells) == 2 else 1.0)
    return symbol, correction, following, score
