"""Run the two ends of a live link against the clock.

That is `time.perf_counter`: on Windows, before Python 3.13, `time.monotonic` ticks every 16 ms.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

from fewbits.base.errors import FewbitsError
from fewbits.deploy.live.lines import Check, StepCounter, is_setpoint, numbers_in, setpoint_in
from fewbits.deploy.live.receiver import Receiver, is_text
from fewbits.deploy.live.sender import Sender
from fewbits.deploy.live.transports import Stamp, Transport
from fewbits.jit.linear import Value

#: The share of a period by which a frame may be overdue before the controller acts without it.
_GRACE, _SHORT_GRACE = 0.5, 0.1

#: The most by which the sensor's step is taken to differ from the stated one: twice the 1% of a
#: microcontroller's RC oscillator.
_MOST_DRIFT = 0.02

#: The sensor's pace is a mean over so many steps at most. The stated period counts as so many.
_PACE_MEMORY, _PACE_PRIOR = 1000, 10

#: The most frames from the controller that the sensor reads in a step.
_MOST_REPLIES = 32

#: The most remarks on frames that the controller prints in a run.
_MOST_REMARKS = 20

#: How a receiver's complaint begins if a frame is sound, but late.
_LATE = "frames come"

#: A small frame can look like text by chance, so shorter text is not taken for that.
_SHORTEST_TEXT = 3


def run_sensor(
    sender: Sender,
    link: Transport,
    lines: Iterable[str],
    check: Check,
    tell: Callable[[str], None],
    outputs: int = 1,
    dt: float | None = None,
) -> None:
    """Send a frame for each line that has a number for each output.

    Any other line is a step with no reading, unless it is blank, a comment, a line such as
    `setpoint 60`, or text that came between the readings of two steps in a row.
    """
    reading, setpoint, steps, complaint = True, None, StepCounter(dt), None
    for count, line in enumerate(lines, start=1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        now = time.perf_counter()
        for _ in range(_MOST_REPLIES):
            if (reply := link.receive(0.0)) is None:
                break
            sender.receive(reply)
        if is_setpoint(line):
            setpoint = setpoint_in(line, check, tell) or setpoint
            continue
        y, had_text = numbers_in(line), steps.has_seen_text
        y = y if y is not None and len(y) == outputs else None
        missed = steps.unreadable(now) if y is None else steps.readable(now)
        for _ in range(missed):
            sender.send(None, setpoint=setpoint)
        if y is not None and (frame := sender.send(y, setpoint=setpoint)):
            link.send(frame)
        if sender.complaint and sender.complaint != complaint:
            tell(f"Line {count}: {sender.complaint}")
        complaint = sender.complaint

        good = y is not None and all(map(math.isfinite, y))
        if steps.has_seen_text and not had_text:
            tell("Text between the readings of two steps is passed over, and is no step.")
        if good and not reading:
            reading = True
            tell(f"Line {count} has a reading again.")
        elif reading and not good and (y is not None or missed or not had_text):
            reading = False
            tell(
                f"Line {count} has no reading: {line.strip()[:40]!r} is not one finite number for "
                "each output. Nothing is sent until one comes."
            )
    if reply := link.receive(0.05):  # A refusal of the last frames.
        sender.receive(reply)


def setpoints(
    sources: Iterable[Iterable[str]], check: Check, tell: Callable[[str], None]
) -> Callable[[], Any]:
    """A function that gives, just once, the latest setpoint in any source's lines."""
    latest = deque[list[float]](maxlen=1)

    def read(lines: Iterable[str]) -> None:
        with suppress(OSError, ValueError):  # There is no input to read.
            for line in filter(is_setpoint, lines):
                if values := setpoint_in(line, check, tell):
                    latest.append(values)

    for lines in sources:
        threading.Thread(target=read, args=(lines,), daemon=True).start()
    return lambda: latest.pop() if latest else None


def _remark(frame: bytes, complaint: str | None) -> str | None:
    """What to say of a frame that brought no new step."""
    if complaint and complaint.startswith(_LATE):
        return f"Late: {complaint}"
    if len(frame) >= _SHORTEST_TEXT and is_text(frame):
        return "Text between frames is passed over."
    return complaint and f"Refused: {complaint}"


def _dates(stamp: Stamp, period: float, dt: float | None, gappy: bool) -> dict[str, Any]:
    """What a receiver can date a frame by. It divides an age by `dt`, which need not be the period.

    A carrier counts frames, which are steps only if every step has one.
    """
    if stamp.age is not None and dt is not None:
        return {"age": stamp.age * dt / period}
    return {} if gappy else {"step": stamp.counter}


