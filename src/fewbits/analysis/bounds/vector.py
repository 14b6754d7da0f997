"""What a link must add to the ideal cost of a vector plant: the greatest of three bounds.

One is sequential rate-distortion at the link's mean rate. The other sees when the bits come. It
lets the controller know the sensor's estimate of k steps ago. The innovation since then is normal,
and k steps' bits cannot describe it better than reverse water-filling does. The third
adds such windows to the error that outages leave.
"""

import math
from typing import NamedTuple

import numpy as np

from fewbits.analysis.bounds.data_rate import entropy, resolved
from fewbits.analysis.bounds.rate_distortion import (
    Multipliers,
    Program,
    mixed,
    needed_bits,
    solved,
    step_values,
)
from fewbits.analysis.outages import geometric_sum, long_run_error
from fewbits.analysis.vector_costs import delay_matrix
from fewbits.base.arrays import Floats, mean, repeated
from fewbits.model.excitation import excited, reached, root_of
from fewbits.model.kalman import at_steps
from fewbits.model.loop import Loop

#: The k that are tried.
_WINDOWS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)

#: Once the largest part of an error is this many times the bound, its rounding hides the others.
_HIDING = 1e8

#: Over a horizon, the multipliers are tried that are best for these many more bits a step. A short
#: one ends before the error has grown to its steady size.
_SPARE_BITS = (0.0, 0.05, 0.2, 0.5)

#: Steps times states³ that a horizon's bound may take for each thing that it tries.
_WORK = 3e7


class _Error(NamedTuple):
    """The error of the estimate, in some coordinates."""

    a: Floats
    innovation: Floats
    """An entry a step, as in `Filter`."""
    weights: Floats
    """What it costs after each step's symbol; one entry in the steady state."""

    def within(self, basis: Floats, inverse: Floats) -> "_Error":
        return _Error(
            inverse @ self.a @ basis,
            inverse @ self.innovation @ inverse.T,
            basis.T @ self.weights @ basis,
        )


def _error(loop: Loop) -> _Error:
    """Without the modes that nothing excites, in which rounding would grow."""
    ahead, penalty = delay_matrix(loop), loop.control.penalty
    weights = ahead.T @ penalty[loop.link.delay if loop.cost.horizon else 0 :] @ ahead
    return _Error(loop.plant.a, loop.filter.innovation, weights).within(*excited(loop.plant))


def _modes(weight: Floats, cov: Floats) -> Floats:
    """The costs of the independent parts of a normal error, from the largest."""
    product = np.nan_to_num(weight @ cov, posinf=1e300, neginf=-1e300)
    return np.sort(np.maximum(np.linalg.eigvals(product).real, 1e-300))[..., ::-1]


def _water_filled(modes: Floats, bits: Floats) -> Floats:
    """The least total cost that these bits can leave of these parts."""
    counts = np.arange(1, modes.shape[-1] + 1)
    levels = (np.cumsum(np.log2(modes), axis=-1) - 2 * bits[..., None]) / counts
    return np.asarray(np.minimum(modes, np.exp2(levels.max(axis=-1, keepdims=True))).sum(axis=-1))


def _after_losses(loop: Loop, modes: Floats, totals: Floats, window: int) -> Floats:
    """The same for windows that offer these totals of bits, over the number of their arrivals."""
    loss, widest = loop.link.loss, math.log2(resolved(loop.link).max())
    return np.asarray(
        sum(
            chance * _water_filled(modes, np.minimum(totals, count * widest))
            for count in range(window + 1)
            if (chance := math.comb(window, count) * (1 - loss) ** count * loss ** (window - count))
        )
    )


