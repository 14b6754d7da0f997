"""The cost of each step of recorded runs."""

from typing import Any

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


@np.errstate(all="ignore")
def mean_squares(loop: Loop, states: Floats, actions: Floats) -> Floats:
    """The mean square of each output and then each action, about the setpoint: a row a run."""
    (_, _, c), (count, inputs, _) = loop.plant.matrices, loop.plant.sizes
    x, u = (
        (values - rest if np.any(rest) else values).reshape(len(values), -1, size)
        for values, rest, size in (
            (states, loop.control.state, count),
            (actions, loop.control.action, inputs),
        )
    )
    # BLAS would leave its threads spinning, on the cores that the next runs need.
    sums = np.einsum("rti,rtj->rij", x, x) if count == 1 else x.swapaxes(1, 2) @ x
    squares = np.hstack([((c @ sums) * c).sum(axis=2), np.einsum("rti,rti->ri", u, u)]) / x.shape[1]
    return np.where(np.isnan(squares), np.inf, np.maximum(squares, 0))


def root_mean_squares(loop: Loop, squares: Floats) -> dict[str, Any]:
    """The same as the fields of a result."""
    outputs, actions = np.split(np.sqrt(squares), [loop.plant.sizes[2]])
    return {"rms_error": loop.plant.value(outputs), "rms_action": loop.plant.value(actions)}