class _Pace:
    """The length of the sensor's step by our clock, from the times between its frames.

    Through a long silence the two clocks drift apart. At the stated period, a slow sensor's next
    frame would come just after its step had been acted on, every time.
    """

    def __init__(self, period: float) -> None:
        self.period = self._stated = period
        self._steps = _PACE_PRIOR
        self._last: float | None = None

    def hear(self, sent: float) -> None:
        """Take the time of a sound frame."""
        last = sent if self._last is None else self._last
        steps = round((sent - last) / self.period)
        self._last = sent if steps else last  # A repeat of a frame says nothing of the pace.
        # Over a longer gap, the drift that is still unknown could hide a whole step.
        if 1 <= steps <= max(1 / _MOST_DRIFT, self._steps):
            self._steps = min(self._steps + steps, _PACE_MEMORY)
            mean = self.period + (sent - last - steps * self.period) / self._steps
            spread = _MOST_DRIFT * self._stated
            self.period = min(max(mean, self._stated - spread), self._stated + spread)


def run_controller(
    receiver: Receiver,
    link: Transport,
    period: float,
    gappy: bool,
    setpoint: Callable[[], Any],
    tell: Callable[[str], None],
    dt: float | None = None,
    waiting: Callable[[], AbstractContextManager[None]] = nullcontext,
) -> Iterator[Value]:
    """Yield an action as each step's frame arrives, or when it is overdue.

    On a `gappy` link most steps have none, so those too are acted on about when one would come.
    Each wait for a frame is within the context `waiting`, where the run can be stopped.
    """
    grace = _SHORT_GRACE if gappy else _GRACE
    now, told, pace = time.perf_counter(), set[str](), _Pace(period)
    deadline = now + (1 + grace) * period
    said: str | None = None
    waiting_setpoint = None
    passed = -math.inf  # When the last step was due, if it had no frame.
    while True:
        arrived = False
        while not arrived and (left := deadline - time.perf_counter()) > 0:
            with waiting():
                frame = link.receive(left)
            if frame is None:
                continue
            stamp = link.stamp
            if stamp.age is not None and (before := passed - time.perf_counter() + stamp.age) >= 0:
                # It was sent for a step that has been acted on, and must not start another.
                stamp = stamp._replace(age=max(stamp.age, before + period))
            arrived = receiver.receive(frame, **_dates(stamp, period, dt, gappy))
            remark = None if arrived else _remark(frame, receiver.complaint)
            sound = not remark or remark.startswith("Late")
            if sound:
                pace.hear(time.perf_counter() - (link.stamp.age or 0.0))
            just_late = sound and not arrived and time.perf_counter() - now < period / 2
            if just_late and passed > -math.inf and (gappy or stamp.age is not None):
                # Our clock is ahead, so the steps are timed from this frame on.
                anew = time.perf_counter() + pace.period + grace * period
                deadline = min(anew, now + pace.period + period / 2)
            if remark and remark not in told and len(told) < _MOST_REMARKS:
                told.add(remark)
                tell(remark)
        now = time.perf_counter()
        if arrived:
            deadline = now + pace.period + grace * period
        else:  # After a stall of our own, missed steps are not made up for in a burst.
            deadline = max(deadline, now - period / 2) + pace.period
        given = setpoint()
        action, waiting_setpoint = act(receiver, given or waiting_setpoint, tell if given else None)
        passed = -math.inf if arrived or receiver.status == "timed out" else now - grace * period
        if request := receiver.reply():
            link.send(request)
        if (condition := _condition(receiver)) != said:
            alone = said is None and receiver.status == "timed out"
            tell("No sensor yet: the action is the safe one." if alone else condition)
            said = condition
        yield action


def act(receiver: Receiver, setpoint: Any, tell: Callable[[str], None] | None) -> tuple[Value, Any]:
    """The step's action, and a setpoint that was refused.

    That must not stop a running loop. It is offered again, as the sensor may be given it soon.
    """
    if setpoint is not None:
        try:
            return receiver.act(setpoint=setpoint), None
        except FewbitsError as error:
            if tell:
                tell(f"A setpoint is held back: {error}")
    return receiver.act(), setpoint


def _condition(receiver: Receiver) -> str:
    """The receiver's status in words, without the differences that a lost or late frame makes."""
    if receiver.status == "lost track":
        return f"Lost track: {receiver.complaint or 'the readings contradict the model.'}"
    if receiver.status == "timed out":
        cause = f"Timed out after {receiver.timeout} steps with no good frame"
        return f"{cause}: the action is the safe one."
    return "In step with the sensor."
