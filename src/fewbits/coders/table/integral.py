"""Integral action for the table coder: `coders/integral.py`, in integers.

`fewbits_table_integral.h` is the same, line for line. An action is counted by its effect, so the
load needs no factor.
"""

from typing import NamedTuple

from fewbits.coders.integral import TREND_BITS
from fewbits.coders.schemes import stored_as
from fewbits.coders.table.arithmetic import LIMIT, product, saturated
from fewbits.jit.marks import inlined
from fewbits.model.integral import MOST_HURRY

#: The binary places of the bias, the load and the lead, which move by far less than a unit.
FRACTION = 12

#: The most that the evidence and its age can be. Their products then fit in 64 bits.
MOST = 2**30

#: Haste and the noise's scale are counted in sixteenths.
ONCE = 16


@stored_as("table integral")
class Integral(NamedTuple):
    """See `model.integral.Integral`."""

    meaning: tuple[int, int]
    learning: tuple[int, int]
    following: tuple[int, int]
    haste: int
    plain: int
    reach: int
    alarm: int
    sure: int
    leak: int
    patience: int


@stored_as("table memory")
class Memory(NamedTuple):
    """See `coders.integral.Memory`."""

    bias: int = 0
    lead: int = 0
    told: int = 0
    evidence: int = 0
    wanted: int = 0
    doubt: int = 0
    age: int = 0
    left: int = 0
    aim: int = 0
    load: int = 0
    trend: int = 0


def told(integral: Integral, memory: Memory, aim: int) -> Memory:
    """The memory with a new setpoint."""
    jump, memory = saturated(aim - memory.told, -LIMIT, LIMIT), memory._replace(aim=aim)
    if not (jump and integral.patience):
        return memory
    lead = saturated(memory.lead + (jump << FRACTION), -LIMIT, LIMIT)
    return memory._replace(
        lead=lead,
        told=aim,
        evidence=memory.evidence * bool(memory.left),
        age=memory.age * bool(memory.left),
        doubt=saturated(memory.doubt + (jump << FRACTION), -LIMIT, LIMIT),
        left=integral.patience,
    )


@inlined
def whole(x: int) -> int:
    """The nearest number of units."""
    return (x + (1 << FRACTION - 1)) >> FRACTION


@inlined
def acted(
    integral: Integral,
    memory: Memory,
    correction: int,
    wanted: int,
    limits: tuple[int, int],
    scale: int,
) -> tuple[int, int, Memory]:
    """The action, what the shared model takes it and the bias to do, and the next memory."""
    bias, lead, last, evidence, _, doubt, age, left, aim, load, trend = memory
    (lowest, highest), reach = limits, integral.reach * scale // ONCE
    surprise = product(integral.meaning, saturated(correction, -reach, reach) << FRACTION)
    haste, shown = min(scale, MOST_HURRY * ONCE, integral.haste), bias + surprise
    bias = saturated(bias + (product(integral.learning, surprise) * haste >> 4), -LIMIT, LIMIT)
    change = abs(doubt) >> FRACTION
    given_up = saturated(doubt, -integral.leak, integral.leak) * (change < integral.sure)
    if left > 0:
        evidence, age = saturated(evidence + correction, -MOST, MOST), saturated(age + 1, 0, MOST)
        if 2 * abs(evidence) > change and evidence * evidence > integral.alarm * age:
            given_up = doubt
    lead = saturated(lead - given_up, -LIMIT, LIMIT)
    doubt = (doubt - given_up) * (left > 0 or change < integral.sure)

    shared = saturated(wanted + whole(lead), lowest, highest)
    action = saturated(wanted + aim - whole(load), lowest, highest)
    left -= left > 0 and lowest < shared < highest
    unexplained = saturated(shown + (shared - action << FRACTION) - load, -LIMIT, LIMIT)
    trend += (unexplained - trend) >> TREND_BITS
    ratio = min((abs(trend) >> FRACTION - 8) // (integral.plain * scale), 4 * ONCE)
    haste = min(ONCE + ratio**4 // ONCE**3, integral.haste)
    load = saturated(load + (product(integral.following, unexplained) * haste >> 4), -LIMIT, LIMIT)
    wanted = saturated(wanted, -LIMIT, LIMIT)
    later = Memory(bias, lead, last, evidence, wanted, doubt, age, left, aim, load, trend)
    return action, shared + whole(bias), later
