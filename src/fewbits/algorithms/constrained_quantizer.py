"""Algorithm 3: three cells, of which one has at least a given probability."""

import numpy as np
from scipy.optimize import brentq

from fewbits.algorithms.grid import Density
from fewbits.algorithms.lloyd_max import ACCURACY, lloyd_max
from fewbits.base.arrays import Floats

#: Distortions within this share of each other are equal, as far as the grid can tell.
TIE = 1e-7


def constrained_quantizer(density: Density, silence: float) -> tuple[Floats, int]:
    """The partition of least squared error, and which of its cells is the silent one."""
    free = lloyd_max(density, 3)
    if density.moments(free).max() >= silence:
        return free, int(density.moments(free).argmax())
    lowest, highest = free[0], free[-1]
    left = np.append(lowest, lloyd_max(density.within(density.quantile(silence), highest), 2))
    right = np.append(lloyd_max(density.within(lowest, density.quantile(1 - silence)), 2), highest)
    partitions = left, silent_in_the_middle(density, silence, free), right
    silent = np.argmin([density.distortion(p) for p in partitions] * np.array([1, 1 - TIE, 1]))
    return partitions[silent], int(silent)


def silent_in_the_middle(density: Density, silence: float, partition: Floats) -> Floats:
    """Lloyd-Max's iteration from a partition, with the middle cell kept likely enough."""

    def holding(below: float) -> Floats:
        return np.asarray(density.quantile([0, below, below + silence, 1]))

    def slope(below: float, c: Floats) -> float:
        """Of the distortion, as that cell slides right. The KKT conditions ask for 0."""
        return float(np.diff(c) @ (holding(below)[1:3] - (c[:-1] + c[1:]) / 2))

    before = np.inf
    while True:
        c = density.centroids(partition)
        partition = np.concatenate([partition[:1], (c[:-1] + c[1:]) / 2, partition[-1:]])
        if density.moments(partition)[1] < silence:
            if slope(0, c) < 0 < slope(1 - silence, c):
                partition = holding(brentq(slope, 0, 1 - silence, args=(c,)))
            else:
                partition = min(holding(0), holding(1 - silence), key=density.distortion)
        if not (distortion := density.distortion(partition)) < before * (1 - ACCURACY):
            return partition
        before = distortion
