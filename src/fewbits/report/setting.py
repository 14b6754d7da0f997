"""What a design is for, in words."""

from collections.abc import Sequence

import numpy as np

from fewbits.coders.one_way.sensor import body_bytes
from fewbits.densities.laws import Law
from fewbits.designs.blueprint import Blueprint
from fewbits.model.gaussian import Gaussian
from fewbits.model.system import System
from fewbits.report.words import Row, counted, inline


def _law(law: Law | Gaussian) -> str:
    name, std = (
        (law.shape.name, law.std) if isinstance(law, Law) else ("normal", np.sqrt(np.diag(law.cov)))
    )
    mean = f"mean {inline(law.mean)}, " if np.any(np.abs(law.mean) > 1e-12 * std) else ""
    return f"{name} ({mean}std {inline(np.max(std) if np.ptp(std) == 0 else std)})"


def _plant(plant: System) -> str:
    if plant.scalar:
        parts = [f"a = {plant.a:g}", f"b = {plant.b:g}"] + [f"c = {plant.c:g}"] * (plant.c != 1)
    else:
        parts = list(map(counted, plant.sizes, ("state", "input", "output")))
        parts.append(f"largest pole {plant.growth[0]:.4g}")
    parts += [f"dt = {plant.dt:g}"] if plant.dt else []
    laws = (
        ("noise", plant.noise),
        ("first state", plant.keys.initial),
        ("sensor noise", plant.sensor_noise),
    )
    parts += [f"{name} {_law(law)}" for name, law in laws if law]
    if plant.limited:
        parts.append("u from {} to {}".format(*(inline(plant.value(u)) for u in plant.limits)))
    return ", ".join(parts)


def _schedule(values: int | Sequence[int], noun: str) -> str:
    if isinstance(values, int):
        return f"{counted(values, noun)} a step"
    listed = ", ".join(map(str, values[:8])) + (", ..." if len(values) > 8 else "")
    return f"{listed} {noun}s in turn"


def setting(design: Blueprint, running: Blueprint | None = None) -> list[Row]:
    """What the design is for; and what it is `running` on, if that is another plant."""
    plant, link, cost = design.plant, design.link.keys, design.cost
    carries = symbols = (
        _schedule(link.levels or 1, "level") if link.bits is None else _schedule(link.bits, "bit")
    )
    if link.payload:
        size = body_bytes(design.start[0].cells)
        carries = f"frames of {counted(size, 'byte')}" + f" (of {link.payload:,} allowed)" * (
            size < link.payload and not link.radio
        )
        if link.bits is not None or link.levels is not None:
            carries += f" with {symbols}"
    if (rate := design.link.send_rate) is not None:
        carries = carries.replace("a step", "a packet")
        carries += f", sent on at most {100 * rate:.4g}% of steps"
    if losses := design.link.losses.words:
        carries += f", {losses}"
    if link.flip:
        carries += f", {100 * link.flip:.6g}% of bits flipped"
    if (ages := design.link.ages).max():
        carries += (
            ", "
            + f"{ages.min()} to " * bool(np.ptp(ages))
            + f"{counted(int(ages.max()), 'step')} late"
        )
    carries += ", one way" * design.link.one_way
    weights = ", ".join(
        f"{name} by step" if np.ndim(value) == 1 else f"{name} = {inline(value)}"
        for name, value in (("q", cost.q), ("r", cost.r))
    )
    if cost.setpoint is not None:
        weights += f", about the setpoint {inline(cost.setpoint)}"
    weights += ", with integral action" * design.loop.coder.integral
    others = {f"Also {n}": other for n, other in enumerate(design.loop.also, start=1)}
    if design.loop.assumed:
        others["Designed for"] = design.loop.assumed.plant
    if running and running is not design:
        others["True plant"] = running.plant
    span = design.loop.span
    over = f"over {counted(span, 'step')}" if span else "in the long run"
    return [
        ("Plant", _plant(plant), ""),
        *((label, _plant(other), "") for label, other in others.items()),
        ("Link", carries, ""),
        ("Weights", f"{weights}, {over}", ""),
        *([("Policy", policy, "")] if (policy := design.loop.coder.policy) != "greedy" else []),
    ]
