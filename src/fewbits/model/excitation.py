"""Which modes of a plant are random. The others follow from the actions, and need no bits."""

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.model.gaussian import moments
from fewbits.model.linear_systems import reachable
from fewbits.model.system import System

#: An eigenvalue of a correlation matrix below this is rounding.
_NO_SPREAD = 1e-13


def root_of(cov: Floats) -> Floats:
    """F with F F' = cov, and only as many columns as its rank, whatever the units of the states."""
    std = np.sqrt(np.maximum(np.diag(cov), 0.0))
    safe = np.where(std > 0, std, 1.0)
    values, vectors = np.linalg.eigh(cov / safe / safe[:, None])
    kept = values > _NO_SPREAD
    return np.asarray(std[:, None] * vectors[:, kept] * np.sqrt(values[kept]))


def reached(a: Floats, root: Floats) -> tuple[Floats, Floats]:
    """Coordinates on the least subspace that holds the columns of `root` and that `a` keeps.

    Returns a basis in columns, and its left inverse. Both follow the units of the states.
    """
    # A state's unit is the most that can flow into it, which also sizes its rounding.
    flow = np.abs(a) / max(np.abs(np.linalg.eigvals(np.abs(a))).max(), 1.0)
    units = np.linalg.norm(root, axis=1)
    for _ in a:
        units = np.maximum(units, flow @ units)
    live = units > 0
    basis, inverse = np.zeros((len(a), 0)), np.zeros((0, len(a)))
    if live.any():
        units = units[live]
        inner = reachable(a[live][:, live] * units / units[:, None], root[live] / units[:, None])
        basis, inverse = np.zeros((len(a), inner.shape[1])), np.zeros((inner.shape[1], len(a)))
        basis[live], inverse[:, live] = inner * units[:, None], inner.T / units
    return basis, inverse


def excited(plant: System) -> tuple[Floats, Floats]:
    """The same for all that the noise and the first state's spread reach."""
    a = plant.matrices[0]
    roots = [root_of(moments(law, len(a))[1]) for law in (plant.noise, plant.first)]
    if all(root.shape[1] < len(a) for root in roots):
        basis, inverse = reached(a, np.hstack(roots))
        if len(inverse) < len(a):
            return basis, inverse
    return np.eye(len(a)), np.eye(len(a))


def excited_basis(plant: System) -> Floats:
    """An orthonormal basis, in columns, of all that the noise and the first state's spread reach.

    It is the identity if they reach every state.
    """
    return np.asarray(np.linalg.qr(excited(plant)[0])[0])


def excited_growth(plant: System) -> Floats:
    """The magnitudes of the poles of those modes, from the largest."""
    basis, inverse = excited(plant)
    return np.sort(np.abs(np.linalg.eigvals(inverse @ plant.matrices[0] @ basis)))[::-1]
