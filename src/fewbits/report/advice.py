"""Whether a link holds a plant, and what would do better."""

import math
from functools import lru_cache

import numpy as np

from fewbits.analysis.bounds.data_rate import can_hold, tightest, verdict_in_theory
from fewbits.analysis.bounds.ideal import ideal_cost
from fewbits.analysis.bounds.packets import has_packet_bound
from fewbits.analysis.bounds.remedies import remedies
from fewbits.analysis.evaluation import Evaluation
from fewbits.analysis.margins import SLIGHT, fragility, is_unstable
from fewbits.analysis.monte_carlo.trials import trial_cost
from fewbits.analysis.tree.tuning import gain_in_sight
from fewbits.base.errors import collected_warnings
from fewbits.base.limits import MIN_TOLERANCE
from fewbits.designs.blueprint import Blueprint
from fewbits.model.loop import Loop, facing
from fewbits.report.causes import cause, is_rationed, time_outs_of
from fewbits.report.words import counted
from fewbits.studies.plain import alternatives, plain

#: The least gain for which another policy is suggested.
_WORTH = 0.02

#: A cost this near to its bound is said to be so.
_NEAR = 0.25

#: A trigger that sends this share of its rate has spent it.
_SPENT = 0.9

#: The relative error above which the answer gives two digits.
_ROUGH = 0.01


def answer(design: Blueprint, result: Evaluation) -> str:
    """Whether the link holds the plant and at what cost, in a sentence."""
    if result.verdict == "stable":
        if result.average_cost == math.inf:
            return "In theory only: this link holds this plant, but at a cost that overflows."
        return f"Yes: this link holds this plant, at a cost of {_figure(result)} a step."
    if result.verdict == "unsettled":
        if verdict_in_theory(design.loop) == "unsettled":
            return (
                f'Not with policy = "{design.loop.coder.policy}": it loses this plant in the '
                "long run, though the link has enough bits in theory."
            )
        if design.loop.assumed:
            return "Not shown: on this plant, the cost of this design did not settle."
        if ahead := _with_lookahead(design):
            return (
                'Yes, with policy = "lookahead": this link holds this plant, at a cost of '
                f"{_figure(ahead)} a step."
            )
        return (
            "Not shown: the link has enough bits in theory, but the long-run cost did not settle."
        )
    if not np.any(design.plant.b):
        return "No: with b = 0 the input cannot move the plant."
    if most := design.link.counted_bytes:
        return f"No: no coder with frames of up to {most} bytes can hold this plant on this link."
    return "No: no coder can hold this plant on this link."


def advice(design: Blueprint, result: Evaluation) -> list[str]:
    """Why the link does not hold the plant, and what would."""
    plant = design.plant
    if result.verdict == "stable":
        if plant.limited and plant.growth[0] > 1:
            return [
                "The plant is unstable and the action is limited, so a large enough shock is fatal."
            ]
        if (long := time_outs_of(design)) and long.negligible and long.share > MIN_TOLERANCE:
            return [
                f"An outage that outlasts the time-out of {long.steps:,} steps may lose the plant. "
                f"About one in {1 / max(long.chance, 1e-300):.0e} does, and the cost counts it as "
                "if it were ridden out."
            ]
        return []
    if not np.any(plant.b):
        return ["Give a nonzero b."]
    if result.verdict == "unsettled" and _with_lookahead(design):
        return ["The figures below are those of the greedy policy, whose cost did not settle."]
    if result.verdict == "unsettled":
        return [_rates(design)] * (tightest(plant, design.link)[0] > 0) + [cause(design)]
    return shortage(design)


def _rates(design: Blueprint) -> str:
    """The bits that the plant needs, and those that the link carries."""
    plant, link = design.plant, design.link
    need, worth, modes = tightest(plant, link)
    faults = ["losses"] * bool(link.losses.share) + ["flips"] * bool(link.keys.flip)
    lossy = f" after {' and '.join(faults)}" if faults else ""
    who = (
        f"With a = {plant.a:g} it needs"
        if plant.scalar
        else f"Its {counted(modes, 'fastest mode')} need{'s' * (modes == 1)}"
    )
    return (
        f"{who} more than {counted(max(need, 0.0), 'bit')} a step, and the link carries "
        f"{worth:.3g}{lossy}."
    )


