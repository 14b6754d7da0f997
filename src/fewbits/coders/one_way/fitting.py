"""Design the ends of a one-way link: its channels, their cells, the trigger and the gain."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from fewbits.base.arrays import Floats, Ints
from fewbits.base.defaults import CHANNEL_BITS, FRAME_BITS, TIMEOUT
from fewbits.base.errors import FewbitsError
from fewbits.coders.one_way import runner
from fewbits.coders.one_way.controller import EARLY, Rules
from fewbits.coders.one_way.sensor import Cells, budgeted
from fewbits.coders.runner import Record, lift_of
from fewbits.model.channel import Channel
from fewbits.model.control import optimal_control, rest_equations
from fewbits.model.cost import Cost
from fewbits.model.excitation import root_of
from fewbits.model.gaussian import moments
from fewbits.model.integral import integral_of
from fewbits.model.linear_systems import calmed, unreached_pole
from fewbits.model.loop import Loop
from fewbits.model.policy import Obstacles
from fewbits.model.system import System

#: Each step further ahead counts this much less in the choice of the channels.
_AHEAD = 0.3

#: With at least this many cells, integral action gets those that wrap around.
_WRAPPING = 16

#: The pace at which a load is learnt, and the steps by which frames can be late on a dated link.
_LOAD_PACE, _WINDOW = 0.005, 12

#: A trigger sends at least once in this many of its mean gaps.
_HEARTBEAT = 8

#: The shares of a radio's budget that a trigger may aim at. It needs some to spare, for its bursts.
_SHARES = (0.7, 0.85, 0.95)

#: About the chance for each frame that the link's usual losses end in a time-out.
_FALSE_ALARM = 1e-7

#: A trial has about this many steps, or packets of a trigger, in runs of this length.
_STEPS, _PACKETS, _RUN = 16_000, 6000, 2000

#: How far a bit moves the sensor's memory, in deviations of a step's noise.
_MOVES = np.array([0.8, 1.55, 2.4])

#: In a trial, a step counts for so many times the median at most, or luck would choose.
_BURST = 300

#: A later candidate must cost less than this share of an earlier one.
_CLEARLY = 0.98

#: What one would do otherwise: send every output in 16 bits, by the clock, outside a band about the
#: setpoint, or on a change.
Plain = Literal["reading", "threshold", "delta"]


class Trial(NamedTuple):
    """What some rules gave."""

    cost: float
    rate: float
    spreads: Floats
    """The usual size of each channel's value."""


def obstacles(plant: System, link: Channel, cost: Cost) -> Obstacles:
    """What the one-way coder cannot run."""
    yield cost.horizon, "runs without end", "Leave cost.horizon out"
    yield plant.noise is None, "counts in units of the noise", "Give plant.noise, however small"
    sizes = np.unique(link.schedule[link.schedule > 1])
    uneven = len(sizes) != 1 and not (link.framed and len(sizes))
    yield uneven, "has one size of symbol", "Give link.bits one positive number, and any zeros"


def counter_bits(loop: Loop) -> int:
    """Those of a frame's mark."""
    return max(loop.link.mark_bits, 2 * (loop.link.framed and loop.coder.integral))


def fitted(loop: Loop, plain: Plain | None = None) -> tuple[Rules, None]:
    """The best of a few candidates in a seeded trial."""

    def cheapest(choices: list[Rules]) -> Rules:
        if len(choices) == 1:
            return choices[0]
        # Of those that are as good, the first wins, and not whichever rounding favours.
        costs = np.array([tried(loop, choice).cost for choice in choices])
        return choices[int(np.argmax(_CLEARLY * costs <= costs.min()))]

    choices = []
    for rough in _candidates(loop, plain):
        kept = plain or rough.cells.levels.max() == 2 or rough.cells.fine[0]
        choices.append(rough if kept else _rescaled(rough, tried(loop, rough, 0.25).spreads))
    best = cheapest(choices)
    if not loop.link.send_rate:
        single = best.cells.levels.tolist() == [2]
        return cheapest([best, *(_remembering(loop, best) if single else ())]), None
    if plain != "reading" and not best.cells.fine[0]:
        triggered = [_triggered(loop, each, plain) for each in _sparing(loop, best)]
        best = cheapest(triggered if plain else [best, *triggered])
    return _at_the_rate(loop, best, 3.0) if best.cells.bands[0] else best, None


