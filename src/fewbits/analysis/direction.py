"""Which of two logged signals drives the other, by Granger's test."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from fewbits.base.jit import Floats

#: The most past samples that a prediction uses, and the rows needed for each.
_LAGS, _ROWS_EACH = 8, 12

#: A gain in prediction counts if chance would give it less often than this.
_LEVEL = 1e-6

#: Errors under this share of an output's variance are rounding. An input is often smooth, and then
#: any filtered copy of it predicts its last digits, so it has a higher floor.
_ROUNDING, _SMOOTH = 1e-12, 1e-4


def influences(u: Floats, y: Floats) -> tuple[float, float]:
    """How much the input's past tells of the output, and the output's past of the input."""
    return _influence(u, y, _ROUNDING), _influence(y, u, _SMOOTH)


def _influence(cause: Floats, effect: Floats, floor: float) -> float:
    """The log of the factor by which `cause` cuts the error in predicting; 0 if within chance."""
    lags = min(_LAGS, len(effect) // _ROWS_EACH)
    if lags < 2:
        return 0.0
    units = [(x - np.nanmean(x)) / (np.nanstd(x) or 1.0) for x in (effect, cause)]
    rows = np.hstack([sliding_window_view(x, lags + 1)[:, ::-1] for x in units])
    rows = np.delete(rows, lags + 1, axis=1)
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < 4 * lags:
        return 0.0
    rows -= rows.mean(axis=0)
    alone, helped = (
        np.mean((rows[:, 0] - past @ np.linalg.lstsq(past, rows[:, 0])[0]) ** 2) + floor
        for past in (rows[:, 1 : lags + 1], rows[:, 1:])
    )
    gain = math.log(alone / helped)
    return gain if stats.chi2.sf((len(rows) - 2 * lags) * gain, lags) < _LEVEL else 0.0
