"""Bennett's law: where the levels of a fine quantizer lie, and what distortion they leave."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fewbits.base.arrays import Floats
from fewbits.base.checks import points, real
from fewbits.base.errors import ConvergenceError
from fewbits.base.limits import MAX_POWER
from fewbits.base.results import Result
from fewbits.densities.laws import Law, LawLike, as_law
from fewbits.densities.panels import HI, KINK_HI, KINK_LO, LO, SMOOTH, density_at, outline
from fewbits.densities.shapes import NAMED, Shape
from fewbits.plots import quantizers as plots
from fewbits.quantizers.quantizer import in_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The share of the integral that the last panel of an endless tail may hold.
_CUT_SHORT = 1e-9
#: The share that its estimated error may be. The estimate is of the round before the last.
_ROUGH = 1e-6


@dataclass(frozen=True, eq=False)
class HighRate(Result):
    """The limit of a law's best quantizers as their levels grow many. See `high_rate`.

    Examples:
        >>> round(high_rate("laplace").coefficient, 6)
        4.5
    """

    power: float
    """The power k of the error."""
    coefficient: float
    """The limit of distortion × levels^k."""
    _law: Law = field(repr=False)
    _root: Callable[[Floats], Floats] = field(repr=False)
    _integral: float = field(repr=False)

    def point_density(self, x: ArrayLike) -> Any:
        """The share of the levels per unit of length at `x`: f(x)^(1/(k+1)) over its integral.

        Returns:
            A number for a number, and an array for an array.

        Raises:
            FewbitsError: If `x` is not real, or holds a NaN.

        Examples:
            >>> print(high_rate("normal").point_density(0).round(4))  # 1 / √(6π)
            0.2303
        """
        z = (points("x", x) - self._law.mean) / self._law.std
        return (self._root(z) / (self._integral * self._law.std))[()]

    def distortion(self, levels: float) -> float:
        """The distortion that the law predicts for this many levels.

        Returns:
            coefficient / levels^k, which is exact only in the limit.

        Raises:
            FewbitsError: If `levels` is below 1.

        Examples:
            >>> round(high_rate("normal").distortion(16), 4)  # Lloyd-Max leaves 0.0095.
            0.0106
        """
        return self.coefficient * float(real("levels", levels, 1) ** -self.power)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the point density beside the law's own.

        Returns:
            The axes drawn on: `ax`, or else those of a new figure.
        """
        z = 1.5 * outline(self._law.shape.fine)[0]
        x, heights = self._law.mean + self._law.std * z, density_at(self._law.shape.fine, z)
        return plots.point_density(ax, x, heights / self._law.std, self.point_density(x))


def high_rate(
    law: LawLike, *, power: float = 2, support: tuple[float, float] | None = None, log: bool = False
) -> HighRate:
    """Bennett's law for the error to a power k, with the arguments of `lloyd_max`.

    The point density is f^(1/(k+1)) over its integral I, and N levels leave a distortion of
    I^(k+1) / ((k + 1) (2N)^k).

    Returns:
        The point density, and the distortion that it predicts.

    Raises:
        FewbitsError: As for `lloyd_max`.
        ConvergenceError: If I rests on too remote a tail, or on too rough an edge of the density.

    Examples:
        >>> round(high_rate("normal").coefficient, 6)  # π √3 / 2
        2.720699
    """
    power = real("power", power, 1, MAX_POWER)
    source = as_law("law", law, support, log)
    root = partial(_root, source.shape, power)
    integral = _integral(root, source.shape, power)
    coefficient = integral * (integral / 2) ** power / (1 + power)
    return HighRate(power, in_units(coefficient, source, power), source, root, integral)


def _root(shape: Shape, power: float, z: Floats) -> Floats:
    """f^(1/(k+1)). A named law's formula reaches further into its tails than any table."""
    if not shape.named:
        return np.asarray(density_at(shape.deep, z) ** (1 / (1 + power)))
    logpdf, zero = NAMED[shape.name].logpdf, np.zeros(())
    return np.asarray(
        np.exp((logpdf(z) - logpdf(zero) + np.log(density_at(shape.fine, zero))) / (1 + power))
    )


def _integral(root: Callable[[Floats], Floats], shape: Shape, power: float) -> float:
    from scipy.integrate import tanhsinh  # noqa: PLC0415 - slow to import

    density = shape.fine if shape.named else shape.deep
    edges = np.append(density[:, LO], density[-1, HI])
    endless = np.array([density[0, KINK_LO], density[-1, KINK_HI]]) == SMOOTH
    if shape.named:
        further = [
            edges[end] * 2.0 ** np.arange(8 * on) for end, on in zip((0, -1), endless, strict=True)
        ]
        edges = np.unique(np.concatenate([edges, *further]))
    # The root has an infinite slope where the density falls to zero, which this rule can bear.
    found = tanhsinh(root, edges[:-1], edges[1:], maxlevel=5)
    integral = float(np.nansum(found.integral))
    # Its status counts a panel of zeros as failed, so its estimates of the error decide.
    if not np.nansum(found.error) <= _ROUGH * integral:
        raise ConvergenceError(
            f"the high-rate law for the power {power:g} did not converge: the density is too "
            "rough where it falls to zero. Use a lower power, or a smoother law."
        )
    if (found.integral[[0, -1]][endless] > _CUT_SHORT * integral).any():
        raise ConvergenceError(
            f"the high-rate law for the power {power:g} rests on a part of this law's tail that "
            "is too far out to follow. Use a lower power, or truncate the law."
        )
    return integral
