"""Designs and results in plain words."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fewbits.analysis.branches import Branches
from fewbits.analysis.data_rate import tightest
from fewbits.analysis.design import Design
from fewbits.analysis.evaluation import Evaluation
from fewbits.analysis.price import Price, price
from fewbits.analysis.remedies import remedies
from fewbits.analysis.simulation import Simulation
from fewbits.analysis.tuning import gain_in_sight
from fewbits.densities.laws import Law
from fewbits.model.gaussian import Gaussian
from fewbits.model.plant import Plant

#: A label, a value and a remark.
Row = tuple[str, str, str]

#: A relative error that six digits do not show.
_UNSEEN = 5e-7

#: The most numbers of a matrix that are shown.
_LISTED = 12

#: The least gain for which another policy is suggested.
_WORTH = 0.02


def counted(count: float, noun: str) -> str:
    """Such as "1 bit" or "1,600 steps"."""
    number = f"{count:,}" if isinstance(count, int) else f"{count:.3g}"
    return f"{number} {noun}{'' if number == '1' else 's'}"


def measured(value: float, error: float) -> str:
    """A value with the digits that its error supports."""
    if not math.isfinite(value):
        return "unbounded"
    if not _UNSEEN * value < error < math.inf:
        return f"{value:.6g}"
    last = math.floor(math.log10(error)) - 1
    if -9 < last < 5:
        return f"{value:.{max(-last, 0)}f} ± {error:.{max(-last, 0)}f}"
    return f"{value:.4g} ± {error:.2g}"


def _numbers(values: Any, digits: int = 6) -> str:
    """A number, a vector or a matrix on one line; only its shape if it is large."""
    array = np.asarray(values, float)
    if array.size > _LISTED:
        return " × ".join(map(str, array.shape)) + " numbers"
    if array.ndim == 0:
        return f"{array:.{digits}g}"
    rows = (", ".join(f"{x:.{min(digits, 4)}g}" for x in row) for row in np.atleast_2d(array))
    return f"[{'; '.join(rows)}]"


def _law(law: Law | Gaussian) -> str:
    name, std = (
        (law.shape.name, law.std) if isinstance(law, Law) else ("normal", np.sqrt(np.diag(law.cov)))
    )
    mean = f"mean {_numbers(law.mean)}, " if np.any(np.abs(law.mean) > 1e-12 * std) else ""
    return f"{name} ({mean}std {_numbers(np.max(std) if np.ptp(std) == 0 else std)})"


def _plant(plant: Plant) -> str:
    if plant._scalar:
        parts = [f"a = {plant.a:g}", f"b = {plant.b:g}"] + [f"c = {plant.c:g}"] * (plant.c != 1)
    else:
        parts = list(map(counted, plant._sizes, ("state", "input", "output")))
        parts.append(f"largest pole {plant._growth[0]:.4g}")
    parts += [f"dt = {plant.dt:g}"] if plant.dt else []
    laws = (
        ("noise", plant.noise),
        ("first state", plant.initial),
        ("sensor noise", plant.sensor_noise),
    )
    parts += [f"{name} {_law(law)}" for name, law in laws if law]
    if plant._limited:
        parts.append("u from {} to {}".format(*(_numbers(plant._value(u)) for u in plant._limits)))
    return ", ".join(parts)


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
    if link.delay:
        carries += f", {counted(link.delay, 'step')} late"
    weights = ", ".join(
        f"{name} by step" if np.ndim(value) == 1 else f"{name} = {_numbers(value)}"
        for name, value in (("q", cost.q), ("r", cost.r))
    )
    if cost.setpoint is not None:
        weights += f", about the setpoint {_numbers(cost.setpoint)}"
    span = design._loop.span
    over = f"over {counted(span, 'step')}" if span else "in the long run"
    return [
        ("Plant", _plant(plant), ""),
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
    if not np.any(design.plant.b):
        return "No: with b = 0 the input cannot move the plant."
    return "No: no coder can hold this plant on this link."


def advice(design: Design, result: Evaluation) -> list[str]:
    """Why the link does not hold the plant, and what would."""
    plant, link = design.plant, design.link
    if result.verdict == "stable":
        fragile = plant._limited and plant._growth[0] > 1
        return [
            "The plant is unstable and the action is limited, so a large enough shock is fatal."
        ] * fragile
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


def figures(design: Design, result: Evaluation) -> list[Row]:
    """The cost beside its bounds, and the gain."""
    cost, error = result.average_cost, result.cost_error
    note = "exact" if error == 0 else "± one standard error" if error > _UNSEEN * cost else ""
    if result.simulated:
        note = f"simulated; {note}" if error else "simulated"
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
    rows.append(("Gain", _numbers(design.gain()), f"u = -K x{first}"))
    if result.send_rate < 1:
        rows.append(("Send rate", f"{result.send_rate:.4g}", "packets a step"))
    if design._loop.coder.policy == "table" and cost < math.inf:
        rows += price_rows(price(design, result))
    return rows


def outcome(result: Simulation) -> list[Row]:
    """What happened in a simulation."""
    runs, steps = result.symbols.shape
    note = "± one standard error between runs" if runs > 1 else "of one run; --runs gives an error"
    sent = result.symbols >= 0
    rows = [
        ("Simulated", f"{counted(runs, 'run')} of {counted(steps, 'step')}", ""),
        ("Cost a step", measured(result.average_cost, result.cost_error), note),
        ("Largest |x|", measured(float(np.abs(result.states).max()), 0.0), ""),
        ("Packets", f"{sent.sum():,} sent", f"{(sent & ~result.delivered).sum():,} lost"),
    ]
    if diverged := int(np.isinf(result.states[..., -1]).reshape(runs, -1).any(axis=1).sum()):
        rows.append(("Diverged", counted(diverged, "run"), "`fewbits design` says why"))
    return rows


def branch_lines(branches: Branches) -> list[str]:
    """A table of the sequences of symbols up to one step."""
    lines = [f"  {'probability':>14} {'squared error':>14}  symbols (- silent, x lost)"]
    for symbols, chance, error in zip(*vars(branches).values(), strict=True):
        path = " ".join({-1: "-", -2: "x"}.get(symbol, str(symbol)) for symbol in symbols)
        lines.append(f"  {chance:>14.8g} {error:>14.8g}  {path}")
    return lines


def price_rows(price: Price) -> list[Row]:
    """The size of a table coder, and what it gives up."""
    excess, doubt = (
        100 * x / price.exact_cost for x in (price.cost - price.exact_cost, price.cost_error)
    )
    known = math.isfinite(excess + doubt)
    return [
        (
            "Table",
            counted(price.states, "state"),
            f"{price.table_bytes:,} bytes; coder.states trades them for cost",
        ),
        (
            "Its price",
            f"{excess:+.1f}% ± {doubt:.1f}%" if known else "not known",
            "of the exact coder's cost",
        ),
        (
            "Its range",
            f"± {price.range:.2g}",
            f"about the setpoint, in steps of {price.resolution:.2g}",
        ),
    ]


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
