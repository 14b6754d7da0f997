"""The best of several starts, for laws that may have several optima."""

from collections.abc import Callable
from typing import TypeVar

from fewbits.base.errors import ConvergenceError, warn
from fewbits.densities.shapes import Shape

Found = TypeVar("Found")

#: An exponent and a shift, as `high_rate_cells` takes them.
Start = tuple[float, float]

#: A symmetric start can end on a saddle.
_OTHER_STARTS = ((1 / 3, 0.3), (1 / 3, -0.3), (1.0, 0.0), (0.6, 0.45), (0.6, -0.45))

#: With more levels than this, local optima differ too little to be worth a search.
_FEW_LEVELS = 256


def best_start(
    solve: Callable[[Start], tuple[Found, float] | None], shape: Shape, levels: int, power: float
) -> Found:
    """The design of least distortion. `solve` gives one with its distortion, or None."""
    found = [solve((1 / (1 + power), 0.0))]
    if not found[0] or (not shape.log_concave and levels <= _FEW_LEVELS):
        found += map(solve, _OTHER_STARTS)
    optima = [optimum for optimum in found if optimum]
    if not optima:
        cure = "Use fewer levels" if power == 2 else "Use fewer levels or a lower power"
        raise ConvergenceError(
            f"the design of {levels:,} levels did not converge for this law. {cure}, or truncate "
            "its tails."
        )
    warn_if_local(shape)
    least = min(distortion for _, distortion in optima)
    # The first of equal optima, so that rounding does not choose between mirror images.
    return next(design for design, distortion in optima if distortion <= least * (1 + 1e-11))


def warn_if_local(shape: Shape) -> None:
    """Say so if this law's optimum is not known to be the global one."""
    if not shape.log_concave:
        warn("this law is not log-concave, so the optimum found may be only a local one.")
