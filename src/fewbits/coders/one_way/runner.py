"""The compiled closed loop over a one-way link, with the two ends apart, as they are deployed."""

import math
from typing import Any, NamedTuple

import numpy as np

from fewbits.base.arrays import Floats, Ints
from fewbits.coders.one_way import controller, dating, sensor
from fewbits.coders.one_way.state import NOW, Rules, State, started
from fewbits.coders.one_way.usual import usual_of
from fewbits.coders.runner import Record
from fewbits.coders.symbols import NO_SYMBOL
from fewbits.jit.interrupts import interrupt_safe
from fewbits.jit.marks import kernel, leaf
from fewbits.model.budget import PRICE
from fewbits.model.channel import Channel
from fewbits.model.loop import Loop

#: A state beyond this has diverged.
_RUNAWAY = 1e50

#: The columns of a frame on its way, which its cells follow.
_DUE, _SENT, _MARK, _CELLS = range(4)


class World(NamedTuple):
    """The true plant, and what the link does to a frame that it does not lose."""

    a: Floats
    b: Floats
    c: Floats
    lowest: Floats
    highest: Floats
    lift: Floats
    """See `coders.runner.World`."""
    ages: Ints
    """The steps that a frame takes, by the step at which it is sent."""
    framed: bool
    dated: bool
    """Whether the controller is told each frame's age, and need not work it out."""


def first_sensor(rules: Rules) -> Floats:
    """A sensor before its first step."""
    channels = len(rules.probes)
    state = np.zeros(sensor.FIELDS + 3 * channels)
    state[sensor.CREDIT], state[sensor.QUIET] = 1 - rules.cells.rate, rules.cells.heartbeat
    state[sensor.FIELDS :][:channels] = rules.aims[-channels:]
    # With one frame in hand and no more, each restart can add only one to what is allowed.
    state[sensor.SAVED :][: len(rules.cells.buckets)] = rules.cells.buckets[:, PRICE]
    return state


@leaf
def packed(levels: Ints, chosen: Ints) -> int:
    """One number for a cell of each channel, the first in its lowest digit."""
    symbol = 0
    for channel in range(len(levels) - 1, -1, -1):
        symbol = symbol * levels[channel] + chosen[channel]
    return symbol


@leaf
def unpack(levels: Ints, symbol: int, chosen: Ints) -> bool:
    """The inverse of `packed`. Returns whether there is such a symbol."""
    for channel in range(len(levels)):
        symbol, chosen[channel] = symbol // levels[channel], symbol % levels[channel]
    return symbol == 0


@kernel
def _run(
    world: World,
    rules: Rules,
    ends: tuple[Floats, State, Ints],
    record: tuple[Floats, Floats, Floats, Any, Any, Floats, Ints],
    start: int,
    stop: int,
) -> int:
    (own, state, flying), (states, actions, estimates, symbols, delivered, blur, flips) = (
        ends,
        record,
    )
    y, chosen, levels = (
        np.empty(len(world.c)),
        np.empty(len(rules.probes), np.int64),
        rules.cells.levels,
    )
    safe = np.empty(len(world.lowest))
    for j in range(len(safe)):
        safe[j] = min(max(0.0, rules.lowest[j]), rules.highest[j])
    for t in range(start, stop):
        x, size = states[t], 0.0
        for i in range(len(x)):
            size += abs(x[i])
        if not size < _RUNAWAY:
            states[t:], actions[t:], estimates[t:] = math.inf, math.inf, math.inf
            return interrupt_safe(len(states))
        for i in range(len(y)):
            y[i] = blur[min(t, len(blur) - 1), i]
            for j in range(len(x)):
                y[i] += world.c[i, j] * x[j]
        mark, frame = sensor.sense(rules.cells, own, y, chosen), flying[t % len(flying)]
        symbols[t] = NO_SYMBOL if mark == sensor.NOTHING else packed(levels, chosen) & 0x7FFFFFFF
        arrives = delivered[t] and mark != sensor.NOTHING
        if arrives and len(flips) and flips[t]:
            arrives = unpack(levels, symbols[t] ^ flips[t], chosen)
        frame[_DUE] = t + world.ages[t % len(world.ages)] if arrives else -1
        frame[_SENT], frame[_MARK] = t, mark
        for channel in range(len(chosen)):
            frame[_CELLS + channel] = chosen[channel]
        for place in range(t + 1, t + 1 + len(flying)):  # The oldest first.
            frame = flying[place % len(flying)]
            if frame[_DUE] == t:
                if world.dated:
                    late = dating.dated_by_age(rules, state, t - frame[_SENT])
                else:
                    late = dating.lateness(
                        rules, state, frame[_MARK], rules.cells.marks, frame[_CELLS:]
                    )
                if late >= 0:
                    dating.hear(rules, state, frame[_MARK], frame[_CELLS:], late)
        controller.act(rules, state, rules.timeout if world.framed else 2**62, safe)
        for j in range(len(safe)):
            wanted = state.actions[(state.clock[NOW] - 1) % len(state.actions), j]
            actions[t, j] = min(max(wanted, world.lowest[j]), world.highest[j])
        for i in range(len(x)):
            estimates[t, i], moved = state.estimate[i], 0.0
            for j in range(len(x)):
                moved += world.a[i, j] * x[j]
            for j in range(len(safe)):
                moved += world.b[i, j] * actions[t, j]
            if t + 1 < len(states):
                states[t + 1, i] = states[t + 1, i] + moved + world.lift[i] - world.lift[i]
    return interrupt_safe(stop)


def world_of(loop: Loop, lift: Any) -> World:
    """The true plant and link that the simulator runs."""
    plant, link = loop.plant, loop.link
    a, b, c, lowest, highest, lift = (
        np.array(part, float, order="C", ndmin=1) for part in (*plant.matrices, *plant.limits, lift)
    )
    dated = not link.framed or link.keys.stamped
    return World(a, b, c, lowest, highest, lift, link.ages, link.framed, dated)


def drawn_flips(link: Channel, rng: np.random.Generator, runs: int, steps: int) -> Ints:
    """The bits that the link flips in each symbol; no column if it flips none."""
    bits = (int(link.schedule.max()) - 1).bit_length()
    if not link.keys.flip:
        return np.zeros((runs, 0), np.int64)
    return np.asarray((rng.random((runs, steps, bits)) < link.keys.flip) @ 2 ** np.arange(bits))


def run(world: World, rules: Rules, record: Record, flips: Ints, stride: int) -> Any:
    """Fill in a record as `coders.runner.run` does. It yields the steps done, in strides."""
    runs, steps = record.symbols.shape
    states, actions, estimates, blur = (
        part.reshape(runs, part.shape[1], -1)
        for part in (record.states, record.actions, record.estimates, record.sensor_noise)
    )
    usual = usual_of(rules)
    for row in range(runs):
        flying = np.full((world.ages.max() + 1, _CELLS + len(rules.probes)), -1)
        ends = first_sensor(rules), started(rules, usual), flying
        parts = states, actions, estimates, record.symbols, record.delivered, blur, flips
        own: Any = tuple(part[row] for part in parts)
        start = 0
        while start < steps:
            stop = _run(world, rules, ends, own, start, min(start + stride, steps))
            yield stop - start
            start = stop
