"""What several test files share."""

import json
from pathlib import Path

import numpy as np

import fewbits as fb
from fewbits.designs.design import blueprint_of
from fewbits.model.options import Coder

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parents[1]
LAWS = ["normal", "laplace", "uniform", "logistic", "exponential"]

#: Values from an independent computation.
REFERENCE = json.loads((DATA / "reference.json").read_text())


def inner(design):
    """The package's own view of a design."""
    return blueprint_of(design)


def designed(loop):
    """The design of a loop file's sections."""
    parts = fb.Plant(**loop["plant"]), fb.Link(**loop["link"]), fb.Cost(**loop["cost"])
    return fb.design(*parts, **loop.get("coder", {}))


def simple(a=1.2, noise="normal", *, initial=None, horizon=None, r=0.0, **link):
    """A design at one bit, unless the keys of the link or the coder say otherwise."""
    coder = {key: link.pop(key) for key in Coder.keys() if key in link}  # noqa: SIM118
    link = link if "levels" in link else {"bits": 1, **link}
    plant = fb.Plant(a, noise=noise, initial=initial)
    return fb.design(plant, fb.Link(**link), fb.Cost(r=r, horizon=horizon), **coder)


def plain_loop(design, noise, delivered=None):
    """States, actions and symbols from the public ends. noise[0] is x at t = 1."""
    encoder, controller = design.encoder(), design.controller()
    x = u = 0.0
    states, actions, symbols = [], [], []
    for t, w in enumerate(noise):
        x = np.dot(design.plant.a, x) + np.dot(design.plant.b, u) + w if t else w
        symbol = encoder.encode(np.dot(design.plant.c, x))
        symbols.append(-1 if symbol is fb.SILENT else symbol)
        if delivered is not None and not delivered[t]:
            encoder.lost()
            symbol = fb.LOST
        u = controller.act(symbol)
        assert np.array_equal(encoder.estimate, controller.estimate)
        states.append(x)
        actions.append(u)
    return np.array(states), np.array(actions), np.array(symbols)


def kicked(design, size, steps, runs=40):
    """Runs with a kick of either sign at index 20, and this many steps from there."""
    noise = design.plant.noise.draw(np.random.default_rng(0), runs * (20 + steps)).reshape(runs, -1)
    noise[:, 20] += size * np.resize([1, -1], runs)
    return design.simulate(runs=runs, noise=noise)
