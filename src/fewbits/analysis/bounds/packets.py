"""The least error of a scalar Gaussian plant whose packets are exact but few.

The best trigger is then a threshold on the prediction error (Lipsa and Martins). Each arrival
clears the error, so the rate and the distortion are those of one renewal cycle.
"""

import math

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.model.loop import Loop

#: The noise never covers this many deviations. All lengths here are in those deviations.
_NEVER = 8.0

#: Gauss-Legendre panels of this width and this many nodes integrate the noise to 13 digits.
_PANEL, _NODES = 4.0, 16

#: The largest threshold for which the Fredholm equation is solved, and the largest of all.
_WIDEST, _LARGEST = 256.0, 1e100


def has_packet_bound(loop: Loop) -> bool:
    """Whether the theorem covers this loop."""
    plant = loop.plant
    if not plant.scalar or loop.link.stated.send_rate is None or loop.span or not loop.driven:
        return False
    if not loop.link.losses.independent:
        return False
    shape = (plant.noise or plant.first).shape
    return bool(shape.named and shape.name == "normal")


def packet_distortion(a: float, rate: float, loss: float) -> float:
    """The least long-run mean squared error at this send rate, for noise of unit variance.

    Where the threshold would be too wide to solve for, it is that of a higher rate.
    """
    from scipy.optimize import brentq  # noqa: PLC0415 - slow to import

    a = abs(a)
    if loss == 1 or rate == 0 or a * a * loss >= 1:
        return 1 / (1 - a * a) if a < 1 else math.inf

    def surplus(threshold: float) -> float:
        return _cycle(a, threshold, loss)[0] - rate

    widest = _LARGEST if (a - 1) * _WIDEST > _NEVER else _WIDEST
    low, high = 0.0, 1.0
    while (spare := surplus(high)) > 0 and high < widest:
        # A stable plant's rate falls so fast that a doubling would leave no digits of it.
        low, high = high, min(high + (high if a >= 1 else min(high, (1 - a * a) ** -0.5)), widest)
    return _cycle(a, high if spare > 0 else brentq(surplus, low, high, rtol=1e-10), loss)[1]


def _cycle(a: float, threshold: float, loss: float) -> tuple[float, float]:
    """The send rate and the mean squared error with this threshold."""
    silences, squares = _silences(a, threshold, loss) if threshold else (0.0, 0.0)
    packets = 1 / (1 - loss)
    steps = silences + packets
    # Before the symbols, the squared errors sum to steps + a² × total. Those of the silent steps
    # stay, and of the others the share that is lost.
    total = (loss * steps + (1 - loss) * squares) / (1 - loss * a * a)
    return packets / steps, total / steps


def _silences(a: float, threshold: float, loss: float) -> tuple[float, float]:
    """The expected number of a cycle's silent steps, and the sum of their squared errors."""
    if (a - 1) * threshold > _NEVER:
        return _silences_without_return(a, threshold)
    # An error whose packet is lost may wander back, from as far out as this.
    reach = threshold + 1.5 * _NEVER / math.sqrt(1 - min(loss, 0.99)) * (loss > 0)
    reach = min(reach, _NEVER / (a - 1)) if a > 1 else reach
    width = _PANEL / max(a, 1.0)
    inside, outside = _quadrature(0.0, threshold, width), _quadrature(threshold, reach, width)
    errors, weights = np.hstack([inside, outside * [[1.0], [loss]]])
    # The density of the visits to each magnitude of the error solves g = noise + kernel g.
    kernel = (
        _normal(errors[:, None] - a * errors) + _normal(errors[:, None] + a * errors)
    ) * weights
    visits = weights * np.linalg.solve(np.eye(len(errors)) - kernel, 2 * _normal(errors))
    silent = visits[: inside.shape[1]]
    return float(silent.sum()), float(silent @ inside[0] ** 2)


def _silences_without_return(a: float, threshold: float) -> tuple[float, float]:
    """The same where an error that has passed the threshold grows too fast to come back."""
    from scipy.special import gammainc  # noqa: PLC0415

    steps = math.ceil((math.log(threshold + 1) + 30) / math.log(a)) + 1
    variances = np.cumsum(a ** (2.0 * np.arange(steps)))
    edges = threshold**2 / variances / 2
    return float(gammainc(0.5, edges).sum()), float(variances @ gammainc(1.5, edges))


def _quadrature(low: float, high: float, width: float) -> Floats:
    """A row of nodes and a row of weights."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    edges = np.linspace(low, high, math.ceil(max(high - low, 0.0) / width) + 1)
    halves = np.diff(edges)[:, None] / 2
    return np.array([(edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()])


def _normal(x: Floats) -> Floats:
    return np.asarray(np.exp(-x * x / 2) / math.sqrt(2 * math.pi))
