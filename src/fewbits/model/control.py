"""The optimal action given an estimate of the state: the paper's separation lemma (Lemma 1)."""

import math
from typing import Any, NamedTuple

import numpy as np

from fewbits.base.arrays import Floats, repeated
from fewbits.base.checks import is_list, shown, vector
from fewbits.base.errors import FewbitsError
from fewbits.jit.linear import Value
from fewbits.model import riccati
from fewbits.model.cost import Cost
from fewbits.model.system import System

#: An equilibrium may miss its equations by this share, as typed numbers are rounded.
_AT_REST = 1e-6


class Control(NamedTuple):
    """u = offset - gain × estimate, and the cost that this is optimal for.

    The first six have an entry for each step of the horizon, or one entry in the steady state. An
    entry is a number for a scalar plant, and a matrix or a vector otherwise.
    """

    gain: Floats
    offset: Floats
    q: Floats
    r: Floats
    to_go: Floats
    """The weight on the state of all the cost from this step on: the lemma's s."""
    penalty: Floats
    """What a squared error in the estimate adds to the cost: the lemma's g."""
    state: Value
    """What the cost measures the state from."""
    action: Value
    """What the cost measures the action from."""

    def over(self, steps: int) -> "Control":
        """The same with exactly this many entries."""
        return self._replace(**{k: repeated(getattr(self, k), steps) for k in self._fields[:6]})


def optimal_control(plant: System, cost: Cost) -> Control:
    """Solve the Riccati equation, over the horizon or for its stabilising steady state."""
    state, action = _equilibrium(plant, cost)
    drift = plant.drift * (cost.setpoint is None)
    if plant.scalar:
        q = _by_step("cost.q", cost.q, cost.horizon, 0)
        r = _by_step("cost.r", cost.r, cost.horizon, 1)
        if cost.horizon is None:
            solved = np.array(_steady(plant.a, plant.b, float(q[0]), float(r[0]), drift))[:, None]
        else:
            r[-1] = 0.0
            solved = _backwards(plant.a, plant.b, q.tolist(), r.tolist(), drift)
        gain, offset, to_go, penalty = solved
    else:
        gain, offset, q, r, to_go, penalty = riccati.solved(plant, cost, drift)
    with np.errstate(all="ignore"):
        offset = offset + action + np.dot(gain, state)
    if not (np.isfinite(gain).all() and np.isfinite(offset).all()):
        raise FewbitsError(
            "the gain overflows: plant.a, plant.b, cost.q and cost.r differ too much in size. "
            "State them in units that bring them nearer to 1."
        )
    return Control(gain.copy(), offset, q, r, to_go, penalty, state, action)


def _by_step(name: str, weights: Any, horizon: int | None, spare: int) -> Floats:
    """A scalar plant's weights, of which the last `spare` may be missing."""
    if isinstance(weights, tuple):
        if isinstance(weights[0], tuple):
            raise FewbitsError(f"{name} is a matrix, but the plant is scalar. Give one number.")
        if horizon is None:
            raise FewbitsError(
                f"{name} is a list, but cost.horizon is missing. Give one number, with a point "
                f"for decimals; or set horizon = {len(weights)}."
            )
        if not horizon - spare <= len(weights) <= horizon:
            raise FewbitsError(
                f"{name} has {len(weights)} entries, but cost.horizon = {horizon}. Give one "
                "number, or one for each step."
            )
    return np.asarray(repeated(np.array(weights, float), horizon or 1))


def rest_equations(a: Floats, b: Floats, c: Floats) -> tuple[Floats, Floats]:
    """What takes a state and an action at rest to -drift and the outputs; and its scales."""
    system = np.block([[a - np.eye(len(a)), b], [c, np.zeros((len(c), b.shape[1]))]])
    return system, np.maximum(np.linalg.norm(system, axis=0), 1e-300)


