"""Every sequence of symbols over the first steps, with its probability and its error."""

from dataclasses import dataclass

import numpy as np

from fewbits.analysis.tree.forest import step_budgets
from fewbits.base.arrays import Floats, Ints, repeated
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_BRANCHES
from fewbits.base.results import Result
from fewbits.coders.exact.belief import Belief, first_belief, rules_of
from fewbits.coders.exact.view import following, viewed
from fewbits.coders.symbols import symbol_of
from fewbits.densities.cells import PROBABILITY, VARIANCE
from fewbits.model.kalman import at_steps
from fewbits.model.loop import Loop

_LOST = -2


@dataclass(frozen=True, eq=False)
class Branches(Result):
    """All that the controller may have received up to one step.

    The mean squared error at that step is ``probabilities @ errors``.

    Examples:
        >>> import fewbits as fb
        >>> loop = fb.design(fb.Plant(1.2, noise="normal"), fb.Link(1), fb.Cost(horizon=3))
        >>> second = loop.evaluate(branches=2).branches[1]
        >>> second.symbols.tolist(), round(float(second.probabilities.sum()), 9)
        ([[0, 0], [0, 1], [1, 0], [1, 1]], 1.0)
    """

    symbols: Ints
    """One row a branch and one column a step: -1 for silence, and -2 for a loss."""
    probabilities: Floats
    """The probability of each branch."""
    errors: Floats
    """E[(x - x̂)² | the symbols] at that step."""


def list_branches(loop: Loop, steps: int) -> tuple[Branches, ...]:
    """The branches at each of the first steps."""
    if not loop.branching or loop.coder.adapt or not loop.matched:
        raise FewbitsError(
            "branches can be listed only for the exact coder of a scalar plant, on its own model. "
            "Use simulate() instead."
        )
    fans = repeated(loop.link.carried, steps).astype(float)
    fans = np.where(fans > 1, (loop.link.loss < 1) * fans + (loop.link.loss > 0), 1)
    with np.errstate(over="ignore"):
        sizes = np.cumsum(np.cumprod(fans) * np.maximum(np.arange(steps) / 20, 1))
    if sizes[-1] > MAX_BRANCHES:
        raise FewbitsError(
            f"branches = {steps} would list more than the limit of {MAX_BRANCHES:,} branches. Use "
            f"branches = {np.searchsorted(sizes, MAX_BRANCHES, 'right')} at most."
        )
    rules = rules_of(loop, guarded=False)
    all_innovation = at_steps(loop.filter.innovation, 1, steps + 1)
    all_unseen = at_steps(loop.filter.unseen, 0, steps)
    found: list[Branches] = []
    layer: list[tuple[list[int], float, Belief]] = [([], 1.0, first_belief(loop))]
    for levels, loss in zip(*(repeated(x, steps) for x in step_budgets(loop.link)), strict=True):
        innovation, unseen = all_innovation[len(found)], all_unseen[len(found)]
        parents, layer, errors = layer, [], []
        offered = int(repeated(loop.link.schedule, len(found) + 1)[-1])
        outcomes = [(int(levels), 1 - loss), (1, loss)] if offered > 1 else [(1, 1.0)]
        for symbols, weight, belief in parents:
            for count, chance in (outcome for outcome in outcomes if outcome[1] > 0):
                view = viewed(rules, belief, count)
                for cell, row in enumerate(view.cells):
                    symbol = _LOST if count < offered else symbol_of(cell, view.silent)
                    child = following(rules, belief, view, cell, innovation)
                    layer.append(([*symbols, symbol], weight * chance * row[PROBABILITY], child))
                    errors.append(belief.scale * belief.scale * row[VARIANCE] + unseen)
        paths, weights, _ = zip(*layer, strict=True)
        found.append(Branches(np.array(paths), np.array(weights), np.array(errors)))
    return tuple(found)