@np.errstate(all="ignore")
def least_step_excess(loop: Loop, steps: int) -> Floats:
    """What each step's estimate must cost, booked at the step after its action."""
    count = max(steps - loop.link.delay - 1, 0)
    best, (a, innovation, weights) = np.zeros(count), _error(loop)
    if not count:
        return np.zeros(steps)
    sums = np.append(0.0, np.cumsum(np.log2(repeated(resolved(loop.link), count))))
    # Steps are alike once the filter has settled, until the gains begin to change.
    weights, step = at_steps(weights, 0, count), np.arange(count)
    steady = int(
        np.cumprod((np.abs(weights - weights[0]) <= 1e-12 * np.abs(weights[0])).all((1, 2))).sum()
    )
    first = len(innovation) + _WINDOWS[-1]
    kinds, kind = np.unique(
        np.where(step < steady, np.minimum(step, first), step), return_inverse=True
    )
    affordable = max(int(_WORK / (len(kinds) * max(len(a), 10) ** 3) * 4), 1)
    covs, power = np.zeros((len(kinds), *a.shape)), np.eye(len(a))
    for window in range(1, min(_WINDOWS[:affordable][-1], count) + 1):
        begun = kinds >= window - 1
        covs[begun] += (
            power @ innovation[np.minimum(kinds[begun] - window + 1, len(innovation) - 1)] @ power.T
        )
        power = a @ power
        if window in _WINDOWS:
            modes = _modes(weights[kinds], covs)[kind]
            totals = sums[1:] - sums[np.maximum(step + 1 - window, 0)]
            found = _after_losses(loop, modes, totals, window)
            # Within the first window, fewer packets are at risk than this has counted.
            sound = (step >= window - 1) | (loop.link.loss == 0)
            sound &= (modes[:, 0] <= _HIDING * found) | (window == 1)
            best = np.where(sound, np.fmax(best, found), best)
    return np.append(np.zeros(steps - count), best)


@np.errstate(all="ignore")
def least_long_run_excess(loop: Loop, ideal: float) -> float:
    """What the estimate must add to the ideal cost in the long run."""
    link, error = loop.link, _error(loop)
    period, a, innovation = link.period, error.a, error.innovation[-1]
    sums = np.append(0.0, np.cumsum(np.log2(repeated(resolved(link), period + _WINDOWS[-1]))))
    cov, best = 0 * innovation, 0.0
    for window in range(1, _WINDOWS[-1] + 1):
        cov = a @ cov @ a.T + innovation
        if window in _WINDOWS:
            modes = _modes(error.weights[0], cov)
            if modes[0] > _HIDING * best > 0:
                break
            totals, counts = np.unique(
                (sums[window:] - sums[:-window])[:period].round(9), return_counts=True
            )
            by_cells = float(counts @ _after_losses(loop, modes, totals, window) / period)
            by_entropy = float(_water_filled(modes, np.array(window * entropy(link))))
            best = max(best, by_cells, by_entropy)
    if (driven := _driven(error)) is None:
        return best
    # Modes that only the first state excites take their bits too, and then cost nothing.
    bits = min((1 - link.loss) * sums[period] / period, entropy(link))
    bits -= needed_bits(a) - needed_bits(driven.a)
    return max(
        best,
        solved(Program(driven.a, driven.innovation[-1], driven.weights[0], bits, link.loss), ideal)[
            0
        ],
    )


@np.errstate(all="ignore")
def least_excess_in_outages(loop: Loop) -> float:
    """What the estimate must add in the long run, if every step had the link's widest packet.

    The innovation since the last arrival is unknown whatever the bits. To that adds the error that
    the arrival left, which costs more by the outage that may follow it. Windows bound that error.
    """
    link, (a, innovation, weights) = loop.link, _error(loop)
    chain, fresh, weight = link.losses.chain, innovation[-1], weights[0]
    exact = float((weight * long_run_error(a, fresh, link, np.zeros(1))).sum())
    lasting = weight + chain[0, 1] * a.T @ geometric_sum(chain[1:, 1:], a.T, weights)[0] @ a
    # The chance of each number of arrivals in a window that ends with one, by the state of the link
    # at the window's start. A chain of two states is the same run backwards.
    chances, bits = np.zeros((2, _WINDOWS[-1] + 2)), math.log2(resolved(link).max())
    chances[0, 1], cov, best = link.losses.occupancy[0], 0 * fresh, 0.0
    for window in range(1, _WINDOWS[-1] + 1):
        cov = a @ cov @ a.T + fresh
        if window in _WINDOWS:
            modes = _modes(lasting, cov)
            if modes[0] > _HIDING * best > 0:
                break
            left = _water_filled(modes, bits * np.arange(chances.shape[1], dtype=float))
            best = max(best, float(chances.sum(axis=0) @ left))
        chances = chain.T @ chances
        chances[0] = np.roll(chances[0], 1)
    return exact + best


