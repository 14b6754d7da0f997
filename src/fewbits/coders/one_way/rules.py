"""The rules of a one-way link that sends by the clock, for given channels."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from fewbits.base.arrays import Floats, Ints
from fewbits.base.defaults import TIMEOUT
from fewbits.coders.one_way.channels import (
    rounded,
    unseen_noise,
)
from fewbits.coders.one_way.dating import EARLY
from fewbits.coders.one_way.sensor import Cells, budgeted
from fewbits.coders.one_way.state import Rules
from fewbits.model.channel import Channel
from fewbits.model.control import rest_equations
from fewbits.model.disturbance import load_model
from fewbits.model.gaussian import moments
from fewbits.model.loop import Loop

#: With at least this many cells, integral action gets those that wrap around.
_WRAPPING = 16

#: A turn of those cells, in deviations of the noise, over the root of their number. With 16,
#: rounding then adds 4% to the noise's variance, and half a turn is 5.6 deviations.
_TURN = 2.8

#: The pace at which a load is learnt, and the steps by which frames can be late on a dated link.
_LOAD_PACE, MOST_WINDOW = 0.005, 12

#: A trigger sends at least once in this many of its mean gaps.
_HEARTBEAT = 8

#: About the chance for each frame that the link's usual losses end in a time-out.
_FALSE_ALARM = 1e-7

#: How far a bit moves the sensor's memory, in deviations of a step's noise.
_MOVES = np.array([0.8, 1.55, 2.4])

#: The belief's few laws have too light a tail, and a rare burst then costs more than caution does.
#: So the odds of a flip count double, up to this much more; and with a memory of bits and a delay,
#: the noise's variance counts so many times.
_DOUBT, _CAUTION = 0.01, 1.15

#: What one would do otherwise: send every output in 16 bits, by the clock, outside a band about the
#: setpoint, or on a change.
Plain = Literal["reading", "threshold", "delta"]


def counter_bits(loop: Loop) -> int:
    """Those of a frame's mark."""
    return max(loop.link.mark_bits, 2 * (loop.link.framed and loop.coder.integral))


def _wrapping(loop: Loop, probes: Floats, levels: Ints) -> tuple[Floats, Floats]:
    """The scales and the widths for a sensor that sends coarse and wrapping cells in turn.

    Half of a wrapping cell's bits go to resolving what the noise does between two frames, and half
    to making a turn so long that noise cannot be mistaken for one. The coarse cells are as fine at
    their centre, and say in which turn the value is as far out as they can: about as many
    deviations as there are cells, and at least as far as the plant may start.
    """
    (_, _, c), (n, _, p) = loop.plant.matrices, loop.plant.sizes
    between = c @ unseen_noise(loop, 1.0) @ c.T + moments(loop.plant.sensor_noise, p)[1]
    noise, start = (
        np.sqrt(((probes @ cov) * probes).sum(axis=1))
        for cov in (between, c @ moments(loop.plant.first, n)[1] @ c.T)
    )
    turn = np.maximum(_TURN * np.sqrt(levels) * noise, 9 * start / levels)
    return np.maximum(turn / 2, start), turn / levels


