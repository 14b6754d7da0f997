"""Give a one-way sensor bands, within which it stays silent."""

import math

import numpy as np

from fewbits.coders.one_way.channels import (
    output_cov,
    rounded,
)
from fewbits.coders.one_way.rules import Plain, missed
from fewbits.coders.one_way.sensor import budgeted
from fewbits.coders.one_way.state import Rules
from fewbits.coders.one_way.trial import tried
from fewbits.model.loop import Loop

#: The shares of a radio's budget that a trigger may aim at. It needs some to spare, for its bursts.
_SHARES = (0.7, 0.85, 0.95)


def sparing(loop: Loop, rules: Rules) -> list[Rules]:
    """The same at each rate that is worth a trial for a trigger."""
    cells, budget = rules.cells, loop.link.budget
    if budget is None or budget.rate == 1:
        return [rules]
    rates = sorted({min(cells.rate, share * budget.rate) for share in _SHARES})
    return [rules._replace(cells=budgeted(cells._replace(rate=rate), budget)) for rate in rates]


def with_bands(loop: Loop, rules: Rules, plain: Plain | None) -> Rules:
    """The same with bands, for about the same rate."""
    from scipy.special import ndtri  # noqa: PLC0415

    cells, rate = rules.cells, rules.cells.rate
    sizes = np.sqrt(((cells.probes @ output_cov(loop)) * cells.probes).sum(axis=1))
    bands = rounded(sizes * max(-ndtri(rate / 2 / len(sizes)), 0.01))
    heartbeat = cells.heartbeat if loop.link.framed else 2**31 - 1
    cells = cells._replace(bands=bands, on_change=plain == "delta", heartbeat=heartbeat)
    if len(bands) == 1 and not plain:  # What has just left the band is near its edge.
        step = np.sqrt(rules.probes @ rules.noise @ rules.probes.T + rules.blurs).ravel()
        levels = int(cells.levels[0])  # A heartbeat needs a cell for the band.
        levels -= (levels - loop.link.framed) % 2
        scales = 1.3 * step * max(loop.plant.growth[0], 1.0) ** min(2 * rules.delay, 20)
        cells = cells._replace(levels=np.array([levels]), scales=rounded(scales))
    timeout = max(rules.timeout, (2 * missed(loop.link) - 1) * rules.cells.heartbeat // 2)
    rules = rules._replace(cells=cells, unheard=1.0 if plain else rules.unheard, timeout=timeout)
    return at_the_rate(loop, rules, 0.5)


def at_the_rate(loop: Loop, rules: Rules, effort: float) -> Rules:
    """The bands that send a little under the rules' rate, by secants on logarithms."""
    target, near = 0.999 * rules.cells.rate, 0.008 / math.sqrt(effort)
    slope, before = -1.0, None
    for _ in range(8):
        trial = tried(loop, rules, effort)
        miss = math.log(max(trial.rate, 1e-9) / target)
        if abs(miss) < near / 2:
            break
        if before and abs(before[0]) > 0.01:
            slope = min(max((miss - before[1]) / before[0], -8.0), -0.3)
        change = min(max(-miss / slope, -0.7), 0.7) if trial.cost < math.inf else -0.3
        bands = rounded(rules.cells.bands * math.exp(change))
        rules, before = rules._replace(cells=rules.cells._replace(bands=bands)), (change, miss)
        if abs(miss) < near:
            break
    return rules
