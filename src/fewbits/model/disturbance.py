"""The disturbance model and the target calculation of offset-free control.

The plant is extended with constant loads d, as in Muske and Badgwell (2002) and Pannocchia and
Rawlings (2003):

    x' = a x + b u + directions d + w,    d' = d.

An observer can estimate only as many loads as there are independent measurements. With that many,
its innovations have zero mean in the steady state whatever the true load is, so its estimate of
each measurement is right. The target calculation then shifts the action so that the estimated
outputs rest at the setpoint:

    u = offset - K x - cancelling @ directions @ d.

The estimate of d uses the actions that were really taken, so nothing winds up at the limits.
"""

from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.errors import FewbitsError
from fewbits.model.excitation import root_of
from fewbits.model.gaussian import moments
from fewbits.model.linear_systems import calmed
from fewbits.model.loop import Loop
from fewbits.model.riccati import stabilising

#: An input load is modelled only if at least this share of it shows in the measurements. The
#: observer would amplify the noise by the inverse of that share.
_LEAST_SHOWN = 0.1

#: An output is held only if that takes at most this many times the usual action, for a load of the
#: noise's size. Beyond it, an observer with a time constant of 10,000 steps would already add 5%
#: to the cost: 30² / (2 × 10,000).
_MOST_EFFORT = 30.0

#: The share of each state's variance that is added to the noise, so that no direction counts as
#: exact where sizes are compared.
_RIDGE = 0.01

#: A singular value below this share of the largest is rounding.
_ROUNDING = 1e-8

_NO_STEADY_GAIN = (
    "coder.integral cannot work here: no steady action moves the output. Leave it out."
)


class LoadModel(NamedTuple):
    """The loads that an observer can estimate, and the action that answers a load."""

    directions: Floats
    """How each load moves the state, one column each, with the loads at the inputs first. A unit
    of each shifts the innovations of a Kalman filter by one deviation, at right angles to the
    others."""
    cancelling: Floats
    """From any load on the state to the action that is taken off u."""
    equivalent: Floats
    """From any load on the state to the modelled loads d that the measurements take it for."""
    unheld: int
    """The number of outputs that are left to the LQR, since only an enormous action holds them."""


def load_model(loop: Loop, measured: Floats) -> LoadModel:
    """The disturbance model for an observer that is told `measured @ x`, and its target.

    Raises:
        FewbitsError: If no steady action moves the outputs, or `measured` hides a growing mode.
    """
    if not loop.plant.matrices[1].any():
        raise FewbitsError(_NO_STEADY_GAIN)
    noise = noise_root(loop)
    visibility = _visibility(loop, np.atleast_2d(measured), noise)
    loads = _detectable_loads(visibility, _in_units(noise, loop.plant.matrices[1]))
    cancelling, unheld = _target(loop, noise)
    equivalent = np.linalg.pinv(visibility @ loads) @ visibility @ np.linalg.inv(noise)
    return LoadModel(noise @ loads, cancelling, equivalent, unheld)


def loads_behind(loop: Loop, evidence: Floats) -> Floats:
    """The right inverse of `evidence`, a matrix on loads, that blames the inputs where it can."""
    noise = noise_root(loop)
    inputs = _in_units(noise, loop.plant.matrices[1])
    loads = noise @ _detectable_loads(evidence @ noise, inputs)
    return np.asarray(loads @ np.linalg.inv(evidence @ loads))


def action_weight(loop: Loop) -> Floats:
    """r + b' s b: what a squared departure from the LQR's action adds to the long-run cost."""
    b = loop.plant.matrices[1]
    return np.asarray(loop.control.r[0] + b.T @ np.atleast_2d(loop.control.to_go[0]) @ b)


def noise_root(loop: Loop) -> Floats:
    """An invertible square root of the noise's covariance, by which loads are sized."""
    a, b, _ = loop.plant.matrices
    spread = noise = moments(loop.plant.noise, len(a))[1]
    a = calmed(a)
    for _ in a:
        spread = a @ spread @ a.T + noise
    variances = np.diag(spread)
    if not variances.all():  # A state that no noise reaches takes its unit from the inputs.
        gain = loop.control.gain[0].reshape(b.T.shape)
        reach = push = b @ np.diag(np.diag(gain @ spread @ gain.T)) @ b.T
        for _ in a:
            reach = a @ reach @ a.T + push
        variances = np.where(variances > 0, variances, np.diag(reach))
        variances = np.where(variances > 0, variances, variances[variances > 0].min())
    return np.asarray(np.linalg.cholesky(noise + _RIDGE * np.diag(variances)), float)


def _in_units(noise: Floats, loads: Floats) -> Floats:
    """Loads on the state, in the coordinates in which the noise is white."""
    return np.asarray(np.linalg.solve(noise, loads), float)


