"""Give a running end a new setpoint."""

from typing import Any

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.checks import vector
from fewbits.coders import integral
from fewbits.coders.step import action_for
from fewbits.coders.table import integral as table_integral
from fewbits.coders.table.arithmetic import LIMIT, product, saturated
from fewbits.coders.table.machine import Machine, in_units
from fewbits.model.control import equilibrium, rest_equations


def aimed(agreed: Any, state: Any, setpoint: Any) -> tuple[Any, Any]:
    """The agreement and the state from the next step on."""
    if type(agreed) is Machine:
        offset = _table_offset(agreed, vector("setpoint", setpoint, 1, "output").item())
        if agreed.integral is None:
            return agreed._replace(offset=offset), state
        aim = saturated(offset - agreed.offset, -LIMIT, LIMIT)
        return agreed, state._replace(
            memory=table_integral.told(agreed.integral, state.memory, aim)
        )
    scalar, (a, b, c) = isinstance(agreed.a, float), np.atleast_2d(agreed.a, agreed.b, agreed.c)
    x, u = equilibrium(a, b, c, agreed.drift, setpoint, "setpoint")
    offsets = (u + np.asarray(agreed.gains) * x).tolist() if scalar else u + agreed.gains @ x
    if agreed.integral is None:
        return agreed._replace(offsets=offsets), state
    memory = integral.told(agreed.integral, state.memory, offsets[0] - agreed.offsets[0])
    return agreed, state._replace(memory=memory)


def with_own_action(agreed: Any, state: Any) -> Any:
    """A state whose last action follows from this end's own setpoint and load."""
    memory = state.memory
    if memory is None:
        return state
    if type(agreed) is not Machine:
        return state._replace(action=action_for(agreed, memory, memory.wanted))
    wanted = memory.wanted + memory.aim - table_integral.whole(memory.load)
    return state._replace(action=saturated(wanted, agreed.lowest, agreed.highest) * agreed.u_unit)


def steering(agreed: Any) -> Floats:
    """The offset of a vector plant's action as a matrix: a column an output, and a last for 1."""
    (system, units), states = rest_equations(agreed.a, agreed.b, agreed.c), len(agreed.a)
    rest = np.linalg.pinv(system / units) / units[:, None]
    offset = rest[states:] + agreed.gains[0] @ rest[:states]
    return np.column_stack([offset[:, states:], -offset[:, :states] @ agreed.drift])


def _table_offset(machine: Machine, setpoint: float) -> int:
    origin = round(machine.x_origin / machine.x_unit)
    x = saturated(in_units(machine, setpoint) - origin, -LIMIT, LIMIT)
    held = product(machine.gain, x) + x - product(machine.a, x) - machine.drift
    return saturated(held, -LIMIT, LIMIT)
