"""The nearest changes that would lift a loop over the data-rate limit."""

import math
from typing import Any, NamedTuple

from fewbits.analysis.bounds.data_rate import can_hold, tightest
from fewbits.base.limits import MAX_LEVELS
from fewbits.model.channel import Channel
from fewbits.model.system import System

#: A loss that is as good as none.
_RARE = 1e-9


class Remedies(NamedTuple):
    """Each is enough by itself; None where no such change is."""

    levels: int | None
    """The fewest symbols at every step, with the same losses."""
    loss: float | None
    """The loss must be below this, with the same symbols."""
    send_rate: float | None
    """The send rate must be above this."""
    speedup: float
    """Sampling must be this many times faster, with the same link at each step."""
    burst: float | None
    """The runs of losses must be shorter than this."""
    flip: float | None
    """The probability of a flip must be below this."""


def remedies(plant: System, link: Channel) -> Remedies:
    """What would let some coder hold this plant."""
    link = link.but(radio=None, send_rate=link.send_rate)  # So that a cure can pass a budget.
    few, many = 1, MAX_LEVELS + 1
    while many - few > 1:
        middle = (few + many) // 2
        holds = can_hold(plant, link.but(bits=None, levels=middle))
        few, many = (few, middle) if holds else (middle, many)

    keys = link.keys
    # Runs of losses have no meaning without losses, and a least length for a given share.
    loss = _boundary(plant, link, "loss", _RARE if keys.burst else 0.0) if keys.loss else None
    burst = None
    if keys.burst:
        burst = _boundary(plant, link, "burst", max(1.0, keys.loss / (1 - keys.loss)))
    flip = _boundary(plant, link, "flip", 0.0) if keys.flip else None
    rate = _boundary(plant, link, "send_rate", 1.0) if link.send_rate else None
    need, worth, _ = tightest(plant, link)
    speedup = need / worth if worth > 1e-3 else math.inf
    return Remedies(many if many <= MAX_LEVELS else None, loss, rate, speedup, burst, flip)


def _boundary(plant: System, link: Channel, key: str, good: float) -> float | None:
    """The value of a key, on the way to `good`, from which the link can hold the plant."""

    def holds(value: Any) -> bool:
        return can_hold(plant, link.but(**{key: value}))

    if not holds(good):
        return None
    bad = getattr(link.keys, key)
    while not math.isclose(good, bad, rel_tol=1e-6):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good
