"""Take the better of the two vector coders for a loop, by a seeded trial."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.coders.runner import Record, World, lift_of, run
from fewbits.coders.step import Agreement, State
from fewbits.coders.vector import directions, modes
from fewbits.model.excitation import excited_basis, excited_growth
from fewbits.model.gaussian import Gaussian
from fewbits.model.loop import Loop

#: A coder's rules, and its first belief.
Scheme = tuple[Any, Any]

#: Where growth takes less than this share of the bits, turns gain too little to be tried.
_EASY = 0.2

#: Where growth would take this share, a mode that nothing excites gets no bits.
_CRAMPED = 0.6

#: The dampings that are tried; see `turns.Rules`.
_DAMPINGS = (1.0, 4.0, 16.0)

#: A later scheme must cost less than this share of an earlier one.
_CLEARLY = 0.98

#: A trial has runs of at most this many steps, and this many steps times states in all.
_STEPS, _SAMPLES = 5000, 80_000

#: The cost of a step once the plant is lost.
_LOST = 1e290


def chosen(loop: Loop) -> Scheme:
    """The coder of a vector plant."""
    schemes = list(candidates(loop))
    if len(schemes) == 1:
        return schemes[0]
    costs = [tried(loop, scheme) / _CLEARLY**rank for rank, scheme in enumerate(schemes)]
    return schemes[int(np.argmin(costs))]


def candidates(loop: Loop) -> Iterator[Scheme]:
    """The coders that may be best."""
    link, states = loop.link, loop.plant.sizes[0]
    bits = float(np.log2(link.carried).mean()) * (1 - link.loss) * (link.send_rate or 1.0)
    every, excited = (
        float(np.log2(np.maximum(growth, 1.0)).sum())
        for growth in (loop.plant.growth, excited_growth(loop.plant))
    )
    sparing = every > max(_CRAMPED * bits, excited + 1e-6)
    if not sparing:
        yield directions.rules_of(loop), directions.first_belief(loop)
    if every > _EASY * bits:
        plain = modes.rules_of(loop, excited_basis(loop.plant) if sparing else np.eye(states))
        first = modes.first_belief(loop, plain)
        yield from ((plain._replace(damping=damping), first) for damping in _DAMPINGS)


def tried(loop: Loop, scheme: Scheme) -> float:
    """The mean cost of a coder's errors, under a controller that cancels all that it knows of."""
    x, estimates = _errors(loop, scheme)
    with np.errstate(all="ignore"):
        errors = x - estimates
        costs = ((errors @ directions.penalty_of(loop)) * errors).sum(axis=2)
    return float(costs.mean()) if np.abs(costs).max() < _LOST else math.inf


def _errors(loop: Loop, scheme: Scheme) -> tuple[Floats, Floats]:
    """The error before each step's symbol in some runs, and the correction that the symbol gave."""
    a, link, rng = loop.plant.a.copy(), loop.link, np.random.default_rng(0)
    innovation, zero, one = loop.filter.innovation[[0, -1]], np.zeros(len(a)), np.eye(len(a))
    samples = _SAMPLES // max(len(a), len(a) ** 2 // 16)
    steps = min(loop.cost.horizon or _STEPS, _STEPS, samples)
    shape = samples // steps, steps
    x = Gaussian(0 * zero, innovation[1]).draw(rng, math.prod(shape)).reshape(*shape, -1)
    x[:, 0] = Gaussian(0 * zero, innovation[0]).draw(rng, len(x))
    arrived = link.losses.draw(rng, *shape)
    blanks = np.zeros((len(x), 1, len(a))), np.zeros((len(x), 0, len(a)))
    record = Record(x, 0 * x, 0 * x, np.empty(shape, np.int32), arrived, *blanks)

    deadbeat = a[None], zero[None], one[None], innovation[1:]
    unlimited = zero - np.inf, zero + np.inf
    agreed = Agreement(scheme[0], a, one, one, zero, zero, *unlimited, *deadbeat, True, False)
    first = State(0, scheme[1], zero, zero, zero, zero, zero, np.empty((0, len(a))), 1.0)
    run(World(a, one, one, link.schedule, lift_of(loop)), agreed, record, 0, steps, first, None)
    return x, record.estimates
