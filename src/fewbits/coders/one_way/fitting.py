"""Design the ends of a one-way link: the best of a few channels, triggers and gains."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fewbits.base.defaults import FRAME_BITS
from fewbits.coders.one_way.channels import channels, output_cov, rescaled, scales_for
from fewbits.coders.one_way.rules import Plain, by_the_clock, counter_bits, remembering
from fewbits.coders.one_way.state import Rules
from fewbits.coders.one_way.trial import tried
from fewbits.coders.one_way.trigger import at_the_rate, sparing, with_bands
from fewbits.model.channel import Channel
from fewbits.model.control import optimal_control
from fewbits.model.cost import Cost
from fewbits.model.loop import Loop
from fewbits.model.policy import Obstacles
from fewbits.model.system import System

#: A later candidate must cost less than this share of an earlier one.
_CLEARLY = 0.98

#: The factors on b at which candidates are tried that do as well on the model.
_WRONG = (0.8, 1.2)


def obstacles(plant: System, link: Channel, cost: Cost) -> Obstacles:
    """What the one-way coder cannot run."""
    yield cost.horizon, "runs without end", "Leave cost.horizon out"
    yield plant.noise is None, "counts in units of the noise", "Give plant.noise, however small"
    sizes = np.unique(link.schedule[link.schedule > 1])
    uneven = len(sizes) != 1 and not (link.framed and len(sizes))
    yield uneven, "has one size of symbol", "Give link.bits one positive number, and any zeros"


def _cheapest(loop: Loop, choices: list[Rules]) -> Rules:
    """Of those that are as good the first wins, and not whichever rounding favours.

    But fewer channels lean harder on the model, so among such a wrong gain decides.
    """

    def best(choices: list[Rules], *gains: float) -> list[Rules]:
        costs = [max(tried(loop, each, gain=gain).cost for gain in gains) for each in choices]
        return [
            each for each, cost in zip(choices, costs, strict=True) if _CLEARLY * cost <= min(costs)
        ]

    good = best(choices, 1.0) if len(choices) > 1 else choices
    alike = len({len(each.probes) for each in good}) == 1
    return (good if alike else best(good, *_WRONG))[0]


def fitted(loop: Loop, plain: Plain | None = None) -> tuple[Rules, None]:
    """The best of a few candidates in a seeded trial."""
    choices = []
    for rough in _candidates(loop, plain):
        kept = plain or rough.cells.levels.max() == 2 or rough.cells.fine[0]
        choices.append(rough if kept else rescaled(rough, tried(loop, rough, 0.25).spreads))
    best = _cheapest(loop, choices)
    if not loop.link.send_rate:
        single = best.cells.levels.tolist() == [2]
        return _cheapest(loop, [best, *(remembering(loop, best) if single else ())]), None
    if plain != "reading" and not best.cells.fine[0]:
        triggered = [with_bands(loop, each, plain) for each in sparing(loop, best)]
        best = _cheapest(loop, triggered if plain else [best, *triggered])
    return at_the_rate(loop, best, 3.0) if best.cells.bands[0] else best, None


def _candidates(loop: Loop, plain: Plain | None) -> Iterator[Rules]:
    outputs, cov = loop.plant.sizes[2], output_cov(loop)
    if plain:
        scales = 30 * np.sqrt(np.diag(cov)) + 1e-100
        yield by_the_clock(loop, loop, np.eye(outputs), np.full(outputs, 2**16), scales, True)
        return
    room = 2 ** (8 * (loop.link.keys.payload or 8) - counter_bits(loop))
    symbols = min(int(loop.link.schedule[loop.link.schedule > 1].min()), room, 2**FRAME_BITS)
    # A few cells tell little of a state that is far from their centre, so a higher gain may pay.
    for share in (1.0, 0.1, 0.01) if symbols <= 4 and loop.control.r.any() else (1.0,):
        cost = replace(loop.cost, r=(share * np.array(loop.cost.r)).tolist())
        steered = loop._replace(control=optimal_control(loop.plant, cost))
        for probes, levels in channels(steered, cov, symbols):
            sizes = np.sqrt(((probes @ cov) * probes).sum(axis=1))
            yield by_the_clock(loop, steered, probes, levels, scales_for(levels, sizes), False)
