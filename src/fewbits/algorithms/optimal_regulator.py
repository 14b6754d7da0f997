"""Algorithm 6: globally optimal control of x' = a x + u, from a random first state."""

import numpy as np

from fewbits.algorithms.generalized_lloyd_max import generalized_lloyd_max
from fewbits.algorithms.grid import Density
from fewbits.algorithms.lloyd_max import cell_of
from fewbits.base.arrays import Floats


class OptimalRegulator:
    """Either end. Every symbol is about the first state. `k` and `g` are from `separation`."""

    def __init__(self, a: float, first: Density, k: Floats, g: Floats, levels: int) -> None:
        self.a, self.first, self.k, self.levels = a, first, k, levels
        weights = a ** (2 * np.arange(len(g))) * g
        self.stages = generalized_lloyd_max(first, [levels] * len(g), weights)
        self.t = self.cell = 0
        self.description = self.prediction = 0.0

    def encode(self, first_state: float) -> list[int]:
        """The symbols of all the steps: which part of its last cell holds the first state."""
        return [cell_of(partition, first_state) % self.levels for partition in self.stages]

    def act(self, symbol: int) -> float:
        """The action for the next symbol."""
        self.cell = self.cell * self.levels + symbol
        description = self.first.centroids(self.stages[self.t])[self.cell]
        estimate = self.prediction + self.a**self.t * (description - self.description)
        u = -self.k[self.t] * estimate
        self.t, self.description, self.prediction = self.t + 1, description, self.a * estimate + u
        return float(u)
