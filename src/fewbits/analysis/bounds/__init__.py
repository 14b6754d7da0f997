"""What no coder can beat."""

from dataclasses import dataclass

from fewbits.base.arrays import Floats
from fewbits.base.results import Result


@dataclass(frozen=True, eq=False)
class Bounds(Result):
    """The cost of each step where the link's bits are an average, and packets vary in length.

    Get one from `Design.variable_rate_bounds`, which has the formulas.

    Examples:
        >>> import fewbits as fb
        >>> loop = fb.design(fb.Plant(1.2, noise="normal"), fb.Link(1))
        >>> bounds = loop.variable_rate_bounds(steps=2)
        >>> bounds.lower.round(3).tolist(), bounds.upper.round(3).tolist()
        ([1.0, 1.36], [1.0, 1.512])
    """

    lower: Floats
    """What no coder can beat, at a variable rate or a fixed one."""
    upper: Floats
    """What an entropy-coded dithered quantizer reaches. A fixed-rate coder can cost more."""
