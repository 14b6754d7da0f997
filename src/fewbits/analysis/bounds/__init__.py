"""What no coder can beat."""

from dataclasses import dataclass

from fewbits.base.arrays import Floats
from fewbits.base.results import Result


@dataclass(frozen=True, eq=False)
class Bounds(Result):
    """The cost of each step where the link's bits are an average, and packets vary in length."""

    lower: Floats
    """What no coder can beat, at a variable rate or a fixed one."""
    upper: Floats
    """What an entropy-coded dithered quantizer reaches. A fixed-rate coder can cost more."""
