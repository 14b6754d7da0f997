"""Which mixes of the outputs a one-way sensor sends, and in how many cells."""

import math

import numpy as np

from fewbits.base.arrays import Floats, Ints
from fewbits.base.defaults import CHANNEL_BITS
from fewbits.base.errors import FewbitsError
from fewbits.coders.one_way.state import Rules
from fewbits.model.excitation import root_of
from fewbits.model.gaussian import moments
from fewbits.model.linear_systems import calmed, unreached_pole
from fewbits.model.loop import Loop

#: Each step further ahead counts this much less in the choice of the channels.
_AHEAD = 0.3


def scales_for(levels: Ints, sizes: Floats) -> Floats:
    """Near those of least squared error for a normal value of this deviation."""
    return np.asarray(sizes * (1 + np.log2(np.maximum(levels, 4) / 4) / 3))


def rescaled(rules: Rules, sizes: Floats) -> Rules:
    """The same with cells for values of these sizes."""
    cells = rules.cells
    scales = scales_for(cells.levels, sizes)
    return rules._replace(cells=cells._replace(scales=rounded(np.fmin(scales, 4 * cells.scales))))


def rounded(values: Floats) -> Floats:
    """To four digits, so that the last ones, which differ between machines, do not count."""
    return np.array([float(f"{value:.4g}") for value in values])


def unseen_noise(loop: Loop, gaps: float) -> Floats:
    """Roughly what the noise adds to the state over the delay and so many gaps between frames."""
    a, link = calmed(loop.plant.matrices[0]), loop.link
    error = noise = moments(loop.plant.noise, len(a))[1]
    for _ in range(min(link.delay + round(gaps / (link.send_rate or 1)), 200)):
        error = a @ error @ a.T + noise
    return error


def output_cov(loop: Loop) -> Floats:
    """The rough covariance of the outputs in the closed loop."""
    from scipy.linalg import matrix_balance, solve_discrete_lyapunov  # noqa: PLC0415 - slow

    (a, b, c), (states, inputs, outputs) = loop.plant.matrices, loop.plant.sizes
    closed = a - b @ loop.control.gain[0].reshape(inputs, states)
    # States in very different units would make the equation ill-conditioned.
    closed, units = matrix_balance(closed, permute=False)
    noise = unseen_noise(loop, 0.5) / np.outer(np.diag(units), np.diag(units))
    cov = c @ units @ solve_discrete_lyapunov(closed, noise) @ (c @ units).T
    return np.asarray((cov + cov.T) / 2 + moments(loop.plant.sensor_noise, outputs)[1])


def channels(loop: Loop, cov: Floats, symbols: int) -> list[tuple[Floats, Ints]]:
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
    """Four cells or else two to each channel, and each further bit where it saves most."""
    levels = np.full(len(sizes), 4 if 4 ** len(sizes) <= symbols else 2)
    while 2 * math.prod(levels.tolist()) <= symbols and levels.min() < 2**CHANNEL_BITS:
        levels[
            np.argmax(np.round(np.log(sizes / levels), 6) - 1e9 * (levels >= 2**CHANNEL_BITS))
        ] *= 2
    levels[0] = min(symbols // math.prod(levels[1:].tolist()), 2**CHANNEL_BITS)
    return levels
