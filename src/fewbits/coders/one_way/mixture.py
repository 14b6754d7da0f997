"""The controller's belief: a sum of normal laws, cut anew into slices by every measurement.

A slice is a range of the measured value. Slices are narrow near the estimate and ever wider away
from it, so a few of them follow both a sharp edge and a far tail. All that falls in one slice is
merged into one normal law of the whole state.

A belief is a table with a row for each law: its weight, its mean, and its covariance by rows.
"""

import math

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.jit.marks import helper, leaf

#: The edges of the slices on either side, in deviations of the belief.
STEPS = np.array([0.5, 1.1, 2.0, 3.5, 7.0, 16.0, 40.0, 120.0])

#: A shock is the belief made so many times wider, with this probability at each measurement.
SHOCKS = np.array([[6.0, 3e-5], [50.0, 2e-7]])

#: The most laws of a belief.
ROOM = 2 * len(STEPS) + 3 + len(SHOCKS)

#: A law has nothing beyond this many deviations, and a slice with a smaller share is dropped.
FAR, SLIGHT = 8.0, 1e-11


@leaf
def cut(low: float, high: float) -> tuple[float, float, float]:
    """The mass, the mean and the variance of a standard normal law between two points."""
    side = 1.0 if low + high > 0 else -1.0
    low, high = min(side * low, side * high), max(side * low, side * high)
    if low > FAR:
        return 0.0, 0.0, 0.0
    low, high = max(low, -2 * FAR), min(high, 2 * FAR)
    middle, width = (low + high) / 2, high - low
    if width < 0.05:
        return (
            width * math.exp(-middle * middle / 2) / math.sqrt(2 * math.pi),
            side * middle,
            width**2 / 12,
        )
    near = math.exp(-low * low / 2) / math.sqrt(2 * math.pi)
    far = math.exp(-high * high / 2) / math.sqrt(2 * math.pi)
    mass = (math.erfc(low / math.sqrt(2)) - math.erfc(high / math.sqrt(2))) / 2
    mean = (near - far) / mass
    return mass, side * mean, max(1 + (low * near - high * far) / mass - mean * mean, 0.0)


@leaf
def pooled(laws: Floats, size: int, out: Floats) -> None:
    """Write the one law that has the weight, the mean and the covariance of these together."""
    out[:] = 0.0
    for law in laws:
        out[0] += law[0]
        for i in range(1, size + 1):
            out[i] += law[0] * law[i]
    for i in range(1, size + 1):
        out[i] /= out[0]
    for law in laws:
        share = law[0] / out[0]
        for i in range(1, size + 1):
            for j in range(1, size + 1):
                out[i * size + j] += share * (
                    law[i * size + j] + (law[i] - out[i]) * (law[j] - out[j])
                )


@leaf
def along(law: Floats, probe: Floats, blur: float, spread: Floats) -> tuple[float, float]:
    """The mean and the deviation of a measurement. `spread` gets the state at one deviation."""
    size, mean, variance = len(probe), 0.0, blur
    for i in range(size):
        spread[i] = 0.0
        for j in range(size):
            spread[i] += law[(i + 1) * size + j + 1] * probe[j]
        mean, variance = mean + probe[i] * law[i + 1], variance + probe[i] * spread[i]
    deviation = math.sqrt(max(variance, 1e-280))
    for i in range(size):
        spread[i] /= deviation
    return mean, deviation


@leaf
def widen(law: Floats, size: int, factor: float, weight: float, out: Floats) -> None:
    """Write a law that is so many times wider."""
    for i in range(1, len(law)):
        out[i] = law[i] * (factor * factor if i > size else 1.0)
    out[0] = weight


@leaf
def loosen(law: Floats, cov: Floats, factor: float, states: int) -> None:
    """Add a multiple of a covariance to a law's, in its first so many states."""
    for i in range(states):
        for j in range(states):
            law[(i + 1) * len(cov) + j + 1] += factor * cov[i, j]


@leaf
def predict(law: Floats, a: Floats, push: Floats, noise: Floats, room: Floats) -> None:
    """Carry a law a step on, in place. `room` is as large as a law."""
    size = len(a)
    for i in range(size):
        room[i + 1] = push[i]
        for j in range(size):
            room[i + 1] += a[i, j] * law[j + 1]
            total = 0.0
            for k in range(size):
                total += a[i, k] * law[(k + 1) * size + j + 1]
            room[(i + 1) * size + j + 1] = total
    for i in range(size):
        law[i + 1] = room[i + 1]
        for j in range(i + 1):
            total = noise[i, j]
            for k in range(size):
                total += room[(i + 1) * size + k + 1] * a[j, k]
            law[(i + 1) * size + j + 1] = law[(j + 1) * size + i + 1] = total


@helper
def sliced(
    belief: Floats,
    count: int,
    probe: Floats,
    blur: float,
    cell: tuple[float, float],
    outside: float,
    seen: tuple[float, float],
    stride: int,
    tagged: bool,
) -> int:
    """Take in that a measurement is in a cell, or with these odds anywhere else.

    `seen` is its mean and its deviation by the whole belief. A `stride` of 2 makes half as many
    slices. If `tagged`, the last state becomes the sign of each slice's side of the cell's edge.

    Returns the new number of laws, or 0
    if the belief gives that no chance, and is then left as it was.
    """
    size, (low, high), (mean, deviation) = len(probe), cell, seen
    laws, pieces = belief[:count].copy(), np.empty((count, belief.shape[1]))
    spreads = np.empty((count, size + 2))
    for i in range(count):
        spreads[i, size], spreads[i, size + 1] = along(laws[i], probe, blur, spreads[i])
    anchor, kept, total, rank = min(max(mean, low), high), 0, 0.0, -len(STEPS)
    start = -1e300 if outside else low
    while start < (1e300 if outside else high):
        stop = 1e300
        if rank < len(STEPS):
            stop = anchor + deviation * (STEPS[rank] if rank >= 0 else -STEPS[-1 - rank])
        if stop <= start:
            rank += stride
            continue
        stop = min(stop, low if start < low else high if start < high else stop)
        odds, found = 1.0 if low <= start < high else outside, 0
        for i in range(count):
            middle, width = spreads[i, size], spreads[i, size + 1]
            mass, shift, left = cut(
                max((start - middle) / width, -1e9), min((stop - middle) / width, 1e9)
            )
            pieces[found, 0] = odds * mass * laws[i, 0]
            if pieces[found, 0] > 0:
                for j in range(size):
                    pieces[found, j + 1] = laws[i, j + 1] + shift * spreads[i, j]
                    for k in range(size):
                        at = (j + 1) * size + k + 1
                        pieces[found, at] = laws[i, at] + (left - 1) * (
                            spreads[i, j] * spreads[i, k]
                        )
                found += 1
        if found:
            pooled(pieces[:found], size, belief[kept])
            if tagged:
                belief[kept, size] = 1.0 if start >= (low if low > -1e299 else high) else -1.0
            total, kept = total + belief[kept, 0], kept + 1
        start = stop
    count = 0
    for i in range(kept):
        if belief[i, 0] > SLIGHT * total:
            widen(belief[i], size, 1.0, belief[i, 0] / total, belief[count])
            count += 1
    return count
