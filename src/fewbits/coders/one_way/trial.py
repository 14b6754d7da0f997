"""Judge a one-way link's rules by a seeded run."""

import math
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.coders.one_way import runner
from fewbits.coders.one_way.state import Rules
from fewbits.coders.runner import Record, lift_of
from fewbits.model.loop import Loop

#: A trial has about this many steps, or packets of a trigger, in runs of this length.
_STEPS, _PACKETS, _RUN = 16_000, 6000, 2000

#: In a trial, a step counts for so many times the median at most, or luck would choose.
_BURST = 300


class Trial(NamedTuple):
    """What some rules gave."""

    cost: float
    rate: float
    spreads: Floats
    """The usual size of each channel's value."""


def tried(loop: Loop, rules: Rules, effort: float = 1.0, gain: float = 1.0) -> Trial:
    """A seeded run on the loop's own link and plant, whose b is `gain` times the stated one."""
    plant, (n, m, p), rng = loop.plant, loop.plant.sizes, np.random.default_rng(0)
    total = min(max(_STEPS, _PACKETS / rules.cells.rate * bool(rules.cells.bands[0])), 5 * _STEPS)
    runs = max(round(effort * total / max(n / 3, 1) ** 2 / _RUN), 1)
    x = plant.noise.draw(rng, runs * _RUN).reshape(runs, _RUN, n)
    x[:, 0] = loop.control.state
    blur = plant.sensor_noise.draw(rng, runs * _RUN) if plant.sensor_noise else np.zeros(runs * p)
    delivered = loop.link.losses.draw(rng, 1, runs * _RUN).reshape(runs, _RUN)
    u, symbols = np.zeros((runs, _RUN, m)), np.full((runs, _RUN), -1, np.int32)
    record = Record(x, u, 0 * x, symbols, delivered, blur.reshape(runs, -1, p), np.empty(0))
    world, flips = (
        runner.world_of(loop, lift_of(loop)),
        runner.drawn_flips(loop.link, rng, runs, _RUN),
    )
    x[:, 1:] += (1 - gain) * world.b @ np.ravel(loop.control.action)  # The rest stays where it is.
    world = world._replace(b=gain * world.b)
    for _ in runner.run(world, rules, record, flips, _RUN):
        pass
    with np.errstate(all="ignore"):
        x, u = (x - loop.control.state)[:, _RUN // 20 :], (u - loop.control.action)[:, _RUN // 20 :]
        q, r = (np.atleast_2d(weight[0]) for weight in (loop.control.q, loop.control.r))
        costs = ((x @ q) * x).sum(axis=2) + ((u @ r) * u).sum(axis=2)
        values = np.abs(x @ rules.probes[:, :n].T).reshape(-1, len(rules.probes))
        spreads = np.sqrt(
            np.nan_to_num(np.median(values, axis=0), nan=np.inf) ** 2 * 2.2 + rules.blurs
        )
        costs = np.nan_to_num(costs, nan=np.inf, posinf=np.inf)
        cost = float(np.minimum(costs, _BURST * np.median(costs)).mean() + 0 * costs.max())
    cost = cost if cost < math.inf else math.inf
    return Trial(cost, float((symbols[:, _RUN // 20 :] >= 0).mean()), spreads)
