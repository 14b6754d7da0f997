"""Whether a logged input drives the output or follows it, by Granger's test."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from fewbits.base.arrays import Floats

#: The most past samples that a prediction uses, and the rows needed for each.
_LAGS, _ROWS_EACH = 8, 12

#: A gain in prediction counts if chance would give it less often than this.
_LEVEL = 1e-6

#: Errors under this share of an output's variance are rounding. An input is often smooth, and then
#: any filtered copy of it predicts its last digits, so it has a higher floor.
_ROUNDING, _SMOOTH = 1e-12, 1e-4

#: The shares of its changes that an input may keep as its own, and mostly or wholly be feedback.
_MOSTLY, _WHOLLY = 0.5, 0.01

#: A controller remembers more than the lags do, and so its action may tell this much by itself.
_MEMORY = 0.25

#: More than an output tells of a square wave by showing its phase.
_STRONG = 0.25


def influences(u: Floats, y: Floats) -> tuple[float, float]:
    """How much the input's past tells of the output, and the output's past of the input."""
    backward = _influence(y, u, _SMOOTH)
    # Against strong signs of the reverse, the supposed output may be the smooth input.
    return _influence(u, y, _SMOOTH if backward > _STRONG else _ROUNDING), backward


def is_mere_feedback(u: Floats, y: Floats) -> bool:
    """Whether the output predicts the input, and the input tells next to nothing in return."""
    alone, helped, _ = _errors(y, u, _SMOOTH, present=True)
    own = (helped - _SMOOTH) / (alone - _SMOOTH) if alone > 2 * _SMOOTH else 1.0
    forward = _influence(u, y, _ROUNDING)
    return (own < _MOSTLY and not forward) or (own < _WHOLLY and forward < _MEMORY)


def _influence(cause: Floats, effect: Floats, floor: float) -> float:
    """The log of the factor by which `cause` cuts the error in predicting; 0 if within chance."""
    alone, helped, chance = _errors(cause, effect, floor, present=False)
    return math.log(alone / helped) if chance < _LEVEL else 0.0


def _errors(
    cause: Floats, effect: Floats, floor: float, present: bool
) -> tuple[float, float, float]:
    """Squared errors of predicting `effect` from its past, alone and with `cause`; the p-value."""
    lags = min(_LAGS, len(effect) // _ROWS_EACH)
    units = [(x - np.nanmean(x)) / (np.nanstd(x) or 1.0) for x in (effect, cause)]
    rows = np.hstack([sliding_window_view(x, lags + 1)[:, ::-1] for x in units])
    rows = rows if present else np.delete(rows, lags + 1, axis=1)
    rows = rows[np.isfinite(rows).all(axis=1)]
    if lags < 2 or len(rows) < 4 * lags:
        return 1.0, 1.0, 1.0
    rows -= rows.mean(axis=0)
    alone, helped = (
        float(np.mean((rows[:, 0] - past @ np.linalg.lstsq(past, rows[:, 0])[0]) ** 2)) + floor
        for past in (rows[:, 1 : lags + 1], rows[:, 1:])
    )
    statistic = (len(rows) - 2 * lags) * math.log(alone / helped)
    return alone, helped, float(stats.chi2.sf(statistic, lags))
