"""Algorithm 2: optimal greedy control of x' = a x + u + w."""

from typing import Any

import numpy as np

from fewbits.algorithms.grid import Density
from fewbits.algorithms.lloyd_max import cell_of, lloyd_max
from fewbits.base.arrays import Floats


def separation(a: float, q: float, r: float, horizon: int) -> tuple[Floats, Floats]:
    """The gain k of each step but the last, and the price g of its squared error."""
    k, g, s = np.empty(horizon - 1), np.empty(horizon - 1), q
    for t in reversed(range(horizon - 1)):
        k[t] = a * s / (s + r)
        g[t] = a * s * k[t]
        s = q + a * r * k[t]
    return k, g


class GreedyControl:
    """Either end. The sensor calls `encode` and then `act`; the controller calls only `act`."""

    def __init__(self, a: float, noise: Density, gains: Floats, levels: int) -> None:
        self.a, self.noise, self.gains, self.levels = a, noise, iter(gains), levels
        self.prior = noise
        self.partition = self.quantizer()

    def quantizer(self) -> Floats:
        """The partition for this step's prior."""
        return lloyd_max(self.prior, self.levels)

    def encode(self, x: float) -> Any:
        """The symbol for the state: the index of its cell."""
        return cell_of(self.partition, x)

    def act(self, symbol: Any) -> float:
        """The action for a symbol. The prior and its partition move on to the next step."""
        u = -next(self.gains) * self.prior.centroids(self.partition)[symbol]
        posterior = self.prior.within(self.partition[symbol], self.partition[symbol + 1])
        self.prior = posterior.mapped(self.a, u).convolved(self.noise)
        self.partition = self.quantizer()
        return float(u)
