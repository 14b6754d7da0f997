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
Seed = Annotated[int, typer.Option(help="The seed of the random draws.")]


class _Flag(NamedTuple):
    section: str
    kind: type
    help: str
    replaces: str = ""


_FLAGS = {
    "a": _Flag("plant", float, "The plant is x' = a x + b u + w."),
    "b": _Flag("plant", float, "The input gain (default 1)."),
    "law": _Flag("plant", str, "The law of the noise w (default normal)."),
    "std": _Flag("plant", float, "Its standard deviation (default 1)."),
    "bits": _Flag("link", str, "Bits a step, or a schedule such as 2,0,1.", "levels"),
    "levels": _Flag("link", str, "Symbols a step, in place of bits.", "bits"),
    "loss": _Flag("link", float, "The probability that a packet is lost.", "trace"),
    "trace": _Flag("link", Path, "A file of measured deliveries, 1 or 0 a row.", "loss"),
    "send_rate": _Flag("link", float, "Event-triggered: the most packets a step, on average."),
    "q": _Flag("cost", str, "The weight on x² (default 1), or one for each step."),
    "r": _Flag("cost", str, "The weight on u² (default 0), or one for each step."),
    "horizon": _Flag("cost", int, "The number of steps (default: the long run)."),
    "policy": _Flag("coder", str, "How cells are chosen (default greedy)."),
    "guard": _Flag("coder", bool, "Recover from shocks (default: yes)."),
}

_LOOP = Annotated[
    Path | None, typer.Argument(help="A loop file. Flags override its keys.", show_default=False)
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


_LISTS = ("bits", "levels", "q", "r")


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
    if path is None and "a" not in given:
        raise FewbitsError("no plant is given. Name a loop file, or use flags: --a 1.2 --bits 1.")
    for key in given:
        if _FLAGS[key].replaces in given:
            raise FewbitsError(f"--{key} and --{_FLAGS[key].replaces} are both given. Keep one.")
    from fewbits.files.loop_file import Source, read_sections

    blank: dict[str, dict[str, Any]] = {name: {} for name in ("plant", "link", "cost", "coder")}
    blank["plant"] = {"a": None, "noise": {"law": "normal", "std": 1.0}}
    sections = read_sections(path) if path else blank
    for key, value in given.items():
        section = sections[_FLAGS[key].section]
        section.pop(_FLAGS[key].replaces, None)
        if key in ("law", "std"):
            noise = section.get("noise", {})
            noise = noise if isinstance(noise, dict) else {"law": noise}
            if key == "law" and value != noise.get("law"):
                noise.pop("shape", None)
            section["noise"] = noise | {key: value}
        elif key in _LISTS:
            values = numbers(key, value)
            section[key] = values if len(values) > 1 else values[0]
        else:
            section[key] = value
    return Source(sections, path, bool(given))


def writable(flag: str, path: Path | None) -> None:
    """Refuse, before any work is done, a file that cannot be written."""
    if path is not None and (path.is_dir() or not path.parent.is_dir()):
        raise FewbitsError(f"{flag} {path} cannot be written. Name a file in a folder that exists.")
