"""One step of the loop, as the encoder, the controller and the simulator all take it."""

from fewbits.base.jit import helper, inlined, kernel
from fewbits.coders.belief import Belief, Rules, advanced, cells_for, prior_of
from fewbits.coders.guard import is_asking
from fewbits.densities.cells import LEVEL, UPPER, cell_of
from fewbits.densities.convolve import REACH

#: In place of a symbol: nothing is sent; or the symbol is to be found from the error.
NO_SYMBOL, FROM_ERROR = -1, -2


@inlined
def symbol_of(cell: int, silent: int) -> int:
    """Symbols count the cells from the left, passing over the silent one."""
    return NO_SYMBOL if cell == silent else cell - (0 <= silent < cell)


@helper
def exchange(
    rules: Rules, belief: Belief, levels: int, symbol: int, error: float
) -> tuple[int, float, Belief]:
    """The symbol, the correction that it makes to the estimate, and the next belief."""
    # Of two cells, only the one that holds the error has to be known in detail.
    halved = levels == 2 and belief.pending and rules.unimodal
    halved &= not (rules.triggered or is_asking(belief.alert))
    side = (1.0 if (error >= 0 if symbol == FROM_ERROR else symbol) else -1.0) if halved else 0.0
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
    cell = silent if symbol == NO_SYMBOL else symbol + (0 <= silent <= symbol)
    correction = belief.scale * cells[cell, LEVEL] if levels > 1 else 0.0
    following = advanced(rules, belief, prior, cells, cell)
    return symbol, correction, following


@kernel
def compiled_exchange(
    rules: Rules, belief: Belief, levels: int, symbol: int, error: float
) -> tuple[int, float, Belief]:
    """`exchange`, for Python to call."""
    return exchange(rules, belief, levels, symbol, error)


@inlined
def action_and_prediction(
    a: float, b: float, drift: float, gain: float, offset: float, estimate: float
) -> tuple[float, float]:
    """The action for an estimate of the state, and the next state that it leads one to expect."""
    action = offset - gain * estimate
    return action, a * estimate + b * action + drift
