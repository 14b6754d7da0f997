"""From a log to a loop file."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.linalg import block_diag, null_space

from fewbits.base.arrays import Floats
from fewbits.base.errors import FewbitsError
from fewbits.designs.blueprint import checked_loop
from fewbits.files.loop_text import loop_text
from fewbits.model.sections import Sections, parts_of
from fewbits.studies.fit.advice import further_plants, least_weight
from fewbits.studies.fit.identification import CONFIDENCE, Model, central, identify, radius
from fewbits.studies.fit.log import Log
from fewbits.studies.fit.trust import doubts, gain, may_integrate

#: The least noise that is written, as a share of the output's deviation in the log.
_LEAST = 1e-6

#: A noise below this share of the error of a step is not told apart from none.
_UNSEEN = 0.01

#: An operating input may lie this share of the log's range outside it.
_OUTSIDE = 0.25


def fitted(log: Log, order: int) -> tuple[str, list[str]]:
    """A loop file that `design` accepts, and the remarks that head it."""
    models = [identify(log.inputs, y, order) for y in log.outputs.T]
    remarks = [f"Fitted to {len(log.inputs):,} steps, {log.dt:.6g} s apart.", *log.notes]
    reasons = []
    for name, model, y in zip(log.output_names, models, log.outputs.T, strict=True):
        remarks += _quality(name, model, log.dt, len(y))
        subject = f"For {name}: " * (len(models) > 1)
        reasons += [subject + doubt for doubt in doubts(model, log.inputs, y)]

    a, b = block_diag(*(model.a for model in models)), np.vstack([model.b for model in models])
    c, u = np.eye(len(a))[::order], log.inputs.mean(axis=0)
    # Each output is a state, and its mean in the log is added back to it.
    means, spreads = np.nanmean(log.outputs, axis=0), np.nanstd(log.outputs, axis=0)
    a, b = _rounded(a, 12), _rounded(b, 10)
    drift = (
        np.concatenate([model.drift for model in models])
        + (np.eye(len(a)) - a) @ c.T @ means
        - b @ u
    )
    rest = _operating_point(a, b, c, drift, u, means)
    remarks.append(f"Operating point: output {_listed(c @ rest[0])} at input {_listed(rest[1])}.")

    least = np.array(
        [
            max(_UNSEEN * model.step_error, _LEAST * s)
            for model, s in zip(models, spreads, strict=True)
        ]
    )
    noise = np.concatenate([model.noise_std for model in models])
    if (noise.reshape(-1, order).max(axis=1) < least).any():
        remarks.append(
            "The log shows next to no process noise. A trace is assumed; raise it to fit "
            "your plant."
        )
    noise = np.maximum(noise, least.repeat(order))
    sensor = np.array([model.sensor_std for model in models])
    steps = np.array([model.step_error for model in models])

    def value(numbers: Floats, digits: int) -> Any:
        numbers = _rounded(numbers, digits)
        return numbers.item() if numbers.size == 1 else numbers.tolist()

    plant = {
        "a": value(a, 12),
        "b": value(b, 10),
        **({"c": c.tolist()} if order > 1 else {}),
        "dt": value(np.array(log.dt), 6),
        "noise": {"law": "normal", "std": value(noise, 4), "mean": value(drift, 12)},
        "initial": {
            "law": "normal",
            "std": value(np.maximum(steps, least).repeat(order), 4),
            "mean": value(rest[0], 8),
        },
    }
    if (sensor > least).any():
        plant["sensor_noise"] = {"law": "normal", "std": value(np.maximum(sensor, least), 4)}
    # The inputs' spread in the log weighs as much as a tenth of the outputs' spread.
    r = 0.01 * (spreads**2).sum() / log.inputs.var(axis=0)
    r = np.maximum(r, max(map(least_weight, models)))
    cost = {"q": value(c.T @ c, 1), "r": value(np.diag(r), 2), "setpoint": value(c @ rest[0], 10)}
    low, high = log.inputs.min(axis=0), log.inputs.max(axis=0)
    for k in np.flatnonzero(np.maximum(rest[1] - high, low - rest[1]) > _OUTSIDE * (high - low)):
        reasons.append(
            f"The operating input {rest[1][k]:.5g} lies outside the log's range, {low[k]:.5g} to "
            f"{high[k]:.5g}. Log the plant about the point at which it will be held."
        )
    if reasons:
        remarks += ["Warning: this fit cannot be trusted.", *(f"  {text}" for text in reasons)]
    sections: Sections = {"plant": plant, "link": {"bits": 1}, "cost": cost, "coder": {}}
    checked_loop(*parts_of(sections))
    with suppress(FewbitsError):
        checked_loop(*parts_of(sections | {"coder": {"integral": True}}))
        sections["coder"] = {"integral": True}
    for x, y in further_plants(models):
        resting = {"mean": value(rest[0] - x @ rest[0] - y @ rest[1], 10)}
        sections.setdefault("also", []).append(
            {"a": value(x, 10), "b": value(y, 8), "noise": resting}
        )
    if "also" in sections:
        remarks.append("The log leaves an unstable pole open: [[also]] has the ends of its range.")
    notes = {"noise": "the mean carries the operating point", "r": "a first guess"}
    notes["integral"] = "no offset under a load or a wrong gain"
    header = "".join(f"# {' '.join(remark.split())}\n" for remark in remarks)
    return f"{header}\n{loop_text(sections, notes)}", remarks


def _operating_point(
    a: Floats, b: Floats, c: Floats, drift: Floats, u: Floats, y: Floats
) -> tuple[Floats, Floats]:
    """The state and the input of the equilibrium whose output is nearest to the log's mean."""
    rest = np.hstack([a - np.eye(len(a)), b])
    point = np.append(c.T @ y, u)
    point -= np.linalg.lstsq(rest, rest @ point + drift)[0]
    free = null_space(rest)
    point += free @ np.linalg.lstsq(c @ free[: len(a)], y - c @ point[: len(a)])[0]
    return point[: len(a)], point[len(a) :]


