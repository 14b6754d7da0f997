"""Run the closed loop many times, on all cores."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fewbits.analysis.monte_carlo.draws import as_samples, draw, true_noise
from fewbits.analysis.tree.layers import branch_work
from fewbits.base.arrays import Flags
from fewbits.base.checks import is_list, whole
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_SAMPLES
from fewbits.base.parallel import Progress, memory, run_all
from fewbits.coders.one_way import runner as one_way
from fewbits.coders.one_way.state import Rules as OneWay
from fewbits.coders.runner import Record, World, lift_of, run
from fewbits.coders.start import Start
from fewbits.coders.symbols import NO_SYMBOL
from fewbits.model.link import check_latency
from fewbits.model.loop import Loop

_DEFAULT_STEPS = 1000
#: The memory for each sample, at the peak.
_BYTES = 64
#: Short runs draw their noise together, in blocks of about this many samples. Changing it changes
#: what a seed gives.
_BLOCK = 2048
#: Work between two chances to report progress or to stop.
_SLICE = 1e5


def recorded(
    loop: Loop,
    ends: Start,
    steps: int | None,
    runs: int,
    seed: tuple[int, ...],
    noise: Any,
    progress: Progress | None,
    apart: bool = False,
    acknowledged: bool = True,
    rounded: bool = False,
    delivered: Flags | None = None,
) -> Record:
    """Run the loop, as `Design.simulate` describes. `ends` is what the two ends start with.

    With `apart` each end has its own state, as it must if losses are not `acknowledged`. For
    `rounded`, see `World.lift`. `delivered`, if given, takes the place of the link's own losses.
    """
    check_latency(loop.link.keys, loop.link.dt)
    steps, runs = _size(loop, steps, runs, noise)
    plant, link, (agreed, first) = loop.plant, loop.link, ends
    source = plant.noise if noise is None else true_noise(plant, noise, runs, steps)
    states, inputs, outputs = ((() if plant.scalar else (size,)) for size in plant.sizes)
    record = Record(
        np.zeros((runs, steps, *states)),
        np.empty((runs, steps, *inputs)),
        np.empty((runs, steps, *states)),
        np.full((runs, steps), NO_SYMBOL, np.int32),
        np.ones((runs, steps), bool) if delivered is None else delivered,
        np.zeros((runs, steps if plant.sensor_noise else 1, *outputs)),
        np.zeros((runs, 0 if loop.filter.direct or link.one_way else steps, *states)),
    )
    # Copies of one layout, as each layout would be compiled for.
    a, b, c = (plant.value(np.array(part, order="C")) for part in plant.matrices)
    lift, limits = lift_of(loop) if rounded else 0 * plant.drift, None
    if not np.array_equal(plant.limits, (loop.assumed or loop).plant.limits):
        limits = tuple(map(plant.value, plant.limits))
    block, world = (
        max(1, _BLOCK // steps),
        World(a, b, c, link.schedule, lift, acknowledged, limits),
    )
    both = first, first if apart or not acknowledged else None
    stride = math.ceil(_SLICE / step_work(loop, agreed))

    def drawn(top: int) -> Record:
        """The block of runs from this one on, with its random parts filled in."""
        rows = slice(top, min(top + block, runs))
        some, samples = (
            record.rows(rows),
            source[rows] if isinstance(source, np.ndarray) else source,
        )
        draw(loop, samples, some, (*seed, top), losses=delivered is None)
        return some

    if isinstance(agreed, OneWay):
        return _one_way(loop, agreed, record, drawn, seed, lift, progress)

    def run_block(top: int) -> Iterator[int]:
        rows, together = drawn(top), max(1, stride // steps)
        for row in range(0, len(rows.states), together):
            some, reached = rows.rows(slice(row, row + together)), both
            for start in range(0, steps, stride):
                stop = min(start + stride, steps)
                reached = run(world, agreed, some, start, stop, *reached)
                yield len(some.states) * (stop - start)

    # Compile here, where Ctrl-C can interrupt it.
    run(world, agreed, record.rows(slice(1)), 0, 0, *both)
    run_all(map(run_block, range(0, runs, block)), runs * steps, progress)
    return record


def _one_way(
    loop: Loop,
    rules: OneWay,
    record: Record,
    drawn: Callable[[int], Record],
    seed: tuple[int, ...],
    lift: Any,
    progress: Progress | None,
) -> Record:
    (runs, steps), world = record.symbols.shape, one_way.world_of(loop, lift)
    block, stride = max(1, _BLOCK // steps), math.ceil(_SLICE / step_work(loop, rules))

    def run_block(top: int, stride: int = stride) -> Iterator[int]:
        some, key = drawn(top), (*seed, top)
        rng = np.random.default_rng(np.random.SeedSequence(key, spawn_key=(4,)))
        flips = one_way.drawn_flips(loop.link, rng, len(some.states), steps)
        yield from one_way.run(world, rules, some, flips, stride)

    next(run_block(0, 0))  # Compile here, where Ctrl-C can interrupt it.
    run_all(map(run_block, range(0, runs, block)), runs * steps, progress)
    return record


def step_work(loop: Loop, agreed: Any) -> float:
    """Roughly the microseconds that a simulated step takes."""
    states, link = loop.plant.sizes[0], loop.link
    if isinstance(agreed, OneWay):
        return (8 + len(agreed.a) ** 2 / 2) * len(agreed.probes)
    if loop.plant.scalar and not loop.branching:
        return 0.3
    if loop.plant.scalar:
        return branch_work(agreed.rules, 10.0, 0.0, link.schedule.mean()) + link.delay / 100
    if not hasattr(agreed.rules, "directions"):
        return float(1.5 + states**3 / 500 + link.delay * (0.2 + states**2 / 1000))
    parts = len(agreed.rules.menu) / (3 * len(np.unique(link.schedule)))
    return float((1.5 + states**3 / 3000) * (1 + parts) + link.delay * (0.2 + states**2 / 1000))


def _size(loop: Loop, steps: int | None, runs: int, noise: Any) -> tuple[int, int]:
    if steps is None:
        steps = as_samples(noise).shape[-1] if is_list(noise) else loop.span or _DEFAULT_STEPS
    steps, runs = whole("steps", steps, 1, MAX_SAMPLES), whole("runs", runs, 1, MAX_SAMPLES)
    if steps > (loop.cost.horizon or steps):
        raise FewbitsError(
            f"steps = {steps:,} is past cost.horizon = {loop.cost.horizon:,}. Use that many steps "
            "at most, or leave the horizon out."
        )
    if (samples := steps * runs * max(loop.plant.sizes)) > MAX_SAMPLES:
        raise FewbitsError(
            f"steps × runs × states = {samples:,} is past the limit of {MAX_SAMPLES:,}. Use "
            "fewer, or several simulations with different seeds."
        )
    if samples * _BYTES > memory():
        raise FewbitsError(
            f"steps × runs × states = {samples:,} takes {samples * _BYTES / 2**30:.1f} GiB, more "
            "than this machine has. Use fewer, or several simulations with different seeds."
        )
    return steps, runs
