"""A density on a grid, with the few operations that the algorithms need."""

from typing import Any, Self

import numpy as np

from fewbits.base.arrays import Floats

#: The bins of a grid. Errors fall with their square.
BINS = 4000

#: The probability that is dropped from each tail.
TAIL = 1e-12


class Density:
    """A density that is constant on each bin. A partition lists its edges, the outer two too."""

    def __init__(self, edges: Floats, masses: Floats) -> None:
        self.edges, self.heights = edges, masses / masses.sum() / np.diff(edges)
        bins = [self.heights * np.diff(edges**n) / n for n in (1, 2, 3)]
        self._running = np.pad(np.cumsum(bins, axis=1), ((0, 0), (1, 0)))

    @classmethod
    def of(cls, law: Any) -> Self:
        """The density of a frozen `scipy.stats` law."""
        edges = np.linspace(law.ppf(TAIL), law.isf(TAIL), BINS + 1)
        return cls(edges, np.diff(law.cdf(edges)))

    def moments(self, partition: Floats, power: int = 0) -> Floats:
        """The integral of x^power f(x) over each cell. The default gives its probability."""
        x, n = partition.clip(self.edges[0], self.edges[-1]), power + 1
        bins = np.searchsorted(self.edges[1:-1], x)
        rest = self.heights[bins] * (x**n - self.edges[bins] ** n) / n
        return np.asarray(np.diff(self._running[power, bins] + rest))

    def quantile(self, probability: Any) -> Any:
        """The point below which lies this much probability."""
        return np.interp(probability, self._running[0], self.edges)

    def centroids(self, partition: Floats) -> Floats:
        """The mean of each cell. For an empty cell, its lower edge."""
        masses, means = self.moments(partition), partition[:-1].copy()
        return np.divide(self.moments(partition, 1), masses, out=means, where=masses > TAIL)

    def distortion(self, partition: Floats) -> float:
        """The mean squared error, where each cell's centroid stands for it."""
        explained = self.centroids(partition) * self.moments(partition, 1)
        return float((self.moments(partition, 2) - explained).sum())

    def within(self, lower: float, upper: float) -> "Density":
        """The density of x, given that it lies between two points."""
        edges = np.linspace(lower, upper, BINS + 1)
        return Density(edges, self.moments(edges))

    def mapped(self, a: float, u: float) -> "Density":
        """The density of a x + u, for an a other than 0."""
        order = slice(None, None, 1 if a > 0 else -1)
        return Density((a * self.edges + u)[order], self.moments(self.edges)[order])

    def convolved(self, other: "Density") -> "Density":
        """The density of the sum of two independent variables."""
        steps = (np.ptp(self.edges) + np.ptp(other.edges)) / BINS * np.arange(BINS + 1)
        mine, theirs = (f.moments(f.edges[0] + steps) for f in (self, other))
        masses = np.convolve(mine, theirs)[:BINS]
        total = Density(self.edges[0] + other.edges[0] + steps[1] / 2 + steps, masses)
        return total.within(*total.quantile([TAIL, 1 - TAIL]))
