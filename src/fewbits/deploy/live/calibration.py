"""Find what is usual for a deployed design, from a short seeded run of its own loop."""

import math
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import null_space, solve_discrete_lyapunov

from fewbits.base.arrays import Floats
from fewbits.coders.table.arithmetic import LIMIT, factor_of
from fewbits.deploy.device import Device
from fewbits.deploy.live.gauges import TABLE_SLACK, Gauge, TableGauge, VectorGauge
from fewbits.deploy.live.watchdog import MOST_SIZE, USUAL
from fewbits.designs.blueprint import Blueprint
from fewbits.model.control import rest_equations

#: The steps of the run, and those of its start that do not count. The rest give each root mean
#: square to about 5%, and the thresholds that rest on them have a margin of 150%.
_STEPS, _WARM_UP = 500, 100

#: A plant with a longer time constant than this, in steps, counts as not stable.
_SLOWEST = 2**16

#: A first belief is vague if it is this many times as wide as that of the steady state.
_VAGUE = 3

#: A sensor that is far off has most likely missed a move from one rest to another. Such a move is
#: taken to have this many times the variance of any other.
_AT_REST = 100

#: The share of the usual feedback by which two ends' actions may differ unremarked.
_SLACK = 0.02

_found: WeakKeyDictionary[Blueprint, Gauge | None] = WeakKeyDictionary()


class _Usual(NamedTuple):
    """The second moments of a run, in the plant's own units."""

    misses: Floats
    corrections: Floats
    """Of the estimate less its prediction, as a matrix."""
    errors: Floats
    """Of the estimate less its mean, as a matrix."""
    settled: Any
    """A state of the run whose belief is of median width."""
    vague: bool


def gauge_of(design: Blueprint) -> Gauge | None:
    """The gauge of a design; None if its plant has no noise, so that nothing is usual."""
    design = design.deployed
    if design not in _found:
        device = Device(design)
        with np.errstate(all="ignore"):
            usual = _usual(design, device) if design.plant.noise else None
        make = _for_a_table if device.table else _for_a_vector
        _found[design] = make(design, device, usual) if usual else None
    return _found[design]


def _predicted(device: Device, state: Any) -> Any:
    if device.table:
        return state.prediction * device.agreed.x_unit + device.agreed.x_origin
    return state.prediction


