"""Design the coder of a vector plant: its weight, its directions, and how it splits a packet."""

import math
from dataclasses import replace

import numpy as np

from fewbits.base.arrays import Floats, repeated
from fewbits.coders.vector.codebooks import cells_of, split, with_levels
from fewbits.coders.vector.coder import SILENT_CELL, Belief, Rules
from fewbits.coders.vector.shock import ALARM, Shock
from fewbits.densities.cells import CELL_COLUMNS, PROBABILITY
from fewbits.model.linear_systems import calmed, robust_poles
from fewbits.model.loop import Loop
from fewbits.quantizers.quantizer import distortion_of

#: How far the weight looks ahead; see `weight_ahead`.
_FORESIGHT = (0.2, 0.5, 0.8, 0.95, 0.995)

#: The weight sums 2 to this power of steps, after which the largest foresight has left e⁻³²⁸.
_DOUBLINGS = 16

#: The numbers of parts that are tried for the largest packet.
_PARTS = (1, 2, 3, 5, 8, 16)

#: See `Rules.focus`. With one input and one cut a step, a shock shows in every cut anyway.
_FOCUS = 0.3

#: See `Rules.caution`. Three moments miss some of the tails.
_CAUTION = 1.04

#: A mode that keeps more than this share of its size in a step needs cuts of its own.
_LASTING = 0.95

#: The most numbers in a belief's leans, so that a key frame fits a datagram.
_MOST_NUMBERS = 1200

#: Directions whose errors have a correlation above this are one.
_ALIKE = 0.9998

#: Eigenvalues that differ by less than this share of the largest are equal. Rounding, which
#: differs between processors, would choose their eigenvectors.
EQUAL = 1e-7

#: A rehearsal may be chaotic. With its directions rounded to this, it is the same everywhere.
_GRAIN = 2.0**-20

#: It is not chaotic if that rounding moves no direction by more than this.
_STEADY = 1000 * _GRAIN

#: What stands for `EQUAL` in a rehearsal, since its own rounding splits equal eigenvalues.
_AS_GOOD = 100 * _GRAIN


def _favourite(columns: Floats) -> Floats:
    """The unit mix of some columns that reaches furthest along a state, the first if several do.

    It is the same for any orthonormal mix of them.
    """
    reach = np.linalg.norm(columns, axis=1)
    state = np.argmax(reach > 0.99 * reach.max())
    return np.asarray(columns @ columns[state] / reach[state])


def _axes(weight: Floats) -> Floats:
    """A weight's eigenvectors as rows, from the largest eigenvalue."""
    values, vectors = np.linalg.eigh(weight)
    axes = []
    for tied in np.split(vectors, np.flatnonzero(np.diff(values) > EQUAL * values[-1]) + 1, axis=1):
        left = tied
        for _ in tied.T:
            axes.append(_favourite(left))
            left = left - np.outer(axes[-1], axes[-1] @ left)
    return np.array(axes[::-1])


