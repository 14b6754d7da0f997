"""The `fewbits` command."""

import io
import os
import sys
from typing import Annotated, Any

import typer
from numpy.linalg import LinAlgError

from fewbits import __version__
from fewbits.base.errors import FewbitsError
from fewbits.cli.compare import compare
from fewbits.cli.design import design
from fewbits.cli.export import export
from fewbits.cli.fit import fit
from fewbits.cli.live import controller, sensor
from fewbits.cli.paper import paper
from fewbits.cli.quantizer import quantizer
from fewbits.cli.simulate import simulate
from fewbits.cli.size import size
from fewbits.cli.sweep import sweep
from fewbits.cli.terminal import note

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _command in (
    design,
    simulate,
    fit,
    size,
    sweep,
    compare,
    export,
    sensor,
    controller,
    quantizer,
    paper,
):
    app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"fewbits {__version__}")
        raise typer.Exit


@app.callback()
def _fewbits(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Feedback control over links that carry a few bits a sample, or less than one."""


def _unraisable(report: Any) -> None:
    """Ctrl-C can land in a callback from the compiler, where Python would drop it."""
    if report.exc_type is KeyboardInterrupt:
        os._exit(130)
    sys.__unraisablehook__(report)


def main() -> None:
    """Run the command line. Bad input ends it with one message and exit code 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Not every terminal has a plus-minus sign.
    hook, sys.unraisablehook = sys.unraisablehook, _unraisable
    try:
        app(prog_name="fewbits")
    except FewbitsError as error:
        note(f"Error: {error}")
        sys.exit(2)
    except LinAlgError as error:  # Such as where 1 - a + b K loses its 1 to rounding.
        note(
            f"Error: this loop cannot be solved in floating point ({str(error).lower()}): its "
            "numbers differ too much in size. Use a shorter plant.dt, or units that bring plant.a, "
            "plant.b and the noise nearer to 1."
        )
        sys.exit(2)
    except MemoryError:
        note("Error: out of memory. Use fewer steps or runs.")
        sys.exit(1)
    finally:
        sys.unraisablehook = hook
