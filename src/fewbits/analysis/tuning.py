"""Fit the lookahead policy to a loop, by summing its cost for a few values of its numbers."""

import math
from typing import NamedTuple

import numpy as np

from fewbits.analysis.costs import long_run_cost, step_costs
from fewbits.analysis.data_rate import can_hold, margin
from fewbits.analysis.forest import Effort, Forest
from fewbits.base.arrays import standard_error
from fewbits.model.loop import Loop
from fewbits.model.options import Foresight

_REACHES, _KEENNESSES = (0.35, 0.7), (0.3, 0.6, 1.0, 1.5)

#: The fewest and the most steps of a trial.
_SHORTEST, _LONGEST = 24, 400

#: A policy must beat greedy by this many standard errors. If none does, greedy is kept.
_SURE = 3.0

#: How near to the rate the search comes, as a share of it; and the most trials that it takes.
_NEAR, _MOST_TRIALS = 1.5e-3, 12

#: The rate that is aimed at, over the stated one. The promise is to keep within 2% of it.
_ALLOWANCE = 1.008

#: With more bits than this to spare, no lookahead has gained as much as 1% at a fixed rate.
_AMPLE = 0.4


class Trial(NamedTuple):
    """What a policy gave."""

    cost: float
    error: float
    send_rate: float
    foresight: Foresight


def _tried(loop: Loop, foresight: Foresight, keen: float, longer: int = 1) -> Trial:
    """`keen` scales the effort."""
    needed = math.ceil(
        min(max(16 / max(margin(loop.plant, loop.link), 1e-3), _SHORTEST), _LONGEST / 2)
    )
    period = loop.link._period if loop.link._period <= _LONGEST else 1
    kept = period * math.ceil(needed * longer / (1 if loop.link.send_rate else 2) / period)
    steps = min(loop.span, _LONGEST) if loop.span else needed * longer + kept
    forest = Forest(loop._replace(foresight=foresight), np.random.SeedSequence(0), None)
    effort = forest.first_effort(steps)
    distortion, sent, _ = forest.grow(steps, Effort(8, max(keen * effort.width, keen / 2)))
    with np.errstate(all="ignore"):
        if loop.span or not loop.driven:
            costs = np.array([step_costs(loop, tree).mean() for tree in distortion])
            sent = sent[:-1]
        else:
            costs, sent = long_run_cost(loop, distortion[:, -kept:].mean(axis=1)), sent[-kept:]
    return Trial(float(costs.mean()), standard_error(costs), float(sent.mean()), foresight)


def _at_the_rate(
    loop: Loop, start: Foresight, rate: float, keen: float, longer: int
) -> Trial | None:
    """The reluctance that gives the rate, by secants on logarithms; None if none does."""
    x, before = math.log(start.reluctance), None
    for _ in range(_MOST_TRIALS):
        trial = _tried(loop, start._replace(reluctance=float(f"{math.exp(x):.5g}")), keen, longer)
        miss = math.log(max(trial.send_rate, 1e-12) / rate)
        if not math.isfinite(trial.cost):
            return None
        if abs(miss) < _NEAR:
            return trial
        slope = -0.5 if before is None else min((miss - before[1]) / (x - before[0]), -0.01)
        before, x = (x, miss), x - min(max(miss / max(slope, -20), -2), 2)
    return trial if abs(miss) < 5 * _NEAR else None


def trials(loop: Loop) -> tuple[Trial, Trial]:
    """The greedy policy, and the best that was found."""
    rate = loop.link.send_rate
    greedy = _tried(loop, Foresight(), 4.0 if rate is None else 2.0)
    if rate is None:
        found = [_tried(loop, Foresight(reach), 4.0) for reach in _REACHES]
    else:
        # A schedule's steps without a packet are not made up for, as with the greedy trigger.
        target = _ALLOWANCE * rate * float((loop.link._schedule > 1).mean())
        binding = loop.driven and greedy.send_rate > 0.97 * target > 0 and rate < 1
        starts = [
            Foresight(0.0, keenness, -math.log(rate) * 2**keenness)
            for keenness in _KEENNESSES * binding
        ]
        rough = list(filter(None, (_at_the_rate(loop, start, target, 1.0, 1) for start in starts)))
        finer = (_at_the_rate(loop, trial.foresight, target, 2.0, 3) for trial in sorted(rough))
        found = [next(filter(None, finer), greedy)]
    best = min(found)
    sure = best.cost < greedy.cost - _SURE * math.hypot(
        best.error, min(greedy.error, greedy.cost / 10)
    )
    return greedy, best if sure or greedy.cost == math.inf else greedy


def _is_open(loop: Loop) -> bool:
    """Whether there is anything to tune."""
    return loop.span != 1 and bool(loop.span or can_hold(loop.plant, loop.link))


def foresight_of(loop: Loop) -> Foresight:
    """The numbers of the lookahead policy."""
    return trials(loop)[1].foresight if _is_open(loop) else Foresight()


def gain_in_sight(loop: Loop) -> float:
    """The share of the cost that lookahead would save, where that may be worth finding out."""
    if not (loop.coder.policy == "greedy" and loop.summable and loop.driven and _is_open(loop)):
        return 0.0
    if loop.link.send_rate is None and margin(loop.plant, loop.link) > _AMPLE:
        return 0.0
    greedy, best = trials(loop)
    return 1 - best.cost / greedy.cost if 0 < best.cost < math.inf else 0.0
