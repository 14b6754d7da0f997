"""A look inside one step, for pictures and listings."""

from typing import NamedTuple

from fewbits.coders.exact.belief import Belief, Rules, advanced, cells_for, parts_for, prior_of
from fewbits.densities.cells import Cells
from fewbits.densities.panels import Density
from fewbits.jit.interrupts import interrupt_safe
from fewbits.jit.marks import kernel
from fewbits.jit.parts import calls


class View(NamedTuple):
    """A belief with its cells, in units of its scale."""

    prior: Density
    cells: Cells
    silent: int
    """The index of the silent cell, or -1."""


@calls(parts_for)
@kernel
def viewed(rules: Rules, belief: Belief, levels: int) -> View:
    """What both ends see before the symbol."""
    prior = prior_of(rules, belief, 0.0)
    cells, silent, _ = cells_for(rules, belief, prior, levels)
    return interrupt_safe(View(prior, cells, silent))


@calls(parts_for)
@kernel
def following(rules: Rules, belief: Belief, view: View, cell: int, innovation: float) -> Belief:
    """The next belief, if the error is in this cell."""
    return interrupt_safe(advanced(rules, belief, view.prior, view.cells, cell, innovation))
