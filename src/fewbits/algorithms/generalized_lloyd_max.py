"""Algorithm 5: generalized Lloyd-Max, for quantizers that refine each other."""

import numpy as np
from scipy.optimize import isotonic_regression

from fewbits.algorithms.grid import Density
from fewbits.algorithms.lloyd_max import ACCURACY
from fewbits.base.arrays import Floats


def generalized_lloyd_max(density: Density, levels: list[int], weights: Floats) -> list[Floats]:
    """Each stage's partition, for the least sum of the distortions times positive weights.

    Stage t splits each cell of the stage before it into `levels[t]`.
    """
    cells = int(np.prod(levels))
    finest = density.quantile(np.linspace(0, 1, cells + 1))
    strides = cells // np.cumprod(levels)
    stages = [finest[::stride] for stride in strides]  # Views, which move with the finest.
    before = np.inf
    while (cost := weights @ [density.distortion(p) for p in stages]) < before * (1 - ACCURACY):
        # c[t, i] is the level of stage t for a point in the finest cell i.
        c = np.array([density.centroids(p).repeat(n) for p, n in zip(stages, strides, strict=True)])
        # There a point x costs beta[i] - 2 alpha[i] x, plus a term that all cells share.
        alpha, beta = weights @ c, weights @ c**2
        crossings = np.diff(beta) / (2 * np.diff(alpha))
        # Crossings out of order enclose a cell that is nowhere the cheapest. Pooling empties it.
        finest[1:-1] = isotonic_regression(crossings, weights=np.diff(alpha)).x
        before = float(cost)
    return stages
