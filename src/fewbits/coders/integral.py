"""Integral action by a disturbance observer, and setpoints that the encoder may not have heard of.

The observer has two parts. Both ends learn a *bias* from the coder's corrections: whatever moves
the plant that their shared model of the closed loop leaves out. That keeps the coder centred. From
the same corrections, and from the actions that it has really taken, the controller alone learns the
*load*, and its target calculation cancels it. Neither sums the error from the setpoint, which is
the anti-windup. `model/observer.py` derives the gains.

A new setpoint moves the shared model at once, by its *lead*. That is right if the encoder was told
too, which the controller cannot know. So the lead is given up, by a rule that both ends apply to
the symbols: at once if a CUSUM test on the corrections shows a surprised encoder, or, if it is too
small to show, so slowly that the bias takes over unnoticed. A told encoder so always agrees, and
one that was not told soon does.

`table/integral.py` is the same in integers, and `fewbits_vector_integral.h` in C.
"""

from typing import Any, NamedTuple

from fewbits.coders.schemes import STORED, stored_as
from fewbits.jit.linear import Value, size, times
from fewbits.jit.marks import fused
from fewbits.model.integral import MOST_HURRY, Integral

STORED["integral"] = Integral

#: The trend is a mean over about two to this power of steps.
TREND_BITS = 5


@stored_as("memory")
class Memory(NamedTuple):
    """What integral action keeps. Setpoints are shifts of the action's offset.

    Both ends know the fields before `aim`.
    """

    bias: Value
    """What the shared model adds to the state at each step."""
    lead: Value
    """The shift of the action that the shared model allows for."""
    told: Value
    """The setpoint from which the lead last jumped."""
    evidence: Value
    """The CUSUM statistic: the sum of the corrections since then, in usual errors."""
    wanted: Value
    """The last action of the shared model, before its lead and the limits."""
    doubt: Value
    """The part of the lead that the encoder has not yet been seen to share."""
    age: float
    """The steps since then."""
    left: float
    """The steps within the limits for which the evidence still counts."""
    aim: Value
    """The setpoint that this end was given."""
    load: Value
    """The controller's estimate of the disturbance on the state."""
    trend: Value
    """The recent mean of what the load leaves unexplained, in usual errors."""
    planned: Any
    """The shared model's actions of the next steps."""


SHARED_FIELDS = Memory._fields.index("aim")


def told(integral: Integral, memory: Memory, aim: Value) -> Memory:
    """The memory with a new setpoint."""
    jump, memory = aim - memory.told, memory._replace(aim=aim)
    if not (size(jump) and integral.patience):
        return memory
    return memory._replace(
        lead=memory.lead + jump,
        told=aim,
        evidence=memory.evidence * bool(memory.left),
        age=memory.age * bool(memory.left),
        doubt=memory.doubt + jump,
        left=float(integral.patience),
    )


@fused
def learnt(
    integral: Integral, memory: Memory, b: Value, correction: Value, scale: float
) -> tuple[Value, Value, Value, Value, Value, float]:
    """The surprise in a correction; and the bias, lead, doubt, evidence and age after it."""
    white = times(integral.whitening, correction)
    amount, reach = size(white), integral.reach * scale
    surprise = times(integral.meaning, correction) * (reach / max(amount, reach))
    pace = integral.learning * min(scale, MOST_HURRY, integral.haste)

    evidence, age, doubt = memory.evidence, memory.age, memory.doubt
    change = size(times(integral.showing, times(b, doubt)))
    given_up = (change < integral.sure) * integral.leak / max(change, integral.leak)
    if memory.left > 0:
        evidence, age = evidence + white, age + 1
        total = size(evidence)
        given_up = 1.0 if 2 * total > change and total * total > integral.alarm * age else given_up
    doubted = (1 - given_up) * (memory.left > 0 or change < integral.sure)
    bias, lead = memory.bias, memory.lead - given_up * doubt
    return surprise, bias + pace * surprise, lead, doubted * doubt, evidence, age


@fused
def followed(
    integral: Integral, memory: Memory, surprise: Value, own: Value, scale: float
) -> tuple[Value, Value]:
    """The load and the trend, after a step whose action added `own` to the shared model's.

    The observer's innovation is the surprise less what its own action, the bias and the load
    explain of it. Its gain is scheduled on the innovation's trend, to learn a large load sooner.
    """
    unexplained = surprise + times(integral.passing, memory.bias - own - memory.load)
    trend = memory.trend + (times(integral.showing, unexplained) - memory.trend) / 2**TREND_BITS
    pace = integral.following * min(1 + (size(trend) / integral.plain / scale) ** 4, integral.haste)
    return memory.load + pace * unexplained, trend
