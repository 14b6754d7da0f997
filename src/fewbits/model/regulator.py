"""The globally optimal regulator: the paper's Algorithm 6.

With no noise, every symbol is about the first state. By the separation lemma, the best symbols are
those of the nested quantizer whose weights are a^(2(t-1)) g_t.
"""

import math
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats, repeated
from fewbits.base.limits import MAX_NESTED_BITS
from fewbits.densities.cells import LEVEL, UPPER, VARIANCE
from fewbits.model.channel import Channel
from fewbits.model.control import Control
from fewbits.model.cost import Cost
from fewbits.model.policy import Obstacles
from fewbits.model.system import System
from fewbits.quantizers.nested import nested_cells
from fewbits.quantizers.quantizer import distortion_of

# The columns of a node: its upper edge, in deviations from its parent's mean; and its children.
EDGE, FIRST_CHILD, CHILDREN = range(3)

#: Row 0 has no children, and stands for being off the plan.
OFF, ROOT = 0, 1


class Plan(NamedTuple):
    """The cells that are fixed in advance."""

    nodes: Floats
    """The tree of cells, one row each."""
    distortion: Floats
    """The mean squared error after each step's symbol, the last step's excepted."""


NO_PLAN = Plan(np.zeros((ROOT + 1, 3)), np.empty(0))


def optimal_plan(plant: System, link: Channel, control: Control) -> Plan:
    """The cells that minimise the cost over the whole horizon."""
    fans, steps = repeated(link.schedule, len(control.gain) - 1), np.arange(len(control.gain) - 1)
    if not len(fans):
        return NO_PLAN
    with np.errstate(divide="ignore", over="ignore"):
        growth = 2 * steps * math.log(max(abs(plant.a), 1e-300))
        logs = growth + np.log(np.minimum(control.penalty[:-1], 1e300))
        weights = np.exp(logs - max(logs.max(), -1e300))
        stages = nested_cells(plant.first.shape, fans.tolist(), weights.tolist(), 2)
        distinct = {len(cells): cells for cells in stages if len(cells) > 1}
        errors = {size: distortion_of(cells) for size, cells in distinct.items()}
        distortion = np.log([errors.get(len(cells), 1.0) for cells in stages])
        distortion = np.exp(distortion + growth + 2 * math.log(plant.first.std))

    layers, means, deviations = list(NO_PLAN.nodes[:, None].copy()), np.zeros(1), np.ones(1)
    for cells in distinct.values():
        fan, first = len(cells) // len(means), sum(map(len, layers))
        layers[-1][:, FIRST_CHILD] = first + fan * np.arange(len(means))
        layers[-1][:, CHILDREN] = fan
        layers.append(np.zeros((len(cells), 3)))
        layers[-1][:, EDGE] = (cells[:, UPPER] - means.repeat(fan)) / deviations.repeat(fan)
        means, deviations = cells[:, LEVEL], np.sqrt(cells[:, VARIANCE])
    return Plan(np.concatenate(layers), distortion)


def obstacles(plant: System, link: Channel, cost: Cost) -> Obstacles:
    """What no plan is known for."""
    for present, reason, cure in _unplanned(plant, link, cost):
        yield present, reason, f'{cure}, or use policy = "greedy"'


def _unplanned(plant: System, link: Channel, cost: Cost) -> Obstacles:
    yield plant.noise, "is known only where no noise drives the plant", "Leave plant.noise out"
    yield not plant.scalar, "is known only for a scalar plant", "Use one state"
    yield plant.sensor_noise, "needs the state itself", "Leave plant.sensor_noise out"
    yield plant.limited, "is known only for unlimited actions", "Leave u_min and u_max out"
    yield link.delay, "is known only without a delay", "Leave link.delay out"
    yield cost.horizon is None, "needs a last step to plan for", "Give cost.horizon"
    yield link.losses.share, "needs every symbol to arrive", "Use a link without losses"
    yield link.send_rate, "is known only for a fixed rate", "Leave link.send_rate out"
    bits = np.log2(repeated(link.schedule, (cost.horizon or 1) - 1)).sum()
    yield (
        bits > MAX_NESTED_BITS + 1e-9,
        f"designs all the bits before the last step at once: {bits:,.4g} here, past the limit of "
        f"{MAX_NESTED_BITS}",
        "Use a shorter horizon",
    )
