"""One step of the loop, as the encoder, the controller and the simulator all take it."""

from fewbits.base.jit import helper, inlined, kernel
from fewbits.coders.belief import Belief, Rules, advanced, cells_for
from fewbits.densities.cells import LEVEL, cell_of

#: In place of a symbol: nothing is sent; or the symbol is to be found from the error.
NO_SYMBOL, FROM_ERROR = -1, -2


@helper
def exchange(
    rules: Rules, belief: Belief, levels: int, symbol: int, error: float
) -> tuple[int, float, Belief]:
    """The symbol, the correction that it makes to the estimate, and the next belief."""
    cells, _ = cells_for(belief, levels)
    cell = cell_of(cells, error, belief.scale) if symbol == FROM_ERROR else max(symbol, 0)
    correction = belief.scale * cells[cell, LEVEL] if levels > 1 else 0.0
    return (cell if levels > 1 else NO_SYMBOL), correction, advanced(rules, belief, cells, cell)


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
