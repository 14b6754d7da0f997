"""The cost of each step of recorded runs."""

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.model.loop import Loop


def quadratic(weights: Floats, x: Floats, y: Floats) -> Floats:
    """x' W y for each run and step, with one weight for all steps or one for each."""
    if x.ndim == 2:
        products = x * y
        products *= weights
        return products
    weighted = x @ weights[0] if len(weights) == 1 else (x.swapaxes(0, 1) @ weights).swapaxes(0, 1)
    return np.asarray(np.einsum("rti,rti->rt", weighted, y))


def costs_of(loop: Loop, states: Floats, actions: Floats) -> Floats:
    """The cost of each run and step, from arrays laid out as in a `Record`."""
    steps, control = states.shape[1], loop.control
    with np.errstate(over="ignore", invalid="ignore"):
        x = states - control.state if np.any(control.state) else states
        costs = quadratic(control.q[:steps], x, x)
        if control.r.any():
            u = actions - control.action
            efforts = quadratic(control.r[:steps], u, u)
            efforts[:, -1] *= steps != loop.span
            costs += efforts
        if np.isnan(costs.max()):
            costs[np.isnan(costs)] = np.inf
    return costs
