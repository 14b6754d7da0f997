"""Designs and results in plain words."""

import math
from collections.abc import Sequence

import numpy as np

from fewbits.analysis.bounds import capacity
from fewbits.analysis.branches import Branches
from fewbits.analysis.design import Design
from fewbits.analysis.evaluation import Evaluation
from fewbits.analysis.remedies import remedies
from fewbits.analysis.simulation import Simulation
from fewbits.densities.laws import Law

#: A label, a value and a remark.
Row = tuple[str, str, str]

#: A relative error that seven digits do not show.
_UNSEEN = 1e-7


def counted(count: float, noun: str) -> str:
    """Such as "1 bit" or "1,600 steps"."""
    number = f"{count:,}" if isinstance(count, int) else f"{count:.3g}"
    return f"{number} {noun}{'' if number == '1' else 's'}"


def measured(value: float, error: float) -> str:
    """A value with the digits that its error supports."""
    if not math.isfinite(value):
        return "unbounded"
    if not _UNSEEN * value < error < math.inf:
        return f"{value:.7g}"
    last = math.floor(math.log10(error)) - 1
    if -9 < last < 5:
        return f"{value:.{max(-last, 0)}f} ± {error:.{max(-last, 0)}f}"
    return f"{value:.4g} ± {error:.2g}"


def _law(law: Law) -> str:
    mean = f"mean {law.mean:g}, " if abs(law.mean) > 1e-12 * law.std else ""
    return f"{law.shape.name} ({mean}std {law.std:g})"


def _schedule(values: int | Sequence[int], noun: str) -> str:
    if isinstance(values, int):
        return f"{counted(values, noun)} a step"
    listed = ", ".join(map(str, values[:8])) + (", ..." if len(values) > 8 else "")
    return f"{listed} {noun}s in turn"


def _times(value: float, unit: float) -> str:
    return f"{value / unit:.3g} times" if 0 < unit < math.inf and value < math.inf else ""


def setting(design: Design) -> list[Row]:
    """What the design is for."""
    plant, link, cost = design.plant, design.link, design.cost
    laws = [("noise", plant.noise), ("first state", plant.initial)]
    randomness = ", ".join(f"{name} {_law(law)}" for name, law in laws if law)
    carries = (
        _schedule(link.levels or 1, "level") if link.bits is None else _schedule(link.bits, "bit")
    )
    if link.send_rate is not None:
        carries = carries.replace("a step", "a packet")
        carries += f", sent on at most {100 * link.send_rate:.4g}% of steps"
    if link.loss:
        carries += f", {100 * link.loss:.6g}% lost"
    if link.trace is not None:
        arrivals = link._arrivals
        carries += (
            f", over a trace of {counted(len(arrivals), 'packet')} ({(~arrivals).sum():,} lost)"
        )
    weights = ", ".join(
        f"{name} by step" if isinstance(value, tuple) else f"{name} = {value:g}"
        for name, value in (("q", cost.q), ("r", cost.r))
    )
    span = design._loop.span
    over = f"over {counted(span, 'step')}" if span else "in the long run"
    return [
        ("Plant", f"a = {plant.a:g}, b = {plant.b:g}, {randomness}", ""),
        ("Link", carries, ""),
        ("Weights", f"{weights}, {over}", ""),
        *([("Policy", policy, "")] if (policy := design._loop.coder.policy) != "greedy" else []),
    ]


def answer(design: Design, result: Evaluation) -> str:
    """Whether the link holds the plant and at what cost, in a sentence."""
    if result.verdict == "stable":
        cost = result.average_cost
        return f"Yes: this link holds this plant, at a cost of {cost:.4g} a step."
    if result.verdict == "unsettled":
        return "Not shown: the link has enough bits in theory, but the cost did not settle."
    if design.plant.b == 0:
        return "No: with b = 0 the input cannot move the plant."
    return "No: no coder can hold this plant on this link."


