"""The figures of a result, as labelled rows."""

import math

import numpy as np

from fewbits.analysis.branches import Branches
from fewbits.analysis.evaluation import Evaluation
from fewbits.analysis.margins import Margins
from fewbits.analysis.simulation import Simulation
from fewbits.designs.blueprint import Blueprint
from fewbits.report.words import UNSEEN, Row, counted, inline, measured
from fewbits.studies.price import Price, price


def _times(value: float, unit: float) -> str:
    return f"{value / unit:.3g} times" if 0 < unit < math.inf and value < math.inf else ""


def figures(design: Blueprint, result: Evaluation) -> list[Row]:
    """The cost beside its bounds, and the gain."""
    cost, error = result.average_cost, result.cost_error
    note = "exact" if error == 0 else "± one standard error" if error > UNSEEN * cost else ""
    if result.simulated:
        note = f"simulated; {note}" if error and note else "simulated"
    endless = "overflows" if design.loop.span or result.verdict == "stable" else "unbounded"
    rows = [("Cost a step", *((measured(cost, error), note) if cost < math.inf else (endless, "")))]
    if result.verdict == "unsettled" and design.loop.span is None and cost < math.inf:
        cost = math.inf
        rows = [("Cost a step", "not known", f"unsettled after {len(result.step_costs):,} steps")]
    for label, value in (
        ("Unlimited link", result.ideal_cost),
        ("Lower bound", result.lower_bound),
    ):
        ratio = _times(cost, value)
        shown = f"{value:.5g}" if value < math.inf else endless
        rows.append((label, shown, ratio and f"the cost is {ratio} this"))
    rows += _in_own_units(result) if cost < math.inf else []
    for index, other in enumerate(result.also, start=1):
        held = design.loop.span or other.verdict == "stable"
        shown = measured(other.average_cost, other.cost_error) if held else "not held"
        rows.append((f"Cost on also {index}", shown, "simulated" * bool(held)))
    first = ", at the first step" if design.cost.horizon else ""
    rows.append(("Gain", inline(design.gain()), f"u = -K x{first}"))
    if result.send_rate < 1 and (cost < math.inf or not design.link.one_way):
        rows.append(("Send rate", f"{result.send_rate:.4g}", "packets a step"))
    if design.link.framed:
        steps = counted(design.start[0].timeout, "step")
        rows.append(("Time-out", steps, "without a frame, until the safe action"))
    if design.loop.policy.compiled and result.average_cost < math.inf:
        rows += price_rows(price(design, result))
    return rows


def _in_own_units(result: Evaluation | Simulation) -> list[Row]:
    return [
        ("RMS error", inline(result.rms_error, 3), "of each output, from its setpoint"),
        ("RMS action", inline(result.rms_action, 3), "about the steady action"),
    ]


def margin_rows(margins: Margins) -> list[Row]:
    """How far a and b can be scaled before the cost doubles."""

    def between(low: float, high: float) -> str:
        digits = 3 if min(1 - low, high - 1) > 0.03 else 5
        return f"× {low:.{digits}g} " + (f"to {high:.{digits}g}" if high < math.inf else "and up")

    free, remark = margins.unlimited or margins, "until the cost doubles; unlimited link"
    return [
        (f"Margin on {key}", between(*own), f"{remark} {between(*other)}")
        for key, own, other in (("a", margins.growth, free.growth), ("b", margins.gain, free.gain))
    ]


def outcome(result: Simulation) -> list[Row]:
    """What happened in a simulation."""
    runs, steps = result.symbols.shape
    note = "± one standard error between runs" if runs > 1 else "of one run; --runs gives an error"
    sent = result.symbols >= 0
    rows = [
        ("Simulated", f"{counted(runs, 'run')} of {counted(steps, 'step')}", ""),
        ("Cost a step", measured(result.average_cost, result.cost_error), note),
        *_in_own_units(result),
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
    excess, doubt = 100 * price.excess, 100 * price.excess_error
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
            "of the exact coder's cost" if known else "a cost did not settle",
        ),
        (
            "Its range",
            f"± {price.range:.2g}",
            f"about the setpoint, in steps of {price.resolution:.2g}",
        ),
    ]
