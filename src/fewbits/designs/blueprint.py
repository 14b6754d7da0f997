"""A checked loop with all that has been searched for it. `Design` is its public face."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from fewbits.analysis.branches import list_branches
from fewbits.analysis.evaluation import Evaluation
from fewbits.analysis.margins import Margins, margins
from fewbits.analysis.monte_carlo.recording import recorded
from fewbits.analysis.monte_carlo.sampling import sampled
from fewbits.analysis.simulation import Simulation, summarised
from fewbits.analysis.tree.summing import summed
from fewbits.analysis.tree.tuning import fits_as_a_table, foresight_of
from fewbits.base.checks import check_work, is_list, shown, whole
from fewbits.base.defaults import TOLERANCE
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_PLANTS, MAX_STEPS
from fewbits.base.parallel import Progress
from fewbits.coders.policies import policy_of
from fewbits.coders.start import Start, start_of
from fewbits.coders.step import Terms
from fewbits.designs.hedging import hedged
from fewbits.jit.linear import Value
from fewbits.model.channel import Channel
from fewbits.model.cost import Cost
from fewbits.model.features import device_obstacles
from fewbits.model.integral import integral_of
from fewbits.model.link import Link, check_latency
from fewbits.model.loop import Loop, assuming, facing, like, solved_loop
from fewbits.model.options import Coder
from fewbits.model.plant import Plant
from fewbits.model.policy import refuse
from fewbits.model.regulator import Plan
from fewbits.model.system import System

_LARGEST_INDEX = 2**64 - 1

#: The tolerance for the further plants of a design.
_ROUGH = 0.01


class Blueprint:
    """Each search runs when its result is first needed, unless the result is given here."""

    def __init__(self, loop: Loop, **found: Any) -> None:
        self.loop, self.plant, self.cost = loop, loop.plant, loop.cost
        self.link = loop.link.stated
        self.fingerprint: int | None = None
        """That of devices in the field, where the design was read back from their C."""
        vars(self).update(found)

    @cached_property
    def start(self) -> Start:
        """What the two ends start with."""
        return start_of(self.loop)

    @cached_property
    def deployed(self) -> "Blueprint":
        """The design as a device runs it."""
        loop = self.for_a_device()
        if loop is self.loop:
            return self
        if loop.policy.looks_ahead and not fits_as_a_table(self.loop.assumed or self.loop):
            loop = loop.foreseeing(foresight_of(loop))
        return Blueprint(loop)

    def for_a_device(self) -> Loop:
        """The loop of `deployed`, before any search.

        A scalar plant gets the table coder. With a delay or a schedule no acknowledgement could be
        in time, and the link is taken for one-way.
        """
        loop, schedule = self.loop, self.link.schedule
        timed = self.link.delay or (schedule.min() < schedule.max())
        if self.link.one_way:
            return loop
        if timed and loop.policy.tabled and not self.cost.horizon:
            bits = int(schedule.max() - 1).bit_length()
            link = self.link.but(payload=1 if bits <= 5 else -(-(bits + 4) // 8))
            return self.under(link, policy="greedy", adapt=False)
        refuse("the coder on a device or a live link", device_obstacles(loop.link, self.cost))
        if loop.policy.compiled or not self.plant.scalar:
            return loop
        if not loop.policy.tabled:
            raise FewbitsError(
                f'coder.policy = "{loop.policy.name}" has no table coder. Use "greedy" or '
                '"lookahead".'
            )
        return self.under(policy="table", base=loop.policy.name)

    @property
    def terms(self) -> Terms:
        """What an end needs to know of the link and the horizon."""
        link = self.loop.link
        return Terms(link.schedule.tolist(), self.cost.horizon, link.send_rate is not None)

    def under(self, link: Channel | None = None, **coder: Any) -> Loop:
        """The loop with another link or other keys of the coder, and what has been found for it."""
        other, link = replace(self.loop.coder, **coder), link or self.link
        loop = solved_loop(self.plant, link, self.cost, other, policy_of(other, link))
        if self.loop.assumed:
            loop = assuming(loop, self.loop.assumed.plant.keys)
        return loop._replace(also=self.loop.also).foreseeing(self.loop.foresight)

    def but(self, link: Channel | None = None, **coder: Any) -> "Blueprint":
        """A new design for another link, or other keys of the coder."""
        other = replace(self.loop.coder, **coder)
        return drafted(
            self.plant.keys,
            (link or self.link).keys,
            self.cost,
            other,
            [plant.keys for plant in self.loop.also],
        )

    def on(self, plant: Plant | None, name: str = "plant") -> "Blueprint":
        """The same ends on the true plant, if one is given."""
        if plant is None:
            return self
        return Blueprint(facing(self.loop, like(name, plant, self.plant)), start=self.start)

    def gain(self, step: int = 1) -> Value:
        """See `Design.gain`."""
        gains = (self.loop.assumed or self.loop).control.gain
        step = whole("step", step, 1, self.cost.horizon or _LARGEST_INDEX)
        if self.link.one_way:  # Its search may have raised the gain.
            return self.plant.value(self.start[0].gain[:, : self.plant.sizes[0]].copy())
        return self.plant.value(gains[(step - 1) % len(gains)].copy())

    def evaluate(
        self,
        tolerance: float = TOLERANCE,
        seed: int = 0,
        branches: int = 0,
        progress: Progress | None = None,
    ) -> Evaluation:
        """See `Design.evaluate`."""
        seed, tolerance = check_work(seed, tolerance, progress)
        steps = whole("branches", branches, 0, self.cost.horizon or MAX_STEPS)
        listed = list_branches(self.loop, steps) if steps else ()
        if self.loop.summable:
            result = summed(self.loop, tolerance, seed, progress)
        else:
            result = sampled(self.loop, self.start, tolerance, seed, progress)
        others = (self.on(plant.keys) for plant in self.loop.also)
        also = tuple(each.evaluate(max(tolerance, _ROUGH), seed, 0, progress) for each in others)
        return replace(result, _branches=listed, _also=also)

    def margins(self, seed: int = 0, progress: Progress | None = None) -> Margins:
        """See `Design.margins`."""
        return margins(self.loop, self.start, check_work(seed, progress=progress)[0], progress)

    def simulate(
        self,
        steps: int | None = None,
        runs: int = 1,
        seed: int = 0,
        noise: Any = None,
        progress: Progress | None = None,
    ) -> Simulation:
        """See `Design.simulate`."""
        seed, _ = check_work(seed, progress=progress)
        record = recorded(self.loop, self.start, steps, runs, (seed,), noise, progress)
        return summarised(self.loop, record)


def checked_loop(
    plant: Any, link: Any, cost: Any, coder: Coder, also: Any = (), plan: Plan | None = None
) -> Loop:
    """The loop of these sections, before anything is searched for."""
    for part, kind in ((plant, Plant), (link, Link), (cost, Cost)):
        if not isinstance(part, kind):
            name = kind.__name__
            raise FewbitsError(
                f"{name.lower()} = {shown(part)} is not a {name}. Give fb.{name}(...)."
            )
    if not is_list(also) or len(also) > MAX_PLANTS:
        raise FewbitsError(f"also is not a list of up to {MAX_PLANTS} plants. Give [Plant(...)].")
    system = System.of(plant)
    channel = Channel(link, plant.dt, system.sizes[2])
    others = tuple(like(f"also[{index}]", other, system) for index, other in enumerate(also))
    loop = solved_loop(system, channel, cost, coder, policy_of(coder, channel), plan)
    if others and loop.policy.planned:
        raise FewbitsError(f'coder.policy = "{coder.policy}" is for one plant. Leave also out.')
    if coder.integral:
        integral_of(loop)  # It refuses a plant that it cannot serve.
    return loop._replace(also=others)


def drafted(plant: Any, link: Any, cost: Any, coder: Coder, also: Any = ()) -> Blueprint:
    """The design for these sections."""
    loop = checked_loop(plant, link, cost, coder, also)
    check_latency(link, plant.dt)
    loop = hedged(loop)
    return Blueprint(loop.foreseeing(foresight_of(loop)) if loop.policy.looks_ahead else loop)
