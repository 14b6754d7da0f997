"""Learn the scale of the noise from the symbols alone.

Each symbol teaches a lesson whose mean is zero if the scale is right. Of three cells or more, outer
ones say that it is too small. Of two, a repeat says so: the last correction fell short.
"""

import numpy as np

from fewbits.base.jit import Floats, inlined
from fewbits.densities.cells import LEVEL, PROBABILITY, VARIANCE, Cells

#: The share by which a lesson of 1 changes the scale. More follows sooner, and wanders further.
PACE = 0.02

#: The lesson of a guard's escape, and the most that one step can teach.
ESCAPE_LESSON, MOST_LESSON = 5.0, 20.0

#: The scale stays within this factor of the stated one.
MOST_LEARNT = 128.0

#: A squared error counts for this many variances at most, so that one outlier teaches little.
_MOST_SQUARE = 7.0


@inlined
def lesson_of(cells: Cells, cell: int) -> float:
    """The lesson of a cell. Of two, it is that if the last symbol was the upper one."""
    if len(cells) == 2:
        return float((1 - cells[cell, PROBABILITY]) * (2 * cell - 1))
    lesson = 0.0
    for other in range(len(cells)):
        square = min(cells[other, LEVEL] ** 2 + cells[other, VARIANCE], _MOST_SQUARE)
        lesson += square * ((other == cell) - cells[other, PROBABILITY]) / 2
    return lesson


def lessons_of(cells: Cells) -> Floats:
    """`lesson_of` for every cell."""
    if len(cells) == 2:
        return np.array([lesson_of(cells, 0), lesson_of(cells, 1)])
    squares = np.minimum(cells[:, LEVEL] ** 2 + cells[:, VARIANCE], _MOST_SQUARE)
    return np.asarray(lesson_of(cells, 0) + (squares - squares[0]) / 2)


@inlined
def relearnt(scale: float, lesson: float) -> float:
    """The scale after a lesson: times e^(PACE × lesson), near enough, with no library."""
    change = PACE * min(max(lesson, -MOST_LESSON), MOST_LESSON)
    return min(max(scale * (2 + change) / (2 - change), 1 / MOST_LEARNT), MOST_LEARNT)