def _candidates(loop: Loop, plain: Plain | None) -> Iterator[Rules]:
    outputs, cov = loop.plant.sizes[2], _output_cov(loop)
    if plain:
        scales = 30 * np.sqrt(np.diag(cov)) + 1e-100
        yield _rules(loop, loop, np.eye(outputs), np.full(outputs, 2**16), scales, True)
        return
    room = 2 ** (8 * (loop.link.keys.payload or 8) - counter_bits(loop))
    symbols = min(int(loop.link.schedule[loop.link.schedule > 1].min()), room, 2**FRAME_BITS)
    # A few cells tell little of a state that is far from their centre, so a higher gain may pay.
    for share in (1.0, 0.1, 0.01) if symbols <= 4 and loop.control.r.any() else (1.0,):
        cost = replace(loop.cost, r=(share * np.array(loop.cost.r)).tolist())
        steered = loop._replace(control=optimal_control(loop.plant, cost))
        for probes, levels in _channels(steered, cov, symbols):
            sizes = np.sqrt(((probes @ cov) * probes).sum(axis=1))
            yield _rules(loop, steered, probes, levels, _scales(levels, sizes), False)


def _scales(levels: Ints, sizes: Floats) -> Floats:
    """Near those of least squared error for a normal value of this deviation."""
    return np.asarray(sizes * (1 + np.log2(np.maximum(levels, 4) / 4) / 3))


def _rescaled(rules: Rules, sizes: Floats) -> Rules:
    cells = rules.cells
    scales = _scales(cells.levels, sizes)
    return rules._replace(cells=cells._replace(scales=_rounded(np.fmin(scales, 4 * cells.scales))))


def _rounded(values: Floats) -> Floats:
    """To four digits, so that the last ones, which differ between machines, do not count."""
    return np.array([float(f"{value:.4g}") for value in values])


def _unseen(loop: Loop, gaps: float) -> Floats:
    """Roughly what the noise adds to the state over the delay and so many gaps between frames."""
    a, link = calmed(loop.plant.matrices[0]), loop.link
    error = noise = moments(loop.plant.noise, len(a))[1]
    for _ in range(min(link.delay + round(gaps / (link.send_rate or 1)), 200)):
        error = a @ error @ a.T + noise
    return error


def _output_cov(loop: Loop) -> Floats:
    """Roughly that of the outputs in the closed loop."""
    from scipy.linalg import solve_discrete_lyapunov  # noqa: PLC0415 - slow to import

    (a, b, c), (states, inputs, outputs) = loop.plant.matrices, loop.plant.sizes
    closed = a - b @ loop.control.gain[0].reshape(inputs, states)
    cov = c @ solve_discrete_lyapunov(closed, _unseen(loop, 0.5)) @ c.T
    return np.asarray((cov + cov.T) / 2 + moments(loop.plant.sensor_noise, outputs)[1])


