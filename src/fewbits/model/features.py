"""Which features go together. All that do not are refused here, before any work starts."""

from collections.abc import Iterator

import numpy as np

from fewbits.base.arrays import repeated
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_MATRIX_ENTRIES, MAX_NESTED_BITS, MAX_TABLE_LEVELS
from fewbits.model.cost import Cost
from fewbits.model.link import Link
from fewbits.model.options import UNSCALED, Coder
from fewbits.model.plant import Plant

#: Whether something is in the way, why, and the cure.
_Obstacles = Iterator[tuple[object, str, str]]


def check_features(plant: Plant, link: Link, cost: Cost, coder: Coder) -> None:
    """Refuse a loop whose sections do not fit together."""
    steps = cost.horizon or len(link._arrivals)
    most = MAX_MATRIX_ENTRIES // max(*plant._sizes, 10) ** 2
    if not plant._scalar and steps > most:
        raise FewbitsError(
            f"the horizon or the trace has {steps:,} steps, past the limit of {most:,} for a plant "
            "of this size. Shorten it, or design for the steady state."
        )
    if coder.adapt and plant.noise is None:
        raise FewbitsError(
            "coder.adapt learns the scale of plant.noise, which is missing. Give it."
        )
    subject = f'coder.policy = "{coder.policy}"'
    if coder.adapt and coder.policy in UNSCALED:
        raise FewbitsError(
            f"{subject} has no scale of the noise to learn. Leave coder.adapt out, or use "
            'policy = "greedy".'
        )
    if coder.policy in ("lookahead", "uniform", "zoom") and not plant._scalar:
        raise FewbitsError(
            f'{subject} is for scalar plants. Use policy = "greedy", whose directions look ahead '
            "already."
        )
    if coder.policy == "optimal":
        _refuse(subject, _for_the_regulator(plant, link, cost), ', or use policy = "greedy"')
    if coder.policy == "table":
        _refuse("the table coder", _for_a_table(plant, link, cost))
    elif coder.base != "greedy":
        raise FewbitsError('coder.base is what a table is compiled from. Set policy = "table".')


def check_deployable(plant: Plant, link: Link, cost: Cost, coder: Coder) -> None:
    """Refuse a loop that cannot be exported, nor run over a live link."""
    _refuse("the coder on a device or a live link", _for_a_device(link, cost))
    if plant._scalar and coder.policy not in ("table", "greedy", "lookahead"):
        raise FewbitsError(
            f'coder.policy = "{coder.policy}" has no table coder. Use "greedy" or "lookahead".'
        )


def _refuse(subject: str, obstacles: _Obstacles, otherwise: str = "") -> None:
    for present, reason, cure in obstacles:
        if present:
            raise FewbitsError(f"{subject} {reason}. {cure}{otherwise}.")


def _for_the_regulator(plant: Plant, link: Link, cost: Cost) -> _Obstacles:
    yield plant.noise, "is known only where no noise drives the plant", "Leave plant.noise out"
    yield not plant._scalar, "is known only for a scalar plant", "Use one state"
    yield plant.sensor_noise, "needs the state itself", "Leave plant.sensor_noise out"
    yield plant._limited, "is known only for unlimited actions", "Leave u_min and u_max out"
    yield link.delay, "is known only without a delay", "Leave link.delay out"
    yield cost.horizon is None, "needs a last step to plan for", "Give cost.horizon"
    lossy = link.loss or not link._arrivals.all()
    yield lossy, "needs every symbol to arrive", "Use a link without losses"
    yield link.send_rate, "is known only for a fixed rate", "Leave link.send_rate out"
    bits = np.log2(repeated(link._schedule, (cost.horizon or 1) - 1)).sum()
    yield (
        bits > MAX_NESTED_BITS + 1e-9,
        f"designs all the bits before the last step at once: {bits:,.4g} here, past the limit of "
        f"{MAX_NESTED_BITS}",
        "Use a shorter horizon",
    )


def _for_a_device(link: Link, cost: Cost) -> _Obstacles:
    yield cost.horizon, "runs without end", "Leave cost.horizon out"
    yield link.delay, "acts on each symbol in its own step", "Leave link.delay out"
    uneven = np.ptp(link._schedule) or link._schedule[0] < 2
    yield uneven, "has one size of packet", "Give one positive number for link.bits"


def _for_a_table(plant: Plant, link: Link, cost: Cost) -> _Obstacles:
    yield not plant._scalar, "is for scalar plants", 'Use policy = "greedy", which exports too'
    yield plant.noise is None, "counts in units of the noise", "Give plant.noise, however small"
    yield from _for_a_device(link, cost)
    large = link._schedule[0] > MAX_TABLE_LEVELS
    yield large, f"takes up to {MAX_TABLE_LEVELS} symbols", "Use 1 to 6 bits"
    yield plant.b == 0, "counts an action by its effect", "Give a nonzero plant.b"
    fast = abs(plant.a) > MAX_TABLE_LEVELS + 1
    yield fast, f"cannot hold |a| over {MAX_TABLE_LEVELS + 1}", "Use a shorter plant.dt"