@np.errstate(all="ignore")
def least_mean_excess(loop: Loop, by_step: Floats) -> float:
    """What the estimates must cost over a horizon, given what `least_step_excess` found."""
    link, steps = loop.link, len(by_step)
    count, best = steps - link.delay - 1, mean(by_step)
    if count < 1 or not best < math.inf or (error := _driven(_error(loop))) is None:
        return best
    bits = (1 - link.loss) * np.log2(repeated(resolved(link), count))
    # An event trigger may spend the packets of the whole horizon on the steps that count.
    budgets = np.minimum(np.cumsum(bits), (steps - 1) * entropy(link))
    rate = max(budgets[-1] / count, needed_bits(error.a))
    for spare in _SPARE_BITS[: max(int(_WORK / 100 / len(error.a) ** 3), 1)]:
        program = Program(error.a, error.innovation[-1], error.weights[0], rate + spare, link.loss)
        if found := solved(program)[1]:
            total = _over_a_stretch(error, program, found, budgets, by_step[-count:])
            best = max(best, total / steps)
    return best


def _over_a_stretch(
    error: _Error, program: Program, found: Multipliers, budgets: Floats, by_step: Floats
) -> float:
    """The dual over the steps where it holds and does best, and `by_step` at the others."""
    a, count, level = error.a, len(by_step), found.level
    innovation, weights = at_steps(error.innovation, 0, count + 1), error.weights[:count]
    slack = mixed(found.slack, program.loss)
    # It starts from an error about which nothing has been learnt, once that fills every direction.
    start, prior = 0, innovation[0]
    while root_of(prior).shape[1] < len(a):
        if (start := start + 1) >= count:
            return 0.0
        prior = a @ prior @ a.T + innovation[start]
    slackened = np.maximum(np.linalg.eigvals(slack @ prior).real, 0.0).sum()
    total = by_step[:start].sum() + level * np.linalg.slogdet(prior)[1] - slackened
    # Neighbours with the same weight and the same innovation have the same term.
    both = np.hstack([weights[start:], innovation[start + 1 :]])
    changed = np.append(
        True, (np.abs(np.diff(both, axis=0)) > 1e-12 * np.abs(both[1:])).any((1, 2))
    )
    kinds, kind = start + np.flatnonzero(changed), np.cumsum(changed) - 1
    terms = step_values(program, found, innovation[kinds + 1], weights[kinds])[kind]
    # At its last step, nothing is left for a next one.
    ending = program._replace(a=0 * a)
    lasts = step_values(ending, found, np.eye(len(a)), weights[kinds])[kind] + np.trace(slack)
    after = np.append(np.cumsum(by_step[:start:-1])[::-1], 0.0)
    totals = total + np.append(0.0, np.cumsum(terms[:-1])) + lasts + after
    totals -= level * math.log(4) * budgets[start:]
    return float(totals[np.isfinite(totals)].max(initial=0.0))


def _driven(error: _Error) -> _Error | None:
    """The part that the steady innovation reaches, in coordinates of about unit covariance."""
    if not error.innovation[-1].any() or not np.isfinite(error.weights).all():
        return None
    basis, inverse = reached(error.a, root_of(error.innovation[-1]))
    if len(inverse) < len(error.a):  # What the first steps add elsewhere is given away.
        error = error._replace(
            innovation=np.concatenate([0 * error.innovation[:-1], error.innovation[-1:]])
        )
    error = error.within(basis, inverse)
    calmed, cov = error.a / max(np.abs(np.linalg.eigvals(error.a)).max(), 1.0), error.innovation[-1]
    for _ in error.a:
        cov = calmed @ cov @ calmed.T + error.innovation[-1]
    values, vectors = np.linalg.eigh(cov)
    units = np.sqrt(np.maximum(values, 1e-12 * values[-1]))
    return error.within(vectors * units, (vectors / units).T)
