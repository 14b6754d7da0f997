"""The table coder's arithmetic, which is the same on every machine."""

import math

from fewbits.jit.marks import inlined

#: The units in a deviation of the noise, and the largest value. Products then fit in 64 bits.
UNITS, LIMIT = 64, 2**46


def factor_of(value: float) -> tuple[int, int]:
    """A number as `product` takes it."""
    shift = min(14 - math.frexp(value)[1], 60)
    return round(value * 2.0 ** (16 + shift)), shift


@inlined
def saturated(x: int, lowest: int, highest: int) -> int:
    """The nearest value within limits."""
    return min(max(x, lowest), highest)


@inlined
def product(factor: tuple[int, int], x: int) -> int:
    """x times a mantissa of 31 bits over 2^(16 + shift), rounded and saturated."""
    mantissa, shift = factor
    wide = x * (mantissa >> 16) + ((x * (mantissa & 0xFFFF)) >> 16)
    return saturated((wide + (1 << shift >> 1)) >> shift, -LIMIT, LIMIT)
