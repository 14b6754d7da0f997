"""Compile a scalar design into a table coder."""

import math

import numpy as np

from fewbits.base.arrays import Ints
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_TABLE_LEVELS, MAX_TABLE_STATES, MIN_TABLE_STATES
from fewbits.coders.exact.belief import rules_of
from fewbits.coders.runner import squared_errors
from fewbits.coders.table import integral, machine
from fewbits.coders.table.arithmetic import LIMIT, UNITS, factor_of
from fewbits.coders.table.machine import Machine, State
from fewbits.coders.table.states import candidates, exponent_of
from fewbits.model.channel import Channel
from fewbits.model.cost import Cost
from fewbits.model.features import device_obstacles
from fewbits.model.integral import integral_of
from fewbits.model.loop import Loop
from fewbits.model.policy import Obstacles
from fewbits.model.system import System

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
    loss, rng = loop.link.losses.share, np.random.default_rng(0)
    noise = loop.plant.noise.shape.draw(rng, _TRIAL_STEPS)[None]
    delivered, schedule = rng.random(_TRIAL_STEPS) >= loss, loop.link.schedule
    kicks = noise[0, : _KICKS * _KICK_STEPS].reshape(_KICKS, -1).copy()
    kicks[:, 10] += rng.choice([-100, 100], _KICKS) * rng.uniform(0.7, 1.4, _KICKS)
    first = State()

    def score(table: tuple[Ints, int]) -> float:
        trial = Machine(*table, a=factor_of(a), gain=factor_of(a), filter_gain=factor_of(1.0))
        cost = float(squared_errors((trial, first), a, noise, delivered, schedule).mean())
        errors = squared_errors((trial, first), a, kicks, delivered[:_KICK_STEPS], schedule)
        upset = (errors > 30 * (1 + cost)).sum(axis=1)
        return float((1 + a * a * cost) * (1 + _PER_STEP * np.sort(upset)[-_KICKS // 50 :].mean()))

    return min(candidates(rules, levels, min(max(loss, _LEAST_LOSS), 0.5), states), key=score)


def _integral(loop: Loop, unit: float) -> integral.Integral:
    real = integral_of(loop)
    usual, showing = (1 / abs(each * unit) for each in (real.whitening, real.showing))
    return integral.Integral(
        meaning=factor_of(real.meaning),
        haste=round(real.haste * integral.ONCE),
        plain=round(real.plain * showing) or 1,
        sure=round(real.sure * showing),
        learning=factor_of(real.learning),
        following=factor_of(real.following),
        reach=round(real.reach * usual),
        alarm=round(real.alarm * usual**2),
        leak=max(round(real.leak * showing * 2**integral.FRACTION), 1),
        patience=real.patience,
    )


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

    limits = np.sort(np.clip(np.ravel(plant.limits) * plant.b / unit, -LIMIT, LIMIT))
    lowest, highest = math.ceil(limits[0] + 1e-6), math.floor(limits[1] - 1e-6)
    if lowest >= highest:
        raise FewbitsError(
            "plant.u_min and plant.u_max are too close for the table coder. Widen them."
        )
    reference = counted(origin + bias / plant.c, "the setpoint")
    offset = counted(plant.b * (float(control.offset[0]) - gain * origin), "the steady action")
    drift = counted((plant.a - 1) * origin + plant.drift, "the noise's mean")
    mean = plant.first.mean
    prediction = counted(mean - origin, "the first state")
    entries, flat = _entries(loop, int(loop.link.schedule[0]))
    entries[:, -1, machine.SCALE] += 16 * finer
    made = Machine(
        entries,
        flat,
        a=factor_of(plant.a),
        gain=factor_of(plant.b * gain),
        filter_gain=factor_of(float(loop.filter.gain[-1]) * plant.c),
        reference=reference,
        offset=offset,
        drift=drift,
        lowest=lowest,
        highest=highest,
        guarded=loop.coder.guard,
        adaptive=loop.coder.adapt,
        per_y=1 / (unit * plant.c),
        x_unit=unit,
        u_unit=unit / plant.b,
        x_origin=origin,
        integral=_integral(loop, unit) if loop.coder.integral else None,
    )
    # State 0 is the noise itself. A wider start takes the far state that is nearest to normal.
    first = exponent_of(plant.first.std / (unit * UNITS)) - entries[:, -1, machine.SCALE]
    index = flat
    for _ in range(4):
        index = int(entries[index, -1, machine.FAR])
    if first[flat] < 0:
        index = 0 if first[0] <= 0 else int(np.abs(first[:flat]).argmin())
    zoom = min(max(int(first[index]), 0), machine.MOST_EXPONENT) * (index >= flat)
    memory = integral.Memory() if loop.coder.integral else None
    return made, State(
        prediction=prediction, zoom=zoom, row=index, seen=mean, estimate=mean, memory=memory
    )


def obstacles(plant: System, link: Channel, cost: Cost) -> Obstacles:
    """What no table can be compiled for."""
    yield not plant.scalar, "is for scalar plants", 'Use policy = "greedy", which exports too'
    yield plant.noise is None, "counts in units of the noise", "Give plant.noise, however small"
    yield from device_obstacles(link, cost)
    large = link.schedule[0] > MAX_TABLE_LEVELS
    yield large, f"takes up to {MAX_TABLE_LEVELS} symbols", "Use 1 to 6 bits"
    yield plant.b == 0, "counts an action by its effect", "Give a nonzero plant.b"
    fast = abs(plant.a) > MAX_TABLE_LEVELS + 1
    yield fast, f"cannot hold |a| over {MAX_TABLE_LEVELS + 1}", "Use a shorter plant.dt"
