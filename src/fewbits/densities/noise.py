"""A law of zero mean and unit variance, in the forms that convolution needs."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.densities.panels import HI, LO, MASSES, Density, nodes_between, within
from fewbits.jit.lanes import WIDTH

# The laws that have a formula in `blur`. Saved encoders and controllers hold these numbers.
TABULATED, NORMAL, LOGISTIC, LAPLACE, EXPONENTIAL = range(5)

#: The error allowed to the Gauss rule, and how far, in half-widths, the function on a resolved
#: panel is taken to stay analytic.
_RULE_ERROR, _ANALYTIC = 1e-12, 1.6


class Noise(NamedTuple):
    """Unit noise."""

    density: Density
    formula: int
    rule: Floats
    """The nodes and the weights of the law's own Gauss rule."""
    broad: float
    """The half-width from which the rule can average a smooth density's panels."""


def as_noise(density: Density, formula: int) -> Noise:
    """Add the Gauss rule to a density, by the Lanczos process."""
    cuts = np.linspace(density[0, LO], density[-1, HI], 5)  # One panel has too few nodes.
    parts = np.concatenate([within(density, lo, hi) for lo, hi in pairwise(cuts)])
    x = nodes_between(parts[:, LO], parts[:, HI]).ravel()
    root = np.sqrt(np.abs(parts[:, MASSES : MASSES + WIDTH].ravel()))
    basis, log_norm = (root / np.linalg.norm(root))[None], 0.0
    for _ in range(WIDTH):
        following = x * basis[-1]
        for _ in range(2):  # The second pass removes what rounding left of the first.
            following -= (basis @ following) @ basis
        log_norm += np.log(np.linalg.norm(following))
        basis = np.vstack([basis, following / np.linalg.norm(following)])
    nodes, vectors = np.linalg.eigh((basis[:-1] * x) @ basis[:-1].T)
    broad = np.exp((2 * log_norm - np.log(_RULE_ERROR)) / (2 * WIDTH)) / _ANALYTIC
    return Noise(density, formula, np.array([nodes, vectors[0] ** 2]), float(broad))
