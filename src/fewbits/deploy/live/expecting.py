"""What a live controller can expect of its design's frames and setpoints."""

from fewbits.deploy.live.dating import Timing
from fewbits.deploy.live.inbox import Listening
from fewbits.deploy.live.sizes import frame_bytes
from fewbits.designs.blueprint import Blueprint


def is_gappy(design: Blueprint) -> bool:
    """Whether a one-way design leaves steps without a frame, by its send rate or its schedule."""
    deployed = design.deployed
    return deployed.link.one_way and (
        deployed.link.send_rate is not None or not deployed.start[0].cells.slots.all()
    )


def listening_for(design: Blueprint, key: str | None, period: float) -> Listening:
    """What to take from a broker. An uplink is stale once the receiver could not take it in."""
    deployed = design.deployed
    link = deployed.link
    if not link.one_way:  # Its frames take no date, so they are of use only for a step or two.
        return Listening(Timing(period, every_step=link.send_rate is None))
    rules = deployed.start[0]
    return Listening(
        Timing(period, rules.delay, rules.allowed, rules.window, not is_gappy(design)),
        frame_bytes=frame_bytes(design, key)[0],
        radio=link.budget.radio if link.budget else None,
        counted=not link.mark_bits,
    )


def needs_both_ends(design: Blueprint) -> bool:
    """Whether a setpoint that only the controller hears of may not be reached."""
    deployed = design.deployed
    if deployed.link.one_way:
        return not deployed.start[0].cells.fine[0]
    return not deployed.loop.coder.integral
