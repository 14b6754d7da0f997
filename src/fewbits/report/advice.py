"""Whether a link holds a plant, and what would do better."""

import math

import numpy as np

from fewbits.analysis.data_rate import tightest
from fewbits.analysis.design import Design
from fewbits.analysis.evaluation import Evaluation
from fewbits.analysis.remedies import remedies
from fewbits.analysis.tuning import gain_in_sight
from fewbits.report.words import counted

#: The least gain for which another policy is suggested.
_WORTH = 0.02

#: The relative error above which the answer gives two digits.
_ROUGH = 0.01


def answer(design: Design, result: Evaluation) -> str:
    """Whether the link holds the plant and at what cost, in a sentence."""
    if result.verdict == "stable":
        cost = result.average_cost
        if cost == math.inf:
            return "In theory only: this link holds this plant, but at a cost that overflows."
        rough = result.cost_error > _ROUGH * cost
        figure = f"about {float(f'{cost:.2g}'):g}" if rough else f"{cost:.4g}"
        return f"Yes: this link holds this plant, at a cost of {figure} a step."
    if result.verdict == "unsettled":
        return (
            "Not shown: the link has enough bits in theory, but the long-run cost did not settle."
        )
    if not np.any(design.plant.b):
        return "No: with b = 0 the input cannot move the plant."
    return "No: no coder can hold this plant on this link."


def advice(design: Design, result: Evaluation) -> list[str]:
    """Why the link does not hold the plant, and what would."""
    plant, link = design.plant, design.link
    if result.verdict == "stable":
        if plant._limited and plant._growth[0] > 1:
            return [
                "The plant is unstable and the action is limited, so a large enough shock is fatal."
            ]
        return []
    if not np.any(plant.b):
        return ["Give a nonzero b."]
    need, worth, modes = tightest(plant, link)
    lossy = " after losses" if link.loss or link.trace is not None else ""
    who = (
        f"With a = {plant.a:g} it needs"
        if plant._scalar
        else f"Its {counted(modes, 'fastest mode')} need{'s' * (modes == 1)}"
    )
    facts = (
        f"{who} more than {counted(max(need, 0.0), 'bit')} a step, and the link carries "
        f"{worth:.3g}{lossy}."
    )
    if result.verdict == "unsettled":
        return [facts, _obstacle(design)]
    found, cures = remedies(plant, link), []
    if found.levels:
        cures.append(f"bits = {math.ceil(math.log2(found.levels))} or levels = {found.levels}")
    if found.loss:
        cures.append(f"a loss below {_rounded_down(found.loss)}")
    if found.send_rate:
        cures.append(f"a send_rate above {found.send_rate * 1.005:.3g}")
    if 1 < found.speedup < math.inf:
        cures.append(f"sampling more than {found.speedup * 1.005:.3g} times as fast")
    if not cures:
        return [facts, "It would take more bits and fewer losses."]
    return [facts, f"It would take {'; or '.join(cures)}. Leave a margin: costs soar at the limit."]


def suggestion(design: Design, result: Evaluation) -> list[str]:
    """Another policy, if it would gain enough."""
    if result.lower_bound == math.inf:
        return []
    gain = gain_in_sight(design._loop)
    if gain <= _WORTH:
        return []
    if result.verdict != "stable" and design._loop.span is None:
        return ['Try policy = "lookahead", which does better on this link.']
    return [f'policy = "lookahead" would cost about {100 * gain:.0f}% less.']


def _obstacle(design: Design) -> str:
    """The likeliest reason why a cost that could settle has not."""
    plant = design.plant
    if design._loop.coder.policy in ("uniform", "zoom"):
        return 'This baseline loses the plant. Use policy = "greedy".'
    if plant._limited:
        return "The limits on the action may be too tight for this noise. Widen them, or add bits."
    if plant._scalar and not (plant.noise or plant._first).shape.log_concave:
        return "Heavy tails make rare bursts drive the cost. Add bits, or truncate the law."
    if design.link.send_rate is not None:
        return "At this send rate, bursts outgrow the trigger. Raise link.send_rate."
    return "With so little to spare, rare bursts drive the cost. Add a bit, or sample faster."


def _rounded_down(value: float) -> str:
    unit = 10.0 ** (math.floor(math.log10(value)) - 3)
    return f"{math.floor(value / unit * (1 + 1e-12)) * unit:.4g}"
