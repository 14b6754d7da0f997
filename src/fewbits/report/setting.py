"""What a design is for, in words."""

from collections.abc import Sequence

import numpy as np

from fewbits.densities.laws import Law
from fewbits.designs.design import Design
from fewbits.model.gaussian import Gaussian
from fewbits.model.plant import Plant
from fewbits.report.words import Row, counted, inline


def _law(law: Law | Gaussian) -> str:
    name, std = (
        (law.shape.name, law.std) if isinstance(law, Law) else ("normal", np.sqrt(np.diag(law.cov)))
    )
    mean = f"mean {inline(law.mean)}, " if np.any(np.abs(law.mean) > 1e-12 * std) else ""
    return f"{name} ({mean}std {inline(np.max(std) if np.ptp(std) == 0 else std)})"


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
        parts.append("u from {} to {}".format(*(inline(plant._value(u)) for u in plant._limits)))
    return ", ".join(parts)


def _schedule(values: int | Sequence[int], noun: str) -> str:
    if isinstance(values, int):
        return f"{counted(values, noun)} a step"
    listed = ", ".join(map(str, values[:8])) + (", ..." if len(values) > 8 else "")
    return f"{listed} {noun}s in turn"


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
        f"{name} by step" if np.ndim(value) == 1 else f"{name} = {inline(value)}"
        for name, value in (("q", cost.q), ("r", cost.r))
    )
    if cost.setpoint is not None:
        weights += f", about the setpoint {inline(cost.setpoint)}"
    span = design._loop.span
    over = f"over {counted(span, 'step')}" if span else "in the long run"
    return [
        ("Plant", _plant(plant), ""),
        ("Link", carries, ""),
        ("Weights", f"{weights}, {over}", ""),
        *([("Policy", policy, "")] if (policy := design._loop.coder.policy) != "greedy" else []),
    ]
