"""Fit the lookahead policy to a loop, by summing its cost for a few values of its numbers."""

import math
from typing import NamedTuple

import numpy as np

from fewbits.analysis.bounds.data_rate import can_hold, margin
from fewbits.analysis.bounds.packets import packet_distortion
from fewbits.analysis.costs import long_run_cost, step_costs
from fewbits.analysis.tree.forest import Effort, Forest
from fewbits.base.arrays import standard_error
from fewbits.model.loop import Loop
from fewbits.model.options import Foresight

_REACHES, _STEEPNESSES = (0.35, 0.7), (0.3, 0.6, 1.0, 1.5)

#: The fewest and the most steps of a trial.
_SHORTEST, _LONGEST = 24, 400

#: A policy must beat greedy by this many standard errors. If none does, greedy is kept.
_SURE = 3.0

#: How near to the rate the search comes, as a share of it; and the most trials that it takes.
_NEAR, _MOST_TRIALS = 1.5e-3, 12

#: About the power of the price that the rate goes as.
_SLOPE = -0.5

#: The rate that is aimed at, over the stated one. The promise is to keep within 2% of it.
_ALLOWANCE = 1.008

#: With more bits than this to spare, no lookahead has gained as much as 1% at a fixed rate.
_AMPLE = 0.4

#: The trees of a trial; and of a rough and a fine one where packets are wide.
_TREES, _ROUGH_TREES, _FINE_TREES = 8, 3, 2

#: With wide packets, the rough search stands in this many symbols for them, or more for a fast
#: plant; and the fine one this many times as many. More symbols hardly change the rate.
_STAND_IN, _FINER = 4, 4

#: With wide packets, the steepnesses that are tried, and how near to the rate the trials come.
_WIDE_STEEPNESSES, _WIDE_NEAR = (1.0, 1.6, 2.4), 1e-2


class Trial(NamedTuple):
    """What a policy gave."""

    cost: float
    error: float
    send_rate: float
    foresight: Foresight


def _tried(
    loop: Loop, foresight: Foresight, keen: float, longer: int = 1, trees: int = _TREES
) -> Trial:
    """`keen` scales the effort."""
    needed = math.ceil(
        min(max(16 / max(margin(loop.plant, loop.link), 1e-3), _SHORTEST), _LONGEST / 2)
    )
    period = loop.link.period if loop.link.period <= _LONGEST else 1
    kept = period * math.ceil(needed * longer / (1 if loop.link.send_rate else 2) / period)
    steps = min(loop.span, _LONGEST) if loop.span else needed * longer + kept
    forest = Forest(loop._replace(foresight=foresight), np.random.SeedSequence(0), None)
    effort = forest.first_effort(steps)
    effort = Effort(trees, max(keen * effort.width, keen / 2))
    distortion, sent, _ = forest.grow(steps, effort, raw=True)  # Flashed tables follow from these.
    with np.errstate(all="ignore"):
        if loop.span or not loop.driven:
            costs = np.array([step_costs(loop, tree).mean() for tree in distortion])
            sent = sent[:-1]
        else:
            costs, sent = long_run_cost(loop, distortion[:, -kept:].mean(axis=1)), sent[-kept:]
    return Trial(float(costs.mean()), standard_error(costs), float(sent.mean()), foresight)


def _at_the_rate(
    loop: Loop,
    start: Foresight,
    rate: float,
    keen: float,
    longer: int,
    trees: int = _TREES,
    near: float = _NEAR,
) -> Trial | None:
    """The price that gives the rate, by secants on logarithms; None if none does."""
    x, before = math.log(start.price), None
    for _ in range(_MOST_TRIALS):
        foresight = start._replace(price=float(f"{math.exp(x):.5g}"))
        trial = _tried(loop, foresight, keen, longer, trees)
        miss = math.log(max(trial.send_rate, 1e-12) / rate)
        if not math.isfinite(trial.cost):
            return None
        if abs(miss) < near:
            return trial
        slope = _SLOPE if before is None else min((miss - before[1]) / (x - before[0]), -0.01)
        before, x = (x, miss), x - min(max(miss / max(slope, -20), -2), 2)
    return trial if abs(miss) < 5 * _NEAR else None


def _target(loop: Loop) -> float:
    """The rate to aim at. As with greedy, steps that offer no packet are not made up for."""
    return _ALLOWANCE * (loop.link.send_rate or 1.0) * float((loop.link.schedule > 1).mean())


def _starts(loop: Loop, greedy: Trial, steepnesses: tuple[float, ...]) -> list[Foresight]:
    """Where to begin the search for a trigger: nowhere, if greedy has packets to spare."""
    rate = loop.link.send_rate or 1.0
    if not (loop.driven and greedy.send_rate > 0.97 * _target(loop) > 0 and rate < 1):
        return []
    return [Foresight(0.0, steepness, -math.log(rate) * 2**steepness) for steepness in steepnesses]


