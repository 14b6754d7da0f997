"""No coder at all: the error crosses whole. It stands for an unlimited link in a simulation."""

from typing import NamedTuple

from fewbits.coders.schemes import exchange_of
from fewbits.coders.symbols import NO_SYMBOL
from fewbits.jit.linear import Value


class Rules(NamedTuple):
    """There is nothing to agree on."""

    unused: bool = True


@exchange_of(Rules)
def exchange(
    rules: Rules, belief: float, levels: int, symbol: int, error: Value, innovation: Value
) -> tuple[int, Value, float, float]:
    """See `step.exchange`."""
    return 0 if levels > 1 else NO_SYMBOL, error * (levels > 1), belief, 0.0