def _visibility(loop: Loop, measured: Floats, noise: Floats) -> Floats:
    """From a load, in units of the noise, to the mean of a Kalman filter's whitened innovations."""
    (a, _, c), (states, _, outputs) = loop.plant.matrices, loop.plant.sizes
    a, c, rows = _in_units(noise, a @ noise), c @ noise, measured @ noise
    sizes = np.maximum(np.linalg.norm(c, axis=1), 1e-300)
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    mix, one = rows @ np.linalg.pinv(c / sizes[:, None], _ROUNDING) / sizes, np.eye(states)
    sensor = mix @ moments(loop.plant.sensor_noise, outputs)[1] @ mix.T
    sensor = (sensor + sensor.T) / 2 + _ROUNDING * np.eye(len(rows))
    prior = stabilising(a.T, rows.T, one, sensor)
    if prior is None:
        raise FewbitsError(
            "coder.integral cannot work here: what is sent barely shows a mode that does not "
            "decay. Use more bits, add a sensor, or leave it out."
        )
    innovation = rows @ prior @ rows.T + sensor
    update = np.linalg.solve(innovation, rows @ prior).T
    settled = rows @ np.linalg.inv(one - a + a @ update @ rows)
    return np.asarray(np.linalg.solve(np.linalg.cholesky(innovation), settled))


def _range_of(matrix: Floats) -> Floats:
    """An orthonormal basis, in columns, of the span of a matrix's columns."""
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(vectors[:, values > _ROUNDING * values[0]])


def _detectable_loads(visibility: Floats, b: Floats) -> Floats:
    """One load for each independent measurement, in units of the noise.

    The principal angles between the inputs and the visible directions say which input loads show.
    The other loads are the smallest that explain the remaining measurements.
    """
    visible = _range_of(visibility.T)
    inputs = _range_of(b / np.maximum(np.linalg.norm(b, axis=0), 1e-300))
    left, cosines, right = np.linalg.svd(visible.T @ inputs)
    shown = int((cosines >= _LEAST_SHOWN).sum())
    loads = np.hstack([inputs @ right[:shown].T, visible @ left[:, shown:]])
    # Within each kind the basis is arbitrary so far, and would differ between machines.
    groups = loads[:, :shown], loads[:, shown:]
    order = np.sqrt(np.arange(1.0, len(b) + 1))[:, None]
    loads = np.hstack([part @ np.linalg.svd(order * part)[2].T for part in groups if part.size])
    loads = loads @ np.linalg.inv(np.linalg.qr(visibility @ loads)[1])
    return np.asarray(loads * np.where(np.sin(order.T) @ loads < 0, -1, 1))


def _target(loop: Loop, noise: Floats) -> tuple[Floats, int]:
    """`LoadModel.cancelling` and `LoadModel.unheld`.

    Under a known load the LQR has a best feedforward, which leaves an offset, and a departure from
    it costs its square in `action_weight`. The target is the cheapest departure that holds the
    outputs. With more outputs than inputs, it is the cheapest that minimises x' q x at rest.
    """
    (a, b, c), (states, inputs, outputs) = loop.plant.matrices, loop.plant.sizes
    gain = loop.control.gain[0].reshape(inputs, states)
    q, to_go = np.atleast_2d(loop.control.q[0], loop.control.to_go[0])
    settled = np.linalg.inv(np.eye(states) - a + b @ gain)
    actions = _unit_actions(action_weight(loop), _in_units(noise, b))
    feedforward = actions @ actions.T @ b.T @ settled.T @ to_go

    if outputs > inputs and q.any():
        held = root_of(q).T @ settled
    else:  # Each output counts by how far the noise moves it.
        rows = c @ settled @ noise
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
        held = _range_of(rows.T).T @ np.linalg.inv(noise)
    left, gains, right = np.linalg.svd(held @ b @ actions, full_matrices=False)
    push = np.linalg.norm(_in_units(noise, b @ actions), 2)
    moved = np.linalg.norm(left.T @ held @ noise, axis=1)
    if not (gains > _ROUNDING * push * np.linalg.norm(held @ noise, 2)).any():
        raise FewbitsError(_NO_STEADY_GAIN)
    # The usual action is that which answers a step's noise, or pushes the state as far as it does.
    usual = max(np.sqrt(np.trace(noise.T @ to_go @ noise)), 1 / push)
    kept = moved <= _MOST_EFFORT * usual * gains
    departure = actions @ (right[kept].T / gains[kept]) @ left[:, kept].T
    return feedforward + departure @ (held - held @ b @ feedforward), int((~kept).sum())


def _unit_actions(weight: Floats, b: Floats) -> Floats:
    """Independent actions of unit cost, in columns. Where the cost is zero, their push counts."""
    if not weight.any():
        weight = b.T @ b
    units = np.sqrt(np.maximum(np.diag(weight), 1e-300))
    root = root_of(weight) / units[:, None]
    return np.asarray(np.linalg.pinv(root).T / units[:, None])