def _channels(loop: Loop, cov: Floats, symbols: int) -> list[tuple[Floats, Ints]]:
    """The mixes of the outputs that tell most of the next actions, with their numbers of cells."""
    (a, b, c), (states, inputs, outputs) = loop.plant.matrices, loop.plant.sizes
    gain, to_go = loop.control.gain[0].reshape(inputs, states), np.atleast_2d(loop.control.to_go[0])
    weighted = root_of(np.atleast_2d(loop.control.r[0]) + b.T @ to_go @ b).T @ gain
    seen = np.linalg.matrix_power(calmed(a), loop.link.delay) @ loop.filter.gain[-1].reshape(
        states, -1
    )
    units = np.sqrt(np.maximum(np.diag(cov), 1e-300))
    values, vectors = np.linalg.eigh(cov / units / units[:, None])
    root = units[:, None] * (vectors * np.sqrt(np.maximum(values, 1e-9)) @ vectors.T)
    worth = np.zeros((outputs, outputs))
    for _ in range(states + 1):
        worth += (effect := weighted @ seen @ root).T @ effect
        seen = _AHEAD * calmed(a) @ seen
    # Outputs that are alike would leave the choice to rounding.
    worth += np.diag(np.linspace(2e-6, 1e-6, outputs)) * (worth.max() or 1.0)
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(worth))
    vectors = vectors * np.sign(np.sin(np.arange(1.0, outputs + 1)) @ vectors)
    probes = np.linalg.solve(root.T, vectors.round(6)).T if outputs > 1 else np.ones((1, 1))

    found: list[tuple[Floats, Ints]] = []
    most = min(outputs, symbols.bit_length() - 1)
    for count in sorted({min(n, most) for n in (1, inputs, inputs + 1, 2 * inputs, outputs)}):
        mixed = probes[:count].copy()
        if unreached_pole(a.T, (mixed @ c).T):  # Then the last channel must show the rest too.
            mixed[-1] += np.cos(np.arange(outputs - count)) @ probes[count:]
        levels = _shared_out(symbols, np.sqrt(np.abs(values[:count])))
        spare = found and levels[-1] < 4 and count > inputs
        if not (spare or unreached_pole(a.T, (mixed @ c).T)):
            found.append((mixed, levels))
    if not found:
        raise FewbitsError(
            f"with {symbols} symbols and no acknowledgements, the sensor cannot show every mode "
            "that grows: modes that are alike need a bit each. Use more bits."
        )
    return found


