"""fewbits sensor and fewbits controller."""

import itertools
import signal
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fewbits.base.defaults import BAUD, HEARTBEAT, KEY_EVERY
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_PERIOD, MIN_PERIOD
from fewbits.cli.actions import Output
from fewbits.cli.flags import Json, numbers, takes_a_loop
from fewbits.cli.terminal import note

if TYPE_CHECKING:
    from fewbits.deploy.live.broker import Broker
    from fewbits.deploy.live.transports import Transport
    from fewbits.files.loop_file import Source

_PORT = "47120"
_NO_BROKER = "the flags --mqtt-... need a broker, and there is no default one. Give --mqtt."

_Udp = Annotated[
    str | None,
    typer.Option(help=f"The controller's PORT or HOST:PORT (default {_PORT}, on loopback)."),
]
_Serial = Annotated[str | None, typer.Option(help="In place of --udp: a serial port.")]
_Baud = Annotated[
    int | None,
    typer.Option(help=f"The speed of the serial port (default: that of link.radio, or {BAUD})."),
]
_BootTime = Annotated[
    float | None,
    typer.Option(help="Seconds that a board needs after its port is opened (default 2)."),
]
_KeyFile = Annotated[Path | None, typer.Option(help="A file with the key that both ends share.")]
_Insecure = Annotated[
    bool,
    typer.Option(
        "--insecure", help="Beyond loopback: listen without a key, or use a broker without TLS."
    ),
]


def _mqtt_option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="MQTT")


_Mqtt = Annotated[
    str | None, _mqtt_option("In place of --udp: mqtts://USER@HOST:PORT/TOPIC, or mqtt://.", "URL")
]
_PasswordFile = Annotated[
    Path | None, _mqtt_option("A file with the password (default: $FEWBITS_MQTT_PASSWORD).")
]
_Authority = Annotated[
    Path | None, _mqtt_option("The certificate that signed the broker's (default: the system's).")
]
_Certificate = Annotated[Path | None, _mqtt_option("Our own certificate and its key, in one file.")]


@takes_a_loop
def sensor(
    source: "Source",
    udp: _Udp = None,
    serial: _Serial = None,
    baud: _Baud = None,
    boot_time: _BootTime = None,
    key_file: _KeyFile = None,
    insecure: _Insecure = False,
    mqtt: _Mqtt = None,
    mqtt_password_file: _PasswordFile = None,
    mqtt_ca: _Authority = None,
    mqtt_cert: _Certificate = None,
    key_every: Annotated[
        int, typer.Option(help="Steps between unasked key frames; 0 for none.")
    ] = KEY_EVERY,
    heartbeat: Annotated[
        int, typer.Option(help="With a send rate: the most steps between frames.")
    ] = HEARTBEAT,
) -> None:
    """Read one measurement a line from standard input, and send it to `fewbits controller`."""
    from fewbits.deploy.live.mqtt import Mqtt
    from fewbits.deploy.live.pacing import run_sensor
    from fewbits.deploy.live.sender import Sender
    from fewbits.deploy.live.sizes import check_baud
    from fewbits.deploy.live.transports import Serial
    from fewbits.designs.design import Design

    key = _key(key_file)
    _one_carrier(udp=udp, serial=serial, mqtt=mqtt)
    broker = _broker(mqtt, mqtt_password_file, mqtt_ca, mqtt_cert, insecure)
    baud = _baud(baud, source)
    link = (
        Mqtt(broker, None, note) if broker else _opened(udp, serial, baud, boot_time, listen=False)
    )
    with _used(link):
        design = source.design()
        sender = Sender(Design(design), key=key, key_every=key_every, heartbeat=heartbeat)
        if isinstance(link, Serial):
            if design.plant.dt is not None:
                check_baud(design, key, baud, design.plant.dt, note)
            link.wait_for_boot()
        note(f"Sending to {link.name}.")
        lines = (line.decode(errors="replace") for line in sys.stdin.buffer)
        spare = Sender(Design(design))  # It tries each setpoint, so that a wrong one costs no step.
        run_sensor(
            sender,
            link,
            lines,
            lambda values: spare.send(None, setpoint=values),
            note,
            design.plant.sizes[2],
            design.plant.dt,
        )


