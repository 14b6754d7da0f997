"""Why a cost that could settle in theory has not."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from fewbits.analysis.bounds.data_rate import margin
from fewbits.analysis.monte_carlo.time_outs import TimeOuts, time_outs
from fewbits.base.errors import FewbitsError, collected_warnings
from fewbits.base.limits import MAX_BITS, MAX_TABLE_STATES
from fewbits.designs.blueprint import Blueprint, drafted
from fewbits.model.options import Coder
from fewbits.model.plant import Plant
from fewbits.studies.price import table_sizes

#: The tolerance of an evaluation that is asked only for its verdict.
_ROUGH = 0.02


@lru_cache(maxsize=1)  # The command and its report both ask.
def cause(design: Blueprint) -> str:
    """The reason, with its cure. A feature is blamed only if the loop holds without it."""
    loop = design.loop
    if loop.policy.doomed(loop):
        return (
            "An unstable plant leaves a static quantizer's range sooner or later, and never "
            'returns. Use policy = "greedy".'
        )
    if loop.assumed and not loop.also:
        return "The ends are made for another plant. List this one under [[also]], or add bits."
    if loop.policy.baseline and (not loop.policy.exact or loop.link is not design.link):
        return 'This baseline loses the plant. Use policy = "greedy".'
    for plant, coder, also, words in _simplified(design):
        try:
            if holds(drafted(plant, design.link.keys, design.cost, coder, also)):
                return words
        except FewbitsError:  # The loop cannot be stated without that feature.
            pass
    return _in_the_link(design)


def holds(design: Blueprint) -> bool:
    """Whether a rough evaluation shows that a design holds its plant."""
    with collected_warnings():
        return design.evaluate(_ROUGH).verdict == "stable"


def _simplified(design: Blueprint) -> Iterator[tuple[Plant, Coder, list[Plant], str]]:
    """The loop without each of its features in turn, and what to say if it then holds."""
    plant, coder = design.plant.keys, design.loop.coder
    also = [each.keys for each in design.loop.also]
    if design.plant.limited:
        words = "The limits on the action are too tight: it holds without them. Widen them."
        yield replace(plant, u_min=None, u_max=None), coder, also, words
    if also:
        words = (
            "It holds without the plants of [[also]]. List plants that differ less, or add bits."
        )
        yield plant, coder, [], words
    if coder.integral:
        words = "It holds without integral action. Leave coder.integral out, or add bits."
        yield plant, replace(coder, integral=False), also, words
    if design.loop.policy.compiled:
        states, _, reach, _ = table_sizes(design)
        cures = ["raise coder.states"] * ((coder.states or MAX_TABLE_STATES) < MAX_TABLE_STATES)
        cures += ["add a bit"] + ["shorten the outages"] * design.link.losses.random
        words = (
            f"The exact coder holds it, but not the integer table that a device runs, which has "
            f"{states} states and a range of ± {reach:.2g}. {', or '.join(cures).capitalize()}."
        )
        yield plant, replace(coder, policy=coder.base, base="greedy", states=None), also, words


def _in_the_link(design: Blueprint) -> str:
    """The likeliest reason among the properties of the link and the noise."""
    plant, link, policy = design.plant, design.link, design.loop.policy
    long = time_outs_of(design)
    if long and long.share == 1:
        return (
            "The sensor sends by the clock, and so seldom that a run of lost frames grows the "
            "error faster than it grows rare. Raise link.send_rate, or lose fewer frames."
        )
    if long and not long.negligible:
        return (
            f"The cost rests on outages that outlast the controller's time-out of {long.steps:,} "
            "steps. It then gives up its estimate, and recovers too slowly. Shorten the outages, "
            "or use a link with acknowledgements."
        )
    if plant.scalar and not (plant.noise or plant.first).shape.log_concave:
        return "Heavy tails make rare bursts drive the cost. Add bits, or truncate the law."
    if link.keys.flip:
        return "Flipped bits mislead the controller too often. Lower link.flip, or use a payload."
    if link.ages.max() > link.allowed:
        return "The longest latencies are outages, through which nothing can hold this plant."
    if is_rationed(design) and link.send_rate != link.keys.send_rate:
        return "The radio's budget leaves too few packets. Use a larger one, or a faster radio."
    if link.send_rate is not None:
        other = ', or try base = "lookahead"' * (policy.compiled and not policy.looks_ahead)
        return f"At this send rate, bursts outgrow the trigger. Raise link.send_rate{other}."
    if link.one_way:
        cures = ["Add bits"] + ["lose fewer packets"] * bool(link.losses.share)
        cures += ["shorten the delay"] * bool(link.delay)
        return (
            "With nothing coming back, the sensor's cells cannot follow the error, and a large one "
            f"is caught too slowly. {', '.join(cures)}, or use a link with acknowledgements."
        )
    if link.losses.share and margin(plant, link.but(bits=MAX_BITS, levels=None)) < 2 * margin(
        plant, link
    ):
        return "The losses are near the most that any number of bits can bear. Lose fewer packets."
    return "With so little to spare, rare bursts drive the cost. Add a bit, or sample faster."


def time_outs_of(design: Blueprint) -> TimeOuts | None:
    """See `time_outs`. It searches for the ends only on a link that has a time-out."""
    return time_outs(design.loop, design.start) if design.link.framed else None


def is_rationed(design: Blueprint) -> bool:
    """Whether a radio limits the packets in a time, however fast the loop samples."""
    return design.link.budget is not None and design.link.budget.rate < 1
