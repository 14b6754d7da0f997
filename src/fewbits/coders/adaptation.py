"""Learn the scale of the noise from the symbols alone.

Each symbol has a score, as in maximum likelihood, whose mean is zero if the scale is right. Of
three cells or more, outer ones say that it is too small. Of two, a repeat says so: the last
correction fell short.
"""

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.densities.cells import LEVEL, PROBABILITY, VARIANCE, Cells
from fewbits.jit.marks import inlined

#: The share by which a score of 1 changes the scale. More follows sooner, and wanders further.
PACE = 0.02

#: The score of a guard's escape, and the most that one step counts for.
ESCAPE_SCORE, MOST_SCORE = 5.0, 20.0

#: The scale stays within this factor of the stated one.
MOST_SCALE = 128.0

#: Under integral action the scale only rises above the stated one, while a bias is being learnt. It
#: moves this many times as fast, and falls back as if each score were this much lower.
WARY_PACE, WARY_SLACK = 3, 0.1875

#: A squared error counts for this many variances at most, so that one outlier counts for little.
_MOST_SQUARE = 7.0


@inlined
def score_of(cells: Cells, cell: int) -> float:
    """The score of a cell. Of two, it is that if the last symbol was the upper one."""
    if len(cells) == 2:
        return float((1 - cells[cell, PROBABILITY]) * (2 * cell - 1))
    score = 0.0
    for other in range(len(cells)):
        square = min(cells[other, LEVEL] ** 2 + cells[other, VARIANCE], _MOST_SQUARE)
        score += square * ((other == cell) - cells[other, PROBABILITY]) / 2
    return score


def scores_of(cells: Cells) -> Floats:
    """`score_of` for every cell."""
    if len(cells) == 2:
        return np.array([score_of(cells, 0), score_of(cells, 1)])
    squares = np.minimum(cells[:, LEVEL] ** 2 + cells[:, VARIANCE], _MOST_SQUARE)
    return np.asarray(score_of(cells, 0) + (squares - squares[0]) / 2)


@inlined
def rescaled(scale: float, score: float) -> float:
    """The scale after a score: times e^(PACE × score), near enough, with no library."""
    change = PACE * min(max(score, -MOST_SCORE), MOST_SCORE)
    return min(max(scale * (2 + change) / (2 - change), 1 / MOST_SCALE), MOST_SCALE)


@inlined
def widened(scale: float, score: float) -> float:
    """`rescaled`, for integral action."""
    return max(rescaled(scale, WARY_PACE * (score - WARY_SLACK)), 1.0)
