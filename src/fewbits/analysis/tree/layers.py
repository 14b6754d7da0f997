"""The tree of symbols: every belief that the link can lead to, with its probability.

Where the tree grows too wide, branches of like shape and variance are merged. One of each group
survives, drawn in proportion to its probability, and takes the probability of the whole group.
That leaves every later expectation unbiased and the total probability exactly one. Groups are
sized by probability times variance, so the rare wide beliefs that carry the cost keep their own.
"""

from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats, Ints
from fewbits.coders.exact.belief import Belief, Rules, advanced, cells_for, parts_for, prior_of
from fewbits.coders.exact.guard import CALM
from fewbits.densities.cells import ABOVE, BELOW, PROBABILITY, VARIANCE, Cells
from fewbits.densities.noise import TABULATED
from fewbits.densities.panels import Density, copy_panel, new_density
from fewbits.jit.interrupts import interrupt_safe
from fewbits.jit.marks import helper, kernel, leaf
from fewbits.jit.parts import calls

#: Beliefs of one variance and one kind still differ in their later cost by about this share.
_SHAPE_EFFECT = 0.03

#: Differences in variance below this share of the noise's are not worth a branch.
_SLIGHT = 1e-5

# What `grow` records for each step.
DISTORTION, SENT, UNCONVERGED, PRIOR = range(4)

_CHANCE, _SIZE, _KIND = range(3)


class Layer(NamedTuple):
    """The branches at one step. Branch i has the panels from starts[i] to starts[i + 1]."""

    panels: Density
    starts: Ints
    branches: Floats
    """The weight, the scale, `pending` and the node of each."""


def root(belief: Belief) -> Layer:
    """The layer of step 1."""
    return _packed([belief], np.ones(1))


@helper
def branch_work(rules: Rules, panels: float, scale: float, levels: float) -> float:
    """Roughly the microseconds that a branch takes for a step. Budgets count these, not time."""
    terms = 1.5
    if rules.noise_std > 0 and (rules.noise.formula == TABULATED or scale > 10 * rules.noise_std):
        terms += len(rules.noise.density)
    return 0.7 * panels * terms + 0.5 * levels + (10.0 * levels if rules.triggered else 0.0)


@leaf
def _children(
    belief: Belief, cells: Cells, loss: float, kinds: float, children: Floats, first: int
) -> None:
    """Describe a branch's children: one for each cell, and last the one for a lost packet."""
    prior = belief.scale**2
    for cell in range(len(cells)):
        variance = cells[cell, VARIANCE]
        # The distance from the mean to the nearer edge: √3 deviations if flat, 1 if exponential.
        flatness = min(cells[cell, BELOW], cells[cell, ABOVE]) / np.sqrt(variance)
        children[first + cell, _CHANCE] = (1 - loss) * cells[cell, PROBABILITY]
        children[first + cell, _SIZE] = prior * variance if len(cells) > 1 else prior
        children[first + cell, _KIND] = np.floor(kinds * max(np.sqrt(3.0) - flatness, 0.0))
    lost = first + len(cells)
    children[lost, _CHANCE], children[lost, _SIZE] = loss, prior
    children[lost, _KIND] = -1 - np.floor(
        kinds * abs(cells[0, PROBABILITY] - cells[-1, PROBABILITY])
    )


@helper
def _ranked(keys: Floats) -> Ints:
    """A stable `argsort`, by merging. Numba's own takes two seconds to compile."""
    count = len(keys)
    order, merged = np.empty(count, np.int64), np.empty(count, np.int64)
    for index in range(count):
        order[index] = index
    width = 1
    while width < count:
        for start in range(0, count, 2 * width):
            left = start
            right = middle = min(start + width, count)
            stop = min(middle + width, count)
            for index in range(start, stop):
                if left == middle or (right < stop and keys[order[right]] < keys[order[left]]):
                    merged[index], right = order[right], right + 1
                else:
                    merged[index], left = order[left], left + 1
        order, merged, width = merged, order, 2 * width
    return order


