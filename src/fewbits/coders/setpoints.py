"""Give a running end a new setpoint."""

from typing import Any

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.checks import shown, vector
from fewbits.base.errors import warn
from fewbits.coders import integral
from fewbits.coders.step import action_for
from fewbits.coders.table import integral as table_integral
from fewbits.coders.table.arithmetic import LIMIT, product, saturated
from fewbits.coders.table.machine import Machine, in_units
from fewbits.model.control import beyond_limits, equilibrium, rest_equations

#: The share of a setpoint's push on the state that the observer may leave unaccounted for.
_UNACCOUNTED = 0.01

#: The units by which a table's roundings can put an action at a limit beyond it.
_ROUNDED = 4


def aimed(agreed: Any, state: Any, setpoint: Any) -> tuple[Any, Any]:
    """The agreement and the state from the next step on. It warns of a setpoint out of reach.

    Raises:
        FewbitsError: If no constant action, however large, holds the plant at the setpoint.
    """
    if type(agreed) is Machine:
        offset = _table_offset(agreed, setpoint)
        if agreed.integral is None:
            return agreed._replace(offset=offset), state
        aim = saturated(offset - agreed.offset, -LIMIT, LIMIT)
        return agreed, state._replace(
            memory=table_integral.told(agreed.integral, state.memory, aim)
        )
    scalar, (a, b, c) = isinstance(agreed.a, float), np.atleast_2d(agreed.a, agreed.b, agreed.c)
    x, u = equilibrium(a, b, c, agreed.drift, setpoint, "setpoint")
    if beyond_limits(u, agreed.lowest, agreed.highest):
        _warn_of_limits(setpoint, u)
    offsets = (u + np.asarray(agreed.gains) * x).tolist() if scalar else u + agreed.gains @ x
    if agreed.integral is None:
        return agreed._replace(offsets=offsets), state
    aim = offsets[0] - agreed.offsets[0]
    if not (scalar or _is_accounted_for(agreed, b @ aim)):
        warn(
            f"setpoint = {shown(setpoint)} moves the plant in a way that this design's symbols do "
            "not show, so an offset can stay. Design with more bits or outputs, or with this "
            "cost.setpoint."
        )
    return agreed, state._replace(memory=integral.told(agreed.integral, state.memory, aim))


def _warn_of_limits(setpoint: Any, action: Floats) -> None:
    warn(
        f"setpoint = {shown(setpoint)} takes a steady action of "
        f"{', '.join(f'{u:.4g}' for u in action)}, outside plant.u_min and plant.u_max, so it is "
        "approached only as far as they allow. Move the setpoint, or widen the limits."
    )


def _is_accounted_for(agreed: Any, push: Floats) -> bool:
    """Whether the observer follows all of a steady push that only the controller knows of."""
    units = np.sqrt(np.diag(agreed.innovation[-1]))
    if not units.all():
        units = np.ones(len(push))
    passing, push = agreed.integral.passing * units / units[:, None], push / units
    left = push - passing @ np.linalg.lstsq(passing, push, 1e-13)[0]
    return bool(np.linalg.norm(left) <= _UNACCOUNTED * np.linalg.norm(push))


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


def _table_offset(machine: Machine, setpoint: Any) -> int:
    y = vector("setpoint", setpoint, 1, "output").item()
    x = saturated(in_units(machine, y) - round(machine.x_origin / machine.x_unit), -LIMIT, LIMIT)
    steady = x - product(machine.a, x) - machine.drift
    offset = product(machine.gain, x) + steady
    if max(abs(in_units(machine, y)), abs(x), abs(offset)) >= LIMIT:
        warn(
            f"setpoint = {shown(setpoint)} is beyond the range of the table coder, so it is "
            "approached only as far as that allows. Measure the output from a nearer origin."
        )
    elif not machine.lowest - _ROUNDED <= steady <= machine.highest + _ROUNDED:
        _warn_of_limits(setpoint, np.array([steady * machine.u_unit]))
    return saturated(offset, -LIMIT, LIMIT)
