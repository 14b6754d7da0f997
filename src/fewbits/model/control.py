"""The optimal action given an estimate of the state: the paper's separation lemma (Lemma 1)."""

import math
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import repeated
from fewbits.base.errors import FewbitsError
from fewbits.base.jit import Floats
from fewbits.model.cost import Cost
from fewbits.model.plant import Plant


class Control(NamedTuple):
    """u = offset - gain × estimate, and the weights that this is optimal for.

    Each array has an entry for each step of the horizon, or one entry in the steady state. The
    offset is zero unless the noise has a mean.
    """

    gain: Floats
    offset: Floats
    q: Floats
    r: Floats
    penalty: Floats
    """What a unit of squared error in the estimate adds to the cost: the lemma's g. In the steady
    state only ratios between steps would matter, and it is 1."""

    def over(self, steps: int) -> "Control":
        """The same with exactly this many entries."""
        return Control(*(repeated(values, steps) for values in self))


def optimal_control(plant: Plant, cost: Cost) -> Control:
    """Solve the Riccati equation, over the horizon or for its stabilising steady state."""
    q, r = (repeated(np.array(weights, float), cost.horizon or 1) for weights in (cost.q, cost.r))
    if cost.horizon is None:
        gain, offset = _steady(plant.a, plant.b, float(q[0]), float(r[0]), plant._drift)
        control = Control(np.array([gain]), np.array([offset]), q, r, np.ones(1))
    else:
        r[-1] = 0.0
        gains, offsets, penalty = _backwards(plant.a, plant.b, q.tolist(), r.tolist(), plant._drift)
        control = Control(gains, offsets, q, r, penalty)
    if not (np.isfinite(control.gain).all() and np.isfinite(control.offset).all()):
        raise FewbitsError(
            "the gain overflows: plant.a, plant.b, cost.q and cost.r differ too much in size. "
            "State them in units that bring them nearer to 1."
        )
    return control


def _share(b: float, s: float, r: float) -> float:
    """How much of the next state's predictable part the action cancels.

    With no weight on either, any action is optimal, and the one that holds the plant is taken.
    """
    return 1.0 if r == 0 else s * b * b / (s * b * b + r)


def _steady(a: float, b: float, q: float, r: float, drift: float) -> tuple[float, float]:
    if b == 0:
        if abs(a) >= 1:
            raise FewbitsError(
                f"plant.b = 0: the input cannot move the plant, and with a = {a:g} it does not "
                "settle by itself. Give a nonzero b."
            )
        return 0.0, 0.0
    if r == 0:
        return a / b, -drift / b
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
    return share * a / b, -share * drift / (b * (1 - pole))


def _backwards(
    a: float, b: float, q: list[float], r: list[float], drift: float
) -> tuple[Floats, Floats, Floats]:
    gain, offset, penalty = np.zeros((3, len(q)))
    if b == 0:
        return gain, offset, penalty
    # The cost to go is s (x + shift)², plus a constant.
    s, shift = q[-1], 0.0
    for t in range(len(q) - 2, -1, -1):
        share = _share(b, s, r[t])
        gain[t], offset[t] = share * a / b, -share * (drift + shift) / b
        penalty[t] = share * s * a * a
        left = s * r[t] / (s * b * b + r[t]) if r[t] else 0.0
        s = q[t] + a * a * left
        shift = a * left * (drift + shift) / s if s else 0.0
    return gain, offset, penalty
