"""Compile a scalar design into a table coder.

Beliefs are sampled along paths of the exact coder, and grouped by scale, skew and kurtosis. One
belief stands for each group. Its cells are the state's, and each cell leads to the state that is
most like the exact next belief.
"""

import math
from typing import NamedTuple

import numpy as np

from fewbits.base.errors import FewbitsError
from fewbits.base.jit import Floats, Ints
from fewbits.base.limits import MAX_TABLE_LEVELS, MAX_TABLE_STATES, MIN_TABLE_STATES
from fewbits.coders import guard, machine
from fewbits.coders.belief import Belief, Rules, rules_of
from fewbits.coders.machine import LIMIT, PLACES, UNITS, Machine, State
from fewbits.coders.view import View, following, viewed
from fewbits.densities import cells as columns
from fewbits.densities.lanes import WIDTH
from fewbits.densities.panels import HI, LO, MASSES, from_values, nodes_between
from fewbits.model.loop import Loop
from fewbits.model.regulator import OFF

#: The beliefs that are sampled, near and far.
_NEAR_SAMPLES, _FAR_SAMPLES = 2400, 600

#: A far state is this many times as wide as the usual belief.
_FAR = 6.0

#: Paths take each cell by its probability to this power, so that rare and costly runs are met.
_TEMPER = 0.5

#: The least share of losses on the paths: a link that is stated to have none may have some.
_LEAST_LOSS = 0.03

#: What a difference in skew and in kurtosis counts for, against one in the logarithm of the scale.
_SKEW, _KURTOSIS = 0.3, 0.06

#: The bytes that a table may take by default, so that with its code it fits in 8 KB.
_BUDGET = 5600


class _Sample(NamedTuple):
    belief: Belief
    view: View
    features: Floats


class _Sampler:
    """The exact coder, in units of the noise. `far` keeps every belief at that scale."""

    def __init__(self, rules: Rules, levels: int, far: float = 0.0) -> None:
        self._rules, self._levels, self._far = rules, levels, far

    def seen(self, belief: Belief) -> _Sample:
        growth = math.log(belief.scale)
        if self._far:
            belief = belief._replace(
                scale=self._far, pending=belief.pending * self._far / belief.scale
            )
        view = viewed(self._rules, belief, self._levels)
        z, masses = (
            nodes_between(view.prior[:, LO], view.prior[:, HI]),
            view.prior[:, MASSES : MASSES + WIDTH],
        )
        cubes = z * z * z * masses
        return _Sample(
            belief, view, np.array([growth, _SKEW * cubes.sum(), _KURTOSIS * (cubes * z).sum()])
        )

    def child(self, parent: _Sample, cell: int) -> Belief:
        """The cell after the last is a loss."""
        if cell == len(parent.view.cells):
            return following(
                self._rules, parent.belief, viewed(self._rules, parent.belief, 1), 0, 1.0
            )
        return following(self._rules, parent.belief, parent.view, cell, 1.0)

    def paths(self, first: Belief, count: int, loss: float, widest: float) -> list[_Sample]:
        rng, samples = np.random.default_rng(0), [self.seen(first)]
        while len(samples) < count:
            chances = samples[-1].view.cells[:, columns.PROBABILITY] ** _TEMPER
            chances = np.cumsum(np.append((1 - loss) * chances / chances.sum(), loss))
            child = self.child(
                samples[-1], int(np.searchsorted(chances, rng.random() * chances[-1]))
            )
            samples.append(self.seen(child if child.scale < widest else first))
        return samples


def _nearest(features: Floats, prototypes: Floats) -> Ints:
    gaps = (prototypes**2).sum(axis=1) - 2 * features @ prototypes.T
    return np.asarray(gaps.round(9).argmin(axis=1))  # Rounding must not break a tie.


