"""What both ends believe about the estimation error, and how a symbol changes it.

The error obeys e' = a e + w whatever the controller does, so the belief needs only a, the noise
and the symbols. The encoder, the controller, the simulator and the evaluator all call `prior_of`,
`cells_for` and `advanced`: together, one step of the paper's Algorithm 2, or with
an event trigger of its Algorithm 4.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from fewbits.base.arrays import Floats
from fewbits.coders.exact import guard, lookahead, planned
from fewbits.coders.exact.guard import Alert
from fewbits.coders.schemes import stored_as
from fewbits.densities.cells import LEVEL, LOWER, UPPER, VARIANCE, Cells
from fewbits.densities.convolve import convolved
from fewbits.densities.noise import Noise
from fewbits.densities.panels import Density
from fewbits.jit.marks import fused
from fewbits.jit.parts import Parts
from fewbits.model.loop import Loop
from fewbits.model.options import Foresight
from fewbits.model.regulator import OFF, ROOT
from fewbits.quantizers.newton import lloyd_max_cells
from fewbits.quantizers.silent_cells import silent_cells

#: A term with this small a share of the deviation changes the variance by less than 1e-14.
_UNSEEN = 1e-7

#: The scale stays where it can be multiplied by any allowed a. Its square under- or overflows.
_SMALLEST, LARGEST = 1e-250, 1e250


@stored_as("rules")
class Rules(NamedTuple):
    """What the two ends agree on before they start."""

    a: float
    noise: Noise
    noise_std: float
    """Its deviation in the long run."""
    unimodal: bool
    guarded: bool
    triggered: bool
    silence: float
    """The least probability of the silent cell, if `triggered`."""
    foresight: Foresight
    plan: Floats
    """The nodes of the optimal regulator."""

    @property
    def features(self) -> tuple[bool, bool, bool, bool]:
        """Whether there is a guard, a trigger, foresight and a plan: all that `parts_for` asks."""
        return self.guarded, self.triggered, any(self.foresight), len(self.plan) > ROOT + 1


@stored_as("belief")
class Belief(NamedTuple):
    """The law of the error before a step's symbol, whose deviation is `scale`."""

    shape: Density
    """The law divided by `scale`; or what is left without the `pending` noise, in units of it."""
    pending: float
    """The deviation of noise that is still to be added, or 0. A step often needs half the sum."""
    scale: float
    alert: Alert
    node: int
    """Where in the plan the symbols have led."""


def rules_of(loop: Loop, guarded: bool) -> Rules:
    """The rules of a loop."""
    plant = loop.plant
    noise = (plant.noise or plant.first).shape
    unimodal = noise.log_concave and plant.first.shape.log_concave
    rate = loop.link.send_rate
    trigger = rate is not None, 1.0 - (rate or 1.0)
    return Rules(
        plant.a,
        noise.noise,
        math.sqrt(loop.filter.innovation[-1]),
        unimodal,
        guarded,
        *trigger,
        loop.foresight,
        loop.plan.nodes,
    )


def first_belief(loop: Loop) -> Belief:
    """The belief at step 1."""
    law = loop.plant.first
    # With no noise to renew it, the first law's far tails are all there is to zoom into.
    shape = law.shape.coarse if loop.driven else law.shape.fine
    # Adaptation needs the side of the last symbol, so a guard that is off only never asks.
    alert = guard.CALM if loop.coder.guard else guard.CALM._replace(limit=0.0)
    return Belief(shape, 0.0, math.sqrt(loop.filter.innovation[0]), alert, ROOT)


def parts_for(rules: Rules, *_: object) -> Parts:
    """What a step can reach under these rules. Nothing else is compiled."""
    guarded, triggered, looks_ahead, has_plan = rules.features
    needed: list[Callable[..., Any]] = [silent_cells] if triggered else []
    needed += convolved, guard.posterior, lloyd_max_cells
    if guarded:
        needed += guard.up_to_edge, guard.with_escape
    if looks_ahead:
        needed.append(lookahead.silence_for if triggered else lookahead.look_ahead)
    if has_plan:
        needed.append(planned.cells_at)
    return needed


@fused
def prior_of(rules: Rules, belief: Belief, side: float) -> Density:
    """The law of the error divided by the belief's scale. For `side`, see `convolved`."""
    if not belief.pending:
        return belief.shape
    deviation = belief.scale / belief.pending
    return convolved(belief.shape, rules.noise, deviation, rules.unimodal, side)


@fused
def cells_for(rules: Rules, belief: Belief, prior: Density, levels: int) -> tuple[Cells, int, bool]:
    """This step's cells in units of the scale, the silent one or -1, and if they converged."""
    alert, silent = belief.alert, 0 if levels == 1 else -1
    asking = levels > 1 and guard.is_asking(alert)
    shape = guard.up_to_edge(prior, alert) if asking else prior
    reach, steepness, price = rules.foresight
    width = belief.scale / rules.noise_std
    if rules.triggered and levels > 1:
        silence = rules.silence
        if steepness:
            silence = lookahead.silence_for(prior, width, 1 - silence, steepness, price)
        silence *= not alert.recovering
        cells, silent, converged = silent_cells(shape, levels + 1 - asking, silence, 1)
        silent += asking and alert.side < 0
    elif planned.has_cells(rules.plan, belief.node, levels) and not asking:
        cells, converged = planned.cells_at(rules.plan, belief.node, prior), True
    else:
        cells, converged = lloyd_max_cells(shape, levels - asking)
        if reach and levels > 1 and not asking:
            cells = lookahead.look_ahead(prior, cells, reach, width)
    return (guard.with_escape(cells, alert) if asking else cells), silent, converged


@fused
def advanced(
    rules: Rules, belief: Belief, prior: Density, cells: Cells, cell: int, innovation: float
) -> Belief:
    """The belief at the next step, once both ends know which cell held the error.

    `innovation` is the variance of the noise that comes before that step.
    """
    lower, upper = cells[cell, LOWER], cells[cell, UPPER]
    escaped = guard.is_escape(cells, cell)
    stretch = rules.a * belief.scale
    spread = abs(stretch) * math.sqrt(cells[cell, VARIANCE])
    noise_std = math.sqrt(innovation)
    scale = math.hypot(spread, noise_std)

    pending = spread > _UNSEEN * noise_std > _UNSEEN**2 * spread
    if spread <= _UNSEEN * noise_std:
        shape = rules.noise.density
    else:
        unit = noise_std if pending else spread
        shape = guard.posterior(prior, lower, upper, escaped, cells[cell, LEVEL], stretch / unit)

    alert, node = belief.alert, belief.node
    if len(cells) > 1:
        on_plan = planned.has_cells(rules.plan, node, len(cells)) and not guard.is_asking(alert)
        node = planned.child(rules.plan, node, cell) if on_plan else OFF
    if rules.guarded:
        alert = guard.updated(alert, cells, cell, rules.a, scale / belief.scale)
    scale = min(max(scale, _SMALLEST), LARGEST)
    return Belief(shape, noise_std * pending, scale, alert, -node if rules.a < 0 else node)
