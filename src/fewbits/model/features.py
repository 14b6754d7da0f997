"""Which features go together. All that do not are refused here, before any work starts."""

import numpy as np

from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_MATRIX_ENTRIES
from fewbits.model.channel import Channel
from fewbits.model.cost import Cost
from fewbits.model.options import Coder
from fewbits.model.policy import Obstacles, Policy, refuse
from fewbits.model.system import System


def check_features(plant: System, link: Channel, cost: Cost, coder: Coder, policy: Policy) -> None:
    """Refuse a loop whose sections do not fit together."""
    steps = cost.horizon or len(link.arrivals)
    most = MAX_MATRIX_ENTRIES // max(*plant.sizes, 10) ** 2
    if not plant.scalar and steps > most:
        raise FewbitsError(
            f"the horizon or the trace has {steps:,} steps, past the limit of {most:,} for a plant "
            "of this size. Shorten it, or design for the steady state."
        )
    if coder.adapt and plant.noise is None:
        raise FewbitsError(
            "coder.adapt learns the scale of plant.noise, which is missing. Give it."
        )
    if coder.integral:
        refuse("coder.integral", _for_integral_action(plant, cost))
    subject = f'coder.policy = "{policy.name}"'
    if coder.adapt and not policy.adapts:
        raise FewbitsError(
            f"{subject} has no scale of the noise to learn. Leave coder.adapt out, or use "
            'policy = "greedy".'
        )
    subject = "the coder of a one-way link" if link.one_way else subject
    refuse("the table coder" if policy.compiled else subject, policy.obstacles(plant, link, cost))


def _for_integral_action(plant: System, cost: Cost) -> Obstacles:
    yield cost.horizon, "is for the long run", "Leave cost.horizon out"
    yield plant.noise is None, "tells a load from noise", "Give plant.noise, however small"


def scalar_only(plant: System, link: Channel, cost: Cost) -> Obstacles:
    """The obstacles of a policy that asks only for one state."""
    cure = 'Use policy = "greedy", whose directions look ahead already'
    yield not plant.scalar, "is for scalar plants", cure


def device_obstacles(link: Channel, cost: Cost) -> Obstacles:
    """What cannot be exported, nor run over a live link."""
    yield cost.horizon, "runs without end", "Leave cost.horizon out"
    yield link.delay, "acts on each symbol in its own step", "Leave link.delay or policy out"
    uneven = np.ptp(link.schedule) or link.schedule[0] < 2
    yield uneven, "has one size of packet", "Give one positive number for link.bits"
