"""Design the coder whose modes take turns: its modes, their order, and its first belief."""

import math

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.coders.vector import turns
from fewbits.coders.vector.directions import penalty_of, weight_ahead
from fewbits.coders.vector.moments import LEAST_VARIANCE
from fewbits.coders.vector.shapes import cells_of, with_levels
from fewbits.model.loop import Loop

#: Any mode of a repeated pole would do, and rounding would choose. So the dynamics are nudged by
#: this much towards the axes of the cost. The coder takes what that leaves out for noise.
_NUDGE = 1e-6

#: The modes are rounded to this, so that what is left of rounding's choice is the same everywhere.
_GRAIN = 2.0**-20

#: The nudge parts a repeated pole by as little as 10⁻⁸, so rounding moves its modes by about as
#: much. That is 1% of the grain above, and 0.02% of this one.
_COARSE_GRAIN = 2.0**-14

#: How far the weight looks ahead; see `weight_ahead`.
_FORESIGHT = 0.8

#: A pair that strays from one line by less than this in a step is a repeated real pole.
_STILL = 1e-4

#: The share of its usual variance that stands in for none, so that no mode is known blindly.
_FLOOR = 1e-12


def _generic(size: int, which: int) -> Floats:
    """A fixed vector that no plant's structure lines up with."""
    return np.sin(np.arange(1.0, size + 1) * math.sqrt(1 + which))


def _fastest(a: Floats, basis: Floats) -> Floats:
    """Orthonormal rows for the fastest mode in the span of these rows: two for a complex pair."""
    poles, vectors = np.linalg.eig((basis @ a @ basis.T).T)
    best = np.lexsort((poles.real, np.abs(poles).round(9)))[-1]
    mode = vectors[:, best] @ basis
    _, widths, plane = np.linalg.svd([mode.real, mode.imag], full_matrices=False)
    plane = plane[: 1 + (abs(poles[best].imag) * widths[-1] > _STILL * widths[0])]
    within, sizes = np.linalg.qr(plane @ np.transpose([_generic(len(a), k) for k in (0, 1)]))
    return np.asarray((within * np.copysign(1, np.diag(sizes))).T @ plane)


def _grain_for(nudged: Floats) -> float:
    """The coarse grain where one pole of several is repeated.

    A multiple of the identity keeps the fine one, and so the designs that released devices have.
    """
    poles = np.linalg.eigvals(nudged)
    alike = np.abs(poles - poles[:, None]) < 10 * _NUDGE
    return _COARSE_GRAIN if len(poles) < alike.sum() < alike.size else _GRAIN


def rules_of(loop: Loop, span: Floats) -> turns.Rules:
    """The rules for the errors in the span of some orthonormal columns."""
    from scipy.linalg import null_space  # noqa: PLC0415 - slow to import

    states, usual = len(span), span.T @ loop.usual_error @ span
    own = np.diag(usual)
    root = np.linalg.cholesky(usual + np.diag(_FLOOR * np.where(own > 0, own, own.max())))
    # In these coordinates the usual error is white, so the user's own do not matter.
    axes, modes = span @ root, np.linalg.solve(root, span.T)
    a = modes @ loop.plant.a @ axes
    prices = weight_ahead(a, axes.T @ penalty_of(loop) @ axes, _FORESIGHT)
    nudged = a + _NUDGE * (prices + np.diag(_generic(len(a), 0)) / 100)

    rows, firsts = np.empty((0, len(a))), list[int]()
    while len(rows) < len(a):
        found = _fastest(nudged, null_space(rows).T if len(rows) else np.eye(len(a)))
        firsts += [len(rows)] * (len(found) - 1)
        rows = np.vstack([rows, found])
    grain = _grain_for(nudged)
    rows, spare = np.rint(rows / grain) * grain, ((0, states - len(a)), (0, 0))
    pairs, triangular = np.zeros((states, 2)), rows @ a @ np.linalg.inv(rows)
    for pair in (slice(first, first + 2) for first in firsts):
        pairs[pair] = triangular[pair, pair]
    rules = turns.Rules(
        loop.plant.a.copy(),
        modes.T @ prices @ modes,
        np.pad(rows @ modes, spare),
        np.pad(np.linalg.solve(rows.T, axes.T), spare),
        pairs,
        _FLOOR if loop.driven else LEAST_VARIANCE,
        1.0,
        np.empty((0, turns.HALVINGS + 1), np.int64),
        cells_of(2),
        loop.coder.guard,
        loop.link.send_rate or 0.0,
    )
    for levels in np.unique(loop.link.schedule).tolist():
        rules = with_levels(rules, levels)
    return rules


def first_belief(loop: Loop, rules: turns.Rules) -> turns.Belief:
    """The belief at step 1: all blur."""
    parts = np.zeros((turns.FIELDS, len(rules.a)))
    parts[turns.SHAPE], parts[[turns.FACING, turns.ODDS]] = turns.GRADES - 1, 1.0
    parts[turns.TURN, np.flatnonzero(rules.pairs.any(axis=1))[::2]] = 1.0
    directions, spreads = turns.predicted(rules, 0 * rules.a, parts, loop.filter.innovation[0])
    return turns.Belief(directions, spreads, parts, 0.0)