def advice(design: Design, result: Evaluation) -> list[str]:
    """Why the link does not hold the plant, and what would."""
    a, link = abs(design.plant.a), design.link
    if result.verdict == "stable":
        return []
    if design.plant.b == 0:
        return ["Give a nonzero b."]
    lossy = " after losses" if link.loss or link.trace is not None else ""
    facts = (
        f"With a = {design.plant.a:g} it needs more than {counted(math.log2(a), 'bit')} a step, "
        f"and the link carries {capacity(link):.3g}{lossy}."
    )
    possible = result.verdict == "unsettled"
    if possible and not (design.plant.noise or design.plant._first).shape.log_concave:
        return [
            facts,
            "Heavy tails make rare bursts drive the cost. Add bits, or truncate the law.",
        ]
    if possible and link.send_rate is not None:
        return [facts, "At this send rate, bursts outgrow the trigger. Raise link.send_rate."]
    if possible:
        return [
            facts,
            "So close to the limit, rare bursts drive the cost. Add a bit, or sample faster.",
        ]
    found, cures = remedies(a, link), []
    if found.levels:
        cures.append(f"bits = {math.ceil(math.log2(found.levels))} or levels = {found.levels}")
    if found.loss:
        cures.append(f"a loss below {_rounded_down(found.loss)}")
    if found.send_rate:
        cures.append(f"a send_rate above {found.send_rate * 1.005:.3g}")
    if found.a > 1.001:
        cures.append(f"faster sampling, so that |a| < {_rounded_down(found.a)}")
    if not cures:
        return [facts, "It would take more bits and fewer losses."]
    return [facts, f"It would take {'; or '.join(cures)}. Leave a margin: costs soar at the limit."]


def _rounded_down(value: float) -> str:
    unit = 10.0 ** (math.floor(math.log10(value)) - 3)
    return f"{math.floor(value / unit * (1 + 1e-12)) * unit:.4g}"


def figures(design: Design, result: Evaluation) -> list[Row]:
    """The cost beside its bounds, and the gain."""
    cost, error = result.average_cost, result.cost_error
    note = "exact" if error == 0 else "± one standard error" if error > _UNSEEN * cost else ""
    if result.verdict == "unsettled" and design._loop.span is None:
        note = f"unsettled: an estimate after {len(result.step_costs):,} steps"
    rows = [("Cost a step", measured(cost, error), note if cost < math.inf else "")]
    for label, value in (
        ("Unlimited link", result.ideal_cost),
        ("Lower bound", result.lower_bound),
    ):
        ratio = _times(cost, value)
        shown = f"{value:.5g}" if value < math.inf else "unbounded"
        rows.append((label, shown, ratio and f"the cost is {ratio} this"))
    first = ", at the first step" if design.cost.horizon else ""
    rows.append(("Gain", f"{design.gain():.6g}", f"u = -K x{first}"))
    if result.send_rate < 1:
        rows.append(("Send rate", f"{result.send_rate:.4g}", "packets a step"))
    return rows


def outcome(result: Simulation) -> list[Row]:
    """What happened in a simulation."""
    runs, steps = result.states.shape
    note = "± one standard error between runs" if runs > 1 else "of one run; --runs gives an error"
    sent = result.symbols >= 0
    rows = [
        ("Simulated", f"{counted(runs, 'run')} of {counted(steps, 'step')}", ""),
        ("Cost a step", measured(result.average_cost, result.cost_error), note),
        ("Largest |x|", measured(float(np.abs(result.states).max()), 0.0), ""),
        ("Packets", f"{sent.sum():,} sent", f"{(sent & ~result.delivered).sum():,} lost"),
    ]
    if diverged := int(np.isinf(result.states[:, -1]).sum()):
        rows.append(("Diverged", counted(diverged, "run"), "`fewbits design` says why"))
    return rows


def branch_lines(branches: Branches) -> list[str]:
    """A table of the sequences of symbols up to one step."""
    lines = [f"  {'probability':>14} {'squared error':>14}  symbols (- silent, x lost)"]
    for symbols, chance, error in zip(*vars(branches).values(), strict=True):
        path = " ".join({-1: "-", -2: "x"}.get(symbol, str(symbol)) for symbol in symbols)
        lines.append(f"  {chance:>14.8g} {error:>14.8g}  {path}")
    return lines
