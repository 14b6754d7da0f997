"""What one would do without a coder: send every output in 16 bits, and predict in between."""

from functools import partial
from typing import get_args

from fewbits.coders.one_way.fitting import fitted
from fewbits.coders.one_way.rules import Plain
from fewbits.coders.one_way.sensor import body_bytes
from fewbits.designs.blueprint import Blueprint

NAMES: tuple[Plain, ...] = get_args(Plain)


def alternatives(design: Blueprint) -> list[Plain]:
    """Those that can run a loop. Without a send rate, nothing is to be gained by a trigger."""
    if design.cost.horizon or design.plant.noise is None:
        return []
    if (budget := design.link.budget) and 2 * design.plant.sizes[2] > budget.radio.largest:
        return []
    return list(NAMES if design.link.send_rate else NAMES[:1])


def plain(design: Blueprint, name: Plain) -> Blueprint:
    """The same loop under one of them. It gets its frames dated for free, and the best filter."""
    keys = {"bits": None, "levels": None, "flip": 0.0, "stamped": True}
    link = design.link.but(payload=2 * design.plant.sizes[2], **keys)
    loop = design.under(link, policy="greedy", base="greedy", adapt=False)
    policy = loop.policy._replace(name=name, start=partial(fitted, plain=name), baseline=True)
    return Blueprint(loop._replace(policy=policy))


def packet_bytes(design: Blueprint) -> float:
    """Those of a frame; or for bare symbols, an eighth of their bits."""
    if design.link.framed:
        return body_bytes(design.start[0].cells)
    return int(design.link.schedule.max() - 1).bit_length() / 8
