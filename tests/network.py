"""A plant, and a network with seeded faults between a sender and a receiver."""

from collections import defaultdict

import numpy as np
from support import inner


def across(design, sender, receiver, steps, fate, *, back=True, seed=0, restarts=None):
    """The states. `fate(step, frame)` lists what arrives, as pairs of a delay and a frame."""
    (a, b, c), rng = inner(design).plant.matrices, np.random.default_rng(seed)
    noise, due = design.plant.noise.draw(rng, steps), defaultdict(list)
    states = np.zeros((steps + 1, len(a)))
    for step in range(steps):
        sender, receiver = (restarts or {}).get(step, lambda *ends: ends)(sender, receiver)
        if frame := sender.send(c @ states[step]):
            for delay, arriving in fate(step, frame):
                due[step + delay].append(arriving)
        for frame in due.pop(step, ()):
            receiver.receive(frame)
        states[step + 1] = a @ states[step] + b @ np.ravel(receiver.act()) + noise[step]
        if (request := receiver.reply()) and back:
            sender.receive(request)
    return states


def faultless(step, frame):
    return [(0, frame)]


def faulty(seed, share=0.04):
    """Loses, duplicates, delays and damages this share of the frames each."""
    rng = np.random.default_rng(seed)

    def fate(step, frame):
        damaged = bytearray(frame)
        damaged[rng.integers(len(frame))] ^= 1 << rng.integers(8)
        late = int(rng.integers(1, 30))
        fates = [
            [],
            [(0, frame), (late, frame)],
            [(late, frame)],
            [(0, bytes(damaged))],
            [(0, frame)],
        ]
        return fates[min(int(rng.random() / share), 4)]

    return fate


def traced(trace):
    return lambda step, frame: [(0, frame)] * int(trace[step % len(trace)])
