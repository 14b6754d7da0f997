"""A designed quantizer."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fewbits.base.checks import shown
from fewbits.base.errors import FewbitsError
from fewbits.base.jit import Floats
from fewbits.base.results import Result
from fewbits.densities.cells import LEVEL, PROBABILITY, UPPER, VARIANCE, Cells
from fewbits.densities.laws import Law

#: Thresholds that mirror each other this closely, in deviations, are made to do so exactly.
_MIRRORED = 1e-11


@dataclass(frozen=True, eq=False)
class Quantizer(Result):
    """A partition of the line into cells, each with the level that stands for it."""

    thresholds: Floats
    """The inner edges, ascending. A point on an edge belongs to the cell above."""
    levels: Floats
    """The centroid of each cell."""
    probabilities: Floats
    """The probability of each cell."""
    distortion: float
    """The mean squared error."""
    _law: Law = field(repr=False)

    def digitize(self, x: ArrayLike) -> Any:
        """The index of the cell that holds `x`: an int for a number, an array for an array."""
        points = np.asarray(x)
        if points.dtype.kind not in "iuf" or np.isnan(points).any():
            raise FewbitsError(f"x = {shown(x)} has no cell. Give real numbers, and no NaN.")
        cells = np.searchsorted(self.thresholds, points, side="right")
        return cells if points.ndim else int(cells)

    def quantize(self, x: ArrayLike) -> Any:
        """The level that stands for `x`: a float for a number, an array for an array."""
        levels = self.levels[self.digitize(x)]
        return levels if np.ndim(levels) else float(levels)


def distortion_of(cells: Cells) -> float:
    """The mean squared error of measured cells."""
    return float(cells[:, PROBABILITY] @ cells[:, VARIANCE])


def quantizer_of(law: Law, cells: Cells) -> Quantizer:
    """The quantizer of a law, from the cells of its shape."""
    thresholds, levels = cells[:-1, UPPER], cells[:, LEVEL]
    if np.allclose(levels, -levels[::-1], rtol=0, atol=_MIRRORED):
        thresholds, levels = (thresholds - thresholds[::-1]) / 2, (levels - levels[::-1]) / 2
    thresholds, levels = law.mean + law.std * thresholds, law.mean + law.std * levels
    if not (np.diff(levels) > 0).all():
        raise FewbitsError(
            f"{len(levels):,} levels of a law with mean {law.mean:g} and deviation {law.std:g} are "
            "too close for floating point. Shift the law to zero, or use fewer levels."
        )
    probabilities = cells[:, PROBABILITY] / cells[:, PROBABILITY].sum()
    return Quantizer(thresholds, levels, probabilities, law.std**2 * distortion_of(cells), law)
