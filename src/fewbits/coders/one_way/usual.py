"""Work out how a one-way loop behaves while its model is right, for the watchdog to compare with.

All of it follows from the rules, so a design of any release has it.
"""

import math

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.coders.one_way.sensor import Cells
from fewbits.coders.one_way.state import Rules, Usual, load_count

#: The frames after which the filter's covariance counts as steady.
_FRAMES = 60

#: The distortion of the best quantizer of a normal value: with two cells, and with many, times the
#: square of their number (Panter and Dite).
_ONE_BIT, _MANY_CELLS = 1 - 2 / math.pi, math.pi * math.sqrt(3) / 2

#: The bits that it takes to catch up with a kick of about 100 deviations: 6 to find its size, and 6
#: to find its place.
_KICK_BITS = 12

#: Nearer to the data-rate limit than this many bits a frame, the watchdog is no more patient.
_LEAST_SPARE_BITS = 0.05

#: A variance beyond this belongs to a loop that the link cannot hold.
_VAST = 1e100


def usual_of(rules: Rules) -> Usual:
    """The usual behaviour of the loop that the rules describe."""
    n, cells = rules.states, rules.cells
    a, b, probes = rules.a[:n, :n], rules.b[:n], rules.probes[:, :n]
    arriving = 1 - rules.unheard if rules.unheard < 1 else 1.0
    gap, poles = 1 / (cells.rate * arriving), np.abs(np.linalg.eigvals(a))
    uncertainty, corrections = _steady_filter(rules, round(gap))
    spare = np.log2(cells.levels).sum() - gap * np.log2(np.maximum(poles, 1)).sum()
    pushes, stable = np.column_stack([b, rules.drift[:n]]), bool(poles.max() < 1 - 1e-9)

    def at_rest(transition: Floats) -> Floats:
        return np.ascontiguousarray(probes @ np.linalg.solve(np.eye(n) - transition, pushes))

    controlled = at_rest(a - b @ rules.gain[:, :n])
    wandering = _variances(probes, _spread(a, rules.noise[:n, :n], 2**40)[1]) if stable else 0.0
    return Usual(
        gap=float(gap),
        corrections=corrections,
        uncertainty=uncertainty,
        patience=1.0 + math.ceil(_KICK_BITS / max(spare / len(probes), _LEAST_SPARE_BITS) - 0.1),
        reach=_reach(cells, corrections),
        stable=stable,
        controlled=controlled,
        uncontrolled=at_rest(a) if stable else 0 * controlled,
        wandering=float(np.mean(wandering / corrections**2)),
    )


def _variances(probes: Floats, cov: Floats) -> Floats:
    return np.asarray(((probes @ cov) * probes).sum(axis=1))


def _spread(a: Floats, noise: Floats, steps: int) -> tuple[Floats, Floats]:
    """The transition over some steps, and the covariance that their noise adds, by doubling."""
    total_a, total_noise = np.eye(len(a)), 0 * noise
    while steps and max(np.abs(a).max() ** 2, np.abs(noise).max()) < _VAST:
        if steps % 2:
            total_a, total_noise = a @ total_a, a @ total_noise @ a.T + noise
        a, noise, steps = a @ a, a @ noise @ a.T + noise, steps // 2
    return (a, noise) if steps else (total_a, total_noise)


def _steady_filter(rules: Rules, gap: int) -> tuple[Floats, Floats]:
    """`Usual.uncertainty` and `Usual.corrections`, by a Kalman filter for coarse cells."""
    cells, n = rules.cells, rules.states
    a, noise = _spread(rules.a[:n, :n], rules.noise[:n, :n], gap)
    probes, widths = rules.probes[:, :n], 2 * cells.scales / cells.levels
    least = np.minimum(_MANY_CELLS / cells.levels.astype(float) ** 2, _ONE_BIT)
    before = after = 0 * noise
    for _ in range(_FRAMES):
        with np.errstate(all="ignore"):
            grown = a @ after @ a.T + noise
        if not np.abs(grown).max() < _VAST:
            break
        before = after = (grown + grown.T) / 2
        for probe, blur, width, best in zip(probes, rules.blurs, widths, least, strict=True):
            shared = after @ probe
            variance = max(probe @ shared + blur, 1e-300)
            distortion = max(best, min(width**2 / 12 / variance, _ONE_BIT))
            after = after - (1 - distortion) * np.outer(shared, shared / variance)
    seen = _variances(probes, before)
    # A trigger's frame also brings the news that the value has left the band.
    leaving = cells.bands * seen / np.maximum(seen + rules.blurs, 1e-300)
    squares = np.maximum(_variances(probes, before - after), leaving**2)
    uncertainty, loads = np.zeros_like(rules.a), n + np.arange(load_count(rules))
    uncertainty[:n, :n], uncertainty[loads, loads] = before, 1 / gap
    return uncertainty, np.sqrt(np.maximum(squares, np.maximum(1e-6 * widths, 1e-100) ** 2))


def _reach(cells: Cells, corrections: Floats) -> Floats:
    """`Usual.reach`. At v from the centre, a cell is (scale + v)² / (scale × levels / 2) wide.

    It may be as wide as one turn of the cells that wrap around. Without those, its rounding may
    have the variance of a correction. A trigger's band has no room for an offset.
    """
    half = cells.levels / 2
    widest = cells.fine * cells.levels if cells.fine[0] else math.sqrt(12) * corrections
    reach = np.minimum(np.sqrt(widest * cells.scales * half), cells.scales * half) - cells.scales
    return np.asarray(np.maximum(reach, 0.0) * (not cells.bands[0]))
