"""The smallest link that keeps the cost near the ideal."""

import bisect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from fewbits.analysis.bounds.ideal import ideal_cost, ideal_of
from fewbits.analysis.evaluation import Evaluation
from fewbits.base.defaults import TOLERANCE, USEFUL_PAYLOAD
from fewbits.base.errors import FewbitsError, collected_warnings
from fewbits.base.limits import MAX_BITS, MAX_LEVELS, MIN_SIZED_RATE, MIN_TOLERANCE
from fewbits.designs.blueprint import Blueprint
from fewbits.model.channel import Channel
from fewbits.model.features import check_features

#: The send rates that are tried: every number of two digits.
_RATES = [digits / 10**places for places in range(7, 1, -1) for digits in range(10, 100)] + [1.0]

_CHOICES: dict[str, Any] = {
    "bits": range(MAX_BITS + 1),
    "levels": range(1, MAX_LEVELS + 1),
    "payload": range(1, USEFUL_PAYLOAD + 1),
    "send_rate": [rate for rate in _RATES if rate >= MIN_SIZED_RATE],
}

#: More bits are of no use once they take less than this share off the excess over the ideal.
_FLAT = 0.01


class Size(NamedTuple):
    """The answer of a search."""

    value: float | None
    """The least value of the key that is enough; None if none is."""
    limit: float
    """The highest cost that is enough."""
    ideal_cost: float
    tried: dict[float, Evaluation]
    most: float | None = None
    """The largest value that the policy takes, if the search ended there."""


def _with(link: Channel, key: str, value: Any) -> Channel:
    cleared: dict[str, Any] = (
        {} if key in ("send_rate", "payload") else {"bits": None, "levels": None}
    )
    return link.but(**cleared | {key: value})


def _allowed(design: Blueprint, key: str) -> Any:
    """The values that the design's policy can run."""

    def refusal(value: float) -> FewbitsError | None:
        try:
            link = _with(design.link, key, value)
            check_features(design.plant, link, design.cost, design.loop.coder, design.loop.policy)
        except FewbitsError as error:
            return error
        return None

    values = _CHOICES[key][1:] if refusal(_CHOICES[key][0]) else _CHOICES[key]
    if error := refusal(values[0]):
        raise error
    return values[: bisect.bisect(values, False, key=lambda value: refusal(value) is not None)]


def size(
    design: Blueprint, key: str, within: float, seed: int, told: Callable[[float], None]
) -> Size:
    """Search over one key of the link. `told` hears of each value before it is evaluated."""
    values = _allowed(design, key)
    ideal = ideal_cost(design.loop)
    if not 0 < ideal < math.inf:
        raise FewbitsError(
            f"the ideal cost is {ideal:g}, so no cost is within a share of it. Give plant.noise "
            "and a positive cost.q, or a cost.horizon."
        )
    limit, tolerance = (1 + within) * ideal, max(min(TOLERANCE, within / 25), MIN_TOLERANCE)
    tried: dict[float, Evaluation] = {}

    def is_enough(index: int) -> bool:
        other = design.but(_with(design.link, key, values[index]))
        loop = other.loop
        last = index == len(values) - 1 and key == "send_rate"
        if not last and ideal_of(loop).bound > limit:
            return False
        told(values[index])
        with collected_warnings():
            result = tried[values[index]] = other.evaluate(tolerance=tolerance, seed=seed)
        return bool((loop.span or result.verdict == "stable") and result.average_cost <= limit)

    def is_flat() -> bool:
        costs = [result.average_cost for result in tried.values()][-3:]
        return len(costs) == 3 and costs[0] - costs[2] < _FLAT * (costs[2] - ideal) < math.inf

    # Large packets are slow to evaluate, so they are reached from below.
    top, short = len(values) - 1, -1
    doubling = [values.index(2**bits) for bits in range(MAX_BITS) if 2**bits in values[:top]]
    rungs = {"bits": range(top), "levels": doubling, "payload": range(top)}
    for enough in (*rungs.get(key, ()), top):
        if is_enough(enough):
            break
        short = enough
        if enough == top or is_flat():
            capped = enough == top and values[top] < _CHOICES[key][-1]
            return Size(None, limit, ideal, tried, values[top] if capped else None)
    while enough - short > 1:
        middle = (short + enough) // 2
        short, enough = (short, middle) if is_enough(middle) else (middle, enough)
    return Size(values[enough], limit, ideal, dict(sorted(tried.items())))
