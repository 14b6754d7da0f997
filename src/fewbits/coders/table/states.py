"""Find the states of a table coder.

Beliefs are sampled along paths of the exact coder, and grouped by their scale and the reach of
their two tails. One belief stands for each group. Its cells are the state's, and each cell leads
to the state that is most like the exact next belief. Since that is never quite right, the exact
coder is told of some further noise, in proportion to its belief's width.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats, Ints
from fewbits.coders.adaptation import scores_of
from fewbits.coders.exact import guard
from fewbits.coders.exact.belief import Belief, Rules
from fewbits.coders.exact.view import View, following, viewed
from fewbits.coders.table import machine
from fewbits.coders.table.arithmetic import UNITS
from fewbits.coders.table.machine import PLACES
from fewbits.densities import cells as columns
from fewbits.densities.panels import mapped
from fewbits.densities.shapes import named_shape
from fewbits.model.options import Foresight
from fewbits.model.regulator import OFF

#: The beliefs that are sampled, near and far.
_NEAR_SAMPLES, _FAR_SAMPLES = 1300, 700

#: With 256 states, the paths that come down from a far belief, as a recovery does; and their steps.
_DESCENTS, _DESCENT_STEPS = 32, 7
#: A far state is this many times as wide as the usual belief.
_FAR = 6.0

#: Paths take each cell by its probability to this power, so that rare and costly runs are met.
_TEMPER = 0.5

#: A tail reaches as far as to leave this mass beyond.
_TAIL = 1e-4

#: How many times worse it is for a state to be too narrow than too wide.
_CAUTION = 4.0

#: The further noise with 256 states, in units of the width: for near beliefs, and for far ones.
_BLURS = (0.13, 0.11), (0.13, 0.17), (0.18, 0.14)

#: By how much, as a logarithm, a belief may be wider than the widest near state.
_OUTGROWN = 0.05

#: The groupings that are tried for each blur.
_GROUPINGS = 3


class _Sample(NamedTuple):
    belief: Belief
    view: View
    features: Floats


class _Sampler:
    """The exact coder, in units of the noise. `far` keeps every belief at that scale."""

    def __init__(self, rules: Rules, levels: int, blur: float, far: float = 0.0) -> None:
        self._rules, self._levels, self._blur, self._far = rules, levels, blur, far

    def seen(self, belief: Belief) -> _Sample:
        growth = math.log(belief.scale)
        if self._far:
            belief = belief._replace(
                scale=self._far, pending=belief.pending * self._far / belief.scale
            )
        view = viewed(self._rules, belief, self._levels)
        reaches = np.abs(columns.quantiles(view.prior, np.array([_TAIL, 1 - _TAIL])))
        return _Sample(belief, view, np.append(growth, np.log(reaches)))

    def child(self, parent: _Sample, cell: int) -> Belief:
        """The cell after the last is a loss."""
        view = parent.view
        if cell == len(view.cells):
            return following(
                self._rules, parent.belief, viewed(self._rules, parent.belief, 1), 0, 1.0
            )
        spread = self._rules.a * parent.belief.scale * math.sqrt(view.cells[cell, columns.VARIANCE])
        return following(self._rules, parent.belief, view, cell, 1 + (self._blur * spread) ** 2)

    def paths(
        self, first: Belief, count: int, loss: float, widest: float, seed: int = 0
    ) -> list[_Sample]:
        rng, samples = np.random.default_rng(seed), [self.seen(first)]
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


def _safest(features: Floats, prototypes: Floats) -> Ints:
    """`_nearest`, where a belief that is too narrow or whose tails are too short counts as far."""
    gaps = features[:, None] - prototypes
    return np.asarray(
        (gaps**2 * np.where(gaps > 0, _CAUTION, 1)).sum(axis=2).round(9).argmin(axis=1)
    )


def _prototypes(samples: list[_Sample], count: int, first_feature: int, seed: int) -> list[_Sample]:
    """The first sample, and others that between them are near to all."""
    features, chosen = np.array([s.features[first_feature:] for s in samples]), [0]
    gaps = ((features - features[0]) ** 2).sum(axis=1)
    rng = np.random.default_rng(seed)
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


def exponent_of(scale: float) -> int:
    """A deviation, in those of the noise, as the machine's exponent."""
    return round(16 * math.log2(scale * UNITS))


