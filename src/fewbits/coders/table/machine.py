"""The table coder: a finite-state machine with a zoom, in integer arithmetic only.

`deploy/c/runtime/fewbits_table.c` is the same, line for line, and gives the same bits.

Values are counted in small units from the setpoint, and an action by its effect b u. A state stands
for a belief of one shape and scale. Far states stand for wide beliefs, and are stretched by the
zoom. Scales and the zoom are exponents, in sixteenths of an octave.
"""

from typing import Any, NamedTuple

import numpy as np

from fewbits.base.arrays import Ints
from fewbits.coders.adaptation import WARY_PACE, WARY_SLACK
from fewbits.coders.schemes import stored_as
from fewbits.coders.symbols import FROM_ERROR, NO_SYMBOL, cell_for, symbol_of
from fewbits.coders.table.arithmetic import LIMIT, UNITS, product, saturated
from fewbits.coders.table.integral import ONCE, acted
from fewbits.jit.interrupts import interrupt_safe
from fewbits.jit.marks import inlined, kernel

#: The fields of an entry. A state has one for each cell, and last one for a loss, whose spare
#: fields hold the state's own scale, its silent cell, and how far short of `EDGE` its belief ends.
THRESHOLD, LEVEL, NEAR, FAR, SHIFT, SURPRISE, SCORE = range(7)
SCALE, SILENT_CELL, SHORTFALL = THRESHOLD, LEVEL, SURPRISE

#: Thresholds and levels are in deviations of the belief, with this many binary places.
PLACES = 10

#: The highest exponent of a deviation, in units. Forty such deviations are within `LIMIT`.
MOST_EXPONENT = 16 * 40

#: 2^(k/16), with 14 binary places.
MANTISSAS = np.rint(2 ** (14 + np.arange(16) / 16)).astype(np.int64)

#: The guard's evidence is in eighths of a bit. It asks from `ALARM` on, or after an escape from
#: `WARY`; each false alarm raises that again by `REASSURANCE`.
ALARM, WARY, REASSURANCE = 76, 44, 6

#: In sixteenths of a deviation, a belief's furthest edge, and the distance from its edge to the
#: middle of the range beyond; and that range's exponent.
EDGE, BEYOND, LEAP = 96, 160, 41

#: The learnt scale of the noise is an exponent with this many binary places, and a limit. A score
#: moves it by `PACE` of those; an escape counts as `ESCAPE_SCORE`.
GAIN_PLACES, MOST_GAIN, PACE, ESCAPE_SCORE = 10, 16 * 7, 24, 80
SLACK = round(16 * WARY_SLACK)


@stored_as("machine")
class Machine(NamedTuple):
    """A design in integers. The pairs are factors, as `product` takes them."""

    entries: Ints
    """By state, entry and field."""
    flat: int
    """The far state that follows an escape."""
    a: tuple[int, int]
    gain: tuple[int, int]
    """b K."""
    filter_gain: tuple[int, int]
    reference: int = 0
    """The measurement at the setpoint."""
    offset: int = 0
    drift: int = 0
    """What moves the state at the setpoint if there is no action."""
    lowest: int = -LIMIT
    highest: int = LIMIT
    guarded: bool = True
    adaptive: bool = False
    per_y: float = 1.0 * UNITS
    """The units in a unit of the measurement."""
    x_unit: float = 1 / UNITS
    u_unit: float = 1 / UNITS
    x_origin: float = 0.0
    integral: Any = None
    """An `integral.Integral`, or None."""


@stored_as("machine state")
class State(NamedTuple):
    """An end between two steps."""

    steps: int = 0
    prediction: int = 0
    unsent: int = 0
    noise_scale: int = 0
    zoom: int = 0
    row: int = 0
    """The state of the table."""
    side: int = 0
    evidence: int = 0
    alarm: int = ALARM
    seen: float = 0.0
    estimate: float = 0.0
    action: float = 0.0
    memory: Any = None


@inlined
def scaled(value: int, exponent: int) -> int:
    """A threshold or a level, in units."""
    wide, shift = value * MANTISSAS[exponent & 15], (exponent >> 4) - 14 - PLACES
    return int(wide * (1 << shift) if shift >= 0 else (wide + (1 << (-shift - 1))) >> -shift)


@inlined
def in_units(machine: Machine, y: float) -> int:
    """A measurement as the machine takes it."""
    return int(min(max(y * machine.per_y, -float(LIMIT)), float(LIMIT)))


