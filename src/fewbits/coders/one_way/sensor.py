"""The sensor of a one-way link. It has no model of the plant. `fewbits_one_way.c` is the same."""

import math
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats, Ints
from fewbits.coders.schemes import stored_as
from fewbits.jit.marks import leaf
from fewbits.model.budget import DEPTH, GAIN, PRICE, Budget

#: The places of a sensor's state, which is one array. `SAVED` starts the contents of three buckets.
#: From `FIELDS` on come the channels' centres, their last values sent, and their present values.
STEPS, CREDIT, QUIET, FRAMES, PARITY, MEMORY, SAVED = range(7)
FIELDS = SAVED + 3

#: In place of a mark: there is nothing to send.
NOTHING = -1

#: So many first frames are marked as those of a sensor that has just started.
FIRST_FRAMES = 3


@stored_as("one-way cells")
class Cells(NamedTuple):
    """What is sent, and when. The arrays but `slots` have a row or an entry for each channel."""

    probes: Floats
    """A channel's value is its row times the outputs, less its centre."""
    levels: Ints
    scales: Floats
    """The cells are even in v / (scale + |v|), so they reach far and are fine at the centre."""
    fine: Floats
    """Zeros; or the width of the even cells that every other frame has. They wrap around, so they
    are as fine at a setpoint that the sensor has not heard of."""
    bands: Floats
    """Zeros; or the sizes up to which nothing is sent."""
    on_change: bool
    """Whether a band is about the last value sent, and not about the centre."""
    rate: float
    """Without bands, the share of the steps that send."""
    heartbeat: int
    """With bands, the most steps from one frame to the next."""
    slots: Ints
    """Whether each step of the link's schedule can send."""
    marks: int
    """A frame is marked with its step modulo this, or with this itself at the start; 0 for none."""
    memory: tuple[float, float] = (0.0, 0.0)
    """A single bit is the sign of its value less a memory of the last bits, which guesses what the
    controller expects. Each step, the memory fades by the first factor and moves by the second."""
    buckets: Ints = np.zeros((0, 3), np.int64)
    """With a radio, those of `Budget.buckets`. A frame goes only if each can pay for it."""


def body_bytes(cells: Cells) -> int:
    """Those of a frame without a key's tag."""
    symbols = math.prod(cells.levels.tolist())
    return -(-(int(cells.marks).bit_length() + (symbols - 1).bit_length()) // 8)


def budgeted(cells: Cells, budget: Budget | None, tag_bytes: int = 0) -> Cells:
    """The same, held to a radio's budget for its frames."""
    if budget is None:
        return cells
    budget = budget._replace(bytes=body_bytes(cells) + tag_bytes)
    return cells._replace(buckets=budget.buckets(cells.rate))


@leaf
def hollow(cells: Cells) -> float:
    """The half-width of a single channel's band. It is one cell, if their number is odd."""
    return float(cells.bands[0]) if len(cells.bands) == 1 and not cells.on_change else 0.0


@leaf
def is_fine(cells: Cells, mark: int) -> bool:
    """Whether a frame has the cells that wrap around."""
    return bool(cells.fine[0] > 0 and mark < cells.marks and mark % 2 == 1)


@leaf
def edges(cells: Cells, channel: int, index: int) -> tuple[float, float]:
    """Those of one of the usual cells."""
    levels, inner, scale = cells.levels[channel], hollow(cells), cells.scales[channel]
    half = levels // 2 if inner else levels / 2
    place = max(index, levels - 1 - index) - (levels - half)
    near, far = abs(place) / half, (place + 1) / half
    high = inner + scale * far / (1 - far) if far < 1 else 1e300
    low = inner + scale * near / (1 - near) if place >= 0 else -high
    return (low, high) if 2 * index >= levels - 1 else (-high, -low)


@leaf
def _cell(cells: Cells, channel: int, value: float, fine: bool) -> int:
    levels, inner = cells.levels[channel], hollow(cells)
    if fine:
        return int(math.floor(min(max(value / cells.fine[channel], -1e9), 1e9)) % levels)
    half, size = levels // 2 if inner else levels / 2, min(abs(value), 1e100) - inner
    place = levels // 2
    if size > 0:
        place = min(int(levels - half + half * (size / (cells.scales[channel] + size))), levels - 1)
    return int(place if value >= 0 else levels - 1 - place)


@leaf
def skip(cells: Cells, state: Floats) -> None:
    """Count a step that sends nothing."""
    state[STEPS] += 1
    state[QUIET] += 1
    state[MEMORY] *= cells.memory[0]
    state[CREDIT] = min(state[CREDIT] + cells.rate, 2.0)
    for row in range(len(cells.buckets)):
        saved = state[SAVED + row] + cells.buckets[row, GAIN]
        state[SAVED + row] = min(saved, float(cells.buckets[row, DEPTH]))


@leaf
def sense(cells: Cells, state: Floats, y: Floats, chosen: Ints) -> int:
    """Take a step. Returns its frame's mark, with the cells in `chosen`; or `NOTHING`."""
    step, count = int(state[STEPS]), len(chosen)
    mark = step % max(cells.marks, 1) if state[FRAMES] >= FIRST_FRAMES else cells.marks
    memory = state[MEMORY]
    skip(cells, state)
    fine, due = is_fine(cells, mark), state[QUIET] >= cells.heartbeat
    for channel in range(count):
        value = -state[FIELDS + channel] - memory
        for output in range(len(y)):
            value += cells.probes[channel, output] * y[output]
        chosen[channel], state[FIELDS + 2 * count + channel] = (
            _cell(cells, channel, value, fine),
            value,
        )
        due |= abs(value - state[FIELDS + count + channel]) > cells.bands[channel]
    state[MEMORY] += cells.memory[1] * (2 * chosen[0] - 1)
    if not cells.bands[0]:  # A step later, the frame is of the other kind.
        waits = cells.fine[0] > 0 and cells.rate <= 0.5 and mark < cells.marks
        due = state[CREDIT] >= 1 - 1e-9 and not (waits and fine == state[PARITY])
    for row in range(len(cells.buckets)):
        due &= state[SAVED + row] >= cells.buckets[row, PRICE]
    if not (due and cells.slots[step % len(cells.slots)]):
        return NOTHING
    for row in range(len(cells.buckets)):
        state[SAVED + row] -= cells.buckets[row, PRICE]
    for channel in range(count * cells.on_change):
        state[FIELDS + count + channel] = state[FIELDS + 2 * count + channel]
    state[CREDIT], state[QUIET], state[PARITY] = max(state[CREDIT] - 1, 0.0), 0, fine
    state[FRAMES] = min(state[FRAMES] + 1, FIRST_FRAMES)
    return mark
