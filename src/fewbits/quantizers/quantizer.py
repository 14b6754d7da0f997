"""A designed quantizer."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fewbits.base.arrays import Floats
from fewbits.base.checks import points
from fewbits.base.errors import FewbitsError
from fewbits.base.results import Result
from fewbits.densities.cells import LEVEL, PROBABILITY, UPPER, VARIANCE, Cells
from fewbits.densities.laws import Law
from fewbits.densities.panels import outline
from fewbits.plots import quantizers as plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Thresholds that mirror each other this closely, in deviations, are made to do so exactly.
_MIRRORED = 1e-11


@dataclass(frozen=True, eq=False)
class Quantizer(Result):
    """A partition of the line into cells, each with the level that stands for it.

    Q(x) = levels[i] where thresholds[i - 1] ≤ x < thresholds[i]. Get one from `lloyd_max`.

    Examples:
        >>> from fewbits import lloyd_max
        >>> q = lloyd_max("normal", levels=2)
        >>> q.thresholds.tolist(), round(q.distortion, 4)  # 1 - 2/π
        ([0.0], 0.3634)
    """

    thresholds: Floats
    """The inner edges, ascending. A point on an edge belongs to the cell above."""
    levels: Floats
    """The point that stands for each cell: its centroid, for the squared error."""
    probabilities: Floats
    """The probability of each cell."""
    distortion: float
    """The mean of the squared error, or of the power of it that was asked for."""
    _law: Law = field(repr=False)

    def digitize(self, x: ArrayLike) -> Any:
        """The index of the cell that holds `x`, from 0 on the left.

        Returns:
            An int for a number, and an array for an array.

        Raises:
            FewbitsError: If `x` is not real, or holds a NaN.

        Examples:
            >>> from fewbits import lloyd_max
            >>> lloyd_max("normal", levels=4).digitize([-2, 0, 0.5]).tolist()
            [0, 2, 2]
        """
        cells = np.searchsorted(self.thresholds, points("x", x), side="right")
        return cells if np.ndim(cells) else int(cells)

    def quantize(self, x: ArrayLike) -> Any:
        """The level that stands for `x`: ``levels[digitize(x)]``.

        Returns:
            A float for a number, and an array for an array.

        Raises:
            FewbitsError: If `x` is not real, or holds a NaN.

        Examples:
            >>> from fewbits import lloyd_max
            >>> round(lloyd_max("normal", levels=2).quantize(0.3), 4)  # √(2/π)
            0.7979
        """
        levels = self.levels[self.digitize(x)]
        return levels if np.ndim(levels) else float(levels)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the density, shaded by cell, with the levels.

        Returns:
            The axes drawn on: `ax`, or else those of a new figure.
        """
        z, heights = outline(self._law.shape.fine)
        curve = self._law.mean + self._law.std * z, heights / self._law.std
        silent = getattr(self, "silent_cell", -1)
        return plots.cells(ax, *curve, self.thresholds, self.levels, silent)


def distortion_of(cells: Cells) -> float:
    """The mean error of measured cells."""
    return float(cells[:, PROBABILITY] @ cells[:, VARIANCE])


def is_mirrored(cells: Cells) -> bool:
    """Whether cells are symmetric about zero, but for rounding."""
    return np.allclose(cells[:, LEVEL], -cells[::-1, LEVEL], rtol=0, atol=_MIRRORED)


def quantizer_of(
    law: Law, cells: Cells, power: float = 2, mirrored: bool | None = None
) -> Quantizer:
    """The quantizer of a law, from the cells of its shape."""
    thresholds, levels = cells[:-1, UPPER], cells[:, LEVEL]
    if is_mirrored(cells) if mirrored is None else mirrored:
        thresholds, levels = (thresholds - thresholds[::-1]) / 2, (levels - levels[::-1]) / 2
    thresholds, levels = law.mean + law.std * thresholds, law.mean + law.std * levels
    if not (np.diff(levels) > 0).all():
        raise FewbitsError(
            f"{len(levels):,} levels of a law with mean {law.mean:g} and deviation {law.std:g} are "
            "too close for floating point. Shift the law to zero, or use fewer levels."
        )
    probabilities = cells[:, PROBABILITY] / cells[:, PROBABILITY].sum()
    return Quantizer(
        thresholds, levels, probabilities, in_units(distortion_of(cells), law, power), law
    )


def in_units(distortion: float, law: Law, power: float) -> float:
    """The distortion of a law, from that of its shape."""
    with np.errstate(all="ignore"):
        result = float(distortion * np.float64(law.std) ** power)
    if not 1e-305 < result < math.inf:
        raise FewbitsError(
            f"the error to the power {power:g} of a law with deviation {law.std:g} is beyond "
            "floating point. Use a lower power, or units that bring the error nearer to 1."
        )
    return result
