"""Symbols as kernels see them."""

from fewbits.jit.marks import inlined

#: In place of a symbol: nothing is sent; or the symbol is to be found from the error.
NO_SYMBOL, FROM_ERROR = -1, -2


@inlined
def symbol_of(cell: int, silent: int) -> int:
    """Symbols count the cells from the left, passing over the silent one."""
    return NO_SYMBOL if cell == silent else cell - (0 <= silent < cell)


@inlined
def cell_for(symbol: int, silent: int) -> int:
    """The inverse of `symbol_of`."""
    return silent if symbol == NO_SYMBOL else symbol + (0 <= silent <= symbol)
