"""fewbits sensor and fewbits controller."""

import itertools
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fewbits.base.defaults import HEARTBEAT, KEY_EVERY
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_PERIOD, MIN_PERIOD
from fewbits.cli.flags import Json, numbers, takes_a_loop
from fewbits.cli.terminal import note

if TYPE_CHECKING:
    from fewbits.deploy.live.transports import Transport
    from fewbits.designs.blueprint import Blueprint
    from fewbits.files.loop_file import Source

_PORT = "47120"

_Udp = Annotated[
    str | None,
    typer.Option(help=f"The controller's PORT or HOST:PORT (default {_PORT}, on loopback)."),
]
_Serial = Annotated[str | None, typer.Option(help="In place of --udp: a serial port.")]
_Baud = Annotated[int, typer.Option(help="The speed of the serial port.")]
_BootTime = Annotated[
    float | None,
    typer.Option(help="Seconds that a board needs after its port is opened (default 2)."),
]
_KeyFile = Annotated[Path | None, typer.Option(help="A file with the key that both ends share.")]


@takes_a_loop
def sensor(
    source: "Source",
    udp: _Udp = None,
    serial: _Serial = None,
    baud: _Baud = 115200,
    boot_time: _BootTime = None,
    key_file: _KeyFile = None,
    key_every: Annotated[
        int, typer.Option(help="Steps between unasked key frames; 0 for none.")
    ] = KEY_EVERY,
    heartbeat: Annotated[
        int, typer.Option(help="With a send rate: the most steps between frames.")
    ] = HEARTBEAT,
) -> None:
    """Read one measurement a line from standard input, and send it to `fewbits controller`."""
    from fewbits.deploy.live.pacing import run_sensor
    from fewbits.deploy.live.sender import Sender
    from fewbits.deploy.live.sizes import check_baud
    from fewbits.deploy.live.transports import Serial
    from fewbits.designs.design import Design

    key = _key(key_file)
    with _used(_opened(udp, serial, baud, boot_time, listen=False)) as link:
        design = source.design()
        sender = Sender(Design(design), key=key, key_every=key_every, heartbeat=heartbeat)
        if isinstance(link, Serial):
            if design.plant.dt is not None:
                check_baud(design, key, baud, design.plant.dt, note)
            link.wait_for_boot()
        note(f"Sending to {link.name}.")
        lines = (line.decode(errors="replace") for line in sys.stdin.buffer)
        run_sensor(sender, link, lines, _check(design), note)


@takes_a_loop
def controller(
    source: "Source",
    udp: _Udp = None,
    serial: _Serial = None,
    baud: _Baud = 115200,
    boot_time: _BootTime = None,
    key_file: _KeyFile = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Listen beyond loopback without a key.")
    ] = False,
    period: Annotated[
        float | None, typer.Option(help="Seconds a step (default: plant.dt).")
    ] = None,
    timeout: Annotated[
        int | None,
        typer.Option(help="Steps with no good frame until the safe action (default 50)."),
    ] = None,
    safe_action: Annotated[
        str | None,
        typer.Option(help="That action (default: zero, within limits).", metavar="N[,N...]"),
    ] = None,
    steps: Annotated[int | None, typer.Option(help="Stop after this many actions.")] = None,
    json: Json = False,
) -> None:
    """Receive from `fewbits sensor`, and write one action a line to standard output, on time.

    A line such as `setpoint 60` on standard input changes the setpoint.
    """
    import numpy as np

    from fewbits.base.checks import real, whole
    from fewbits.deploy.live.pacing import run_controller, setpoints
    from fewbits.deploy.live.receiver import Receiver
    from fewbits.deploy.live.sizes import check_baud
    from fewbits.deploy.live.transports import is_loopback
    from fewbits.designs.design import Design
    from fewbits.files.exports import as_json

    key, design = _key(key_file), source.design()
    if udp and key is None and not insecure and not is_loopback(udp):
        raise FewbitsError(
            f"--udp {udp} is beyond loopback, where anyone could drive the plant. Give --key-file "
            "at both ends, or --insecure."
        )
    if period is None and design.plant.dt is None:
        raise FewbitsError(
            "the controller must know how long a step is. Give plant.dt or --period."
        )
    period = real("--period", design.plant.dt if period is None else period, MIN_PERIOD, MAX_PERIOD)
    steps = None if steps is None else whole("--steps", steps, 1, sys.maxsize)
    safe = None if safe_action is None else numbers("safe-action", safe_action)
    receiver = Receiver(
        Design(design),
        key=key,
        timeout=timeout,
        safe_action=safe[0] if safe and len(safe) == 1 else safe,
    )
    if serial is not None:
        check_baud(design, key, baud, period, note)
    with _used(_opened(udp, serial, baud, boot_time, listen=True)) as link:
        note(f"Listening on {link.name}.")
        latest = setpoints(_typed(), _check(design), note)
        for action in itertools.islice(
            run_controller(receiver, link, period, _is_gappy(design), latest, note), steps
        ):
            line = (
                as_json({"action": action, "status": receiver.status})
                if json
                else " ".join(map(repr, np.ravel(action).tolist()))
            )
            print(line, flush=True)


def _is_gappy(design: "Blueprint") -> bool:
    """Whether a one-way design leaves steps without a frame, by its send rate or its schedule."""
    deployed = design.deployed
    return deployed.link.one_way and (
        deployed.link.send_rate is not None or not deployed.start[0].cells.slots.all()
    )


def _check(design: "Blueprint") -> Callable[[list[float]], object]:
    from fewbits.coders.one_way.ends import aims_for
    from fewbits.coders.setpoints import aimed

    if design.deployed.link.one_way:
        return partial(aims_for, design.deployed.start[0])
    return partial(aimed, *design.deployed.start)


def _typed() -> Iterator[str]:
    """The lines of standard input, read without the lock that would hold up Python's exit."""
    if hasattr(signal, "SIGTTIN") and sys.stdin and sys.stdin.isatty():
        # A job in the background of a shell gets an error from its terminal, and is not stopped.
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)

    def lines() -> Iterator[str]:
        with open(0, "rb", buffering=0, closefd=False) as file:
            yield from (line.decode(errors="replace") for line in file)

    return lines()


def _key(path: Path | None) -> str | None:
    from fewbits.text.files import read_text

    return None if path is None else read_text(path).strip()


@contextmanager
def _used(link: "Transport") -> Iterator["Transport"]:
    """Close a link afterwards. A command that ends with its link gone has failed."""
    with closing(link):
        yield link
        if link.down:
            note(f"{link.name} was still gone at the end.")
            raise typer.Exit(1)


def _opened(
    udp: str | None, serial: str | None, baud: int, boot_time: float | None, listen: bool
) -> "Transport":
    from fewbits.deploy.live.transports import Serial, Udp

    if udp is not None and serial is not None:
        raise FewbitsError("--udp and --serial are both given. Keep one.")
    return Udp(udp or _PORT, listen) if serial is None else Serial(serial, baud, boot_time, note)
