"""fewbits fit."""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

from fewbits.base.limits import MAX_MAGNITUDE, MAX_ORDER
from fewbits.cli.flags import Json
from fewbits.cli.terminal import note, notices

_COLUMN = "a heading, or a number from 1"


def fit(
    log: Annotated[Path, typer.Argument(help="A table of times, inputs and outputs.")],
    order: Annotated[int, typer.Option(help="The states for each output.")] = 1,
    time: Annotated[str | None, typer.Option(help=f"The column of times: {_COLUMN}.")] = None,
    inputs: Annotated[
        list[str] | None, typer.Option("--input", help="A column of inputs. It may be repeated.")
    ] = None,
    outputs: Annotated[
        list[str] | None, typer.Option("--output", help="A column of outputs, likewise.")
    ] = None,
    dt: Annotated[float | None, typer.Option(help="In place of --time: seconds a row.")] = None,
    json: Json = False,
) -> None:
    """Fit a plant to a measured log, and print its loop file."""
    from fewbits.base.checks import real, whole
    from fewbits.files import exports
    from fewbits.studies.fit.fitted import fitted
    from fewbits.studies.fit.log import read_log

    order = whole("--order", order, 1, MAX_ORDER)
    dt = None if dt is None else real("--dt", dt, 1 / MAX_MAGNITUDE)
    with notices():
        measured = read_log(log, time, inputs or [], outputs or [], dt)
        text, remarks = fitted(measured, order)
    note("\n".join(remarks))
    print(exports.as_json(tomllib.loads(text)) if json else text.rstrip())
