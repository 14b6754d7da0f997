"""The payload and the send rate that make the most of a radio's budget."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from fewbits.analysis.evaluation import Evaluation
from fewbits.base.defaults import USEFUL_PAYLOAD
from fewbits.base.errors import FewbitsError, collected_warnings
from fewbits.base.limits import MIN_SIZED_RATE
from fewbits.coders.one_way.sensor import body_bytes
from fewbits.designs.blueprint import Blueprint
from fewbits.model.channel import Channel
from fewbits.model.radio import Radio, radio_of

#: The tolerance of each evaluation, and so the least gain for which more airtime is spent.
_ROUGH = 0.01

#: The ratio of rates at which a search for the lowest ends.
_CLOSE = 1.05


class Use(NamedTuple):
    """One use of the radio that was tried."""

    design: Blueprint
    result: Evaluation

    @property
    def cost(self) -> float:
        """Infinite if the plant is not shown to be held."""
        held = self.design.loop.span or self.result.verdict == "stable"
        return self.result.average_cost if held else math.inf

    @property
    def airtime(self) -> float:
        """The mean seconds a step on the wire."""
        link = self.design.link
        return link.asked * radio_of(link.keys.radio).seconds(link.keys.payload or 0)

    def is_within(self, share: float | None) -> bool:
        """Whether the cost is at most this share above the ideal."""
        return share is not None and self.cost <= (1 + share) * self.result.ideal_cost


def _payloads(radio: Radio) -> Iterator[int]:
    """The largest payload at each time on the wire, as far as a design can use more bytes."""
    for payload in range(1, radio.largest + 1):
        if payload == radio.largest or radio.seconds(payload + 1) > radio.seconds(payload):
            yield payload
            if payload >= USEFUL_PAYLOAD:
                return


def _rounded_down(rate: float) -> float:
    """To three digits, so that the answer fits as it is printed."""
    unit = 10.0 ** (math.floor(math.log10(rate)) - 2)
    return float(f"{math.floor(rate / unit + 1e-9) * unit:.3g}")


def uses(
    design: Blueprint, within: float | None, seed: int, told: Callable[[str], None]
) -> list[Use]:
    """Those worth a trial, from the least airtime up.

    If the best is `within` a share of the ideal, lower rates are tried until one is not.
    """
    tried: list[Use] = []

    def use(link: Channel, rate: float) -> Use:
        told(f"payload = {link.keys.payload}, send_rate = {rate:g}")
        with collected_warnings():
            other = design.but(link.but(send_rate=rate if rate < 1 else None))
            tried.append(Use(other, other.evaluate(tolerance=_ROUGH, seed=seed)))
        return tried[-1]

    refusal = None
    for payload in _payloads(radio_of(design.link.keys.radio)):
        try:
            link = design.link.but(payload=payload, send_rate=None, bits=None, levels=None)
            use(link, _rounded_down(link.send_rate or 1.0))
        except FewbitsError as error:  # A frame can be too long for the budget, or too short.
            refusal = error
            continue
        sizes = [body_bytes(each.design.start[0].cells) for each in tried[-2:]]
        if sizes[:-1] == sizes[-1:]:  # The further bytes were not used.
            tried.pop()
        if sizes[-1] < payload:
            break
    if refusal and not tried:
        raise refusal
    if (enough := best(tried, within)) and enough.is_within(within):
        link, low, high = enough.design.link, MIN_SIZED_RATE, enough.design.link.asked
        while high > _CLOSE * low:
            rate = _rounded_down(max(math.sqrt(low * high), high / 2))
            low, high = (low, rate) if use(link, rate).is_within(within) else (rate, high)
    return sorted(tried, key=lambda each: each.airtime)


def best(tried: list[Use], within: float | None) -> Use | None:
    """That of the least airtime among those that are near enough to the ideal, or to the best."""
    least = min(use.cost for use in tried)
    good = [use for use in tried if use.is_within(within)]
    good = good or [use for use in tried if use.cost <= (1 + _ROUGH) * least < math.inf]
    return min(good, key=lambda use: use.airtime, default=None)
