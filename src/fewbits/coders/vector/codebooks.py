"""The cells that the coder of a vector plant chooses from."""

import math
from functools import cache, lru_cache

import numpy as np

from fewbits.base.limits import MIN_SEND_RATE
from fewbits.coders.adaptation import ESCAPE_SCORE, scores_of
from fewbits.coders.vector.coder import (
    COUNT,
    LEAN,
    LEVELS,
    SCORE,
    SILENT_CELL,
    SKEW_STEP,
    Rules,
)
from fewbits.coders.vector.shock import EDGE
from fewbits.densities.cells import LEVEL, LOWER, PROBABILITY, UPPER, VARIANCE, Cells
from fewbits.densities.panels import HI, LO, MASSES, Density, nodes_between, within
from fewbits.densities.shapes import named_shape
from fewbits.densities.tabulate import tabulate
from fewbits.jit.lanes import WIDTH
from fewbits.quantizers.newton import lloyd_max_from
from fewbits.quantizers.silent_cells import compiled_silent_cells

#: Skews from 0 to that of the exponential law; and the most cells for which skew matters.
_SKEWS, _FEW = 11, 16

#: How many times further out than the belief's edge an escape puts the error.
_LEAP = 2.0

#: The share of its rate that an event trigger keeps to while it is in debt.
STRICT_SHARE = 0.6


@cache
def _skewed(grade: int) -> Density:
    """The standard gamma law with this many steps of skew."""
    if grade in (0, _SKEWS - 1):
        return named_shape("exponential" if grade else "normal").fine
    power = 4 / (grade * SKEW_STEP) ** 2 - 1
    return tabulate(
        lambda x: power * np.log(np.maximum(x, 0)) - x, 0.0, math.inf, np.array([power])
    ).density


@lru_cache(maxsize=512)
def cells_of(count: int, send_rate: float, grade: int = 0) -> Cells:
    """The best cells for this many symbols, with the columns that the coder adds."""
    density, silent = _skewed(grade), -1
    if send_rate:
        silence = 1 - max(send_rate, MIN_SEND_RATE)
        found, silent, _ = compiled_silent_cells(density, count + 1, silence, 1)
    else:
        found, _ = lloyd_max_from(density, count, 1 / 3, 0.0)
    cells = np.pad(found, ((0, 0), (0, 3)))
    cells[:, SILENT_CELL], cells[:, SCORE] = silent, scores_of(found)
    for cell in cells if count <= _FEW else (cells[0], cells[-1]):
        part = within(density, cell[LOWER], cell[UPPER])
        offsets = nodes_between(part[:, LO], part[:, HI]) - cell[LEVEL]
        third = (offsets**3 * part[:, MASSES : MASSES + WIDTH]).sum() / cell[PROBABILITY]
        cell[LEAN] = np.cbrt(round(third, 12))
    return cells


def _question(count: int, triggered: bool) -> Cells:
    """The cells of the guard's question. The belief gives those beyond its edge no chance."""
    inner = cells_of(max(count + triggered - 2, 1), 0.0).copy()
    edge = max(EDGE, inner[-1, LEVEL] + 1)
    beyond, leap = np.zeros((2, inner.shape[1])), _LEAP * edge * np.array([-1, 1])
    beyond[:, UPPER], inner[-1, UPPER] = (-edge, math.inf), edge
    beyond[:, LEVEL], beyond[:, SCORE], inner[:, SCORE] = leap, ESCAPE_SCORE, 0.0
    cells = np.vstack([beyond[:1], inner, beyond[1:]])[int(count + triggered == 2) :]
    cells[:, SILENT_CELL] = len(cells) // 2 if triggered else -1
    return cells


def split(levels: int, parts: int) -> list[int]:
    """At most this many counts, as equal as can be, whose product is at most `levels`."""
    counts: list[int] = []
    for left in range(min(parts, levels.bit_length() - 1), 0, -1):
        counts.insert(0, int(levels ** (1 / left) + 1e-9))
        levels //= counts[0]
    return counts


def with_levels(rules: Rules, levels: int, parts: int | None = None) -> Rules:
    """The same rules, with cells for packets of this many symbols too."""
    if levels == 1 or levels in rules.menu[:, LEVELS]:
        return rules
    rate, largest = rules.send_rate, max(rules.menu[:, COUNT].max(initial=0), 4)
    parts = parts or min(max(round(math.log(levels, largest)), 1), len(rules.a))
    for count in split(levels, parts):
        grades = range(_SKEWS if count <= _FEW else 1)
        usual = [cells_of(count, rate, grade) for grade in grades]
        strict = [cells_of(count, STRICT_SHARE * rate, grade) for grade in grades] if rate else []
        for codebooks in (usual, [_question(count, rate > 0)], strict):
            cells = np.vstack([rules.cells[:0], *codebooks]).reshape(
                len(codebooks), *usual[0].shape
            )
            cells[:, [0, -1], VARIANCE] *= rules.caution
            row = [levels, len(rules.cells), len(usual[0]), len(codebooks)]
            menu = np.vstack([rules.menu, row])
            rules = rules._replace(menu=menu, cells=np.vstack([rules.cells, *cells]))
        rate = 0.0  # Only the first part can be silent.
    return rules
