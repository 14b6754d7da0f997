"""Close a loop over the ends of a live link, upset it, and judge the outcome.

It knows only the methods of `fb.Sender` and `fb.Receiver`, so it serves acknowledged and one-way
designs, in Python and in the built C:

    trial = Trial(live_design(seed), seed)
    with in_c(trial.design, folder) as ends:  # or: ends = in_python(trial.design)
        assert not trial.faults(ends)
"""

import contextlib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from devices import CReceiver, CSender, built, running
from random_loops import random_loop
from support import designed, inner

import fewbits as fb

#: The lost frames that an upset may cost, beyond those that it loses itself.
FEW = 4

#: One run may cost this many times another and still count as no worse. A quantized loop is
#: chaotic, so two runs on the same noise differ, and a few bursts make up most of either's cost.
NO_WORSE = 3

#: A stable plant is far worse off than with no control at this many times the cost.
FAR_WORSE = 10

#: The steps of a run, and those at which a brief upset comes. Costs count from the first.
STEPS, MOMENTS = 400, (50, 137, 224)

#: A clock that is 1% off gains or loses a step at each of these.
SLIPS = tuple(range(50, STEPS, 100))

#: A state this many times its noise has run away.
RUNAWAY = 1e30


class Ends(NamedTuple):
    """Each function gives its end as it is just after a boot."""

    sender: Callable
    receiver: Callable


def in_python(design, key=None):
    return Ends(lambda: fb.Sender(design, key=key), lambda: fb.Receiver(design, key=key))


@contextlib.contextmanager
def in_c(design, folder, key=None):
    """The exported ends. The sender has the same session number at every boot."""
    command = [built(design, folder, "-O1"), *filter(None, [key])]
    with running(CSender, *command) as sender, running(CReceiver, *command) as receiver:
        receiver.dt = design.plant.dt or 1.0

        def booted(end, line):
            end.ask(line)
            return end

        yield Ends(lambda: booted(sender, "N"), lambda: booted(receiver, "M"))


def live_design(seed, **link):
    """A random loop with these keys for its link, a time step to date frames by, a small table."""
    loop = random_loop(seed)
    loop["plant"].setdefault("dt", 1.0)
    loop["link"] |= link
    loop["coder"]["states"] = 32
    return designed(loop)


@dataclass(frozen=True)
class Upset:
    """What goes wrong in a run. The first five fields happen at each of the `moments`."""

    sends: int = 1
    """The calls of `send`."""
    acts: int = 1
    """The calls of `act`. With none, the actuator holds its last action."""
    reboot: str = ""
    """The end that starts anew: "sender" or "receiver"."""
    lost: int = 0
    """The frames that are lost from then on."""
    kick: float = 0.0
    """In deviations of the noise."""
    moments: tuple[int, ...] = MOMENTS
    late: int = 0
    """The steps by which frames are late during a spell. They come with their age."""
    gain: float = 1.0
    """The factor on the actuator during a spell."""
    stuck: bool = False
    """Whether the sensor repeats its last reading during a spell."""
    spell: int = 0
    """The steps from each moment for which the three above last."""
    told: tuple[str, ...] = ()
    """The ends that are given a setpoint, once, at step 20."""
    replies: bool = True
    """Whether frames go back to the sender."""
    steps: int = STEPS


class Run(NamedTuple):
    """A row a step. After a runaway, the costs are infinite."""

    costs: np.ndarray
    states: np.ndarray
    statuses: list[str]

    def cost(self, start=MOMENTS[0], stop=None):
        return self.costs[start:stop].mean()

    def share(self, status, start=0, stop=None):
        return np.mean([each == status for each in self.statuses[start:stop]] or [0])


#: Upsets that must cost no more than a few lost frames.
BRIEF = {
    "the sender misses a step": Upset(sends=0),
    "the sender doubles a step": Upset(sends=2),
    "the receiver misses a step": Upset(acts=0),
    "the receiver doubles a step": Upset(acts=2),
    "the sender reboots": Upset(reboot="sender"),
    "the receiver reboots": Upset(reboot="receiver"),
    "the sender reboots, and its first frames are lost": Upset(reboot="sender", lost=3),
    "the receiver reboots, and its first frames are lost": Upset(reboot="receiver", lost=3),
    "the sender's clock is 1% slow": Upset(sends=0, moments=SLIPS),
    "the sender's clock is 1% fast": Upset(sends=2, moments=SLIPS),
    "some frames come late": Upset(late=3, spell=3),
}


