"""Compile a scalar design into a table coder."""

import math

import numpy as np

from fewbits.base.arrays import Ints
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_TABLE_STATES, MIN_TABLE_STATES
from fewbits.coders.exact.belief import rules_of
from fewbits.coders.runner import squared_errors
from fewbits.coders.table import machine
from fewbits.coders.table.machine import LIMIT, UNITS, Machine, State
from fewbits.coders.table.states import candidates, exponent_of
from fewbits.model.loop import Loop

#: The least share of losses that a table is made for: a link stated to have none may have some.
_LEAST_LOSS = 0.03

#: The bytes that a table may take by default, so that with its code it fits in 8 KB.
_BUDGET = 5900

#: With `adapt` the unit is this much finer, as the noise may be far smaller than stated.
_FINER_OCTAVES = 4
#: Tables are compared over this many steps of noise, and this many kicks of 100 deviations.
_TRIAL_STEPS, _KICKS, _KICK_STEPS = 1_000_000, 1500, 120

#: What a step of the slowest recoveries counts for, as a share of the cost.
_PER_STEP = 3e-3


def state_bytes(count: int) -> int:
    """The flash that a state of this many cells takes."""
    return 2 * (2 * count - 1) + 3 * (count + 1) + 2 * count + 4


def _entries(loop: Loop, levels: int) -> tuple[Ints, int]:
    """The best of several tables in a seeded trial, and its first far state."""
    a, rules = loop.plant.a, rules_of(loop, guarded=False)._replace(noise_std=1.0)
    fitting = _BUDGET // state_bytes(levels + rules.triggered)
    states = loop.coder.states or min(max(fitting, MIN_TABLE_STATES), MAX_TABLE_STATES)
    loss, rng = max(loop.link.loss, 1 - float(loop.link._arrivals.mean())), np.random.default_rng(0)
    noise = loop.plant.noise.shape.draw(rng, _TRIAL_STEPS)[None]
    delivered, schedule = rng.random(_TRIAL_STEPS) >= loss, loop.link._schedule
    kicks = noise[0, : _KICKS * _KICK_STEPS].reshape(_KICKS, -1).copy()
    kicks[:, 10] += rng.choice([-100, 100], _KICKS) * rng.uniform(0.7, 1.4, _KICKS)
    first = State(0, 0, 0, 0, 0, 0, 0, 0, machine.ALARM, 0.0, 0.0, 0.0)

    def score(table: tuple[Ints, int]) -> float:
        factors, units = (_factor(a), _factor(a), _factor(1.0)), (1.0 * UNITS, 1 / UNITS, 1 / UNITS)
        trial = Machine(*table, *factors, 0, 0, 0, -LIMIT, LIMIT, True, False, *units, 0.0)
        cost = float(squared_errors((trial, first), a, noise, delivered, schedule).mean())
        errors = squared_errors((trial, first), a, kicks, delivered[:_KICK_STEPS], schedule)
        upset = (errors > 30 * (1 + cost)).sum(axis=1)
        return float((1 + a * a * cost) * (1 + _PER_STEP * np.sort(upset)[-_KICKS // 50 :].mean()))

    return min(candidates(rules, levels, min(max(loss, _LEAST_LOSS), 0.5), states), key=score)


def _factor(value: float) -> tuple[int, int]:
    """A number as `product` takes it."""
    shift = min(14 - math.frexp(value)[1], 60)
    return round(value * 2.0 ** (16 + shift)), shift


def compiled(loop: Loop) -> tuple[Machine, State]:
    """The machine of a loop, and its state before the first step."""
    plant, control = loop.plant, loop.control
    finer = _FINER_OCTAVES * loop.coder.adapt
    unit = math.sqrt(loop.filter.innovation[-1]) / (UNITS << finer)
    bias = plant.sensor_noise.mean if plant.sensor_noise else 0.0
    gain, origin = float(control.gain[0]), control.state

    def counted(value: float, name: str) -> int:
        if abs(value / unit) > LIMIT / 4:
            raise FewbitsError(
                f"{name} is {abs(value):.2g} from zero, past the {LIMIT / 4 * unit:.2g} that the "
                "table coder reaches with this noise. Measure it from a nearer origin."
            )
        return round(value / unit)

    limits = np.sort(np.clip(np.ravel(plant._limits) * plant.b / unit, -LIMIT, LIMIT))
    lowest, highest = math.ceil(limits[0] + 1e-6), math.floor(limits[1] - 1e-6)
    if lowest >= highest:
        raise FewbitsError(
            "plant.u_min and plant.u_max are too close for the table coder. Widen them."
        )
    reference = counted(origin + bias / plant.c, "the setpoint")
    offset = counted(plant.b * (float(control.offset[0]) - gain * origin), "the steady action")
    drift = counted((plant.a - 1) * origin + plant._drift, "the noise's mean")
    mean = plant._first.mean
    prediction = counted(mean - origin, "the first state")
    entries, flat = _entries(loop, int(loop.link._schedule[0]))
    entries[:, -1, machine.SCALE] += 16 * finer
    made = Machine(
        entries,
        flat,
        _factor(plant.a),
        _factor(plant.b * gain),
        _factor(float(loop.filter.gain[-1]) * plant.c),
        reference,
        offset,
        drift,
        lowest,
        highest,
        loop.coder.guard,
        loop.coder.adapt,
        1 / (unit * plant.c),
        unit,
        unit / plant.b,
        origin,
    )
    # State 0 is the noise itself. A wider start takes the far state that is nearest to normal.
    first = exponent_of(plant._first.std / (unit * UNITS)) - entries[:, -1, machine.SCALE]
    index = flat
    for _ in range(4):
        index = int(entries[index, -1, machine.FAR])
    if first[flat] < 0:
        index = 0 if first[0] <= 0 else int(np.abs(first[:flat]).argmin())
    zoom = min(max(int(first[index]), 0), machine.MOST_EXPONENT) * (index >= flat)
    return made, State(0, prediction, 0, 0, zoom, index, 0, 0, machine.ALARM, mean, mean, 0.0)
