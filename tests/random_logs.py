"""Seeded logs of random plants, with the truth about each."""

from typing import NamedTuple

import numpy as np
from scipy import signal

KINDS = ("stable", "swinging", "integrating", "unstable", "undithered", "tanks", "noisy", "feeble")


class Logged(NamedTuple):
    u: np.ndarray
    y: np.ndarray
    radius: float
    gain: float

    def text(self, first=0):
        rows = (
            f"{k},{u:.7g},{y:.7g}\n" for k, (u, y) in enumerate(zip(self.u, self.y, strict=True))
        )
        return "t,u,y\n" + "".join(list(rows)[first:])


def random_log(kind, order, seed, steps=600):
    """`feeble` has too little in its input; `undithered` is `unstable` with feedback alone."""
    rng = np.random.default_rng([KINDS.index(kind), order, seed])
    holds = rng.integers(8, 40, steps)
    pushes = (rng.uniform(0.5, 1, steps) * (-1) ** np.arange(steps)).repeat(holds)[:steps]
    if rng.random() < 0.3:
        periods, phases = rng.uniform(15, 250, (8, 1)), rng.uniform(0, 7, (8, 1))
        pushes = 0.4 * np.sin(2 * np.pi * np.arange(steps) / periods + phases).sum(axis=0)
    if kind == "tanks":
        return _tanks(rng, pushes, order)
    poles = np.exp(-(3.0 ** np.arange(order)) / rng.uniform(8, 40)).astype(complex)
    if kind == "swinging" and order > 1:
        poles[:2] = poles[0] * np.exp(np.array([1j, -1j]) * rng.uniform(0.1, 0.6))
    fed_back = kind in ("unstable", "undithered")
    poles[0] = rng.uniform(1.02, 1.25) if fed_back else 1 if kind == "integrating" else poles[0]
    lead = np.prod([abs(1 - pole) or 0.05 for pole in poles])
    a, b, c, _ = signal.tf2ss([lead], np.poly(poles).real)
    process, sensor = rng.uniform(0.01, 0.1), rng.uniform(0.002, 0.03)
    if kind in ("noisy", "feeble"):
        process, sensor = 5 * process, 10 * sensor
    pushes = pushes * {"undithered": 0, "feeble": 0.02}.get(kind, 1)
    control, observer = np.zeros((2, order))
    if fed_back:
        control = _riccati_gain(a, b, c.T @ c, 1) @ a
        observer = _riccati_gain(a.T, c.T, process**2 * b @ b.T, sensor**2)
    x = np.full(order, rng.normal() / c.sum())
    known, u, y = x.copy(), np.zeros(steps), np.zeros(steps)
    for k in range(steps):
        y[k] = c[0] @ x + sensor * rng.normal()
        known += observer * (y[k] - c[0] @ known)
        u[k] = pushes[k] - control @ known
        x, known = a @ x + b[:, 0] * (u[k] + process * rng.normal()), a @ known + b[:, 0] * u[k]
    u_unit, y_unit = 10 ** rng.uniform(-2, 2, 2)
    gain = np.inf if kind == "integrating" else (-1) ** fed_back * y_unit / u_unit
    return Logged(u_unit * (u + 3), y_unit * (y + 10), abs(poles).max(), gain)


def _riccati_gain(a, b, q, r):
    p = q
    for _ in range(500):
        gain = b.T @ p / (r + b.T @ p @ b)
        p = q + a.T @ (p - p @ b @ gain) @ a
        p = (p + p.T) / 2
    return gain[0]


def _tanks(rng, pushes, order):
    """Tanks in a row, each draining as the root of its level. The truth is about the mean."""
    u, rates = np.maximum(1 + 0.5 * pushes, 0), rng.uniform(0.04, 0.15) * 2.0 ** np.arange(order)
    levels, y = np.full(order, rng.uniform(0.5, 1.5)), np.zeros(len(u))
    for k in range(len(u)):
        y[k], flows = levels[-1] + 0.005 * rng.normal(), np.append(u[k], np.sqrt(levels))
        levels = np.maximum(levels - rates * np.diff(flows), 0)
    return Logged(u, y, 1 - rates[0] / (2 * u.mean()), 2 * u.mean())