@takes_a_loop
def controller(
    source: "Source",
    udp: _Udp = None,
    serial: _Serial = None,
    baud: _Baud = None,
    boot_time: _BootTime = None,
    key_file: _KeyFile = None,
    insecure: _Insecure = False,
    mqtt: _Mqtt = None,
    mqtt_password_file: _PasswordFile = None,
    mqtt_ca: _Authority = None,
    mqtt_cert: _Certificate = None,
    mqtt_actions: Annotated[str | None, _mqtt_option("Publish each action here.", "TOPIC")] = None,
    mqtt_setpoints: Annotated[
        str | None, _mqtt_option("Take setpoints from here.", "TOPIC")
    ] = None,
    mqtt_fport: Annotated[
        int | None, _mqtt_option("Take uplinks only on this LoRaWAN port.")
    ] = None,
    mqtt_device: Annotated[
        str | None, _mqtt_option("The sensor's device ID or EUI (default: the first heard).", "ID")
    ] = None,
    period: Annotated[
        float | None, typer.Option(help="Seconds a step (default: plant.dt).")
    ] = None,
    timeout: Annotated[
        int | None,
        typer.Option(
            help="Steps with no good frame until the safe action (default: 50, or the design's)."
        ),
    ] = None,
    safe_action: Annotated[
        str | None,
        typer.Option(help="That action (default: zero, within limits).", metavar="N[,N...]"),
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(help="A file that keeps the setpoint and the learnt load across a restart."),
    ] = None,
    steps: Annotated[int | None, typer.Option(help="Stop after this many actions.")] = None,
    json: Json = False,
) -> None:
    """Receive from `fewbits sensor`, and write one action a line to standard output, on time.

    A line such as `setpoint 60` on standard input changes the setpoint. On Ctrl-C or SIGTERM, the
    last line is the safe action.
    """
    from fewbits.base.checks import real, whole
    from fewbits.deploy.live.expecting import is_gappy, listening_for, needs_both_ends
    from fewbits.deploy.live.mqtt import Mqtt
    from fewbits.deploy.live.pacing import act, run_controller, setpoints
    from fewbits.deploy.live.receiver import Receiver
    from fewbits.deploy.live.sizes import check_baud
    from fewbits.deploy.live.state_file import StateFile
    from fewbits.deploy.live.stopping import Stopping
    from fewbits.deploy.live.transports import is_loopback
    from fewbits.designs.design import Design

    _one_carrier(udp=udp, serial=serial, mqtt=mqtt)
    broker = _broker(mqtt, mqtt_password_file, mqtt_ca, mqtt_cert, insecure)
    _check_topics(broker, mqtt_actions, mqtt_setpoints, mqtt_fport, mqtt_device)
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
    baud = _baud(baud, source)
    if serial is not None:
        check_baud(design, key, baud, period, note)
    kept = None if state is None else StateFile(state, design, receiver, note)
    link: Transport
    if broker:
        listening = listening_for(design, key, period)._replace(
            port=mqtt_fport, setpoints=mqtt_setpoints, device=mqtt_device
        )
        link = Mqtt(broker, listening, note)
    else:
        link = _opened(udp, serial, baud, boot_time, listen=True)
    with Stopping() as stopping, _used(link):
        note(f"Listening on {link.name}.")
        if mqtt_setpoints and needs_both_ends(design):
            note(
                "Warning: this design is sure to reach a new setpoint only if the sensor is given "
                "it too. To tell only the controller, use integral = true; and on a one-way link, "
                "a payload with room for 4 bits an output, and 4 more."
            )
        sources = [_typed(), link.setpoints()] if isinstance(link, Mqtt) else [_typed()]
        latest = setpoints(sources, receiver.check_setpoint, note)
        actions = run_controller(
            receiver,
            link,
            period,
            is_gappy(design),
            latest,
            note,
            design.plant.dt,
            stopping.waiting,
        )
        output = Output(link if isinstance(link, Mqtt) else None, mqtt_actions, json, note)
        try:
            for action in itertools.islice(actions, steps):
                with stopping.waiting():  # Nobody may be reading.
                    output.write(action, receiver.status)
                if kept:
                    kept.update()
        except (
            BaseException
        ):  # Whatever ends the run early, the plant is not left at its last action.
            output.write_last(receiver.safe_action)
            raise
        finally:
            if kept:
                if setpoint := latest():  # It has come since the last action.
                    act(receiver, setpoint, note)
                kept.update(last=True)


def _baud(given: int | None, source: "Source") -> int:
    """It is read from the file, so that a port is opened before the design is waited for."""
    from fewbits.model.radio import serial_baud

    return serial_baud(source.sections["link"].get("radio")) if given is None else given


def _one_carrier(**flags: str | None) -> None:
    given = [name for name, value in flags.items() if value is not None]
    if len(given) > 1:
        raise FewbitsError(f"--{given[0]} and --{given[1]} are both given. Keep one.")


def _broker(
    url: str | None,
    password_file: Path | None,
    authority: Path | None,
    certificate: Path | None,
    insecure: bool,
) -> "Broker | None":
    from fewbits.deploy.live.broker import read_broker

    if url is None:
        if password_file or authority or certificate:
            raise FewbitsError(_NO_BROKER)
        return None
    broker = read_broker(url, password_file, authority, certificate)
    if not (broker.tls or broker.is_local or insecure):
        raise FewbitsError(
            f"the broker {broker.host} is beyond loopback, where without TLS anyone on the way "
            "could read the password and drive the plant. Use mqtts://, or give --insecure."
        )
    return broker


def _check_topics(
    broker: "Broker | None",
    actions: str | None,
    setpoints: str | None,
    port: int | None,
    device: str | None,
) -> None:
    from fewbits.base.checks import whole
    from fewbits.deploy.live.broker import one_topic

    flags = {"--mqtt-actions": actions, "--mqtt-setpoints": setpoints}
    topics = [one_topic(flag, topic) for flag, topic in flags.items() if topic is not None]
    if broker is None:
        if topics or port is not None or device is not None:
            raise FewbitsError(_NO_BROKER)
        return
    if port is not None:
        whole("--mqtt-fport", port, 1, 255)
    if len({broker.topic, *topics}) <= len(topics):
        raise FewbitsError("frames, actions and setpoints share a topic. Give each its own.")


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
def _used(link: "Transport") -> Iterator[None]:
    """Close a link afterwards. A command that ends with its link gone has failed."""
    with closing(link):
        yield
        if link.down:
            note(f"{link.name} was still gone at the end.")
            raise typer.Exit(1)


def _opened(
    udp: str | None, serial: str | None, baud: int, boot_time: float | None, listen: bool
) -> "Transport":
    from fewbits.deploy.live.transports import Serial, Udp

    return Udp(udp or _PORT, listen) if serial is None else Serial(serial, baud, boot_time, note)
