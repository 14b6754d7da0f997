"""Measure how a vector coder's corrections answer a constant load.

With few bits the directions take turns, and some are seldom sent. A load can then show in another
direction, faintly, or with the opposite sign. No formula gives that, so it is identified from
seeded runs, each under a small load of its own.
"""

from typing import Any, NamedTuple

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.coders.runner import Record, World, lift_of, run
from fewbits.coders.step import Agreement, State
from fewbits.model.gaussian import Gaussian
from fewbits.model.loop import Loop
from fewbits.model.observer import Response, ideal_response

#: The steps of a run, and those at its start that do not count.
_STEPS, _SETTLING = 500, 100

#: The steps that the coder runs first. Its choice of directions can settle into a pattern that
#: leaves out one that it sent at first, and a load would drift along that.
_WARM_UP = 20_000

#: The runs without a load; and those with one, at least and for each detectable load.
_CALM_RUNS, _RUNS, _RUNS_EACH = 16, 48, 24

#: The test load, in deviations of a correction: small enough for the coder to answer linearly.
_LOAD = 0.25

#: The share of each state's variance that is added to the corrections' covariance, so that the
#: observer does not lean on a direction that merely happened to be quiet.
_RIDGE = 0.01

#: A run whose errors are this many times the median run's had a burst, and is left out.
_BURST = 10.0

#: A run whose mean squared error is this many usual ones has lost the plant.
_LOST = 1e12


class Measured(NamedTuple):
    """What the runs of a coder show."""

    response: Response
    lagging: Floats
    """The mean of the coder's own error under each of `response.loads`, one column each."""
    error_cov: Floats
    """The covariance of the coder's own error with no load."""


def measured(loop: Loop, rules: Any, belief: Any) -> Measured | None:
    """Identify the coder with these rules and first belief; None if it loses the plant."""
    innovation, rng = loop.filter.innovation[-1], np.random.default_rng(0)
    states = len(innovation)
    belief = _run(loop, rules, belief, _innovations(loop, rng, 1, _WARM_UP), rng)[1]
    _, corrections, errors = _runs(loop, rules, belief, np.zeros((_CALM_RUNS, states)), rng)
    if 2 * len(corrections) < _CALM_RUNS:
        return None
    cov, error_cov = (np.cov(part.reshape(-1, states).T) for part in (corrections, errors))
    cov, error_cov = np.atleast_2d(cov, error_cov)
    ridge = _RIDGE * np.diag(np.diag(cov + innovation))
    ideal = ideal_response(loop, (cov + innovation) / 2 + ridge)

    # The coder meets a load as the mean of the innovations of the sensor's filter.
    shifts, count = ideal.mean @ ideal.loads, len(ideal.equivalent)
    tests = np.vstack([np.eye(count), -np.eye(count)])
    tests = np.resize(tests, (max(_RUNS, _RUNS_EACH * count), count))
    fed, corrections, errors = _runs(loop, rules, belief, _LOAD * tests @ shifts.T, rng)
    if 2 * len(fed) < len(tests):
        return None
    # The noise's own mean over a run acts as a load too, and so counts as part of the test.
    units = np.sqrt(np.where(np.diag(ridge) > 0, np.diag(ridge), 1.0))
    amounts = np.linalg.lstsq(shifts / units[:, None], (fed.mean(axis=1) / units).T)[0].T
    mean, lagging = (
        np.linalg.lstsq(amounts, part.mean(axis=1))[0].T for part in (corrections, errors)
    )
    error = ideal.error + lagging @ ideal.equivalent
    response = ideal._replace(mean=mean @ ideal.equivalent, error=error, cov=cov + ridge)
    return Measured(response, lagging, error_cov + ridge)


def _innovations(loop: Loop, rng: np.random.Generator, runs: int, steps: int) -> Floats:
    """What the sensor's filter gives the coder with no load, by run, step and state."""
    cov = loop.filter.innovation[-1].copy()
    return Gaussian(np.zeros(len(cov)), cov).draw(rng, runs * steps).reshape(runs, steps, -1)


def _runs(
    loop: Loop, rules: Any, belief: Any, means: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """The innovations, the corrections and the errors after them, in one run for each mean."""
    fed = _innovations(loop, rng, len(means), _STEPS) + means[:, None]
    record = _run(loop, rules, belief, fed, rng)[0]
    before, corrections = record.states[:, _SETTLING:], record.estimates[:, _SETTLING:]
    units = np.sqrt(np.diag(loop.usual_error))
    with np.errstate(all="ignore"):
        sizes = np.square(before[..., units > 0] / units[units > 0]).mean(axis=(1, 2))
        sizes = np.where(sizes < _LOST, sizes, np.inf)
    usual = sizes < _BURST * np.median(sizes)
    return fed[usual, _SETTLING:], corrections[usual], before[usual] - corrections[usual]


def _run(
    loop: Loop, rules: Any, belief: Any, fed: Floats, rng: np.random.Generator
) -> tuple[Record, Any]:
    """The record of runs with these innovations, and the last belief.

    The controller cancels its whole estimate, so the state is the coder's error and the estimate is
    its correction.
    """
    a, (runs, steps, states) = loop.plant.a.copy(), fed.shape
    zero, one, symbols = np.zeros(states), np.eye(states), np.empty((runs, steps), np.int32)
    arrived = loop.link.losses.draw(rng, runs, steps)
    blanks = np.zeros((runs, 1, states)), np.zeros((runs, 0, states))
    record = Record(fed.copy(), 0 * fed, 0 * fed, symbols, arrived, *blanks)
    unlimited = zero - np.inf, zero + np.inf
    deadbeat = a[None], zero[None], one[None], loop.filter.innovation[-1:].copy()
    agreed = Agreement(rules, a, one, one, zero, zero, *unlimited, *deadbeat, True, False)
    first = State(0, belief, zero, zero, zero, zero, zero, np.empty((0, states)), 1.0)
    world = World(a, one, one, loop.link.schedule, lift_of(loop))
    return record, run(world, agreed, record, 0, steps, first, None)[0].belief
