"""Whether the estimation error settles in the long run, and at what level."""

import math
from typing import NamedTuple

import numpy as np

from fewbits.analysis.bounds.data_rate import is_marginal, margin
from fewbits.analysis.outages import with_exact_packets
from fewbits.analysis.tree.forest import Effort, Forest
from fewbits.base.arrays import Floats, standard_error
from fewbits.base.limits import MAX_STEPS
from fewbits.model.loop import Loop

#: Work that may go into finding out, beyond the first two rounds.
_BUDGET = 1.2e7

#: The longest window to start with, and to try at all.
_FIRST_WINDOW, _LAST_WINDOW = 256, 16384

#: A drift counts as absent only if it is known to this share of the level.
_RESOLUTION = 0.03

#: A drift this small leaves a bias of about its square.
_SLIGHT_DRIFT = 1e-4

#: Without noise, the error has settled once it has fallen this far.
_FADED = 1e-6

#: A transient is over once this share of it is left.
_OVER = 1e-6


class LongRun(NamedTuple):
    """A run of the trees that is long enough to compare an early window with a late one."""

    window: int
    effort: Effort
    distortion: Floats
    """One row a tree."""
    levels: Floats
    """Each tree's mean over whole periods of the link, after two windows."""
    send_rate: float
    drift: float
    settled: bool
    work: float


def long_run(loop: Loop, forest: Forest, tolerance: float, start: LongRun | None = None) -> LongRun:
    """Lengthen and widen the trees until the error stops drifting or the budget is spent.

    `start`, if given, has the window and the effort to begin with.
    """
    period = loop.link.period
    # No coder forgets its start faster than the lower bound does.
    needed = 7 / (2 * math.log(2) * max(margin(loop.plant, loop.link), 1e-9))
    needed = 100.0 if is_marginal(loop) else needed
    needed = max(needed, min(len(loop.filter.innovation), 4 * _LAST_WINDOW) / 2)
    window = max(4, math.ceil(min(needed, _FIRST_WINDOW)))
    effort = forest.first_effort(4 * window + period)
    budget = _BUDGET
    if start is not None:
        window, effort, budget = start.window, start.effort, max(_BUDGET, 16 * start.work)
    # With losses, the error of exact packets can be slow to settle. Its limit is known.
    lossy, limit = loop.driven and loop.link.losses.random, 0.0
    if lossy:
        limit = with_exact_packets(loop).filter.unseen[-1] - loop.filter.unseen[-1]
    spent, rounds = 0.0, 0
    while True:
        lag = period * math.ceil(2 * window / period)
        distortion, sent, work = forest.grow(2 * window + lag, effort)
        spent, rounds = spent + work, rounds + 1
        with np.errstate(over="ignore", invalid="ignore"):
            exact = forest.through_losses(np.zeros(len(sent))) if lossy else 0.0
            steady = distortion - exact + limit
            levels = steady[:, -lag:].mean(axis=1)
            early = steady[:, window : 2 * window].mean(axis=1)
            late = steady[:, -window:].mean(axis=1)
            drift, doubt = float(np.mean(late - early)), standard_error(late - early)
        level = float(late.mean())
        drifting = not abs(drift) <= 3 * doubt + min(_SLIGHT_DRIFT, tolerance) * level
        settled = not drifting and doubt <= _RESOLUTION * level and 4 * window >= needed
        last = (rounds > 1 and spent + 2 * work > budget) or window >= _LAST_WINDOW
        if not loop.driven and not is_marginal(loop):
            falling = drift < -3 * doubt or level == 0
            settled = falling and (last or level <= _FADED * distortion.max())
            drifting, levels = True, np.zeros(1) if settled else levels
        if settled or last or not math.isfinite(level):
            rate = float(sent[-lag:].mean())
            return LongRun(window, effort, distortion, levels, rate, drift, settled, work)
        if drifting or 4 * window < needed:
            window *= 2
        else:
            effort = effort.sharpened(1.0)


def lifetime(pole: float) -> int:
    """The number of steps in which a transient with this pole is over."""
    rate = -math.log(max(abs(pole), 1e-3))
    return 2 + math.ceil(min(-math.log(_OVER) / max(rate, 1e-300), MAX_STEPS))