def candidates(rules: Rules, levels: int, loss: float, states: int) -> Iterator[tuple[Ints, int]]:
    """Several tables of at most this many states, each with its first far state."""
    fresh = Belief(rules.noise.density, 0.0, 1.0, guard.CALM, OFF)
    flat = Belief(mapped(named_shape("uniform").coarse, 0.0, 1.0), 0.0, 1.0, guard.CALM, OFF)
    for blur, far_blur in (np.array(_BLURS) * (256 / states) ** 0.2).tolist():
        near_coder = _Sampler(rules, levels, blur)
        usual = np.median(
            [sample.belief.scale for sample in near_coder.paths(fresh, 150, 0.0, 100.0)]
        )
        wide = 2 ** (round(16 * math.log2(_FAR * usual)) / 16)
        # A wide belief is narrowed as fast as the packets allow, whatever the send rate.
        far_coder = _Sampler(
            rules._replace(silence=0.0, foresight=Foresight(rules.foresight.reach)),
            levels,
            far_blur,
            wide,
        )
        far_samples = far_coder.paths(flat, _FAR_SAMPLES, loss, math.inf)
        near_samples = near_coder.paths(fresh, min(_NEAR_SAMPLES, 20 * states), loss, wide)
        for seed, sample in enumerate(far_samples[1 :: _FAR_SAMPLES * 256 // (_DESCENTS * states)]):
            near_samples += near_coder.paths(sample.belief, _DESCENT_STEPS, 0.0, 2 * wide, seed)[1:]
        near_samples = [sample for sample in near_samples if sample.belief.scale < wide]
        for seed in range(_GROUPINGS):
            far = _prototypes(far_samples, max(states // 4, 2), 1, seed)
            near = _prototypes(near_samples, states - len(far), 0, seed)
            features = [np.array([sample.features for sample in part]) for part in (near, far)]
            rows = [_row(near_coder, sample, wide, *features) for sample in near]
            yield (
                np.array(rows + [_row(far_coder, sample, wide, *features) for sample in far]),
                len(near),
            )


def _row(coder: _Sampler, sample: _Sample, wide: float, near: Floats, far: Floats) -> Ints:
    """The entries of one state."""
    cells = sample.view.cells
    row = np.zeros((len(cells) + 1, machine.SCORE + 1), np.int64)
    children = np.array(
        [coder.seen(coder.child(sample, cell)).features for cell in range(len(row))]
    )
    row[:, machine.NEAR] = _safest(children, near)
    row[:, machine.FAR] = len(near) + _safest(children[:, 1:], far[:, 1:])
    shifts = 16 * (children[:, 0] / math.log(2) - math.log2(wide))
    if sample.belief.scale < wide:  # A belief that outgrows the near states must not stay in them.
        outgrown = children[:, 0] > near[:, 0].max() + _OUTGROWN
        # Nor may a run of losses come to rest in one.
        outgrown[-1] |= (
            near[row[-1, machine.NEAR], 0] <= sample.features[0] < children[-1, 0] - 2 * _OUTGROWN
        )
        shifts[outgrown] = np.maximum(shifts[outgrown], 0)
    row[:, machine.SHIFT] = np.ceil(shifts - 0.25).clip(-127, 127)

    scale = exponent_of(sample.belief.scale)
    unit = sample.belief.scale * UNITS / 2 ** (scale / 16) * 2**PLACES
    chance, level, variance = cells[:, [columns.PROBABILITY, columns.LEVEL, columns.VARIANCE]].T
    row[:-2, machine.THRESHOLD] = np.rint(unit * cells[:-1, columns.UPPER]).clip(-32767, 32767)
    row[:-1, machine.LEVEL] = np.rint(unit * level).clip(-32767, 32767)
    share = chance * np.sqrt(np.maximum(1, variance / (chance @ variance)))
    row[:-1, machine.SURPRISE] = np.rint(-8 * np.log2(share)).clip(1, machine.ALARM)
    row[:-1, machine.SCORE] = np.rint(16 * scores_of(cells))
    row[-1, [machine.SCALE, machine.SILENT_CELL]] = scale, sample.view.silent
    row[-1, machine.SHORTFALL] = max(machine.EDGE - 16 * math.exp(sample.features[1:].max()), 0)
    return row