def by_the_clock(
    loop: Loop, steered: Loop, probes: Floats, levels: Ints, scales: Floats, plain: bool
) -> Rules:
    """Rules that send by the clock, with the gain of `steered`."""
    plant, link, (n, m, p) = loop.plant, loop.link, loop.plant.sizes
    (a, b, c), gain = plant.matrices, steered.control.gain[0].reshape(m, n)
    (drift, noise), (mean, cov) = moments(plant.noise, n), moments(plant.first, n)
    bias, blur = moments(plant.sensor_noise, p)
    system, units = rest_equations(a, b, c)
    rest = np.linalg.pinv(system / units) / units[:, None]
    rest = np.column_stack([rest[:, n:], -rest[:, :n] @ drift])
    steering = np.vstack([rest[n:] + gain @ rest[:n], probes @ c @ rest[:n]])
    steering[m:, -1] += probes @ bias
    offset = np.ravel(steered.control.offset[0])
    usual = np.linalg.solve(np.eye(n) - (a - b @ gain), b @ offset + drift)
    aims, fine = np.append(offset, probes @ (c @ usual + bias)), np.zeros(len(probes))

    if loop.coder.integral:
        if link.framed and not plain and levels.min() >= _WRAPPING:
            scales, fine = _wrapping(loop, probes, levels)
        if fine[0] or plain:  # The sensor then needs no setpoint.
            steering[m:] = np.pad(aims[m:, None], ((0, 0), (p, 0)))
        model = load_model(steered, probes @ c)
        loads = model.directions
        extra = loads.shape[1]
        a = np.block([[a, loads], [np.zeros((extra, n)), np.eye(extra)]])
        gain = np.hstack([gain, model.cancelling @ loads])
        b, c = np.pad(b, ((0, extra), (0, 0))), np.pad(c, ((0, 0), (0, extra)))
        drift, mean = np.pad(drift, (0, extra)), np.pad(mean, (0, extra))
        noise, cov = (np.pad(part, (0, extra)) for part in (noise, cov))
        noise[n:, n:], cov[n:, n:] = _LOAD_PACE**2 * np.eye(extra), np.eye(extra)

    marks, rate = max(2 ** (0 if plain else counter_bits(loop)) - 1, 0), link.send_rate or 1.0
    slots, heartbeat = (link.schedule > 1).astype(np.int64), math.ceil(_HEARTBEAT / rate)
    cells = Cells(
        probes=np.array(probes, order="C"),
        levels=levels.astype(np.int64),
        scales=rounded(scales),
        fine=rounded(fine),
        bands=np.zeros(len(probes)),
        on_change=False,
        rate=rate,
        heartbeat=heartbeat,
        slots=slots,
        marks=marks,
    )
    cells = budgeted(cells, link.budget)
    window = 0 if not link.framed else MOST_WINDOW if link.keys.stamped else marks - 1 - EARLY
    flip, late = link.keys.flip, link.ages - link.delay
    odds = flip / (1 - flip + 1e-9) * math.log2(levels.max()) / (int(levels.max()) - 1)
    arrays: dict[str, Any] = {
        "a": a,
        "b": b,
        "drift": drift,
        "noise": noise,
        "first": np.concatenate([[1.0], mean, cov.ravel()]),
        "probes": probes @ c,
        "blurs": ((probes @ blur) * probes).sum(axis=1),
        "biases": probes @ bias,
        "gain": gain,
        "steering": steering,
        "aims": aims,
        "lowest": plant.limits[0],
        "highest": plant.limits[1],
    }
    return Rules(
        cells=cells,
        **{name: np.array(part, float, order="C") for name, part in arrays.items()},
        flip=min(odds + min(odds, _DOUBT), 1.0),
        unheard=min(
            link.losses.share + float((late > 0).mean() + (slots == 0).mean()) + 2 / heartbeat**2,
            1.0,
        ),
        guarded=loop.coder.guard,
        states=n,
        delay=link.delay,
        window=window,
        allowed=min(link.allowed - link.delay, window),
        timeout=max(TIMEOUT, (missed(link) * math.ceil(1 / rate) + 2) * len(slots)),
    )


def missed(link: Channel) -> int:
    """The frames in a row that must fail to come before the link counts as down."""
    again = max(link.losses.share, 1 - 1 / (link.keys.burst or 1))
    frames = math.log(_FALSE_ALARM) / math.log(again) if 0 < again < 1 else 0
    return min(max(round(frames), 3), TIMEOUT)


def remembering(loop: Loop, rules: Rules) -> Iterator[Rules]:
    """The same with a memory of the last bits, where the controller does not centre the value."""
    (a, b, _), n = loop.plant.matrices, loop.plant.sizes[0]
    pole = max(np.linalg.eigvals(a - b @ rules.gain[:, :n]), key=abs).real.round(3)
    if abs(pole) < 0.1 and not rules.delay:
        return
    step = math.sqrt((rules.probes @ rules.noise @ rules.probes.T + rules.blurs).item())
    sign = -1.0 if a.size == 1 and a.item() < 0 else 1.0
    fades = sorted(
        {float(pole), float(pole) / 2, round(sign * (1 - 0.85 / max(rules.delay, 1)), 3)}
    )
    size, (mean, cov) = len(rules.a), np.split(rules.first[1:], [len(rules.a)])
    for fade, move in itertools.product(fades, rounded(sign * step * _MOVES).tolist()):
        # Two more states: the memory, and the last bit as 1 or -1.
        a = np.pad(rules.a, (0, 2))
        a[size, size:] = fade, move
        yield rules._replace(
            cells=rules.cells._replace(memory=(fade, move)),
            a=a,
            b=np.pad(rules.b, ((0, 2), (0, 0))),
            drift=np.pad(rules.drift, (0, 2)),
            noise=np.pad(rules.noise * (_CAUTION if rules.delay else 1.0), (0, 2)),
            first=np.concatenate(
                [[1.0], mean, [0, 0], np.pad(cov.reshape(size, -1), (0, 2)).ravel()]
            ),
            probes=np.append(rules.probes, [[-1.0, 0.0]], axis=1),
            gain=np.pad(rules.gain, ((0, 0), (0, 2))),
        )
