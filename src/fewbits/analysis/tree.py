"""The tree of symbols: every belief that the link can lead to, with its probability.

Where the tree grows too wide, branches of like variance are merged. One of each group survives,
drawn in proportion to its probability, and takes the probability of the whole group. That leaves
every later expectation unbiased and the total probability exactly one. Groups are sized by
probability times variance, so the rare wide beliefs that carry the cost keep their own branches.
"""

from typing import NamedTuple

import numpy as np

from fewbits.base.jit import Floats, Ints, helper, kernel
from fewbits.coders.belief import Belief, Rules, advanced, cells_for
from fewbits.coders.guard import CALM
from fewbits.densities.noise import TABULATED
from fewbits.densities.cells import PROBABILITY, VARIANCE
from fewbits.densities.panels import Density, copy_panel, new_density

#: Two beliefs of equal variance differ in their later cost by about this share, through shape.
_SHAPE_EFFECT = 0.1

#: Differences in variance below this share of the noise's are not worth a branch.
_SLIGHT = 1e-5

# What `grow` records for each step.
DISTORTION, UNCONVERGED = range(2)


class Layer(NamedTuple):
    """The branches at one step. Branch i has the panels from starts[i] to starts[i + 1]."""

    panels: Density
    starts: Ints
    scales: Floats
    weights: Floats


def root(belief: Belief) -> Layer:
    """The layer of step 1."""
    return Layer(belief.shape, np.array([0, len(belief.shape)]), np.full(1, belief.scale), np.ones(1))


@helper
def branch_work(rules: Rules, panels: float, scale: float, levels: float) -> float:
    """Roughly the microseconds that a branch takes for a step. Budgets count these, not time."""
    terms = 1.5
    if rules.noise_std > 0 and (rules.noise.formula == TABULATED or scale > 10 * rules.noise_std):
        terms += len(rules.noise.density)
    return 0.7 * panels * terms + 0.5 * levels


@helper
def _merged(
    weights: Floats, sizes: Floats, limit: float, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """The survivors and their weights. No draw moves Σ weight × size by more than `limit`."""
    survivors, totals = np.empty(len(weights), np.int64), np.empty(len(weights))
    groups, smallest = 0, 0.0
    for child in np.argsort(sizes, kind="mergesort"):
        weight, size = weights[child], sizes[child]
        if weight == 0:
            continue
        spread = size - smallest + _SHAPE_EFFECT * size
        if groups > 0 and (totals[groups - 1] + weight) * spread <= limit:
            totals[groups - 1] += weight
            if rng.random() * totals[groups - 1] < weight:
                survivors[groups - 1] = child
        else:
            survivors[groups], totals[groups], smallest = child, weight, size
            groups += 1
    return survivors[:groups], totals[:groups]


@helper
def _packed(beliefs: list[Belief], weights: Floats) -> Layer:
    starts, scales = np.zeros(len(beliefs) + 1, np.int64), np.empty(len(beliefs))
    for branch in range(len(beliefs)):
        starts[branch + 1] = starts[branch] + len(beliefs[branch].shape)
        scales[branch] = beliefs[branch].scale
    panels = new_density(starts[-1])
    for branch in range(len(beliefs)):
        for panel in range(len(beliefs[branch].shape)):
            copy_panel(beliefs[branch].shape, panel, panels, starts[branch] + panel)
    return Layer(panels, starts, scales, weights)


@kernel
def grow(
    rules: Rules,
    layer: Layer,
    levels: Ints,
    loss: float,
    width: float,
    allowance: float,
    rng: np.random.Generator,
    record: Floats,
) -> tuple[Layer, int, float]:
    """Take steps until `record` is full or the work exceeds `allowance`.

    A layer keeps between one and a few times `width` branches; infinity keeps all. Returns the
    layer reached, the number of steps taken and the work done. The last layer is not built.
    """
    starts, weights = layer.starts, layer.weights
    beliefs = [
        Belief(layer.panels[starts[i] : starts[i + 1]], layer.scales[i], CALM)
        for i in range(len(weights))
    ]
    step, work = 0, 0.0
    while step < len(record) and work <= allowance:
        count = levels[step]
        fan = count + 1  # The last child of each branch is the loss.
        chances, variances = np.empty(len(beliefs) * fan), np.empty(len(beliefs) * fan)
        partitions = []
        distortion = unconverged = 0.0
        for branch in range(len(beliefs)):
            belief, weight, first = beliefs[branch], weights[branch], branch * fan
            cells, converged = cells_for(belief, count)
            partitions.append(cells)
            work += branch_work(rules, float(len(belief.shape)), belief.scale, float(count))
            lost, prior = loss if count > 1 else 0.0, belief.scale**2
            for cell in range(count):
                chances[first + cell] = weight * (1 - lost) * cells[cell, PROBABILITY]
                variances[first + cell] = prior * cells[cell, VARIANCE] if count > 1 else prior
            chances[first + count], variances[first + count] = weight * lost, prior
            unconverged += 0.0 if converged else weight * prior
        for child in range(len(chances)):
            distortion += chances[child] * variances[child] if chances[child] > 0 else 0.0
        record[step, DISTORTION], record[step, UNCONVERGED] = distortion, unconverged
        step += 1
        if step == len(record) or distortion == np.inf:
            break

        slight = _SLIGHT * rules.noise_std**2 / max(rules.a**2, 1.0)
        limit = (_SHAPE_EFFECT * distortion + slight) / width if width < np.inf else -1.0
        survivors, weights = _merged(chances, variances, limit, rng)
        parents, beliefs = beliefs, beliefs[:0]
        for child in survivors:
            parent, cells, cell = parents[child // fan], partitions[child // fan], child % fan
            if cell == count:
                cells, cell = cells_for(parent, fan - count)[0], cell - count
            beliefs.append(advanced(rules, parent, cells, cell))
    return _packed(beliefs, weights), step, work
