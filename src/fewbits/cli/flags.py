"""The keys of a loop file as flags, shared by every command that takes a loop."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from fewbits.base.errors import FewbitsError
from fewbits.cli.terminal import notices

if TYPE_CHECKING:
    from fewbits.files.loop_file import Source

Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Tolerance = Annotated[float, typer.Option(help="The relative error to reach.")]
TruePlant = Annotated[
    Path | None, typer.Option(help="Run the design on the true plant, from this second loop file.")
]
Seed = Annotated[int, typer.Option(help="The seed of the random draws.")]


class _Flag(NamedTuple):
    kind: type
    help: str


_FLAGS = {
    "a": _Flag(float, "The plant is x' = a x + b u + w."),
    "b": _Flag(float, "The input gain (default 1)."),
    "dt": _Flag(float, "The seconds of a step."),
    "law": _Flag(str, "The law of the noise w (default normal)."),
    "std": _Flag(float, "Its standard deviation (default 1)."),
    "u_min": _Flag(str, "The lowest action, or one for each input."),
    "u_max": _Flag(str, "The highest action, likewise."),
    "bits": _Flag(str, "Bits a step, or a schedule such as 2,0,1."),
    "levels": _Flag(str, "Symbols a step, in place of bits."),
    "loss": _Flag(float, "The probability that a packet is lost."),
    "trace": _Flag(Path, "A log of measured deliveries: 1 or 0 a row, or a packet counter."),
    "trace_columns": _Flag(
        str, "What its columns mean: NAME=counter, =delivered, =lost, or =VALUE to choose rows."
    ),
    "send_rate": _Flag(float, "Event-triggered: the most packets a step, on average."),
    "delay": _Flag(int, "Whole steps until a symbol takes effect."),
    "burst": _Flag(float, "The mean length of a run of losses."),
    "acknowledged": _Flag(bool, "Whether the sensor learns of each loss (default: yes)."),
    "flip": _Flag(float, "The probability that a bit is flipped unnoticed."),
    "payload": _Flag(int, "One-way frames of at most this many bytes."),
    "latency": _Flag(Path, "A log of the frames' measured latencies."),
    "radio": _Flag(str, "What carries the frames, such as lorawan,sf=9,airtime=30."),
    "q": _Flag(str, "The weight on x² (default 1), or one for each step."),
    "r": _Flag(str, "The weight on u² (default 0), or one for each step."),
    "horizon": _Flag(int, "The number of steps (default: the long run)."),
    "setpoint": _Flag(str, "The output to hold, or one for each."),
    "policy": _Flag(str, "How cells are chosen (default greedy)."),
    "adapt": _Flag(bool, "Learn the scale of the noise (default: no)."),
    "integral": _Flag(bool, "Remove the offset of a load or a wrong gain (default: no)."),
    "base": _Flag(str, "What a table is compiled from: greedy or lookahead."),
    "states": _Flag(int, "The most states of a table coder (default: what fits in 8 KB)."),
    "guard": _Flag(bool, "Recover from shocks (default: yes)."),
    "flashed": _Flag(Path, "Take a vector design from this C, which release 0.1 generated."),
}

_LOOP = Annotated[
    Path | None,
    typer.Argument(
        help="A loop file or a stored design. Flags override its keys.", show_default=False
    ),
]


def takes_a_loop(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's first parameter, a `Source`, into a LOOP argument and the flags."""

    def parameter(name: str, annotation: Any) -> inspect.Parameter:
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        return inspect.Parameter(name, kind, default=None, annotation=annotation)

    @wraps(command)
    def wrapper(loop: Path | None, **options: Any) -> None:
        given = {key: value for key in _FLAGS if (value := options.pop(key)) is not None}
        with notices():
            command(_source(loop, given), **options)

    parameters = [parameter("loop", _LOOP)]
    parameters += list(inspect.signature(command).parameters.values())[1:]
    for key, flag in _FLAGS.items():
        metavar = "N[,N...]" if key in _LISTS else None
        option = typer.Option(help=flag.help, rich_help_panel="The loop", metavar=metavar)
        parameters.append(parameter(key, Annotated[flag.kind | None, option]))
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {item.name: item.annotation for item in parameters}
    return wrapper


_LISTS = ("bits", "levels", "q", "r", "setpoint", "u_min", "u_max")


def numbers(flag: str, text: str) -> list[float]:
    """The numbers in a flag's value, separated by commas."""
    try:
        values = [float(part) for part in text.strip("[] ").split(",")]
    except ValueError:
        raise FewbitsError(
            f"--{flag} {text} is not a number. Give one, or several with commas between them."
        ) from None
    return [int(value) if value.is_integer() and abs(value) < 1e15 else value for value in values]


def _source(path: Path | None, given: dict[str, Any]) -> "Source":
    from fewbits.files.keys import RIVALS

    flashed = given.pop("flashed", None)
    for key in given:
        if RIVALS.get(key) in given:
            raise FewbitsError(f"--{key} and --{RIVALS[key]} are both given. Keep one.")
    from fewbits.files.loop_file import Source, read_source

    blank: dict[str, dict[str, Any]] = {name: {} for name in ("plant", "link", "cost", "coder")}
    blank["plant"] = {"a": None, "noise": {"law": "normal", "std": 1.0}}
    source = read_source(path) if path else Source(blank)
    for key in set(given) & set(_LISTS):
        values = numbers(key.replace("_", "-"), given[key])
        given[key] = values if len(values) > 1 else values[0]
    return source.but(given)._replace(flashed=flashed)


def writable(flag: str, path: Path | None, source: "Source") -> None:
    """Refuse, before any work is done, a file that cannot be written, or that the loop is from."""
    from fewbits.files.keys import FILES

    if path is None:
        return
    if path.is_dir() or not path.parent.is_dir():
        raise FewbitsError(f"{flag} {path} cannot be written. Name a file in a folder that exists.")
    for given in (source.path, *map(source.sections["link"].get, FILES)):
        if isinstance(given, Path) and given.is_file() and path.exists() and path.samefile(given):
            raise FewbitsError(f"{flag} {path} would replace this loop's input. Name another file.")
