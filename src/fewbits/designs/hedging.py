"""The plant that the ends assume. Of several, it is the one between whose worst cost is least."""

from dataclasses import replace
from typing import Any

import numpy as np

from fewbits.analysis.monte_carlo.trials import trial_cost
from fewbits.base.errors import FewbitsError, warn
from fewbits.coders.policies import POLICIES
from fewbits.coders.start import start_of
from fewbits.densities.laws import Law
from fewbits.model.disturbance import load_model
from fewbits.model.loop import Loop, assuming, facing
from fewbits.model.plant import Plant
from fewbits.model.wary import wary

#: How far towards the costliest plant a design is tried, in each of at most so many rounds.
_SHARES, _ROUNDS = (1.0, 0.7, 0.35), 3

#: A design that is further from the stated plant must have a worst cost under this share.
_CLEARLY = 0.95


def hedged(loop: Loop) -> Loop:
    """The loop, with the plant that its ends are to assume."""

    for index, other in enumerate(loop.also, start=1):
        try:
            facing(loop, other)
        except FewbitsError as error:
            raise type(error)(f"[[also]] number {index}: {error}") from None

    if loop.coder.integral and load_model(loop, loop.plant.matrices[2]).unheld:
        warn(
            "coder.integral leaves part of a load's offset: a steady action barely moves some mix "
            "of the outputs, so holding it would take an enormous one. Check plant.b and plant.c, "
            "or add an actuator."
        )

    def final(model: Plant) -> Plant:
        return wary(model, loop.cost) if loop.coder.integral else model

    # Every policy needs much the same hedge, and greedy's is quick to try.
    plain, plants = (
        loop if loop.link.one_way else loop._replace(policy=POLICIES["greedy"]),
        (loop.plant, *loop.also),
    )

    def costs(model: Plant) -> list[float]:
        try:
            trial = assuming(plain, final(model))
        except FewbitsError:  # The plant between has no design.
            return [np.inf]
        ends = start_of(trial)
        return [trial_cost(facing(trial, plant), ends) for plant in plants]

    best, tried = loop.plant.keys, set[int]()
    least = costs(best) if loop.also else [0.0]
    while (worst := int(np.argmax(least))) not in tried and len(tried) < _ROUNDS:
        tried.add(worst)
        if plants[worst].keys is best:
            break
        models = [_between(best, plants[worst].keys, share) for share in reversed(_SHARES)]
        for model in models:
            if max(found := costs(model)) < _CLEARLY * max(least):
                best, least = model, found
    return loop if (best := final(best)) is loop.plant.keys else assuming(loop, best)


def _between(one: Plant, other: Plant, share: float) -> Plant:
    """The limits and the laws' shapes stay those of the first."""

    def mixed(first: Any, second: Any, keys: Any) -> dict[str, Any]:
        return {k: (1 - share) * getattr(first, k) + share * getattr(second, k) for k in keys}

    keys = mixed(one, other, "abc")
    for name in ("noise", "sensor_noise"):
        if (law := getattr(one, name)) and getattr(other, name):
            spread = "std" if isinstance(law, Law) else "cov"
            keys[name] = replace(law, **mixed(law, getattr(other, name), ("mean", spread)))
    return replace(one, **keys)