def _usual(design: Blueprint, device: Device) -> _Usual | None:
    """Steps at which the coder is alarmed do not count, as a few would outweigh all others."""
    plant, rng, state = design.plant, np.random.default_rng(0), device.first
    (a, b, c), weight = plant.matrices, np.atleast_2d(design.loop.control.to_go[0])
    noise = plant.noise.draw(rng, _STEPS).reshape(_STEPS, -1)
    blur = plant.sensor_noise.draw(rng, _STEPS) if plant.sensor_noise else np.zeros(_STEPS)
    bias = plant.sensor_noise.mean if plant.sensor_noise else 0.0
    x, rows = np.ravel(_predicted(device, state)), []
    for step in range(_STEPS):
        y, before, predicted = c @ x + blur[step], state, np.ravel(_predicted(device, state))
        if not np.abs(y).max() < 1e100:
            break
        state = device.sent(state, y.item() if device.table else y)[1]
        rows.append((y - bias - c @ predicted, state.estimate - predicted, before, predicted))
        x = a @ x + b @ np.ravel(state.action) + noise[step]
    calm = [row for row in rows[_WARM_UP:] if not device.is_alarmed(row[2])]
    rows = calm if len(calm) >= _WARM_UP else rows[:_WARM_UP]
    if not rows:
        return None
    misses, corrections, predictions = (np.array([row[k] for row in rows]) for k in (0, 1, 3))
    errors = predictions + corrections - np.mean(predictions + corrections, axis=0)

    def width(state: Any) -> float:
        """The squared correction that the first symbol would make."""
        change = np.ravel(device.advanced(state, 0).estimate - _predicted(device, state))
        return float(change @ weight @ change)

    states = sorted((row[2] for row in rows[-31:]), key=width)
    settled = states[len(states) // 2]
    return _Usual(
        np.mean(misses**2, axis=0),
        corrections.T @ corrections / len(rows),
        errors.T @ errors / len(rows),
        settled,
        width(device.first) > _VAGUE**2 * width(states[-1]),
    )


def _uncontrolled(design: Blueprint, units: Floats) -> tuple[int, Floats, Floats]:
    """The time constant, and the state's mean and covariance under the default safe action."""
    plant, (a, b, _) = design.plant, design.plant.matrices
    if not plant.growth[0] < 1 - 1 / _SLOWEST:
        return 0, np.zeros(len(a)), np.zeros(a.shape)
    scaled, pairs = a * units / units[:, None], np.outer(units, units)
    push = b @ np.clip(0, *plant.limits) + plant.drift
    mean = units * np.linalg.solve(np.eye(len(a)) - scaled, push / units)
    noise = np.atleast_2d(plant.spread**2 if plant.scalar else plant.noise.cov)
    cov = pairs * solve_discrete_lyapunov(scaled, noise / pairs)
    return math.ceil(1 / (1 - plant.growth[0])), mean, cov


def _held(design: Blueprint) -> Floats:
    """The mean of the state under control with no limits."""
    (a, b, _), control = design.plant.matrices, design.loop.control
    closed = a - b @ np.atleast_2d(control.gain[0])
    push = b @ np.ravel(control.offset[0]) + design.plant.drift
    return np.asarray(np.linalg.lstsq(np.eye(len(a)) - closed, push)[0])


def _for_a_table(design: Blueprint, device: Device, usual: _Usual) -> TableGauge:
    agreed = device.agreed
    a, gain = (mantissa / 2 ** (16 + shift) for mantissa, shift in (agreed.a, agreed.gain))
    time_constant, mean, cov = _uncontrolled(design, np.ones(1))

    def counted(value: float) -> int:
        return round(min(max(value, -LIMIT), LIMIT))

    def free(x: Floats) -> int:
        return counted(a * (x.item() - agreed.x_origin) / agreed.x_unit)

    innovation = abs(a) * math.sqrt(usual.corrections.item()) / agreed.x_unit
    innovation = max(counted(innovation), TABLE_SLACK)
    return TableGauge(
        usual_miss=max(counted(math.sqrt(usual.misses.item()) * abs(agreed.per_y)), 1),
        usual_innovation=innovation,
        share=factor_of(gain / a if a else 0.0),
        origin=round(agreed.x_origin / agreed.x_unit),
        target=free(_held(design)),
        rest=free(mean),
        spread=_spread(abs(a) * math.sqrt(cov.item()) / agreed.x_unit / innovation),
        row=usual.settled.row,
        zoom=usual.settled.zoom,
        usual_distance=_spread(
            abs(a) * math.sqrt(usual.errors.item()) / agreed.x_unit / innovation
        ),
        time_constant=time_constant,
        vague=usual.vague,
    )


def _spread(size: float) -> int:
    """No plant is steadier than its innovations."""
    return int(min(max(size, 1.0) * USUAL, MOST_SIZE))


def _for_a_vector(design: Blueprint, device: Device, usual: _Usual) -> VectorGauge:
    agreed, states = device.agreed, len(device.agreed.a)
    a, b, c, gain = agreed.a, agreed.b, agreed.c, agreed.gains[0]
    # The states may be in any units, so each inverse is taken in units of their usual corrections.
    variances = np.diag(usual.corrections + agreed.innovation[-1])
    units = np.sqrt(np.where(variances > 0, variances, variances.max() or 1.0))
    per_miss = np.divide(1, np.sqrt(usual.misses), out=np.zeros(len(c)), where=usual.misses > 0)
    scaled, seen = a * units / units[:, None], per_miss[:, None] * c * units

    weight = design.loop.control.to_go[0]
    innovation = np.trace(weight @ a @ usual.corrections @ a.T)
    weight = weight / innovation if innovation > 0 else 0 * weight
    time_constant, mean, cov = _uncontrolled(design, units)

    pushes = b / units[:, None]
    pushes = pushes / np.maximum(np.linalg.norm(pushes, axis=0), 1e-300)
    rests = null_space(np.hstack([scaled - np.eye(states), pushes]))[:states]
    moves = np.eye(states) + _AT_REST * rests @ np.linalg.pinv(rests)
    inverse = moves @ seen.T @ np.linalg.pinv(seen @ moves @ seen.T, hermitian=True)

    system, sizes = rest_equations(a, b, c)
    aiming = a @ (np.linalg.pinv(system / sizes) / sizes[:, None])[:states]
    return VectorGauge(
        per_miss=per_miss,
        weight=weight,
        share=gain * units @ np.linalg.pinv(scaled) / units,
        slack=_SLACK * np.sqrt(np.abs(np.diag(gain @ usual.corrections @ gain.T))),
        inverse=units[:, None] * inverse * per_miss,
        aiming=np.column_stack([aiming[:, states:], -aiming[:, :states] @ agreed.drift]),
        target=a @ _held(design),
        rest=a @ mean,
        spread=_spread(math.sqrt(abs(np.trace(weight @ a @ cov @ a.T)))),
        settled=usual.settled,
        usual_distance=_spread(math.sqrt(abs(np.trace(weight @ a @ usual.errors @ a.T)))),
        time_constant=time_constant,
        vague=usual.vague,
    )
