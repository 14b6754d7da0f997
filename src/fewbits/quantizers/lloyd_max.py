"""The quantizer of least mean squared error."""

from fewbits.base.checks import whole
from fewbits.base.errors import ConvergenceError, warn
from fewbits.base.limits import MAX_LEVELS
from fewbits.densities.laws import LawLike, as_law
from fewbits.quantizers.newton import lloyd_max_from
from fewbits.quantizers.quantizer import Quantizer, distortion_of, quantizer_of

#: Other starts, as (exponent, shift), for laws that may have several optima. A symmetric start
#: can end on a saddle.
_OTHER_STARTS = ((1 / 3, 0.3), (1 / 3, -0.3), (1.0, 0.0), (0.6, 0.45), (0.6, -0.45))

#: With more levels than this, local optima differ too little to be worth a search.
_FEW_LEVELS = 256


def lloyd_max(
    law: LawLike, levels: int, *, support: tuple[float, float] | None = None, log: bool = False
) -> Quantizer:
    """Design the quantizer that minimises E (X - Q(X))².

    Args:
        law: A continuous `scipy.stats` law of either kind; a name such as ``"laplace"``; a table
            such as ``{"law": "gamma", "shape": [3], "std": 2}``; or a density function, which
            need not be normalised.
        levels: The number of cells, from 1 to 65,536.
        support: For a function, the interval on which it holds. The default is the whole line.
        log: For a function, whether it gives the logarithm of the density.

    The optimum is the global one if the law is log-concave. Otherwise the best of several starts
    is returned, with a warning.

    >>> lloyd_max("normal", levels=4).levels.round(5).tolist()
    [-1.51042, -0.45278, 0.45278, 1.51042]
    """
    levels = whole("levels", levels, 1, MAX_LEVELS)
    source = as_law("law", law, support, log)
    shape = source.shape
    found = [lloyd_max_from(shape.fine, levels, 1 / 3, 0.0)]
    if not shape.log_concave and (levels <= _FEW_LEVELS or not found[0][1]):
        found += [lloyd_max_from(shape.fine, levels, *start) for start in _OTHER_STARTS]
    optima = [cells for cells, converged in found if converged]
    if not optima:
        raise ConvergenceError(
            f"the Lloyd-Max design of {levels:,} levels did not converge for this law. "
            "Use fewer levels, or truncate its tails."
        )
    if not shape.log_concave:
        warn("this law is not log-concave, so the optimum found may be only a local one.")
    least = min(map(distortion_of, optima))
    # The first of equal optima, so that rounding does not choose between mirror images.
    return quantizer_of(source, next(c for c in optima if distortion_of(c) <= least * (1 + 1e-11)))
