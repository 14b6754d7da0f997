"""Fit a linear model with process and sensor noise to one measured output.

The model is x' = x + h (A x + B u + d + w), y = x[0] + v, with A in observer form. Scaling by h, a
typical pole's distance from 1, keeps it well conditioned when sampling is fast. Given the poles
and the noises' ratios, the Kalman filter's innovations are linear in B, d and the first state. So
those are found by least squares, and only the rest is searched for.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from fewbits.base.errors import ConvergenceError, FewbitsError
from fewbits.base.handed import handed
from fewbits.base.jit import Floats, kernel, leaf

#: The range of the logarithm of process noise over sensor noise, and where its search starts.
_RATIOS, _FIRST_RATIOS = (-24.0, 30.0), (-6.0, 0.0, 6.0, 14.0)

#: Innovations count as white unless a test over this many lags says no at this level.
_LAGS, _LEVEL = 20, 1e-3

#: A signal that moves by less than this many deviations stands still.
_STILL = 0.05

#: The rows that a fit needs for each number that it finds.
_ROWS_EACH = 4


class Model(NamedTuple):
    """x' = a x + b (u - ū) + drift + w and y = ȳ + x[0] + v, about the means of the log."""

    a: Floats
    b: Floats
    drift: Floats
    noise_std: Floats
    sensor_std: float
    explained: float
    """The share of the output's variance that the inputs alone explain; NaN if unstable."""
    step_error: float
    """The root mean square error of a prediction one step ahead."""
    white: bool
    """Whether the model explains the log as well as its noises could."""


@leaf
def _advance(a: Floats, x: Floats) -> None:
    """x = a x in place, for `a` in observer form."""
    for k in range(x.shape[1]):
        first = x[0, k]
        for i in range(len(a)):
            own = a[i, 0] * first + (x[i, k] if i else 0.0)
            x[i, k] = own + (a[i, i + 1] * x[i + 1, k] if i + 1 < len(a) else 0.0)


@kernel
def _innovations(a: Floats, noise: Floats, u: Floats, y: Floats) -> tuple[Floats, Floats]:
    """For unit sensor noise: how each innovation depends on the linear terms, and its variance.

    The last column is the innovation where those terms are all zero.
    """
    order, inputs = len(a), u.shape[1]
    terms = order * inputs + 1 + order
    x, cov = np.zeros((order, terms + 1)), np.zeros((order, order))
    for i in range(order):
        x[i, order * inputs + 1 + i] = 1.0
    rows, variances = np.zeros((len(y), terms + 1)), np.ones(len(y))
    for t in range(len(y)):
        if not np.isnan(y[t]):
            variances[t] = cov[0, 0] + 1
            for k in range(terms + 1):
                rows[t, k] = (y[t] if k == terms else 0.0) - x[0, k]
            for i in range(order - 1, -1, -1):  # The first row is used, and so is changed last.
                gain = cov[0, i] / variances[t]
                for k in range(terms + 1):
                    x[i, k] += gain * rows[t, k]
                for j in range(order):
                    cov[i, j] = cov[i, j] - gain * cov[0, j] if i else cov[0, j] / variances[t]
        _advance(a, x)
        _advance(a, cov)
        _advance(a, cov.T)
        for i in range(order):
            cov[i, i] += noise[i]
            for j in range(inputs):
                x[i, i * inputs + j] += u[t, j]
        x[-1, order * inputs] += 1.0
    return handed((rows, variances))


class _Problem:
    """One output and its inputs, each in units of its deviation.

    If `at_rest`, they are measured from an equilibrium at which the log starts.
    """

    def __init__(self, u: Floats, y: Floats, order: int, at_rest: bool = False) -> None:
        self.u, self.y, self.order, self.seen = u, y, order, ~np.isnan(y)
        self.columns = [*range(order * u.shape[1]), -1] if at_rest else slice(None)

    def matrix(self, rate: float, coefficients: Floats) -> Floats:
        companion = np.eye(self.order, k=1)
        companion[:, 0] = -coefficients
        return np.eye(self.order) + rate * companion

    def solved(self, a: Floats, noise: Floats) -> tuple[Floats, Floats, Floats]:
        """The innovations in units of their deviations, their variances, and the linear terms."""
        rows, variances = _innovations(a, noise, self.u, self.y)
        rows, variances = rows[self.seen][:, self.columns], variances[self.seen]
        if not (np.abs(rows).max() < 1e9 and variances.min() > 0):
            return np.full(len(rows), 1e6), np.ones(len(rows)), np.zeros(rows.shape[1] - 1)
        rows /= np.sqrt(variances)[:, None]
        units = np.maximum(np.linalg.norm(rows[:, :-1], axis=0), 1e-300)
        terms = np.linalg.lstsq(rows[:, :-1] / units, -rows[:, -1], rcond=1e-11)[0] / units
        return rows[:, -1] + rows[:, :-1] @ terms, variances, terms

    def surprise(self, a: Floats, noise: Floats) -> float:
        """Minus twice the log-likelihood a row, at the best scale of the noises."""
        errors, variances, _ = self.solved(a, noise)
        return math.log(np.mean(errors**2) + 1e-24) + float(np.log(variances).mean())

    def starts(self) -> list[tuple[float, Floats]]:
        """Rates and coefficients of poles that spread over all that the log could show."""
        rates = np.geomspace(1 / len(self.y), 1.5, 14)
        shapes = [np.ones(self.order), 4.0 ** np.arange(self.order) / 2 ** (self.order - 1)]
        shapes += [np.append(-1.0, np.ones(self.order - 1))]
        shapes += (
            [np.append([0.3 + 1j, 0.3 - 1j], np.ones(self.order - 2))] if self.order > 1 else []
        )
        return [
            (float(rate), np.poly(-shape)[1:].real.astype(float))
            for rate, shape in itertools.product(rates, shapes)
        ]

    def response(self) -> tuple[float, Floats]:
        """The poles with which the inputs alone follow the output best."""
        quiet = np.zeros(self.order)
        ranked = sorted(self.starts(), key=lambda start: self.surprise(self.matrix(*start), quiet))
        fits = [
            (
                optimize.least_squares(
                    lambda c, h=rate: self.solved(self.matrix(h, c), quiet)[0], first, max_nfev=100
                ),
                rate,
            )
            for rate, first in ranked[: 2 * self.order]
        ]
        best, rate = min(fits, key=lambda fit: fit[0].cost)
        return rate, best.x

    def likeliest(self, rate: float, first: Floats, free: bool) -> tuple[float, Floats, Floats]:
        """The surprise, the matrix and the noise ratios; the poles move only if `free`."""
        n = self.order

        def parts(point: Floats) -> tuple[Floats, Floats]:
            return self.matrix(rate, point[n:] if free else first), rate**2 * np.exp(point[:n])

        def surprise(point: Floats) -> float:
            return self.surprise(*parts(point))

        starts = [np.append(np.full(n, ratio), first if free else []) for ratio in _FIRST_RATIOS]
        limits = [_RATIOS] * n + [(-1e6, 1e6)] * n * free
        point = min(starts, key=surprise)
        for method, options in (
            ("L-BFGS-B", {"maxfun": 150 * n}),
            ("Nelder-Mead", {"xatol": 1e-2, "fatol": 1e-3 / len(self.y), "maxfev": 200 * n}),
        ):
            point = optimize.minimize(
                surprise, point, method=method, bounds=limits, options=options
            ).x
        return surprise(point), *parts(point)


