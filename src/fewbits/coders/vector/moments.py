"""Small matrix operations on the moments of a vector error."""

import math

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.jit.marks import helper, leaf

#: Variances stay above this, so that their inverse roots are finite.
LEAST_VARIANCE = 1e-280

#: A later choice must be better by this share, so that rounding does not break ties.
TIE = 1e-6

#: The share for a choice among many that cost almost alike. It is far above the rounding of single
#: precision, so that an end in floats and one in doubles seldom choose differently.
WIDE_TIE = 1e-3

#: From this many states on, BLAS is quicker than plain loops.
_LARGE = 10


@leaf
def dot(x: Floats, y: Floats) -> float:
    """x · y."""
    total = 0.0
    for index in range(len(x)):
        total += x[index] * y[index]
    return total


@helper
def product(left: Floats, right: Floats) -> Floats:
    """left × right transposed."""
    if len(right) >= _LARGE:
        return left @ right.T
    result = np.empty((len(left), len(right)))
    for row in range(len(left)):
        for column in range(len(right)):
            total = 0.0
            for index in range(len(right)):
                total += left[row, index] * right[column, index]
            result[row, column] = total
    return result


@helper
def spread_along(cov: Floats, direction: Floats) -> tuple[float, Floats]:
    """The deviation along a direction, and the mean error at one such deviation."""
    spread = np.empty(len(cov))
    for row in range(len(cov)):
        spread[row] = dot(cov[row], direction)
    variance = dot(spread, direction)
    deviation = math.sqrt(max(variance, LEAST_VARIANCE))
    for row in range(len(cov)):
        spread[row] *= (variance > LEAST_VARIANCE) / deviation
    return deviation, spread


@leaf
def add_outer(cov: Floats, factor: float, x: Floats) -> None:
    """Add factor × x x' in place."""
    for row in range(len(cov)):
        for column in range(len(cov)):
            cov[row, column] += factor * (x[row] * x[column])


@helper
def carried(a: Floats, cov: Floats) -> Floats:
    """a cov a'."""
    later = product(product(a, cov), a)
    for row in range(len(later)):
        for column in range(row):
            later[column, row] = later[row, column]
        # This much is lost to rounding, and without it the matrix could turn indefinite.
        later[row, row] = max(later[row, row] * (1 + 1e-13), 1e20 * LEAST_VARIANCE)
    return later
