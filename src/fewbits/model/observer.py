"""The disturbance observer of an acknowledged link: its gain, and how fast it may run.

The observer sees only the coder's corrections to the estimate. They are close to white, with a
covariance S, and a load d that is not yet learnt gives them a mean H d. For loads that wander
slowly and alike, the steady Kalman gain is a pace times

    J^(-1/2) H' S⁻¹,    where J = H' S⁻¹ H

is the information that one correction carries. A load that shows faintly is thus learnt slowly,
and adds no more noise than the others. `coders/integral.py` has the recursion.
"""

from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.model.disturbance import action_weight, load_model, loads_behind, noise_root
from fewbits.model.excitation import root_of
from fewbits.model.gaussian import moments
from fewbits.model.loop import Loop

#: A load is learnt only if it shifts the corrections by this share of what the plainest load does.
#: A fainter one lies along a direction that is seldom sent. A large load overloads that direction's
#: quantizer, and the observer then overshoots many times over. On diagonal plants with half a bit
#: for each state, it did so at 0.22 and recovered at 0.52; the value is not derived.
_FAINTEST = 0.5

#: The least eigenvalue of the return difference through which an unseen action is made up for.
_LEAST_RETURN = 0.1

#: The steps of the sensor filter's transient that are summed. The rest is a geometric tail.
_TRANSIENT = 128

#: An eigenvalue below this share of the largest is rounding.
_ROUNDING = 1e-12

#: A stationary covariance sums 2 to this power of steps.
_DOUBLINGS = 30


class Response(NamedTuple):
    """How the sensor's filter and the coder together answer a load that is not yet learnt."""

    loads: Floats
    """The detectable loads, one column each, of about the size of a correction."""
    equivalent: Floats
    """From any load on the state to the amounts of `loads` that look the same to the sensor."""
    mean: Floats
    """From any load to the mean correction: H."""
    error: Floats
    """From any load to the mean of the state less its estimate."""
    cov: Floats
    """The covariance of the corrections: S."""


class Observer(NamedTuple):
    """The gains of the observer and of the target, for any pace."""

    loads: Floats
    """The loads that are learnt, one column each."""
    rates: Floats
    """How fast each of them is learnt, as a share of the pace."""
    sensing: Floats
    """From a correction to the evidence of each of those loads, white and of unit variance."""
    unseen: Floats
    """A basis, in columns, of the loads on the state that the corrections do not show."""
    passing: Floats
    """See `Integral.passing`."""
    cancelling: Floats
    """See `Integral.cancelling`."""


def filter_dynamics(loop: Loop) -> tuple[Floats, Floats]:
    """The share L c of an error that the sensor's filter corrects, and what carries the rest on."""
    a, _, c = loop.plant.matrices
    corrected = loop.filter.gain[-1].reshape(len(a), -1) @ c
    return corrected, a - a @ corrected


def ideal_response(loop: Loop, cov: Floats) -> Response:
    """The response of a coder that passes on all that the sensor's filter finds.

    The loads are sized so that each shifts a correction of covariance `cov` by one deviation.
    """
    model = load_model(loop, loop.plant.matrices[2])
    corrected, carried = filter_dynamics(loop)
    before = np.linalg.inv(np.eye(len(carried)) - carried)
    mean = corrected @ before
    shifts = whitener(cov) @ mean @ model.directions
    values, axes = np.linalg.eigh(shifts.T @ shifts)
    # A symmetric root does not depend on the choice of the axes, where the values are equal.
    root = axes * np.sqrt(np.maximum(values, _ROUNDING * values[-1])) @ axes.T
    loads, equivalent = model.directions @ np.linalg.inv(root), root @ model.equivalent
    return Response(loads, equivalent, mean, before - mean, cov)


def whitener(cov: Floats) -> Floats:
    """W with W cov W' = I, and as many rows as the covariance's rank."""
    units = np.sqrt(np.diag(cov))
    units = np.where(units > 0, units, np.inf)
    return np.asarray(np.linalg.pinv(root_of(cov) / units[:, None]) / units)


def load_axes(response: Response) -> tuple[Floats, Floats, Floats]:
    """The principal loads that show: their evidence in a correction, and their shifts of it.

    The third part is the amounts of `response.loads` that do not show, one row each.
    """
    white = whitener(response.cov)
    left, shifts, right = np.linalg.svd(white @ response.mean @ response.loads)
    count = int((shifts >= _FAINTEST * min(shifts[0], 1.0)).sum())
    return left[:, :count].T @ white, shifts[:count], right[count:]