def _prototypes(samples: list[_Sample], count: int, first_feature: int) -> list[_Sample]:
    """The first sample, and others that between them are near to all."""
    features, chosen = np.array([s.features[first_feature:] for s in samples]), [0]
    gaps = ((features - features[0]) ** 2).sum(axis=1)
    rng = np.random.default_rng(0)
    while len(chosen) < count and gaps.max() > 1e-6:
        chosen.append(int(np.searchsorted(np.cumsum(gaps), rng.random() * gaps.sum())))
        gaps = np.minimum(gaps, ((features - features[chosen[-1]]) ** 2).sum(axis=1))
    for _ in range(6):
        groups = _nearest(features, features[chosen])
        for group in range(1, len(chosen)):
            if len(members := np.flatnonzero(groups == group)):
                chosen[group] = members[
                    _nearest(features[members].mean(axis=0)[None], features[members])[0]
                ]
    return [samples[index] for index in chosen]


def _exponent(scale: float) -> int:
    return round(16 * math.log2(scale * UNITS))


def state_bytes(count: int) -> int:
    """The flash that a state of this many cells takes."""
    return 2 * (2 * count - 1) + 3 * (count + 1) + 2 * count + 3


def _entries(loop: Loop, levels: int) -> tuple[Ints, int]:
    """The table, and its first far state."""
    link, rules = loop.link, rules_of(loop, guarded=False)._replace(noise_std=1.0)
    count = levels + rules.triggered
    states = loop.coder.states or min(
        max(_BUDGET // state_bytes(count), MIN_TABLE_STATES), MAX_TABLE_STATES
    )
    loss = min(max(link.loss, 1 - float(link._arrivals.mean()), _LEAST_LOSS), 0.5)
    fresh = Belief(rules.noise.density, 0.0, 1.0, guard.CALM, OFF)
    near_coder = _Sampler(rules, levels)
    usual = np.median([sample.belief.scale for sample in near_coder.paths(fresh, 200, 0.0, 100.0)])
    wide = 2 ** (round(16 * math.log2(_FAR * usual)) / 16)
    # A wide belief is narrowed as fast as the packets allow, whatever the send rate.
    far_coder = _Sampler(rules._replace(silence=0.0), levels, wide)
    flat = from_values(np.array([-(3**0.5)]), np.array([3**0.5]), np.full((1, WIDTH), 12**-0.5))
    flat[0, -2:] = 0.0
    far = far_coder.paths(Belief(flat, 0.0, wide, guard.CALM, OFF), _FAR_SAMPLES, loss, math.inf)
    far = _prototypes(far, max(states // 6, 2), 1)
    near = _prototypes(near_coder.paths(fresh, _NEAR_SAMPLES, loss, wide), states - len(far), 0)
    near_features, far_features = (np.array([s.features for s in part]) for part in (near, far))

    entries = np.zeros((len(near) + len(far), count + 1, 7), np.int64)
    for row, sample in zip(entries, near + far, strict=True):
        coder, cells = far_coder if sample.belief.scale == wide else near_coder, sample.view.cells
        children = np.array(
            [coder.seen(coder.child(sample, cell)).features for cell in range(count + 1)]
        )
        row[:, machine.NEAR] = _nearest(children, near_features)
        row[:, machine.FAR] = len(near) + _nearest(children[:, 1:], far_features[:, 1:])
        # Too wide a belief costs a little, and too narrow a one loses the state.
        row[:, machine.SHIFT] = np.ceil(
            16 * (children[:, 0] / math.log(2) - math.log2(wide)) - 0.25
        ).clip(-127, 127)
        scale = _exponent(sample.belief.scale)
        unit = sample.belief.scale * UNITS / 2 ** (scale / 16) * 2**PLACES
        chance, level, variance = (
            cells[:, c] for c in (columns.PROBABILITY, columns.LEVEL, columns.VARIANCE)
        )
        row[:-2, machine.THRESHOLD] = np.rint(unit * cells[:-1, columns.UPPER]).clip(-32767, 32767)
        row[:-1, machine.LEVEL] = np.rint(unit * level).clip(-32767, 32767)
        share = chance * np.sqrt(np.maximum(1, variance / (chance @ variance)))
        row[:-1, machine.SURPRISE] = np.rint(-8 * np.log2(share)).clip(1, machine.ALARM)
        squares = np.minimum(level**2 + variance, 7.0)
        row[:-1, machine.LESSON] = np.rint(
            16 * (1 - chance if count == 2 else (squares - chance @ squares) / 2)
        )
        row[-1, [machine.SCALE, machine.SILENT_CELL]] = scale, sample.view.silent
    return entries, len(near)


def _factor(value: float) -> tuple[int, int]:
    """A number as `product` takes it."""
    shift = min(14 - math.frexp(value)[1], 60)
    return round(value * 2.0 ** (16 + shift)), shift


def check(loop: Loop) -> None:
    """Refuse a loop that no table can run."""
    plant, link = loop.plant, loop.link
    for broken, reason, cure in (
        (not plant._scalar, "is for scalar plants", 'Use policy = "greedy", which exports too'),
        (plant.noise is None, "counts in units of the noise", "Give plant.noise, however small"),
        (loop.cost.horizon, "has one gain for all steps", "Leave cost.horizon out"),
        (link.delay, "has no memory for a delay", "Leave link.delay out"),
        (np.ptp(link._schedule), "has one size of packet", "Give one number for link.bits"),
        (
            not 2 <= link._schedule[0] <= MAX_TABLE_LEVELS,
            f"takes 2 to {MAX_TABLE_LEVELS} symbols",
            "Use 1 to 6 bits",
        ),
    ):
        if broken:
            raise FewbitsError(f"the table coder {reason}. {cure}.")
    if plant.b == 0 or abs(plant.a) > MAX_TABLE_LEVELS + 1:
        raise FewbitsError(
            f"the table coder needs a nonzero b, and |a| up to {MAX_TABLE_LEVELS + 1}. Sample "
            "faster."
        )


def compiled(loop: Loop) -> tuple[Machine, State]:
    """The machine of a loop, and its state before the first step."""
    plant, control = loop.plant, loop.control
    entries, flat = _entries(loop, int(loop.link._schedule[0]))
    unit, bias = (
        math.sqrt(loop.filter.news[-1]) / UNITS,
        plant.sensor_noise.mean if plant.sensor_noise else 0.0,
    )
    gain, origin = float(control.gain[0]), control.state

    def counted(value: float, name: str) -> int:
        if abs(value / unit) > LIMIT / 4:
            raise FewbitsError(
                f"{name} is {abs(value / unit / UNITS):.2g} deviations of the noise from "
                "zero, past the "
                f"table coder's {LIMIT / 4 / UNITS:.2g}. Measure it from a nearer origin."
            )
        return round(value / unit)

    limits = np.sort(np.clip(np.ravel(plant._limits) * plant.b / unit, -LIMIT, LIMIT))
    lowest, highest = math.ceil(limits[0] + 1e-6), math.floor(limits[1] - 1e-6)
    if lowest >= highest:
        raise FewbitsError(
            "plant.u_min and plant.u_max are too close for the table coder. Widen them."
        )
    made = Machine(
        entries,
        flat,
        _factor(plant.a),
        _factor(plant.b * gain),
        _factor(float(loop.filter.gain[-1]) * plant.c),
        counted(origin + bias / plant.c, "the setpoint"),
        counted(plant.b * (float(control.offset[0]) - gain * origin), "the steady action"),
        counted((plant.a - 1) * origin + plant._drift, "the noise's mean"),
        lowest,
        highest,
        loop.coder.guard,
        False,
        1 / (unit * plant.c),
        unit,
        unit / plant.b,
        origin,
    )
    # State 0 is the noise itself. A wider start takes the far state that is nearest to normal.
    first = _exponent(plant._first.std / (unit * UNITS)) - entries[:, -1, machine.SCALE]
    index = flat
    for _ in range(4):
        index = int(entries[index, -1, machine.FAR])
    if first[flat] < 0:
        index = 0 if first[0] <= 0 else int(np.abs(first[:flat]).argmin())
    zoom = min(max(int(first[index]), 0), machine.MOST_EXPONENT) * (index >= flat)
    mean = plant._first.mean
    prediction = counted(mean - origin, "the first state")
    return made, State(0, prediction, 0, 0, zoom, index, 0, 0, machine.ALARM, mean, mean, 0.0)
