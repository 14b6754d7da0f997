"""Run the two ends of a live link against the clock.

That is `time.perf_counter`: on Windows, before Python 3.13, `time.monotonic` ticks every 16 ms.
"""

import math
import re
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from fewbits.base.errors import FewbitsError
from fewbits.deploy.live.receiver import Receiver, is_text
from fewbits.deploy.live.sender import Sender
from fewbits.deploy.live.transports import Stamp, Transport
from fewbits.jit.linear import Value

#: Raises for a setpoint that the design cannot take.
Check = Callable[[list[float]], object]

#: The share of a period by which a frame may be overdue before the controller acts without it.
_GRACE, _SHORT_GRACE = 0.5, 0.1

#: The most frames from the controller that the sensor reads in a step.
_MOST_REPLIES = 32

#: The most remarks on frames that the controller prints in a run.
_MOST_REMARKS = 20

#: How a receiver's complaint begins if a frame is sound, but late.
_LATE = "frames come"

#: A small frame can look like text by chance, so shorter text is not taken for that.
_SHORTEST_TEXT = 3


def run_sensor(
    sender: Sender, link: Transport, lines: Iterable[str], check: Check, tell: Callable[[str], None]
) -> None:
    """Send a frame for each line of numbers.

    A line with a word for each output is a step, even if one is `nan`, `ovf` or other text. Any
    other line is reported and passed over, but for one such as `setpoint 60`.
    """
    reading, setpoint = True, None
    for count, line in enumerate(lines, start=1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        for _ in range(_MOST_REPLIES):
            if (reply := link.receive(0.0)) is None:
                break
            sender.receive(reply)
        y, text = list(map(_number, _words(line))), repr(line.strip()[:40])
        if _is_setpoint(line):
            setpoint = _setpoint(line, check, tell) or setpoint
            continue
        try:
            frame = sender.send(y, setpoint=setpoint)
        except ValueError:
            tell(f"Line {count} is passed over: {text} is not one number for each output.")
            continue
        if reading != all(map(math.isfinite, y)):
            reading = not reading
            tell(
                f"Line {count} has a reading again."
                if reading
                else f"Line {count} has no reading: {text}. Nothing is sent until one comes."
            )
        if frame:
            link.send(frame)
    if reply := link.receive(0.05):  # A refusal of the last frames.
        sender.receive(reply)


def _words(line: str) -> list[str]:
    return re.findall(r"[^\s,;\ufeff]+", line)


def _is_setpoint(line: str) -> bool:
    return line.lstrip(" \t\ufeff").lower().startswith("setpoint")


def _setpoint(line: str, check: Check, tell: Callable[[str], None]) -> list[float] | None:
    """That of a line. A wrong one is reported, and must not stop a running loop."""
    values = list(map(_number, _words(re.sub("(?i)setpoint[ =:]*", "", line))))
    try:
        check(values)
    except FewbitsError as error:
        tell(f"{line.strip()[:40]!r} is passed over: {error}")
        return None
    return values


def setpoints(
    sources: Iterable[Iterable[str]], check: Check, tell: Callable[[str], None]
) -> Callable[[], Any]:
    """A function that gives the latest setpoint in any source's lines, read as they come."""
    latest: list[Any] = [None]

    def read(lines: Iterable[str]) -> None:
        with suppress(OSError, ValueError):  # There is no input to read.
            for line in filter(_is_setpoint, lines):
                latest[0] = _setpoint(line, check, tell) or latest[0]

    for lines in sources:
        threading.Thread(target=read, args=(lines,), daemon=True).start()
    return lambda: latest[0]


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.nan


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


def run_controller(
    receiver: Receiver,
    link: Transport,
    period: float,
    gappy: bool,
    setpoint: Callable[[], Any],
    tell: Callable[[str], None],
    dt: float | None = None,
) -> Iterator[Value]:
    """Yield an action as each step's frame arrives, or when it is overdue.

    On a `gappy` link most steps have none, so those too are acted on about when one would come.
    """
    grace = _SHORT_GRACE if gappy else _GRACE
    now, told = time.perf_counter(), set[str]()
    deadline = now + (1 + grace) * period
    timed_out, passed = None, -math.inf  # When the last step was due, if it had no frame.
    while True:
        arrived = missed = False
        while not arrived and (left := deadline - time.perf_counter()) > 0:
            if (frame := link.receive(left)) is None:
                continue
            stamp = link.stamp
            if stamp.age is not None and (before := passed - time.perf_counter() + stamp.age) >= 0:
                # It was sent for a step that has been acted on, and must not start another.
                stamp = stamp._replace(age=max(stamp.age, before + period))
            arrived = receiver.receive(frame, **_dates(stamp, period, dt, gappy))
            remark = None if arrived else _remark(frame, receiver.complaint)
            sound = not remark or remark.startswith("Late")
            just_late = sound and not arrived and time.perf_counter() - now < period / 2
            missed |= just_late and (gappy or stamp.age is not None)
            if remark and remark not in told and len(told) < _MOST_REMARKS:
                told.add(remark)
                tell(remark)
        now = time.perf_counter()
        # After a stall of our own, missed steps are not made up for in a burst.
        deadline = (
            now + (1 + grace) * period if arrived else max(deadline, now - period / 2) + period
        )
        if missed and not arrived:  # A frame came just too late, so our clock is ahead.
            deadline += grace * period
        action = receiver.act(setpoint=setpoint())
        passed = -math.inf if arrived or receiver.status == "timed out" else now - grace * period
        if request := receiver.reply():
            link.send(request)
        if timed_out != (receiver.status == "timed out"):
            first, timed_out = timed_out is None, receiver.status == "timed out"
            cause = (
                "No sensor yet"
                if first
                else f"Timed out after {receiver.timeout} steps with no good frame"
            )
            tell(
                f"{cause}: the action is the safe one." if timed_out else "In step with the sensor."
            )
        yield action
