"""Fit a linear model with process and sensor noise to one measured output."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy import signal, stats

from fewbits.base.arrays import Floats
from fewbits.base.errors import ConvergenceError, FewbitsError
from fewbits.studies.fit.likelihood import OVERFLOW, Likelihood

#: Innovations count as white unless a test over this many lags says no at this level.
_LAGS, _LEVEL = 20, 1e-3

#: The rows that a fit needs for each number that it finds.
_ROWS_EACH = 4

#: The first state fades from a log that spans this many time constants.
_FADES = 3

#: A fit follows the output if it leaves less than this share of the variance.
_FOLLOWS = 0.5

#: The models that are drawn to show the uncertainty, and the share of them that a range spans.
_DRAWS, CONFIDENCE = 400, 0.95

Method = Literal["likelihood", "output error", "reduction"]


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
    covariance_root: Floats
    """R, where R R' is the covariance of `a[:, 0]` and then `b.ravel()`. The rest of `a` is set."""
    method: Method
    """How `a` and `b` were found: for the next step, the whole response, or that of `richer`."""
    richer: "Model | None" = None
    """The model of the next order, if this one is not white and the log is long enough."""

    def draws(self) -> tuple[Floats, Floats]:
        """Stacks of matrices `a` and `b` that the log allows; the same at every call."""
        n, root = len(self.a), self.covariance_root
        errors = np.random.default_rng(0).normal(size=(_DRAWS // 2, root.shape[1])) @ root.T
        errors = np.vstack([errors, -errors])
        a = self.a + errors[:, :n, None] * np.eye(n)[0]
        return a, self.b + errors[:, n:].reshape(_DRAWS, n, -1)

    def radius_range(self) -> Floats:
        """The range of the largest pole's size."""
        return central(radius(self.draws()[0]))


def radius(a: Floats) -> Floats:
    """The size of the largest pole, of one matrix or of each in a stack."""
    return np.asarray(np.abs(np.linalg.eigvals(a)).max(axis=-1))


def fades(a: Floats, steps: int) -> bool:
    """Whether the first state is all but gone by the end of a log."""
    return bool(radius(a) < math.exp(-_FADES / steps))


def central(drawn: Floats) -> Floats:
    """The ends of the range that holds the share CONFIDENCE of drawn values."""
    return np.asarray(np.quantile(drawn, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=0))


def rows_needed(order: int, inputs: int) -> int:
    """The fewest rows with an output that a fit takes."""
    return _ROWS_EACH * (order * (inputs + 3) + 2)


def identify(u: Floats, y: Floats, order: int) -> Model:
    """Fit a model of this order. `u` has a column for each input, and `y` is NaN in gaps.

    The likeliest model is taken if its innovations are white. Otherwise no model of this order is
    right, and the likeliest would fit only the next step. Unless the next order finds the plant
    unstable, the poles and the gains are then those that follow the whole response. The first
    state is always free: no row is taken for rest.
    """
    count, needed = int(np.isfinite(y).sum()), rows_needed(order, u.shape[1])
    if count < needed:
        raise FewbitsError(
            f"the log has {count} rows with an output, and a model of order {order} needs "
            f"{needed}. Give a longer log, or a lower --order."
        )
    with np.errstate(all="ignore"):
        log = _Scaled(u, y, order)
        followed = log.output_error()
        model = log.most_likely(followed)
        if model is None:
            raise ConvergenceError(
                "no linear model follows this log. Check which columns were taken."
            )
        if model.white:
            return model
        richer, guides = None, []
        if count >= rows_needed(order + 1, u.shape[1]):
            higher = _Scaled(u, y, order + 1)
            guide = higher.output_error()
            richer, guides = higher.most_likely(guide), [(guide, higher.gains(guide))]
        if richer and richer.radius_range()[0] > 1 + 1 / len(y) and radius(model.a) > 1:
            return model._replace(richer=richer)
        b = log.gains(followed)
        method: Method = "output error"
        settles = log.fades(followed) or (log.fades(model.a) and not log.follows(followed, b))
        if richer and not settles:
            guides.append((richer.a, richer.b * log.u_unit / log.y_unit))
            if usable := [(a, b) for a, b in guides if log.fades(a) and higher.follows(a, b)]:
                (followed, b), method = log.reduced(*usable[0]), "reduction"
        if log.follows(followed, b):
            model = log.model(followed, log.likeliest_noise(followed, b), b, method) or model
        return model._replace(richer=richer)


def refitted(model: Model, u: Floats, y: Floats) -> Model | None:
    """The same kind of fit to other rows, if they allow one. Its search starts at `model`."""
    order = len(model.a)
    if np.isfinite(y).sum() < rows_needed(order, u.shape[1]) or not np.nanstd(y) * np.ptp(u) > 0:
        return None
    with np.errstate(all="ignore"):
        log = _Scaled(u, y, order)
        if model.method == "likelihood":
            return log.model(*log.likeliest([log.coefficients(model.a)]))
        a = log.output_error([log.coefficients(model.a)])
        return log.model(a, np.zeros(order), log.gains(a), "output error") if log.fades(a) else None


class _Scaled(Likelihood):
    """A log about its means, in units of its deviations."""

    def __init__(self, u: Floats, y: Floats, order: int) -> None:
        self.u_unit = np.where(np.ptp(u, axis=0) > 0, u.std(axis=0), 1.0)
        self.y_unit, self.quiet = float(np.nanstd(y)), np.zeros(order)
        super().__init__((u - u.mean(0)) / self.u_unit, (y - np.nanmean(y)) / self.y_unit, order)

    def gains(self, a: Floats) -> Floats:
        """The `b` with which the inputs alone follow the output best."""
        terms = self.solved(a, self.quiet)[2]
        return terms[: self.order * self.u.shape[1]].reshape(self.order, -1)

    def explained(self, a: Floats, b: Floats) -> float:
        errors = self.solved(a, self.quiet, b)[0]
        return float(1 - np.mean(errors**2)) if radius(a) < 1 else math.nan

    def follows(self, a: Floats, b: Floats) -> bool:
        return self.explained(a, b) > 1 - _FOLLOWS

    def fades(self, a: Floats) -> bool:
        return fades(a, len(self.y))

    def reduced(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """The matrices that best follow a richer model as it answers the inputs from rest.

        In a log that is too short for the first state to fade, a false one would stand in for the
        misfit. In a simulation the first state is known. It is run from rest at the lowest inputs
        and, after a pause that does not count, at the highest, so that their signs do not matter.
        """
        pause = np.zeros((_FADES * len(self.u), self.u.shape[1]))
        u = np.vstack([self.u - self.u.min(axis=0), pause, self.u - self.u.max(axis=0)])
        y = signal.dlsim((a, b, np.eye(1, len(a)), np.zeros((1, b.shape[1])), 1), u)[1][:, 0]
        y[len(self.u) : -len(self.u)] = np.nan
        simulated = Likelihood(u, y, self.order, at_rest=True)
        a = simulated.output_error()
        return a, simulated.solved(a, self.quiet)[2].reshape(self.order, -1)

    def most_likely(self, followed: Floats) -> Model | None:
        noisy = sorted(
            self.starts(), key=lambda at: self.surprise(self.matrix(*at), self.quiet + 1)
        )
        starts = [self.coefficients(followed), *self.regressed(), *noisy[: self.order]]
        return self.model(*self.likeliest(starts))

    def model(
        self, a: Floats, noise: Floats, b: Floats | None = None, method: Method = "likelihood"
    ) -> Model | None:
        """The model in the log's units, or None if its filter overflows."""
        errors, variances, terms = self.solved(a, noise, b)
        if np.abs(errors).max() >= OVERFLOW:
            return None
        likeliest = method == "likelihood"
        white = likeliest and _is_white(errors)
        if not likeliest:
            terms = self.solved(a, self.quiet, b)[2]
        b = terms[: self.order * self.u.shape[1]].reshape(self.order, -1)
        most = self.most_noise(a, noise) if likeliest else self.quiet
        root = self.covariance_root(a, most, b, white, method != "reduction")
        units = np.append(self.quiet + 1, np.tile(self.y_unit / self.u_unit, self.order))
        scale = self.y_unit * math.sqrt(np.mean(errors**2))
        return Model(
            a=a,
            b=b * self.y_unit / self.u_unit,
            drift=np.append(self.quiet[1:], terms[b.size] * self.y_unit),
            noise_std=scale * np.sqrt(noise),
            sensor_std=scale,
            explained=self.explained(a, b),
            step_error=self.y_unit * math.sqrt(np.mean(errors**2 * variances)),
            white=white,
            covariance_root=root * units[:, None],
            method=method,
        )


def _is_white(errors: Floats) -> bool:
    lags = np.arange(1, min(_LAGS, len(errors) // 4) + 1)
    correlations = np.array([errors[lag:] @ errors[:-lag] for lag in lags]) / (
        errors @ errors + 1e-300
    )
    statistic = len(errors) * (len(errors) + 2) * (correlations**2 / (len(errors) - lags)).sum()
    return bool(stats.chi2.sf(statistic, len(lags)) > _LEVEL)