def _followed(
    loop: Loop, weight: Floats, lefts: list[list[float]], penalty: Floats, grain: float
) -> tuple[float, list[Floats], Floats]:
    """Follow the mean covariance, always along the best direction of all.

    `lefts` is the share of the variance that each part of each step leaves. Returns the cost of
    the last half, the directions in the order taken, and the last covariance.
    """
    a, taken, cost = loop.plant.a, [], 0.0
    cov = loop.filter.innovation[-1] + loop.filter.innovation[0] / 1e9
    values, vectors = np.linalg.eigh(weight)
    root = vectors * np.sqrt(np.maximum(values, 0))
    for step, parts in enumerate(lefts):
        for left in parts:
            values, vectors = np.linalg.eigh(root.T @ cov @ root)
            best = _favourite(root @ vectors[:, values >= values[-1] - _AS_GOOD * abs(values[-1])])
            direction = best / np.abs(best).max()
            direction = np.rint(direction / grain) * grain if grain else direction
            spread = cov @ direction
            if spread @ direction > 0:
                taken.append(direction)
                cov = cov - (1 - left) * np.outer(spread / (spread @ direction), spread)
        cost += float((penalty * cov).sum()) * (2 * step >= len(lefts))
        cov = a @ cov @ a.T + loop.filter.innovation[-1]
        # No cut takes away an asymmetry, so on an unstable plant rounding would outgrow the rest.
        cov = (cov + cov.T) / 2
        if not 1e-200 < np.abs(cov).max() < 1e120:
            return math.inf if np.abs(cov).max() > 1 else 0.0, taken, loop.filter.innovation[0]
    return cost / (len(lefts) // 2), taken, cov


def _rehearsed(
    loop: Loop, weight: Floats, lefts: list[list[float]], penalty: Floats
) -> tuple[float, list[Floats], Floats]:
    """What `_followed` gives, with rounded directions only if it is chaotic."""
    rounded, exact = (_followed(loop, weight, lefts, penalty, grain) for grain in (_GRAIN, 0))
    steady = len(rounded[1]) == len(exact[1]) and np.allclose(rounded[1], exact[1], 0, _STEADY)
    return exact if steady else rounded


def _varied(rows: Floats, cov: Floats, most: int) -> Floats:
    """Some of these directions, each as unlike those before it as can be."""
    cov = cov / np.abs(cov).max() + 1e-12 * np.eye(len(cov))
    scaled = rows / np.sqrt(np.abs(((rows @ cov) * rows).sum(axis=1)))[:, None]
    kept: list[int] = []
    likeness = np.zeros(len(rows))
    while len(kept) < most and likeness.min(initial=1) < _ALIKE:
        kept.append(int(likeness.round(9).argmin()))
        likeness = np.maximum(likeness, np.abs(scaled @ (cov @ scaled[kept[-1]])))
    return rows[kept]


def penalty_of(loop: Loop) -> Floats:
    """What an error costs once its symbol takes effect, up to a factor."""
    ahead = np.linalg.matrix_power(calmed(loop.plant.a), loop.link.delay)
    penalty = ahead.T @ loop.control.penalty.mean(axis=0) @ ahead
    return np.asarray(penalty / np.abs(penalty).max() if penalty.any() else np.eye(len(ahead)))


def weight_ahead(a: Floats, penalty: Floats, foresight: float) -> Floats:
    """What an error costs over the steps ahead, up to a factor.

    `foresight` is the discount, as a share of the most at which the sum would converge.
    """
    # A trace of weight on every state keeps all the errors bounded.
    weight = penalty / (np.abs(penalty).max() or 1.0) + 1e-10 * np.eye(len(a))
    # Each round doubles the steps summed. A solver would lose digits on a chain of integrators.
    ahead = calmed(a) * foresight**0.5
    for _ in range(_DOUBLINGS):
        weight, ahead = weight + ahead.T @ weight @ ahead, ahead @ ahead
    return np.asarray((weight + weight.T) / 2 / np.abs(weight).max())


def _lefts_of(loop: Loop, parts: int) -> list[list[float]]:
    """The mean share of a variance that each part of each step of a rehearsal leaves."""
    link, largest = loop.link, int(loop.link.schedule.max())
    schedule = repeated(link.schedule, max((100 + 6 * loop.plant.sizes[0]) // parts, 40))
    shares: dict[int, list[float]] = {levels: [] for levels in schedule.tolist()}
    for levels, lefts in shares.items():
        rate, idle = link.send_rate or 0.0, link.loss
        for count in split(levels, _parts_of(levels, largest, parts)):
            cells = cells_of(count, rate)
            lefts.append(idle + (1 - idle) * distortion_of(cells))
            if rate:  # The first part is the trigger, and the others go only where it fires.
                rate, idle = 0.0, idle + (1 - idle) * cells[int(cells[0, SILENT_CELL]), PROBABILITY]
    return [shares[levels] for levels in schedule]


def _in_own_units(loop: Loop) -> tuple[Loop, Floats]:
    """The parts of a loop that this design reads, with each state in units of its usual error."""
    a, innovation, cov = loop.plant.a, loop.filter.innovation, loop.usual_error
    units = np.sqrt(np.where(np.diag(cov) > 0, np.diag(cov), 1.0))
    plant, squares = replace(loop.plant, a=a * units / units[:, None]), np.outer(units, units)
    control = loop.control._replace(penalty=loop.control.penalty * squares)
    return loop._replace(
        plant=plant, control=control, filter=loop.filter._replace(innovation=innovation / squares)
    ), units


def rules_of(given: Loop) -> Rules:
    """The best of a few weights and splits, as judged by the mean covariance."""
    loop, units = _in_own_units(given)
    link, states, largest = loop.link, loop.plant.sizes[0], int(loop.link.schedule.max())
    penalty = penalty_of(loop)
    weights = [weight_ahead(loop.plant.a, penalty, share) for share in _FORESIGHT]

    def cost(weight: Floats, parts: int) -> float:
        return float(f"{_rehearsed(loop, weight, _lefts_of(loop, parts), penalty)[0]:.6g}")

    most = max(min(states, largest.bit_length() - 1), 1)
    parts = min(sorted({min(n, most) for n in _PARTS}), key=lambda n: cost(weights[2], n))
    weight = min(weights[::-1], key=lambda weight: cost(weight, parts))

    # Real runs stray from the mean, and need the directions of their own covariances.
    lefts, rng = _lefts_of(loop, parts), np.random.default_rng(0)
    strayed = [[left * rng.uniform(0.5, 1.5) for left in step] for step in lefts]
    _, taken, cov = _rehearsed(loop, weight, lefts, penalty)
    others = _rehearsed(loop, weight, strayed, penalty)[1]
    met = np.array(taken[: len(taken) // 2 : -1] + others[len(others) // 8 :]).reshape(-1, states)
    # The weight's own axes reach every error, also those that no rehearsal met.
    directions = np.vstack([_varied(met, cov, 2 * states + 12), _axes(weight)])
    directions, weight = np.ascontiguousarray(directions), np.ascontiguousarray(weight)
    directions *= np.sign(directions @ np.sin(np.arange(1.0, states + 1)))[:, None]
    directions, weight = directions / units, weight / np.outer(units, units)
    blank = np.empty((0, 4), np.int64), np.empty((0, CELL_COLUMNS + 3))
    rules = Rules(
        given.plant.a.copy(),
        weight,
        directions,
        *blank,
        _CAUTION,
        loop.coder.guard,
        link.send_rate or 0.0,
        _FOCUS * (parts > 1 or loop.plant.sizes[1] > 1),
        heavy_tails=True,
    )
    for levels in np.unique(link.schedule).tolist():
        rules = with_levels(rules, levels, _parts_of(levels, largest, parts))
    return rules


def first_belief(loop: Loop) -> Belief:
    """The belief at step 1. It has room for two leans for each lasting mode, and two more."""
    cov, states = loop.filter.innovation[0].copy(), loop.plant.sizes[0]
    lasting = int((np.abs(robust_poles(loop.plant.a)) > _LASTING + EQUAL).sum())
    leans = np.zeros((min(2 + 2 * lasting, _MOST_NUMBERS // states), states))
    return Belief(cov, leans, Shock(np.zeros(states), cov, 1.0, ALARM), 0.0)


def _parts_of(levels: int, largest: int, parts: int) -> int:
    """The parts of a packet, where the largest of the schedule has `parts`."""
    return max(round(parts * math.log(levels) / math.log(max(largest, 2))), 1)