def _is_white(errors: Floats) -> bool:
    lags = np.arange(1, min(_LAGS, len(errors) // 4) + 1)
    correlations = np.array([errors[lag:] @ errors[:-lag] for lag in lags]) / (
        errors @ errors + 1e-300
    )
    statistic = len(errors) * (len(errors) + 2) * (correlations**2 / (len(errors) - lags)).sum()
    return bool(stats.chi2.sf(statistic, len(lags)) > _LEVEL)


def identify(u: Floats, y: Floats, order: int) -> Model:
    """Fit a model of this order. `u` has a column for each input, and `y` is NaN in gaps.

    The likeliest model is taken if its innovations are white. Otherwise no model of this order is
    right, and the likeliest would fit only the next step. The poles and the gains are then those
    that follow the whole response, and only the noises are the likeliest. A log that starts at
    rest is held to that, or a false start would stand in for the misfit.
    """
    needed = _ROWS_EACH * (order * (u.shape[1] + 3) + 2)
    if (count := int(np.isfinite(y).sum())) < needed:
        raise FewbitsError(
            f"the log has {count} rows with an output, and a model of order {order} needs "
            f"{needed}. Give a longer log, or a lower --order."
        )
    u_unit, y_unit = u.std(axis=0), float(np.nanstd(y))
    u, y, quiet = (u - u.mean(axis=0)) / u_unit, (y - np.nanmean(y)) / y_unit, np.zeros(order)
    problem, rest = _Problem(u, y, order), _rest(u, y)
    steady = problem if rest is None else _Problem(u - u[0], y - rest, order, at_rest=True)
    with np.errstate(all="ignore"):
        response = steady.response()
        noisy = sorted(
            problem.starts(), key=lambda at: problem.surprise(problem.matrix(*at), quiet + 1)
        )
        fits = [problem.likeliest(*start, True) for start in (response, *noisy[:order])]
        _, a, noise = min(fits, key=lambda fit: fit[0])
        errors, variances, terms = problem.solved(a, noise)
        white, followed = _is_white(errors), steady.solved(steady.matrix(*response), quiet)
        if not white and np.mean(followed[0] ** 2) < 0.5 and _is_stable(steady.matrix(*response)):
            problem, terms = steady, followed[2]
            _, a, noise = problem.likeliest(*response, False)
            errors, variances, _ = problem.solved(a, noise)
        explained = 1 - np.mean(problem.solved(a, quiet)[0] ** 2) if _is_stable(a) else math.nan
    if np.abs(errors).max() >= 1e6:
        raise ConvergenceError("no linear model follows this log. Check which columns were taken.")
    b = terms[: order * u.shape[1]].reshape(order, -1)
    if len(terms) > b.size:
        drift = np.append(quiet[1:], terms[b.size])
    else:
        drift = (np.eye(order) - a)[:, 0] * (rest or 0.0) - b @ u[0]
    scale, step_error = (y_unit * math.sqrt(np.mean(errors**2 * v)) for v in (1.0, variances))
    b, drift = b * y_unit / u_unit, drift * y_unit
    return Model(a, b, drift, scale * np.sqrt(noise), scale, float(explained), step_error, white)


def _rest(u: Floats, y: Floats) -> float | None:
    """The output at which the plant rests before the inputs first change, if it does."""
    before = y[: (np.abs(u - u[0]) > _STILL).any(axis=1).argmax()]
    before = before[~np.isnan(before)]
    if len(before) < 3:
        return None
    trend = stats.linregress(np.arange(len(before)), before)
    still = abs(trend.slope) * len(y) < _STILL or abs(trend.slope) < 3 * trend.stderr
    return float(before.mean()) if still else None


def _is_stable(a: Floats) -> bool:
    return bool(np.abs(np.linalg.eigvals(a)).max() < 1)
