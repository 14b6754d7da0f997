"""The optimal gains of a vector plant."""

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.checks import semidefinite
from fewbits.base.errors import FewbitsError
from fewbits.model.cost import Cost
from fewbits.model.linear_systems import ON_THE_CIRCLE, unreached_pole
from fewbits.model.system import System


def stabilising(a: Floats, b: Floats, q: Floats, r: Floats) -> Floats | None:
    """The stabilising solution of the discrete Riccati equation, if it has one."""
    from scipy.linalg import solve_discrete_are  # noqa: PLC0415 - slow to import

    unit = np.abs(q).max() or 1.0
    # The solver needs b' s b + r to be regular. A trace of weight on the action makes it so.
    for trace in (0.0, 1e-12 * np.linalg.norm(b, 2) ** 2):
        try:
            with np.errstate(all="ignore"):  # The solution is checked below.
                s = solve_discrete_are(a, b, q / unit, r / unit + trace * np.eye(len(r))) * unit
                gain = _gain(a, b, r, s)[0]
                poles = np.linalg.eigvals(a - b @ gain)
        except ValueError:
            continue
        miss = np.abs(q + a.T @ s @ (a - b @ gain) - s).max()
        if np.abs(poles).max() < 1 - ON_THE_CIRCLE / 100 and miss <= 1e-6 * np.abs(s).max():
            return np.asarray(s)
    return None


def _gain(a: Floats, b: Floats, r: Floats, s: Floats) -> tuple[Floats, Floats, Floats]:
    """The gain, the weight of a miss in the action, and that weight's inverse."""
    weight = r + b.T @ s @ b
    units = np.sqrt(np.maximum(np.diag(weight), 1e-200))
    scales = np.outer(units, units)
    inverse = np.linalg.pinv(weight / scales, 1e-14, hermitian=True) / scales
    return inverse @ (b.T @ s @ a), weight, inverse


def solved(plant: System, cost: Cost, drift: Floats) -> list[Floats]:
    """The first six parts of a `Control`."""
    (a, b, _), (states, inputs, _) = plant.matrices, plant.sizes
    q = semidefinite("cost.q", cost.q, states, "state")
    r = semidefinite("cost.r", cost.r, inputs, "input")
    if pole := unreached_pole(a, b):
        raise FewbitsError(
            f"the plant is not stabilisable: the input cannot move its pole at {pole}, which does "
            "not decay by itself. Check plant.b, or add an actuator that reaches it."
        )
    if cost.horizon is None:
        s = stabilising(a, b, q, r)
        if s is None:
            raise FewbitsError(
                "no stabilising gain is best for this cost: cost.q does not see a mode on the unit "
                "circle, or cost.r is too small to fix the action. Weight every state and input."
            )
        gain, weight, inverse = _gain(a, b, r, s)
        # The cost to go is x' s x + 2 slope' x, plus a constant.
        pull = np.linalg.solve(np.eye(states) - (a - b @ gain).T, s @ drift)
        return [
            part[None] for part in (gain, -inverse @ b.T @ pull, q, r, s, gain.T @ weight @ gain)
        ]

    s, slope = q, np.zeros(states)
    steps = [(np.zeros((inputs, states)), np.zeros(inputs), q, 0 * r, s, 0 * q)]
    with np.errstate(all="ignore"):
        while len(steps) < cost.horizon:
            (gain, weight, inverse), pull = _gain(a, b, r, s), s @ drift + slope
            closed = a - b @ gain
            s, slope = q + gain.T @ r @ gain + closed.T @ s @ closed, closed.T @ pull
            steps.append((gain, -inverse @ b.T @ pull, q, r, s, gain.T @ weight @ gain))
    return [np.array(part) for part in zip(*steps[::-1], strict=True)]