class Trial:
    """A design and seeded noise. Each judge returns what went wrong, or None."""

    def __init__(self, design, seed, long_run=2000):
        self.design, self.seed, self.long_run = design, seed, long_run
        self._loop, self._runs = inner(design).for_a_device(), {}
        a, b, c = self._loop.plant.matrices
        self.stable = np.abs(np.linalg.eigvals(a)).max() < 1
        self._rest = np.ravel(self._loop.control.state), np.ravel(self._loop.control.action)
        # The new setpoint is held by an action that is within the limits of every random loop.
        push = np.random.default_rng(seed).choice([-0.9, 0.9], b.shape[1])
        self._move = np.linalg.lstsq(np.eye(len(a)) - a, b @ push)[0]
        self.setpoint = c @ (self._rest[0] + self._move)

    def run(self, ends, upset):
        """The loop under an upset. With None for the ends, it has no control."""
        if (ends, upset) not in self._runs:
            self._runs[ends, upset] = self._closed(ends, upset)
        return self._runs[ends, upset]

    def _draws(self, steps):
        """The plant's noise, the sensor's, and whether the link delivers each step's frame."""
        plant, rngs = self.design.plant, np.random.default_rng(self.seed).spawn(3)
        noise = plant.noise.draw(rngs[0], steps).reshape(steps, -1)
        blur = plant.sensor_noise.draw(rngs[1], steps) if plant.sensor_noise else np.zeros(steps)
        return noise, blur, self._loop.link.losses.draw(rngs[2], 1, steps)[0]

    def _closed(self, ends, upset):
        (a, b, c), limits = self._loop.plant.matrices, self._loop.plant.limits
        noise, blur, delivered = self._draws(upset.steps)
        link = ends and _Link(ends, upset, self._loop.link.delay, self.design.plant.dt or 1.0)
        spells = {start + step for start in upset.moments for step in range(upset.spell)}
        x, u, deviations = np.zeros(len(a)), np.zeros(b.shape[1]), noise.std(axis=0)
        states, actions = (np.full((upset.steps, len(like)), np.nan) for like in (x, u))
        for step in range(upset.steps):
            if not (upset.stuck and step in spells):
                y = c @ x + blur[step]
            if link:
                setpoint = self.setpoint if step == 20 else None
                u = link.step(step, y, setpoint, delivered[step], upset.late * (step in spells))
            states[step], actions[step] = x, np.clip(u, *limits)
            x = a @ x + b @ actions[step] * (upset.gain if step in spells else 1) + noise[step]
            x += upset.kick * deviations * (step in upset.moments)
            if not (np.abs(x) < RUNAWAY * deviations.max()).all():
                break
        costs = sum(
            np.einsum("ti,ij,tj->t", each - rest, np.atleast_2d(weight[0]), each - rest)
            for each, rest, weight in zip(
                (states, actions),
                self._rest,
                (self._loop.control.q, self._loop.control.r),
                strict=True,
            )
        )
        return Run(np.where(np.isnan(costs), np.inf, costs), states, link.statuses if link else [])

    def brief(self, ends, upset):
        """It costs no more than a few lost frames, and leaves the ends in step."""
        lost = FEW + upset.lost + upset.spell
        run = self.run(ends, upset)
        usual = self.run(ends, Upset(lost=lost, moments=upset.moments, replies=upset.replies))
        # Losing frames can also save some cost, by chance.
        allowed = max(usual.cost(), self.run(ends, Upset()).cost())
        if not np.isfinite(run.cost()) or run.cost() > NO_WORSE * allowed:
            return f"it costs {run.cost():.3g}, and {lost} lost frames {usual.cost():.3g}"
        return self._recovered(ends, run) if upset.moments == MOMENTS else None

    def _recovered(self, ends, run):
        """The last steps are like those of a run with no upset."""
        late, usual = (np.median(each.costs[-100:]) for each in (run, self.run(ends, Upset())))
        if not late <= NO_WORSE * max(usual, self.run(ends, Upset()).cost()):
            return f"its median cost ends at {late:.3g}, and with no upset at {usual:.3g}"
        if run.statuses[-1] in ("lost track", "timed out"):
            return f"its status ends as {run.statuses[-1]!r}"
        return None

    def kick(self, ends):
        """The loop recovers from a kick of 100 deviations."""
        return self._recovered(
            ends, self.run(ends, Upset(kick=100, moments=(50,), steps=STEPS + 200))
        )

    def forgotten_setpoint(self, ends, end):
        """After one end restarts, the plant goes to either setpoint, or the status says why not."""
        both = Upset(told=("sender", "receiver"), moments=(200,), steps=3 * STEPS)
        run = self.run(ends, replace(both, reboot=end))
        if not np.isfinite(run.cost()):
            return "the plant runs away"
        if run.share("in step", -STEPS // 2) == 0:
            return None
        weight = np.atleast_2d(self._loop.control.q[0])

        def distance(of, move):
            errors = of.states[-STEPS // 2 :] - self._rest[0] - move
            return np.einsum("ti,ij,tj->t", errors, weight, errors).mean()

        usual = distance(self.run(ends, both), self._move)
        least = min(distance(run, 0), distance(run, self._move))
        if least > NO_WORSE * usual:
            return f"it is 'in step' at {least / usual:.3g} times the usual squared error"
        return None

    def wrong_actuator(self, ends):
        """With its sign reversed, a stable plant comes to no great harm, and recovers after."""
        if not self.stable:
            return None
        upset = Upset(gain=-1.0, moments=(100,), spell=2 * STEPS, steps=4 * STEPS)
        run, free = self.run(ends, upset), self.run(None, upset)
        spell = 100 + STEPS // 2, 100 + upset.spell
        if not run.cost(*spell) <= FAR_WORSE * free.cost(*spell):
            return f"it costs {run.cost(*spell):.3g}, and no control {free.cost(*spell):.3g}"
        if run.cost(*spell) > NO_WORSE * free.cost(*spell) and run.share("in step", *spell) > 0.5:
            return f"it is 'in step' at a cost of {run.cost(*spell):.3g}"
        return self._recovered(ends, run)

    def long(self, ends):
        """With no upset, the cost does not creep up, and the safeguard never fires."""
        run, half = self.run(ends, Upset(steps=self.long_run)), self.long_run // 2
        if not run.cost(half) <= NO_WORSE * run.cost(stop=half) < np.inf:
            return f"its cost goes from {run.cost(stop=half):.3g} to {run.cost(half):.3g}"
        if share := run.share("lost track"):
            return f"it has 'lost track' on {share:.2%} of the steps"
        return None

    def judges(self):
        """A function of the ends for each upset, by its name."""
        brief = {name: lambda ends, u=upset: self.brief(ends, u) for name, upset in BRIEF.items()}
        return brief | {
            "the sender forgets the setpoint": lambda e: self.forgotten_setpoint(e, "sender"),
            "the receiver forgets the setpoint": lambda e: self.forgotten_setpoint(e, "receiver"),
            "a kick": self.kick,
            "the actuator has the wrong sign": self.wrong_actuator,
            "a long run": self.long,
        }

    def faults(self, ends, names=None):
        """What went wrong under each upset that the loop did not ride out, by the upset's name."""
        judges = self.judges()
        found = {name: judges[name](ends) for name in names or judges}
        return {name: fault for name, fault in found.items() if fault}


class _Link:
    """The two ends, and the frames on their way."""

    def __init__(self, ends, upset, delay, dt):
        self._ends, self._upset, self._delay, self._dt = ends, upset, delay, dt
        self._sender, self._receiver = ends.sender(), ends.receiver()
        self._flying, self._losing, self._action = defaultdict(list), 0, None
        self.statuses = []

    def step(self, step, y, setpoint, delivered, late):
        """The action of one step."""
        upset = self._upset
        now = upset if step in upset.moments else Upset()
        if now.reboot == "sender":
            self._sender = self._ends.sender()
        if now.reboot == "receiver":
            self._receiver = self._ends.receiver()
        self._losing += now.lost
        for _ in range(now.sends):
            frame = self._sender.send(y, setpoint=setpoint if "sender" in upset.told else None)
            if frame and self._losing:
                self._losing -= 1
            elif frame and delivered:
                age = (self._delay + late + 0.2) * self._dt
                self._flying[step + self._delay + late].append(
                    (frame, {"age": age} if upset.late else {})
                )
        for frame, date in self._flying.pop(step, ()):
            self._receiver.receive(frame, **date)
        for _ in range(now.acts):
            self._action = self._receiver.act(
                setpoint=setpoint if "receiver" in upset.told else None
            )
            if (request := self._receiver.reply()) and upset.replies:
                self._sender.receive(request)
        self.statuses.append(self._receiver.status)
        return self._action