def observer_of(loop: Loop, response: Response) -> Observer:
    """The Kalman gain for the loads that show, and a target that also allows for the others."""
    from scipy.linalg import null_space  # noqa: PLC0415 - slow to import

    b, (sensing, shifts, _) = loop.plant.matrices[1], load_axes(response)
    rates = np.minimum(shifts, 1.0)
    amounts = sensing @ response.mean / rates[:, None]
    loads = loads_behind(loop, amounts)
    seen = loads @ amounts
    cancelling = load_model(loop, loop.plant.matrices[2]).cancelling @ seen
    passing = (loads * rates) @ amounts

    # Part of the controller's own action can move the plant along directions that are never sent.
    # The estimate misses that motion, but the model gives it, so the gain can be applied to it.
    units = np.linalg.norm(noise_root(loop), axis=1)
    basis = null_space(amounts * units)
    unseen, parts = basis * units[:, None], basis.T @ ((np.eye(len(b)) - seen) / units[:, None])
    missed = missed_action(loop, response) @ unseen
    returned = np.eye(len(parts)) + parts @ b @ missed
    poles = np.linalg.eigvals(returned)
    # At its limits the action no longer answers, and the return difference must then be stable.
    if (np.real(poles) if loop.plant.limited else np.abs(poles)).min(initial=1) < _LEAST_RETURN:
        return Observer(loads, rates, sensing, unseen[:, :0], passing, cancelling)
    passing = passing + unseen @ np.linalg.solve(returned, parts)
    return Observer(loads, rates, sensing, unseen, passing, cancelling - missed @ parts)


def missed_action(loop: Loop, response: Response) -> Floats:
    """From a load that is not yet learnt to the feedback that the estimate's error withholds."""
    (a, b, _), error = loop.plant.matrices, response.error
    for _ in range(loop.link.delay):
        error = a @ error + np.eye(len(a))
    return np.asarray(loop.control.gain[0].reshape(b.T.shape) @ error)


def lag_of(loop: Loop, response: Response, loads: Floats, waiting: float) -> float:
    """The area between the step response of the corrections to these loads and its final value.

    By the small-gain theorem, an integrator through that response is stable if its pace times this
    is under 1. `waiting` is the steps that the link adds to the sensor's filter.
    """
    carried, steps = filter_dynamics(loop)[1], [loads]
    while len(steps) < _TRANSIENT:
        steps.append(carried @ steps[-1])
    sizes = np.linalg.norm(response.equivalent @ np.array(steps), 2, axis=(1, 2))
    return float(sizes[:-1].sum() + sizes[-1] / (1 - radius(carried)) + waiting * sizes[0])


def excess_cost(
    loop: Loop, response: Response, observer: Observer, learning: float, following: float
) -> float:
    """What the observer's noise adds to the cost with no load, at these paces of bias and load.

    Any departure from the LQR's action costs its square in r + b' s b. The observer is slow, so the
    coder's response counts as immediate, and a Lyapunov equation gives the departure's covariance.
    """
    # The unknowns are the amounts of the bias, and then those of the load.
    count, basis = len(observer.rates), np.hstack([observer.loads, observer.unseen])
    bias = np.pad(observer.loads, ((0, 0), (0, basis.shape[1])))
    load = np.pad(basis, ((0, 0), (count, 0)))
    unlearnt = -loop.plant.matrices[1] @ observer.cancelling @ load - bias
    surprise = observer.sensing @ response.mean @ unlearnt
    units = np.linalg.norm(noise_root(loop), axis=1, keepdims=True)
    unexplained = observer.loads @ surprise - observer.passing @ (unlearnt + load)
    moves = learning * surprise, following * np.linalg.pinv(basis / units) @ (unexplained / units)
    noise = np.vstack([learning * np.eye(count), following * np.eye(basis.shape[1], count)])
    cov = stationary_cov(np.eye(len(noise)) + np.vstack(moves), noise @ noise.T)
    departure = missed_action(loop, response) @ unlearnt - observer.cancelling @ load
    return float(np.trace(action_weight(loop) @ departure @ cov @ departure.T))


def lqg_cost(loop: Loop) -> float:
    """The long-run cost with the loop's delay but unlimited bits, which no coder can beat."""
    a, control = loop.plant.matrices[0], loop.control
    noise, error = moments(loop.plant.noise, len(a))[1], np.atleast_2d(loop.filter.unseen[-1])
    for _ in range(loop.link.delay):
        error = a @ error @ a.T + noise
    return float(np.sum(control.to_go[0] * noise) + np.sum(control.penalty[0] * error))


def stationary_cov(dynamics: Floats, fresh: Floats) -> Floats:
    """The solution of the Lyapunov equation of stable dynamics, by doubling, in any units."""
    for _ in range(_DOUBLINGS):
        fresh, dynamics = fresh + dynamics @ fresh @ dynamics.T, dynamics @ dynamics
    return fresh


def radius(matrix: Floats) -> float:
    """The spectral radius."""
    return float(np.abs(np.linalg.eigvals(matrix)).max())
