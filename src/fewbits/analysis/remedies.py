"""The nearest changes that would lift a loop over the data-rate limit."""

import math
from dataclasses import replace
from typing import NamedTuple

from fewbits.analysis.bounds import can_hold, capacity
from fewbits.base.limits import MAX_LEVELS
from fewbits.model.link import Link


class Remedies(NamedTuple):
    """Each is enough by itself; None where no such change is."""

    levels: int | None
    """The fewest symbols at every step, with the same losses."""
    loss: float | None
    """The loss must be below this, with the same symbols."""
    a: float
    """|a| must be below this, on the same link."""


def remedies(a: float, link: Link) -> Remedies:
    """What would let some coder hold this plant."""
    few, many = 1, MAX_LEVELS + 1
    while many - few > 1:
        middle = (few + many) // 2
        holds = can_hold(a, replace(link, bits=None, levels=middle))
        few, many = (few, middle) if holds else (middle, many)

    low, high = 0.0, link.loss
    curable = link.loss > 0 and can_hold(a, replace(link, loss=0.0))
    while curable and not math.isclose(low, high, rel_tol=1e-6):
        loss = (low + high) / 2
        low, high = (loss, high) if can_hold(a, replace(link, loss=loss)) else (low, loss)
    return Remedies(
        many if many <= MAX_LEVELS else None, low if curable else None, 2 ** capacity(link)
    )
