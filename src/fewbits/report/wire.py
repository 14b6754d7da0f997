"""Whether a loop fits its radio, in words."""

import math
from dataclasses import replace

from fewbits.coders.one_way.sensor import body_bytes
from fewbits.designs.blueprint import Blueprint
from fewbits.model.budget import Budget, Wire
from fewbits.model.radio import DAY, RX_DELAY, THINGS_STACK_RX_DELAY
from fewbits.report.words import Row, counted, measured
from fewbits.studies.budgeting import Use


def wire_of(design: Blueprint) -> Wire | None:
    """What the loop asks of its radio, if it has one."""
    if (budget := design.link.budget) is None:
        return None
    return budget._replace(bytes=body_bytes(design.start[0].cells)).wire(design.link.asked)


def _spent(wire: Wire) -> str:
    """Such as "144 packets and 23.7 s a day"."""
    return f"{_amount(wire.packets_a_day)} packets and {_amount(wire.airtime_a_day)} s a day"


def fit(design: Blueprint) -> list[str]:
    """Whether the loop fits; and if not, what the figures are then for."""
    if not ((wire := wire_of(design)) and (budget := design.link.budget)):
        return []
    budget = budget._replace(bytes=wire.bytes)
    asks = (
        f"{budget.radio.title}: {_spent(wire)}, in frames of {counted(wire.bytes, 'byte')} and "
        f"{_amount(1000 * wire.packet_seconds)} ms"
    )
    most = f"{budget.tightest.words} allows {_amount(budget.rate * DAY / budget.dt)} packets a day"
    cells = design.start[0].cells
    too_soon = cells.bands[0] > 0 or cells.rate * budget.gap > 1 + 1e-9
    if too_soon and not budget.is_kept_by(cells.buckets):
        verdict = (
            f"It does not fit. {asks}, but the sensor of this stored design does not wait "
            f"{budget.gap:,} steps from one frame to the next, so the radio will refuse some. "
            "These figures leave that out. Design it anew from its loop file, for both ends."
        )
    elif wire.fits:
        verdict = f"It fits. {asks}{f'; {most}' * (budget.rate < 1)}."
    else:
        verdict = (
            f"It does not fit. {asks}, where {most}. The sensor keeps to that, and these figures "
            "are for such a sensor. `fewbits size` finds the best use of the budget."
        )
    return [verdict, *([_lorawan_terms(budget)] if budget.radio.region else [])]


def _lorawan_terms(budget: Budget) -> str:
    """What a LoRaWAN budget takes for granted."""
    spacing = budget.radio.allowances(budget.bytes)[0]
    text = (
        f"Frames must be {_amount(spacing.seconds)} s apart ({counted(budget.gap, 'step')}), for "
        f"{spacing.words}. "
    )
    slower = budget._replace(radio=replace(budget.radio, rx_delay=THINGS_STACK_RX_DELAY))
    if budget.radio.rx_delay is None and slower.gap > budget.gap:
        text += (
            f"That is with rx_delay = {RX_DELAY}; on The Things Stack, give link.radio.rx_delay = "
            f"{THINGS_STACK_RX_DELAY}. "
        )
    return text + (
        "The budget counts uplinks only: no downlinks, joins or MAC commands. Turn adaptive data "
        f"rate off, so that the device stays at SF{budget.radio.sf}."
    )


def row(use: Use) -> Row:
    """One use of a radio that was tried."""
    wire, held = wire_of(use.design), use.cost < math.inf
    cost = measured(use.cost, use.result.cost_error) if held else "not held"
    return _keys(use), cost, _spent(wire) if wire else ""


def choice(best: Use | None, within: float | None) -> str:
    """Which use of a radio is best."""
    if best is None:
        return (
            "No payload and send rate within this radio's budget is shown to hold the plant. Use "
            "a larger budget or a faster radio."
        )
    what = "is the best use of this radio"
    if best.is_within(within):
        what = f"takes the least airtime that is within {100 * (within or 0):g}% of the ideal"
    elif within:
        what += f", though it is not within {100 * within:g}% of the ideal"
    costs = f"It costs {best.cost:.4g}, and the ideal is {best.result.ideal_cost:.4g}."
    return "\n".join([f"{_keys(best)} {what}. {costs}", *fit(best.design)])


def _keys(use: Use) -> str:
    link = use.design.link
    return f"payload = {link.keys.payload}" + f", send_rate = {link.asked:g}" * (link.asked < 1)


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
