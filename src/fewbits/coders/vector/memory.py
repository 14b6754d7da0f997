"""How many cuts the coder of three moments remembers, and so its first belief.

A mode that grows slowly is cut seldom. If the skew of its last cut is forgotten by then, a run of
outer cells never widens its belief, and an error that has left that belief grows unseen.
"""

import itertools

import numpy as np

from fewbits.coders.vector.coder import TIE, Belief, Rules
from fewbits.coders.vector.directions import EQUAL, lefts_of, parts_in
from fewbits.coders.vector.moments import LEAST_VARIANCE
from fewbits.coders.vector.shock import ALARM, Shock
from fewbits.model.linear_systems import robust_poles
from fewbits.model.loop import Loop

#: The most cuts that are remembered; and the most numbers, so that a key frame fits a datagram.
_MOST, _NUMBERS = 64, 1200

#: A cut still counts while its lean reaches this many deviations along a later one.
_TELLING = 0.51

#: Real runs stray from the mean, and wait up to this many times as long.
_STRAY = 3


def first_belief(loop: Loop, rules: Rules) -> Belief:
    """The belief at step 1."""
    sizes = np.abs(robust_poles(loop.plant.a))
    # Enough cuts to go twice round the modes that grow, if they took equal turns.
    cuts = min(2 + 2 * int((sizes > 0.95 + EQUAL).sum()), 24)
    if sizes.max() > 1 + EQUAL:
        cuts = max(cuts, min(_STRAY * _longest_wait(loop, rules), _MOST, _NUMBERS // len(sizes)))
    cov, states = loop.filter.innovation[0].copy(), loop.plant.sizes[0]
    return Belief(cov, np.zeros((cuts, states)), Shock(np.zeros(states), cov, 1.0, ALARM), 0.0)


def _longest_wait(loop: Loop, rules: Rules) -> int:
    """The most cuts after which one still counts, as the mean covariance has it."""
    a, innovation, parts = loop.plant.a, loop.filter.innovation[-1], max(parts_in(rules), 1)
    cov, leans, longest = innovation, np.zeros((_MOST, len(a))), 0
    for lefts in itertools.islice(itertools.cycle(lefts_of(loop, parts)), 4 * _MOST // parts):
        for left in lefts:
            spreads = rules.directions @ cov
            variances = np.maximum((spreads * rules.directions).sum(axis=1), LEAST_VARIANCE)
            spreads /= np.sqrt(variances)[:, None]
            gains = np.abs((spreads @ rules.weight * spreads).sum(axis=1))
            best = np.argmax(gains * (1 + TIE) >= gains.max())
            spread, along = spreads[best], leans @ rules.directions[best] / variances[best] ** 0.5
            longest = max(longest, 1 + np.flatnonzero(np.abs(along) > _TELLING).max(initial=-1))
            leans = np.vstack([left**0.5 * spread, (leans - np.outer(along, spread))[:-1]])
            cov = cov - (1 - left) * np.outer(spread, spread)
        cov, leans = a @ (cov + cov.T) / 2 @ a.T + innovation, leans @ a.T
        if np.abs(cov).max() > 1e20 * np.abs(innovation).max():  # No memory holds this plant.
            return 0
    return int(longest)