@helper
def _merged(children: Floats, limit: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """The survivors and their weights. No draw moves Σ weight × size by much more than `limit`."""
    survivors, totals = np.empty(len(children), np.int64), np.empty(len(children))
    keys = np.empty(len(children))
    for child in range(len(children)):  # By kind, and then by size.
        key = 2000 * children[child, _KIND] + np.log(children[child, _SIZE] + 1e-300)
        keys[child] = key if key < np.inf else np.inf  # A NaN goes last.
    groups, opener, largest = 0, 0, 0.0
    for child in _ranked(keys):
        weight, size = children[child, _CHANCE], children[child, _SIZE]
        if weight == 0:
            continue
        largest = max(largest, size)
        alike = children[child, _KIND] == children[opener, _KIND]
        spread = size - children[opener, _SIZE] + _SHAPE_EFFECT * size if alike else largest
        if groups > 0 and (totals[groups - 1] + weight) * spread <= limit:
            totals[groups - 1] += weight
            if rng.random() * totals[groups - 1] < weight:
                survivors[groups - 1] = child
        else:
            survivors[groups], totals[groups] = child, weight
            groups, opener, largest = groups + 1, child, size
    return survivors[:groups], totals[:groups]


@helper
def _packed(beliefs: list[Belief], weights: Floats) -> Layer:
    starts, branches = np.empty(len(beliefs) + 1, np.int64), np.empty((len(beliefs), 4))
    starts[0] = 0
    for branch in range(len(beliefs)):
        starts[branch + 1] = starts[branch] + len(beliefs[branch].shape)
        branches[branch, 0], branches[branch, 1] = weights[branch], beliefs[branch].scale
        branches[branch, 2], branches[branch, 3] = beliefs[branch].pending, beliefs[branch].node
    panels = new_density(starts[-1])
    for branch in range(len(beliefs)):
        for panel in range(len(beliefs[branch].shape)):
            copy_panel(beliefs[branch].shape, panel, panels, starts[branch] + panel)
    return Layer(panels, starts, branches)


@calls(parts_for)
@kernel
def grow(
    rules: Rules,
    layer: Layer,
    levels: Ints,
    losses: Floats,
    innovation: Floats,
    width: float,
    allowance: float,
    rng: np.random.Generator,
    record: Floats,
) -> tuple[Layer, int, float]:
    """Take steps until `record` is full or the work exceeds `allowance`.

    A layer keeps some multiple of `width` branches; infinity keeps all. Returns the
    layer reached, the number of steps taken and the work done. The last layer is not built.
    """
    panels, starts, branches = layer
    weights, beliefs = np.empty(len(branches)), []
    for i in range(len(branches)):
        weights[i], shape = branches[i, 0], panels[starts[i] : starts[i + 1]]
        beliefs.append(Belief(shape, branches[i, 2], branches[i, 1], CALM, int(branches[i, 3])))
    step, work, kinds = 0, 0.0, min(3 * np.sqrt(width), 20.0)
    while step < len(record) and work <= allowance:
        offered, loss = levels[step], losses[step]
        count = offered + (rules.triggered and offered > 1)
        fan = count + 1  # The last child of each branch is the loss.
        children, priors, partitions = np.empty((len(beliefs) * fan, 3)), [], []
        distortion = sent = unconverged = before = 0.0
        for branch in range(len(beliefs)):
            belief, weight, first = beliefs[branch], weights[branch], branch * fan
            priors.append(prior_of(rules, belief, 0.0))
            cells, silent, converged = cells_for(rules, belief, priors[-1], offered)
            sent += weight * (1 - cells[silent, PROBABILITY] if silent >= 0 else 1.0)
            partitions.append(cells)
            _children(belief, cells, loss if count > 1 else 0.0, kinds, children, first)
            for child in range(first, first + fan):
                children[child, _CHANCE] *= weight
                if children[child, _CHANCE] > 0:
                    distortion += children[child, _CHANCE] * children[child, _SIZE]
            unconverged += 0.0 if converged else weight * belief.scale**2
            before += weight * belief.scale**2
            work += branch_work(rules, float(len(priors[-1])), belief.scale, float(count))
        record[step, DISTORTION], record[step, UNCONVERGED] = distortion, unconverged
        record[step, SENT], record[step, PRIOR] = sent, before
        step += 1
        if step == len(record) or distortion == np.inf:
            break

        slight = _SLIGHT * rules.noise_std**2 / max(rules.a**2, 1.0)
        limit = (
            (_SHAPE_EFFECT * distortion + slight) / width
            if width < np.inf and count > 1 and loss < 1
            else -1.0
        )
        survivors, weights = _merged(children, limit, rng)
        parents, beliefs = beliefs, beliefs[:0]
        for child in survivors:
            branch, cell = child // fan, child % fan
            parent, prior, cells = parents[branch], priors[branch], partitions[branch]
            if cell == count:
                cells, cell = cells_for(rules, parent, prior, fan - count)[0], cell - count
            beliefs.append(advanced(rules, parent, prior, cells, cell, innovation[step - 1]))
    return interrupt_safe((_packed(beliefs, weights), step, work))
