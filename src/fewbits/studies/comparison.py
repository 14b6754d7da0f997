"""Run several policies on the same noise."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fewbits.analysis.monte_carlo.recording import recorded
from fewbits.analysis.monte_carlo.run_costs import costs_of
from fewbits.base.arrays import Floats, standard_error
from fewbits.base.errors import FewbitsError
from fewbits.coders.policies import POLICIES
from fewbits.designs.blueprint import Blueprint
from fewbits.model.gaussian import moments
from fewbits.studies.plain import alternatives, packet_bytes, plain

#: The kick in deviations of the noise, the step at which it comes, its runs and their length.
KICK, _KICK_STEP, _KICK_RUNS, _KICK_STEPS = 100, 20, 40, 400

#: A run has diverged if its second half costs this many times the lower bound.
_DIVERGED = 1e6

#: A run has recovered once `_CALM` steps cost no more than this many times the usual.
_USUAL, _CALM = 4.0, 10


class Outcome(NamedTuple):
    """How one policy did."""

    policy: str
    average_cost: float
    """Over the runs that did not diverge; infinite if all did."""
    cost_error: float
    diverged: float
    """The share of the runs."""
    recovery: float
    """The median steps after a kick; infinite if most runs never recover, NaN if not tried."""
    send_rate: float
    bytes: float
    """Those of a packet."""
    baseline: bool


def rivals(design: Blueprint, left_out: list[str]) -> Iterator[Blueprint]:
    """The loop under each policy that can run it, and the plain ways. `left_out` gets the rest."""
    for name, policy in POLICIES.items():
        if not policy.contends(design.loop) or (
            design.link.one_way and policy.name != design.loop.policy.name
        ):
            continue
        try:
            yield design.but(policy=name, adapt=design.loop.coder.adapt and policy.adapts)
        except FewbitsError:
            left_out.append(name)
    yield from (plain(design, name) for name in alternatives(design))


def _costs(
    design: Blueprint, steps: int, runs: int, seed: int, noise: Floats | None
) -> tuple[Floats, float]:
    record = recorded(design.loop, design.start, steps, runs, (seed,), noise, None)
    costs = costs_of(design.loop, record.states, record.actions)
    return costs, float((record.symbols[np.isfinite(costs)] >= 0).mean())


def outcome(design: Blueprint, steps: int, runs: int, seed: int, floor: float) -> Outcome:
    """`floor` is a cost that no policy is much below."""
    costs, send_rate = _costs(design, steps, runs, seed, None)
    with np.errstate(over="ignore"):
        held = costs[costs[:, steps // 2 :].mean(axis=1) < _DIVERGED * floor]
    # In the long run, the start does not count.
    means = held[:, 0 if design.loop.span else steps // 10 :].mean(axis=1)
    cost = float(means.mean()) if len(held) else math.inf
    error = standard_error(means) if len(held) > 1 else math.nan
    recovery = _recovery(design, seed, float(np.median(means)) if len(held) else floor)
    policy, figures = design.loop.policy, (cost, error, 1 - len(held) / runs, recovery, send_rate)
    return Outcome(policy.name, *figures, packet_bytes(design), policy.baseline)


def _recovery(design: Blueprint, seed: int, usual: float) -> float:
    plant, rng, states = design.plant, np.random.default_rng(seed), design.plant.sizes[0]
    if plant.noise is None or design.cost.horizon:
        return math.nan
    noise = plant.noise.draw(rng, _KICK_RUNS * _KICK_STEPS).reshape(_KICK_RUNS, -1, states)
    kicks = np.diag(KICK * np.sqrt(np.diag(moments(plant.noise, states)[1])))
    noise[:, 0] = plant.first.mean
    noise[:, _KICK_STEP] += np.resize(np.vstack([kicks, -kicks]), (_KICK_RUNS, states))
    noise = noise[..., 0] if plant.scalar else noise.swapaxes(1, 2)
    costs = _costs(design, _KICK_STEPS, _KICK_RUNS, seed, noise)[0][:, _KICK_STEP:]
    stretches = np.lib.stride_tricks.sliding_window_view(costs, _CALM, axis=1)
    # The kick may take some steps to show, so the count is to the first calm after its peak.
    calm = (stretches / _CALM).sum(axis=2) <= _USUAL * usual
    calm &= np.arange(calm.shape[1]) >= costs[:, :50].argmax(axis=1)[:, None]
    return float(np.median(np.where(calm.any(axis=1), calm.argmax(axis=1), math.inf)))
