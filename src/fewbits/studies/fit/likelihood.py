"""The likelihood of a linear model on a log of one output, its maximum and its curvature.

The model is x' = x + h (A x + B u + d + w), y = x[0] + v, with A in observer form. Scaling by h, a
typical pole's distance from 1, keeps it well conditioned when sampling is fast. Given the poles
and the noises' ratios, the Kalman filter's innovations are linear in B, d and the first state. So
those are found by least squares, and only the rest is searched for.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize, signal

from fewbits.base.arrays import Floats
from fewbits.jit.interrupts import interrupt_safe
from fewbits.jit.marks import kernel, leaf

#: The range of the logarithm of process noise over sensor noise, and where its search starts.
_RATIOS, _FIRST_RATIOS = (-24.0, 30.0), (-6.0, 0.0, 6.0, 14.0)

#: What stands for an innovation where the filter has overflowed.
OVERFLOW = 1e6

#: The step of a numerical derivative, and the least singular value that such derivatives resolve.
_STEP, _RESOLVED = 1e-6, 1e-9

#: Twice the fall in log-likelihood that two deviations give.
_ALLOWED = 4.0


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
            for j in range(i):  # Under an unstable plant, an asymmetry from rounding would grow.
                cov[i, j] = cov[j, i]
            for j in range(inputs):
                x[i, i * inputs + j] += u[t, j]
        x[-1, order * inputs] += 1.0
    return interrupt_safe((rows, variances))


class Likelihood:
    """One output and its inputs, each in units of its deviation.

    If `at_rest`, they are measured from an equilibrium at which they start.
    """

    def __init__(self, u: Floats, y: Floats, order: int, at_rest: bool = False) -> None:
        self.u, self.y, self.order, self.seen = u, y, order, ~np.isnan(y)
        self.columns = [*range(order * u.shape[1]), -1] if at_rest else slice(None)

    def matrix(self, rate: float, coefficients: Floats) -> Floats:
        """The matrix `a` whose poles, less 1 and over `rate`, have this polynomial."""
        companion = np.eye(self.order, k=1)
        companion[:, 0] = -coefficients
        return np.eye(self.order) + rate * companion

    def coefficients(self, a: Floats) -> tuple[float, Floats]:
        """A rate and coefficients for the poles of `a`."""
        offsets = np.linalg.eigvals(a) - 1
        rate = float(np.exp(np.log(np.maximum(np.abs(offsets), 1 / len(self.y))).mean()))
        return rate, np.poly(offsets / rate)[1:].real.astype(float)

    def _rows(self, a: Floats, noise: Floats) -> tuple[Floats, Floats]:
        rows, variances = _innovations(a, noise, self.u, self.y)
        rows, variances = rows[self.seen][:, self.columns], variances[self.seen]
        if not (np.abs(rows).max() < 1e9 and variances.min() > 0):
            rows, variances = np.zeros_like(rows), np.ones(len(rows))
            rows[:, -1] = OVERFLOW
        return rows / np.sqrt(variances)[:, None], variances

    def solved(
        self, a: Floats, noise: Floats, b: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """The innovations in units of their deviations, their variances, and the linear terms.

        Those are b, unless it is given, and then the drift and the first state.
        """
        rows, variances = self._rows(a, noise)
        given = np.zeros(0) if b is None else b.ravel()
        free, rest = rows[:, len(given) : -1], rows[:, -1] + rows[:, : len(given)] @ given
        units = np.maximum(np.linalg.norm(free, axis=0), 1e-300)
        terms = np.linalg.lstsq(free / units, -rest, rcond=1e-11)[0] / units
        return rest + free @ terms, variances, np.append(given, terms)

    def surprise(self, a: Floats, noise: Floats, b: Floats | None = None) -> float:
        """Minus twice the log-likelihood a row, at the best scale of the noises."""
        errors, variances, _ = self.solved(a, noise, b)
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

    def regressed(self) -> list[tuple[float, Floats]]:
        """The poles of a long regression on the past, cut to this order by Ho and Kalman's method.

        It needs no search, and holds for an unstable plant under feedback.
        """
        n, signals = self.order, np.column_stack([self.y, self.u])
        lags = max(n, min(10 * n, len(signals) // (8 * signals.shape[1])))
        windows = sliding_window_view(signals, lags + 1, axis=0)[:, :, ::-1]
        windows = windows[np.isfinite(windows).all(axis=(1, 2))]
        if len(windows) <= lags * signals.shape[1]:
            return []
        windows = windows - windows.mean(axis=0)
        past = windows[:, :, 1:].reshape(len(windows), -1)
        weights = np.linalg.lstsq(past, windows[:, 0, 0])[0].reshape(-1, lags)
        pulse = np.eye(1, 2 * lags + 2)[0]
        responses = [signal.lfilter(w, np.append(1, -weights[0]), pulse) for w in weights[1:]]
        hankel = np.hstack([sliding_window_view(response, lags + 1) for response in responses])
        if not np.isfinite(hankel).all():
            return []
        basis = np.linalg.svd(hankel)[0][:, :n]
        return [self.coefficients(np.linalg.lstsq(basis[:-1], basis[1:])[0])]

    def output_error(self, starts: list[tuple[float, Floats]] | None = None) -> Floats:
        """The matrix with which the inputs alone follow the output best."""
        quiet = np.zeros(self.order)
        ranked = sorted(
            starts or self.starts() + self.regressed(),
            key=lambda start: self.surprise(self.matrix(*start), quiet),
        )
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
        return self.matrix(rate, best.x)

    def likeliest(self, starts: list[tuple[float, Floats]]) -> tuple[Floats, Floats]:
        """The matrix and the noise ratios at the best of the maxima near these poles."""
        n = self.order

        def parts(rate: float, point: Floats) -> tuple[Floats, Floats]:
            return self.matrix(rate, point[n:]), rate**2 * np.exp(point[:n])

        def surprise(point: Floats, rate: float) -> float:
            return self.surprise(*parts(rate, point))

        return parts(*self._least(surprise, starts))

    def likeliest_noise(self, a: Floats, b: Floats) -> Floats:
        """The noise ratios that suit these matrices."""
        rate, point = self._least(
            lambda point, rate: self.surprise(a, rate**2 * np.exp(point), b),
            [(self.coefficients(a)[0], np.zeros(0))],
        )
        return np.asarray(rate**2 * np.exp(point))

    def _least(
        self, surprise: Callable[[Floats, float], float], starts: list[tuple[float, Floats]]
    ) -> tuple[float, Floats]:
        """The best rate, and with it the logarithms of the noise ratios and the coefficients."""
        n, fits = self.order, []
        limits = [_RATIOS] * n + [(-1e6, 1e6)] * len(starts[0][1])
        for rate, first in starts:
            points = [np.append(np.full(n, ratio), first) for ratio in _FIRST_RATIOS]
            point = points[np.argmin([surprise(point, rate) for point in points])]
            fit = optimize.minimize(
                surprise, point, (rate,), "L-BFGS-B", bounds=limits, options={"maxfun": 150 * n}
            )
            fits.append((fit.fun, rate, fit.x))
        _, rate, point = min(fits, key=lambda fit: fit[0])
        options = {"xatol": 1e-2, "fatol": 1e-3 / len(self.y), "maxfev": 200 * n}
        return rate, optimize.minimize(
            surprise, point, (rate,), "Nelder-Mead", bounds=limits, options=options
        ).x

    def most_noise(self, a: Floats, noise: Floats) -> Floats:
        """The noise ratios, each raised as far as the log allows.

        The likeliest are too small, and often 0, since the other terms take up some of the noise.
        """
        allowed = self.surprise(a, noise) + _ALLOWED / int(self.seen.sum())

        def excess(factor: float, which: Floats) -> float:
            return self.surprise(a, noise * np.exp(factor * which)) - allowed

        top = _RATIOS[1] - _RATIOS[0]
        factors = [
            optimize.bisect(excess, 0, top, (row,), xtol=0.02) if excess(top, row) > 0 else 0.0
            for row in np.eye(self.order)
        ]
        return np.asarray(noise * np.exp(factors))

    def covariance_root(
        self, a: Floats, noise: Floats, b: Floats, white: bool, free_start: bool
    ) -> Floats:
        """A root R of the covariance R R' of the first column of `a`, and then of `b` by rows.

        It is that of Gauss and Newton, with the noises, the drift and perhaps the first state
        unknown too. Errors that are not white count by their own autocovariance. Without `noise`,
        it is that of an output-error fit.
        """
        n, unit = self.order, self.coefficients(a)[0]
        errors, variances, terms = self.solved(a, noise, b)

        def scaled(a: Floats, noise: Floats) -> Floats:
            """Errors whose sum of squares the likeliest model makes least."""
            rows, moved = self._rows(a, noise)
            return np.asarray(
                rows @ np.append(terms, 1) * np.exp(np.log(moved / variances).mean() / 2)
            )

        shifts = [_STEP * unit * np.outer(row, np.eye(n)[0]) for row in np.eye(n)]
        slopes = [(scaled(a + d, noise) - scaled(a - d, noise)) / (2 * d.max()) for d in shifts]
        slopes += list(self._rows(a, noise)[0][:, : -1 if free_start else b.size + 1].T)
        if noise.any():  # Only their directions count, which are plain only away from the limits.
            inner = np.clip(noise, (unit / len(errors)) ** 2, 1 / _STEP)
            slopes += [scaled(a, inner * (1 + row)) - scaled(a, inner) for row in np.eye(n)]
        sizes = np.maximum(np.linalg.norm(slopes, axis=1), _RESOLVED)
        left, values, right = np.linalg.svd(np.transpose(slopes) / sizes, full_matrices=False)
        root = (right.T / np.maximum(values, _RESOLVED) / sizes[:, None])[: n + b.size]
        if white:
            return np.asarray(root * np.linalg.norm(errors) / math.sqrt(len(errors) - len(values)))
        lags = np.arange(1 - len(errors), len(errors))
        taper = np.maximum(1 - 4 * np.abs(lags) / len(errors), 0)
        autocovariance = signal.fftconvolve(errors, errors[::-1]) * taper / len(errors)
        middle = left.T @ signal.fftconvolve(left, autocovariance[:, None], "same", axes=0)
        powers, directions = np.linalg.eigh(middle)
        return np.asarray(root @ directions * np.sqrt(np.abs(powers)))