def equilibrium(
    a: Floats, b: Floats, c: Floats, drift: Value, setpoint: Any, name: str
) -> tuple[Floats, Floats]:
    """The state and the least action that hold a setpoint against the noise's mean."""
    states = len(a)
    if is_list(setpoint) and len(setpoint) == states != len(c):
        c = np.eye(states)
    target = vector(name, setpoint, len(c), "output")
    (system, units), wanted = rest_equations(a, b, c), np.append(-drift, target)
    found = np.linalg.lstsq(system / units, wanted)[0] / units
    if np.abs(system @ found - wanted).max() > _AT_REST * np.abs(wanted).max():
        raise FewbitsError(
            f"no constant action holds the plant at {name} = {shown(setpoint)}. Give a point at "
            "which it can rest: with zero for a speed, for instance."
        )
    return found[:states], found[states:]


def _equilibrium(plant: System, cost: Cost) -> tuple[Value, Value]:
    """That of the cost's setpoint, which must be within the limits; or else zeros."""
    if cost.setpoint is None:
        return plant.value(np.zeros(plant.sizes[0])), plant.value(np.zeros(plant.sizes[1]))
    state, action = equilibrium(*plant.matrices, plant.drift, cost.setpoint, "cost.setpoint")
    if beyond_limits(action, *plant.limits):
        raise FewbitsError(
            f"cost.setpoint = {shown(cost.setpoint)} takes a steady action of "
            f"{', '.join(f'{u:.4g}' for u in action)}, outside plant.u_min and plant.u_max. Move "
            "the setpoint, or widen the limits."
        )
    return plant.value(state), plant.value(action)


def beyond_limits(action: Floats, lowest: Value, highest: Value) -> bool:
    """Whether a steady action is outside the limits by more than rounding."""
    slack = _AT_REST * np.abs(action)
    return bool(((action + slack < lowest) | (action - slack > highest)).any())


def _share(b: float, s: float, r: float) -> float:
    """How much of the next state's predictable part the action cancels.

    With no weight on either, any action is optimal, and the one that holds the plant is taken.
    """
    return 1.0 if r == 0 else s * b * b / (s * b * b + r)


def _steady(a: float, b: float, q: float, r: float, drift: float) -> tuple[float, ...]:
    if b == 0:
        if abs(a) >= 1:
            raise FewbitsError(
                f"plant.b = 0: the input cannot move the plant, and with a = {a:g} it does not "
                "settle by itself. Give a nonzero b."
            )
        return 0.0, 0.0, q / (1 - a * a), 0.0
    if r == 0:
        return a / b, -drift / b, q, q * a * a
    if q == 0 and abs(a) == 1:
        raise FewbitsError(
            f"cost.q = 0 with a = {a:g} has no best stabilising gain: a smaller one always costs "
            "less. Give a positive q."
        )
    # With z = s b² / r, the equation is z² - slope z - ratio = 0, and the larger root stabilises.
    ratio = q * b * b / r
    slope = (a - 1) * (a + 1) + ratio
    root = math.hypot(slope, 2 * math.sqrt(ratio))
    z = (slope + root) / 2 if slope >= 0 else 2 * ratio / (root - slope)
    share, pole = z / (1 + z), a / (1 + z)
    s = z * r / b / b
    return share * a / b, -share * drift / (b * (1 - pole)), s, share * s * a * a


def _backwards(a: float, b: float, q: list[float], r: list[float], drift: float) -> Floats:
    gain, offset, to_go, penalty = solved = np.zeros((4, len(q)))
    if b == 0:
        return solved
    # The cost to go is s (x + shift)², plus a constant.
    s, shift = q[-1], 0.0
    for t in range(len(q) - 2, -1, -1):
        share = _share(b, s, r[t])
        gain[t], offset[t] = share * a / b, -share * (drift + shift) / b
        to_go[t + 1], penalty[t] = s, share * s * a * a
        left = s * r[t] / (s * b * b + r[t]) if r[t] else 0.0
        s = q[t] + a * a * left
        shift = a * left * (drift + shift) / s if s else 0.0
    to_go[0] = s
    return solved