def _quality(name: str, model: Model, dt: float, steps: int) -> list[str]:
    poles = sorted(np.linalg.eigvals(model.a), key=abs, reverse=True)
    described = "; ".join(_pole(pole, dt) for pole in poles if pole.imag >= 0)
    lines = [f"{name[0].upper() + name[1:]}: {described}."]
    low, high = model.radius_range()
    if high < 1:
        fastest, slowest = (-dt / math.log(max(size, 1e-300)) for size in (low, high))
        ranges = [f"slowest pole {fastest:.4g} to {slowest:.4g} s"]
    else:
        ranges = [f"largest pole of size {low:.6g} to {high:.6g}"]
    if may_integrate(model, steps):
        lines.append(
            "  The slowest pole cannot be told from an integrator. If the plant does settle, this "
            "log is too short to show when or where, and its time constant cannot be trusted."
        )
    elif radius(model.a) < 1:
        lines.append(
            f"  Steady gain {_listed(gain(model.a, model.b))}. The input alone explains "
            f"{max(model.explained, 0):.2%} of the variance."
        )
        ends = central(gain(*model.draws())).T
        ranges += ["gain " + ", ".join(f"{lo:.4g} to {hi:.4g}" for lo, hi in ends)] * bool(high < 1)
    lines.append(f"  Ranges at {CONFIDENCE:.0%}, if the order is right: {'; '.join(ranges)}.")
    lines.append(
        f"  Error one step ahead {model.step_error:.3g}; process noise "
        f"{_listed(model.noise_std, 3)}, sensor noise {model.sensor_std:.3g}."
    )
    if model.method == "reduction":
        lines.append("  The log spans few time constants, so this is reduced from the next order.")
    if not model.white:
        lines.append(
            "  The errors are not white, so the noises hold some misfit. Try a higher --order."
        )
    return lines


def _pole(pole: complex, dt: float) -> str:
    rate = -math.log(max(abs(pole), 1e-300)) / dt
    text = (
        f"time constant {1 / rate:.4g} s" if rate > 0 else f"unstable pole of size {abs(pole):.6g}"
    )
    angle = math.atan2(pole.imag, pole.real)
    return text + (f", swinging with a period of {2 * math.pi * dt / angle:.4g} s" if angle else "")


def _listed(numbers: Floats, digits: int = 5) -> str:
    return ", ".join(f"{x:.{digits}g}" for x in numbers)


def _rounded(numbers: Floats, digits: int) -> Floats:
    return np.array([float(f"{x:.{digits}g}") for x in np.ravel(numbers)]).reshape(
        np.shape(numbers)
    )