def shortage(design: Blueprint) -> list[str]:
    """How far a link is under the data-rate limit, and what would lift it over."""
    facts, found, cures = _rates(design), remedies(design.plant, design.link), []
    link = design.link
    if found.levels:
        cures.append(f"bits = {math.ceil(math.log2(found.levels))} or levels = {found.levels}")
    if found.loss:
        cures.append(f"a loss below {_rounded_down(found.loss)}")
    if found.burst:
        cures.append(f"a burst below {_rounded_down(found.burst)}")
    if found.flip:
        cures.append(f"a flip below {_rounded_down(found.flip)}")
    if found.send_rate:
        budget = "the budget for " * (link.budget is not None)
        cures.append(f"{budget}a send_rate above {found.send_rate * 1.005:.3g}")
    if 1 < found.speedup < math.inf and not is_rationed(design):
        cures.append(f"sampling more than {found.speedup * 1.005:.3g} times as fast")
    if not cures:
        return [
            facts,
            f"It would take more bits and fewer {'flips' if link.keys.flip else 'losses'}.",
        ]
    return [facts, f"It would take {'; or '.join(cures)}. Leave a margin: costs soar at the limit."]


def lost_plants(design: Blueprint, result: Evaluation) -> list[str]:
    """A sentence on each plant of `also` that the design is not shown to hold."""
    loop = design.loop
    return [
        f"the design is not shown to hold plant {index} of [[also]]. "
        + (
            "Add bits."
            if not (can_hold(plant, loop.link) and is_unstable(facing(loop, plant)))
            else "It would lose that plant on an unlimited link too: list plants that differ less."
        )
        for index, (plant, other) in enumerate(zip(loop.also, result.also, strict=False), start=1)
        if other.verdict != "stable"
    ]


def cautions(design: Blueprint, result: Evaluation) -> list[str]:
    """The plants near the stated one, or given beside it, that the design loses."""
    loop, lines = design.loop, [f"Warning: {line}" for line in lost_plants(design, result)]
    if result.verdict != "stable" or loop.cost.horizon or not loop.driven:
        return lines
    if found := fragility(loop, lambda: design.start, result.average_cost):
        key, factor = found
        lines.append(
            f"Warning: a true {key} that is {SLIGHT:.0%} {'larger' if factor > 1 else 'smaller'} "
            f"would lose the plant. {_weak_point(loop, key, factor)}"
        )
    return lines


def _weak_point(loop: Loop, key: str, factor: float) -> str:
    """What to make of a slight error that loses the plant."""
    if key == "a" and loop.plant.growth[0] < 1 < factor * loop.plant.growth[0]:
        return "That would make it unstable, so this is no concern if you know it to be stable."
    return "See --margins, and list likely plants under [[also]]."


def suggestion(design: Blueprint, result: Evaluation) -> list[str]:
    """What is left to gain, and another policy or cost if it would gain enough."""
    loop, lines = design.loop, proof(design, result)
    if result.lower_bound == math.inf or (loop.span is None and result.verdict != "stable"):
        return lines
    lines += against_plain(design) + _unspent(design, result)
    if loop.span != loop.cost.horizon and ideal_cost(loop) > (1 + _WORTH) * result.ideal_cost:
        lines.append(
            "The gain is the long run's. For the steps of the trace alone, "
            f"horizon = {loop.span} would cost less."
        )
    if loop.summable and result.average_cost > (1 + _WORTH) * result.lower_bound:
        gain, _ = gain_in_sight(loop)
        if gain > _WORTH:
            lines.append(f'policy = "lookahead" would cost about {100 * gain:.0f}% less.')
    return lines