def _chosen(greedy: Trial, best: Trial) -> Trial:
    sure = best.cost < greedy.cost - _SURE * math.hypot(
        best.error, min(greedy.error, greedy.cost / 10)
    )
    return best if sure or greedy.cost == math.inf else greedy


def _full_search(loop: Loop) -> tuple[Trial, Trial]:
    """Tables are compiled from what this finds, so devices in the field rely on its every digit."""
    greedy = _tried(loop, Foresight(), 4.0 if loop.link.send_rate is None else 2.0)
    if loop.link.send_rate is None:
        found = [_tried(loop, Foresight(reach), 4.0) for reach in _REACHES]
    else:
        target, starts = _target(loop), _starts(loop, greedy, _STEEPNESSES)
        rough = list(filter(None, (_at_the_rate(loop, start, target, 1.0, 1) for start in starts)))
        finer = (_at_the_rate(loop, trial.foresight, target, 2.0, 3) for trial in sorted(rough))
        found = [next(filter(None, finer), greedy)]
    return greedy, _chosen(greedy, min(found))


def _narrowed(loop: Loop, most: int) -> Loop:
    levels = np.minimum(loop.link.schedule, most).tolist()
    return loop._replace(link=loop.link.but(bits=None, levels=levels))


def _merit(loop: Loop, trial: Trial) -> float:
    """A cost over that of exact packets at its rate, which discounts a slight miss of the rate."""
    if loop.span is not None:
        return trial.cost
    exact = (
        packet_distortion(loop.plant.a, trial.send_rate, loop.link.loss)
        * loop.filter.innovation[-1]
    )
    return trial.cost / max(float(long_run_cost(loop, np.array(exact))), 1e-300)


def _quick_search(loop: Loop) -> tuple[Trial, Trial]:
    """A trigger for wide packets, found on narrower ones. The costs are those of the narrowest."""
    link, target, levels = loop.link, _target(loop), _STAND_IN
    # A packet must undo the growth since the last one.
    arriving = max(target * (1 - link.loss) * link.arrivals.mean(), 1e-9)
    needed = math.log2(max(abs(loop.plant.a), 1.0)) / arriving - 3
    while levels < link.schedule.max() and (
        math.log2(levels) < needed or not can_hold(loop.plant, _narrowed(loop, levels).link)
    ):
        levels *= 2
    rough, fine = _narrowed(loop, levels), _narrowed(loop, _FINER * levels)
    greedy, found = _tried(rough, Foresight(), 2.0, 1, _ROUGH_TREES), []
    for start in _starts(rough, greedy, _WIDE_STEEPNESSES):
        found.append(_at_the_rate(rough, start, target, 1.0, 1, _ROUGH_TREES, _WIDE_NEAR))
    for trial in sorted(filter(None, found), key=lambda trial: _merit(loop, trial)):
        if _chosen(greedy, trial) is greedy:
            continue
        if exact := _at_the_rate(fine, trial.foresight, target, 2.0, 3, _FINE_TREES, _WIDE_NEAR):
            # What is left of the miss is taken out without another trial.
            price = exact.foresight.price * (target / exact.send_rate) ** (1 / _SLOPE)
            fitted = exact.foresight._replace(price=float(f"{price:.5g}"))
            return greedy, trial._replace(foresight=fitted)
    return greedy, greedy


def fits_as_a_table(loop: Loop) -> bool:
    """Whether the loop gets the full search, as a table always does."""
    if loop.policy.compiled or loop.link.schedule.max() <= 2:
        return True
    cheap = loop.link.schedule.max() <= _STAND_IN
    return loop.link.send_rate is None and bool(cheap or margin(loop.plant, loop.link) <= _AMPLE)


def _search(loop: Loop) -> tuple[Trial, Trial] | None:
    """The greedy policy and the best that was found; None if there is nothing to tune."""
    if loop.span == 1 or not (loop.span or can_hold(loop.plant, loop.link)):
        return None
    if fits_as_a_table(loop):
        return _full_search(loop)
    return None if loop.link.send_rate is None else _quick_search(loop)


def foresight_of(loop: Loop) -> Foresight:
    """The numbers of the lookahead policy."""
    found = _search(loop.assumed or loop)
    return found[1].foresight if found else Foresight()


def gain_in_sight(loop: Loop) -> tuple[float, Foresight]:
    """The share of the cost that lookahead would save, where that may be worth finding out.

    Its numbers come with it.
    """
    ample = loop.link.send_rate is None and margin(loop.plant, loop.link) > _AMPLE
    improvable = loop.policy.tabled and not loop.policy.looks_ahead
    if not (improvable and loop.branching and loop.driven) or ample:
        return 0.0, Foresight()
    found = _search(loop)
    if not found or not 0 < found[1].cost < math.inf:
        return 0.0, Foresight()
    return 1 - found[1].cost / found[0].cost, found[1].foresight