@inlined
def _acted(
    machine: Machine, state: State, memory: Any, correction: int, wanted: int
) -> tuple[int, int, Any]:
    if memory is None:  # Numba compiles only the branch that the type calls for.
        action = saturated(wanted, machine.lowest, machine.highest)
        return action, action, memory
    limits = machine.lowest, machine.highest
    scale = scaled(ONCE << PLACES, max(state.noise_scale, 0) >> GAIN_PLACES)
    return acted(machine.integral, memory, correction, wanted, limits, scale)


@inlined
def step(machine: Machine, state: State, levels: int, symbol: int, y: float) -> tuple[int, State]:
    """The symbol of the next step, and the state after it. One level is a loss."""
    steps, prediction, unsent, noise_scale, zoom, index, side, evidence, alarm = state[:9]
    count = machine.entries.shape[1] - 1
    entries, flat = machine.entries[np.uint64(index)], machine.entries[machine.flat]
    exponent = saturated(
        entries[count, SCALE] + zoom + (noise_scale >> GAIN_PLACES), 0, MOST_EXPONENT
    )
    silent, edge = entries[count, SILENT_CELL], EDGE - entries[count, SHORTFALL]
    asking = levels > 1 and machine.guarded and evidence >= alarm
    error, held = unsent, cell_for(symbol, silent)
    if symbol == FROM_ERROR:
        surprise = in_units(machine, y) - (machine.reference + prediction + unsent)
        surprise = product(machine.filter_gain, saturated(surprise, -LIMIT, LIMIT))
        error, held = saturated(unsent + surprise, -LIMIT, LIMIT), 0
        for below in range(count - 1):
            held += error >= scaled(entries[below, THRESHOLD], exponent)
        symbol = symbol_of(held, silent) if levels > 1 else NO_SYMBOL
        if asking:
            beyond = side * error > scaled(edge << PLACES - 4, exponent)
            symbol = 1 if beyond else NO_SYMBOL if silent >= 0 else 0
    entry, correction, score = entries[count], 0, 0
    if asking and symbol == 1:  # An escape moves on at once, and then waits as after a loss.
        correction, score = side * scaled(edge + BEYOND << PLACES - 4, exponent), ESCAPE_SCORE
        zoom = max(zoom + entries[count, SCALE] + LEAP - flat[count, SCALE], 0)
        entry, evidence, alarm = flat[count], ALARM, WARY
    elif asking:
        evidence, alarm = alarm // 2, min(alarm + REASSURANCE, ALARM)
    elif levels > 1:
        entry, outer = entries[np.uint64(held)], (held == count - 1) - (held == 0)
        correction = scaled(entry[LEVEL], exponent)
        score = entry[SCORE] * (side if count == 2 else 1)
        evidence = abs(outer) * min(evidence * (outer == side) + entry[SURPRISE], ALARM)
        side = outer
    further = zoom + entry[SHIFT]
    index = entry[FAR if zoom > 0 or further >= 0 else NEAR]
    zoom = saturated(further, 0, MOST_EXPONENT)
    most = MOST_GAIN << GAIN_PLACES
    if machine.adaptive:
        noise_scale = saturated(noise_scale + PACE * score, -most, most)
    elif machine.integral is not None and levels > 1:
        noise_scale = saturated(noise_scale + PACE * WARY_PACE * (score - SLACK), 0, most)

    estimate = saturated(prediction + correction, -LIMIT, LIMIT)
    wanted = machine.offset - product(machine.gain, estimate)
    action, moved, memory = _acted(machine, state, state.memory, correction, wanted)
    following = product(machine.a, estimate) + moved + machine.drift
    return symbol, State(
        steps + 1,
        saturated(following, -LIMIT, LIMIT),
        product(machine.a, saturated(error - correction, -LIMIT, LIMIT)),
        noise_scale,
        zoom,
        index,
        -side if machine.a[0] < 0 else side,
        evidence,
        alarm,
        (prediction + error) * machine.x_unit + machine.x_origin,
        estimate * machine.x_unit + machine.x_origin,
        action * machine.u_unit,
        memory,
    )


@kernel
def compiled_step(
    machine: Machine, state: State, levels: int, symbol: int, y: float
) -> tuple[int, State]:
    """`step`, for Python to call."""
    return interrupt_safe(step(machine, state, levels, symbol, y))