def _unspent(design: Blueprint, result: Evaluation) -> list[str]:
    """That a schedule makes a trigger send on fewer of the steps than its rate says."""
    link = design.link
    rate, slots = link.keys.send_rate or 1.0, float((link.schedule > 1).mean())
    if (
        link.one_way
        or not 0 < slots < 1
        or rate == 1
        or result.send_rate > _SPENT * min(rate, slots)
    ):
        return []
    return [
        f"The coder applies send_rate to the steps that have bits, and so sends on "
        f"{100 * result.send_rate:.3g}% of all steps. The lower bound allows {100 * rate:.3g}% of "
        f"them; send_rate = {min(rate / slots, 1):.3g} would come nearer to that."
    ]


def missed_by_runs(design: Blueprint) -> list[str]:
    """A caution about plain runs, if outages give their cost an infinite variance."""
    losses, pole = design.link.losses, float(design.plant.growth[0])
    if not (losses.random and pole > 1):
        return []
    if losses.bits(np.where(design.link.carried > 1, 1e-100, 1.0)) > 2 * math.log2(pole):
        return []
    return [
        "Rare long outages drive this loop's mean cost, so plain runs tend to fall short of it, "
        "and even of the lower bound. `fewbits design` computes the mean."
    ]


def against_plain(design: Blueprint) -> list[str]:
    """How frames compare with the best plain way, on the same noise and the same share of steps."""
    names = [name for name in alternatives(design) if name != "delta"]
    if not design.link.framed or not names:
        return []
    rivals = [plain(design, name) for name in names]
    ours, *costs = (trial_cost(each.loop, each.start, 0, 0.5) for each in (design, *rivals))
    theirs, name = min(zip(costs, names, strict=True))
    way = "A plain 16-bit reading with prediction" + ", sent on a threshold," * (name != "reading")
    size = counted(2 * design.plant.sizes[2], "byte")
    if theirs > (1 + _WORTH) * ours:
        return [f"{way} takes {size}, and costs about {100 * (theirs / ours - 1):.3g}% more."]
    gain = f"costs {1 - theirs / ours:.0%} less" if theirs < (1 - _WORTH) * ours else "does as well"
    fits = 2 * design.plant.sizes[2] <= (design.link.keys.payload or 0)
    return [f"{way} {gain}. It takes {size}, which {'fit' if fits else 'do not fit'} this payload."]


def proof(design: Blueprint, result: Evaluation) -> list[str]:
    """How near the cost is to the best that exact packets could do, if it is near."""
    most, bound = result.average_cost + 2 * result.cost_error, result.lower_bound
    if not (
        result.verdict == "stable" and has_packet_bound(design.loop) and most < (1 + _NEAR) * bound
    ):
        return []
    return [
        f"That is proved within {max(math.ceil(1000 * (most / bound - 1)), 1) / 10:g}% of the best "
        "possible at this send rate. The proof assumes that the model is right, that the noise is "
        "normal and white, and that the cost is the long run's."
    ]


@lru_cache(maxsize=1)  # The answer, the advice and the report all ask.
def _with_lookahead(design: Blueprint) -> Evaluation | None:
    """The evaluation of lookahead in place of greedy, if it settles."""
    loop = design.loop
    gain, foresight = (
        (0.0, loop.foresight) if loop.span or not loop.matched else gain_in_sight(loop)
    )
    if gain <= _WORTH:
        return None
    other = design.under(policy="lookahead").foreseeing(foresight)
    with collected_warnings():
        result = Blueprint(other).evaluate()
    return result if result.verdict == "stable" else None


def _figure(result: Evaluation) -> str:
    cost = result.average_cost
    return f"about {float(f'{cost:.2g}'):g}" if result.cost_error > _ROUGH * cost else f"{cost:.4g}"


def _rounded_down(value: float) -> str:
    unit = 10.0 ** (math.floor(math.log10(value)) - 3)
    return f"{math.floor(value / unit * (1 + 1e-12)) * unit:.4g}"
