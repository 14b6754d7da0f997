"""What both ends believe about the estimation error, and how a symbol changes it.

The error obeys e' = a e + w whatever the controller does, so the belief needs only a, the noise
and the symbols. The encoder, the controller, the simulator and the evaluator all call `cells_for`
and then `advanced`: together, one step of the paper's Algorithm 2.
"""

import math
from typing import NamedTuple

from fewbits.base.jit import helper
from fewbits.coders import guard
from fewbits.coders.guard import Alert
from fewbits.densities.cells import LEVEL, LOWER, UPPER, VARIANCE, Cells
from fewbits.densities.convolve import convolved
from fewbits.densities.noise import Noise
from fewbits.densities.panels import Density, mapped, within
from fewbits.model.loop import Loop
from fewbits.quantizers.newton import lloyd_max_cells

#: A term with this small a share of the deviation changes the variance by less than 1e-14.
_UNSEEN = 1e-7

#: The scale stays where it can be multiplied by any allowed a. Its square under- or overflows.
_SMALLEST, LARGEST = 1e-250, 1e250


class Rules(NamedTuple):
    """What the two ends agree on before they start."""

    a: float
    noise: Noise
    noise_std: float
    unimodal: bool
    guarded: bool


class Belief(NamedTuple):
    """The law of the error before a step's symbol: `scale` times a standard `shape`."""

    shape: Density
    scale: float
    alert: Alert


def rules_of(loop: Loop, guarded: bool) -> Rules:
    """The rules of a loop."""
    plant = loop.plant
    noise = (plant.noise or plant._first).shape
    unimodal = noise.log_concave and plant._first.shape.log_concave
    return Rules(plant.a, noise.noise, plant._spread, unimodal, guarded)


def first_belief(loop: Loop) -> Belief:
    """The belief at step 1."""
    law = loop.plant._first
    # With no noise to renew it, the first law's far tails are all there is to zoom into.
    return Belief(law.shape.coarse if loop.plant.noise else law.shape.fine, law.std, guard.CALM)


@helper
def cells_for(belief: Belief, levels: int) -> tuple[Cells, bool]:
    """This step's cells, in units of the belief's scale, and whether their design converged."""
    asking = levels > 1 and guard.is_asking(belief.alert)
    shape = guard.up_to_edge(belief.shape, belief.alert) if asking else belief.shape
    cells, converged = lloyd_max_cells(shape, levels - asking)
    return (guard.with_escape(cells, belief.alert) if asking else cells), converged


@helper
def advanced(rules: Rules, belief: Belief, cells: Cells, cell: int) -> Belief:
    """The belief at the next step, once both ends know which cell held the error."""
    lower, upper = cells[cell, LOWER], cells[cell, UPPER]
    escaped = guard.is_escape(cells, cell)
    posterior = guard.flat(lower, upper) if escaped else within(belief.shape, lower, upper)
    stretch = rules.a * belief.scale
    spread = abs(stretch) * math.sqrt(cells[cell, VARIANCE])
    scale = math.hypot(spread, rules.noise_std)

    if spread <= _UNSEEN * rules.noise_std:
        shape = rules.noise.density
    elif rules.noise_std <= _UNSEEN * spread:
        shape = mapped(posterior, cells[cell, LEVEL], stretch / spread)
    else:
        error = mapped(posterior, cells[cell, LEVEL], stretch / rules.noise_std)
        deviation = scale / rules.noise_std
        total = convolved(error, rules.noise, deviation, rules.unimodal)
        shape = mapped(total, 0.0, 1 / deviation)

    alert = guard.updated(belief.alert, cells, cell, rules.a) if rules.guarded else belief.alert
    return Belief(shape, min(max(scale, _SMALLEST), LARGEST), alert)
