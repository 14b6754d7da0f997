"""Laws of zero mean and unit variance: the five named ones, and any other as a table."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.densities.cells import quantiles
from fewbits.densities.locate import GREAT_DEPTH, LogPdf
from fewbits.densities.noise import (
    EXPONENTIAL,
    LAPLACE,
    LOGISTIC,
    NORMAL,
    TABULATED,
    Noise,
    as_noise,
)
from fewbits.densities.panels import HI, LO, MASSES, RULE, WEIGHT, Density, density_at
from fewbits.densities.tabulate import Table, coarsened, tabulate
from fewbits.jit.lanes import WIDTH


class _Named(NamedTuple):
    formula: int
    logpdf: LogPdf
    support: tuple[float, float]
    draw: Callable[[np.random.Generator, int], Floats]


_ROOT3, _LOGISTIC_SCALE = math.sqrt(3), math.sqrt(3) / math.pi
_LINE = (-math.inf, math.inf)

NAMED = {
    "normal": _Named(NORMAL, lambda x: -x * x / 2, _LINE, lambda rng, n: rng.standard_normal(n)),
    "laplace": _Named(
        LAPLACE,
        lambda x: -math.sqrt(2) * np.abs(x),
        _LINE,
        lambda rng, n: rng.laplace(0, math.sqrt(0.5), n),
    ),
    "uniform": _Named(
        TABULATED,
        lambda x: np.where(np.abs(x) <= _ROOT3, 0.0, -np.inf),
        (-_ROOT3, _ROOT3),
        lambda rng, n: rng.uniform(-_ROOT3, _ROOT3, n),
    ),
    "logistic": _Named(
        LOGISTIC,
        lambda x: -2 * np.logaddexp(x / (2 * _LOGISTIC_SCALE), -x / (2 * _LOGISTIC_SCALE)),
        _LINE,
        lambda rng, n: rng.logistic(0, _LOGISTIC_SCALE, n),
    ),
    "exponential": _Named(
        EXPONENTIAL,
        lambda x: np.where(x >= -1, -x, -np.inf),
        (-1.0, math.inf),
        lambda rng, n: rng.exponential(size=n) - 1,
    ),
}


@dataclass(frozen=True, eq=False)
class Shape:
    """A law of zero mean and unit variance."""

    name: str
    fine: Density = field(repr=False)
    log_concave: bool = True
    named: bool = False
    source: tuple[LogPdf, float, float, Floats] | None = field(default=None, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        # The source may be a function that cannot be pickled.
        if self.named:
            return named_shape, (self.name,)
        return Shape, (self.name, self.fine, self.log_concave)

    @cached_property
    def deep(self) -> Density:
        """The law with its tails as far out as floating point can follow them."""
        return tabulate(*self.source, GREAT_DEPTH).density if self.source else self.fine

    @cached_property
    def coarse(self) -> Density:
        """The law on few panels, for use in a belief."""
        return coarsened(self.fine)

    @cached_property
    def noise(self) -> Noise:
        """The law as something to convolve with."""
        return as_noise(self.coarse, NAMED[self.name].formula if self.named else TABULATED)

    @cached_property
    def entropy_power(self) -> float:
        """The variance of the normal law that has the same entropy."""
        masses = self.fine[:, MASSES : MASSES + WIDTH]
        half = (self.fine[:, HI] - self.fine[:, LO])[:, None] / 2
        entropy = -(masses * (np.log(masses) - np.log(half * RULE[WEIGHT]))).sum()
        return min(math.exp(2 * entropy) / (2 * math.pi * math.e), 1.0)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Independent samples."""
        if self.named:
            return NAMED[self.name].draw(rng, count)
        return quantiles(self.fine, rng.random(count))


@cache
def named_shape(name: str) -> Shape:
    """One of the five named laws."""
    law = NAMED[name]
    table = tabulate(law.logpdf, *law.support, np.zeros(1))
    return Shape(name, table.density, named=True, source=table.source)


def shape_of(name: str, table: Table) -> Shape:
    """The shape of a table: a named law if it is one in disguise, as those run faster."""
    x = np.linspace(-8, 8, 257) + 1e-3
    heights = density_at(table.density, x)
    for known, law in NAMED.items():
        expected = np.exp(law.logpdf(x))
        if np.allclose(heights / heights.sum(), expected / expected.sum(), rtol=1e-11, atol=1e-16):
            return named_shape(known)
    return Shape(name, table.density, table.log_concave, source=table.source)