def _shared_out(symbols: int, sizes: Floats) -> Ints:
    """Two cells to each channel, and each further bit to that whose error then costs most."""
    levels = np.full(len(sizes), 2)
    while 2 * math.prod(levels.tolist()) <= symbols and levels.min() < 2**CHANNEL_BITS:
        levels[
            np.argmax(np.round(np.log(sizes / levels), 6) - 1e9 * (levels >= 2**CHANNEL_BITS))
        ] *= 2
    levels[0] = min(symbols // math.prod(levels[1:].tolist()), 2**CHANNEL_BITS)
    return levels


def _rules(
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
    usual = np.linalg.solve(np.eye(n) - a + b @ gain, b @ offset + drift)
    aims, fine = np.append(offset, probes @ (c @ usual + bias)), np.zeros(len(probes))

    if loop.coder.integral:
        if link.framed and not plain and levels.min() >= _WRAPPING:
            reach = np.sqrt(((probes @ c @ cov) * (probes @ c)).sum(axis=1))
            unseen = c @ _unseen(loop, 2.0) @ c.T + blur
            wide = np.maximum(
                8 * np.sqrt(((probes @ unseen) * probes).sum(axis=1)), 9 * reach / levels
            )
            scales, fine = np.maximum(scales, reach), wide / levels
        if fine[0] or plain:  # The sensor then needs no setpoint.
            steering[m:] = np.pad(aims[m:, None], ((0, 0), (p, 0)))
        # The loads are further states: one for each direction that the channels can tell apart.
        numbers = integral_of(steered)
        settled = probes @ c @ np.linalg.inv(np.eye(n) - a + b @ gain)
        alike = np.linalg.pinv(settled @ b, 1e-9) @ settled  # The load that acts as a noise does.
        sizes = np.sqrt(((alike @ noise) * alike).sum(axis=1))
        loads = b * sizes
        others = root_of(noise) * 0.1 if len(probes) > m else np.zeros((n, 0))
        loads = np.hstack([loads, others])
        extra = loads.shape[1]
        a = np.block([[a, loads], [np.zeros((extra, n)), np.eye(extra)]])
        gain = np.hstack([gain, np.atleast_2d(numbers.cancelling) @ loads])
        b, c = np.pad(b, ((0, extra), (0, 0))), np.pad(c, ((0, 0), (0, extra)))
        drift, mean = np.pad(drift, (0, extra)), np.pad(mean, (0, extra))
        noise, cov = (np.pad(part, (0, extra)) for part in (noise, cov))
        noise[n:, n:], cov[n:, n:] = _LOAD_PACE**2 * np.eye(extra), np.eye(extra)

    marks, rate = max(2 ** (0 if plain else counter_bits(loop)) - 1, 0), link.send_rate or 1.0
    slots, heartbeat = (link.schedule > 1).astype(np.int64), math.ceil(_HEARTBEAT / rate)
    cells = Cells(
        probes=np.array(probes, order="C"),
        levels=levels.astype(np.int64),
        scales=_rounded(scales),
        fine=_rounded(fine),
        bands=np.zeros(len(probes)),
        on_change=False,
        rate=rate,
        heartbeat=heartbeat,
        slots=slots,
        marks=marks,
    )
    cells = budgeted(cells, link.budget)
    window = 0 if not link.framed else _WINDOW if link.keys.stamped else marks - 1 - EARLY
    flip, late = link.keys.flip, link.ages - link.delay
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
        flip=min(flip / (1 - flip + 1e-9) * math.log2(levels.max()) / (int(levels.max()) - 1), 1.0),
        unheard=min(
            link.losses.share + float((late > 0).mean() + (slots == 0).mean()) + 2 / heartbeat**2,
            1.0,
        ),
        guarded=loop.coder.guard,
        states=n,
        delay=link.delay,
        window=window,
        allowed=min(link.allowed - link.delay, window),
        timeout=max(TIMEOUT, (_missed(link) * math.ceil(1 / rate) + 2) * len(slots)),
    )


def _missed(link: Channel) -> int:
    """The frames in a row that must fail to come before the link counts as down."""
    again = max(link.losses.share, 1 - 1 / (link.keys.burst or 1))
    frames = math.log(_FALSE_ALARM) / math.log(again) if 0 < again < 1 else 0
    return min(max(round(frames), 3), TIMEOUT)


def _remembering(loop: Loop, rules: Rules) -> Iterator[Rules]:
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
    for fade, move in itertools.product(fades, _rounded(sign * step * _MOVES).tolist()):
        # Two more states: the memory, and the last bit as 1 or -1.
        a = np.pad(rules.a, (0, 2))
        a[size, size:] = fade, move
        yield rules._replace(
            cells=rules.cells._replace(memory=(fade, move)),
            a=a,
            b=np.pad(rules.b, ((0, 2), (0, 0))),
            drift=np.pad(rules.drift, (0, 2)),
            noise=np.pad(rules.noise, (0, 2)),
            first=np.concatenate(
                [[1.0], mean, [0, 0], np.pad(cov.reshape(size, -1), (0, 2)).ravel()]
            ),
            probes=np.append(rules.probes, [[-1.0, 0.0]], axis=1),
            gain=np.pad(rules.gain, ((0, 0), (0, 2))),
        )


def _sparing(loop: Loop, rules: Rules) -> list[Rules]:
    """The same at each rate that is worth a trial for a trigger."""
    cells, budget = rules.cells, loop.link.budget
    if budget is None or budget.rate == 1:
        return [rules]
    rates = sorted({min(cells.rate, share * budget.rate) for share in _SHARES})
    return [rules._replace(cells=budgeted(cells._replace(rate=rate), budget)) for rate in rates]


def _triggered(loop: Loop, rules: Rules, plain: Plain | None) -> Rules:
    """The same with bands, for about the same rate."""
    from scipy.special import ndtri  # noqa: PLC0415

    cells, rate = rules.cells, rules.cells.rate
    sizes = np.sqrt(((cells.probes @ _output_cov(loop)) * cells.probes).sum(axis=1))
    bands = _rounded(sizes * max(-ndtri(rate / 2 / len(sizes)), 0.01))
    heartbeat = cells.heartbeat if loop.link.framed else 2**31 - 1
    cells = cells._replace(bands=bands, on_change=plain == "delta", heartbeat=heartbeat)
    if len(bands) == 1 and not plain:  # What has just left the band is near its edge.
        step = np.sqrt(rules.probes @ rules.noise @ rules.probes.T + rules.blurs).ravel()
        levels = int(cells.levels[0])  # A heartbeat needs a cell for the band.
        levels -= (levels - loop.link.framed) % 2
        scales = 1.3 * step * max(loop.plant.growth[0], 1.0) ** min(2 * rules.delay, 20)
        cells = cells._replace(levels=np.array([levels]), scales=_rounded(scales))
    timeout = max(rules.timeout, (2 * _missed(loop.link) - 1) * rules.cells.heartbeat // 2)
    rules = rules._replace(cells=cells, unheard=1.0 if plain else rules.unheard, timeout=timeout)
    return _at_the_rate(loop, rules, 0.5)


def _at_the_rate(loop: Loop, rules: Rules, effort: float) -> Rules:
    """The bands that send a little under the rules' rate, by secants on logarithms."""
    target, near = 0.999 * rules.cells.rate, 0.008 / math.sqrt(effort)
    slope, before = -1.0, None
    for _ in range(8):
        trial = tried(loop, rules, effort)
        miss = math.log(max(trial.rate, 1e-9) / target)
        if abs(miss) < near / 2:
            break
        if before and abs(before[0]) > 0.01:
            slope = min(max((miss - before[1]) / before[0], -8.0), -0.3)
        change = min(max(-miss / slope, -0.7), 0.7) if trial.cost < math.inf else -0.3
        bands = _rounded(rules.cells.bands * math.exp(change))
        rules, before = rules._replace(cells=rules.cells._replace(bands=bands)), (change, miss)
        if abs(miss) < near:
            break
    return rules


def tried(loop: Loop, rules: Rules, effort: float = 1.0) -> Trial:
    """A seeded run on the loop's own plant and link."""
    plant, (n, m, p), rng = loop.plant, loop.plant.sizes, np.random.default_rng(0)
    total = min(max(_STEPS, _PACKETS / rules.cells.rate * bool(rules.cells.bands[0])), 5 * _STEPS)
    runs = max(round(effort * total / max(n / 3, 1) ** 2 / _RUN), 1)
    x = plant.noise.draw(rng, runs * _RUN).reshape(runs, _RUN, n)
    x[:, 0] = loop.control.state
    blur = plant.sensor_noise.draw(rng, runs * _RUN) if plant.sensor_noise else np.zeros(runs * p)
    delivered = loop.link.losses.draw(rng, 1, runs * _RUN).reshape(runs, _RUN)
    u, symbols = np.zeros((runs, _RUN, m)), np.full((runs, _RUN), -1, np.int32)
    record = Record(x, u, 0 * x, symbols, delivered, blur.reshape(runs, -1, p), np.empty(0))
    world, flips = (
        runner.world_of(loop, lift_of(loop)),
        runner.drawn_flips(loop.link, rng, runs, _RUN),
    )
    for _ in runner.run(world, rules, record, flips, _RUN):
        pass
    with np.errstate(all="ignore"):
        x, u = (x - loop.control.state)[:, _RUN // 20 :], (u - loop.control.action)[:, _RUN // 20 :]
        q, r = (np.atleast_2d(weight[0]) for weight in (loop.control.q, loop.control.r))
        costs = ((x @ q) * x).sum(axis=2) + ((u @ r) * u).sum(axis=2)
        values = np.abs(x @ rules.probes[:, :n].T).reshape(-1, len(rules.probes))
        spreads = np.sqrt(
            np.nan_to_num(np.median(values, axis=0), nan=np.inf) ** 2 * 2.2 + rules.blurs
        )
        costs = np.nan_to_num(costs, nan=np.inf, posinf=np.inf)
        cost = float(np.minimum(costs, _BURST * np.median(costs)).mean() + 0 * costs.max())
    cost = cost if cost < math.inf else math.inf
    return Trial(cost, float((symbols[:, _RUN // 20 :] >= 0).mean()), spreads)
