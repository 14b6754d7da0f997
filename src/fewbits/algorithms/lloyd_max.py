"""Algorithm 1: Lloyd-Max quantization."""

import numpy as np

from fewbits.algorithms.grid import Density
from fewbits.base.arrays import Floats

#: An iteration ends once a round gains less than this share of the distortion.
ACCURACY = 1e-12


def lloyd_max(density: Density, levels: int) -> Floats:
    """The partition of least squared error, if the density is log-concave."""
    partition = density.quantile(np.linspace(0, 1, levels + 1))
    before = np.inf
    while (distortion := density.distortion(partition)) < before * (1 - ACCURACY):
        c = density.centroids(partition)  # The best levels for these cells.
        partition[1:-1] = (c[:-1] + c[1:]) / 2  # The best cells for these levels.
        before = distortion
    return np.asarray(partition)


def cell_of(partition: Floats, x: float) -> int:
    """The cell that holds x, counted from the left."""
    return int(np.searchsorted(partition[1:-1], x, side="right"))
