"""fewbits export."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fewbits.base.errors import FewbitsError
from fewbits.cli.flags import Json, takes_a_loop
from fewbits.cli.terminal import note, progress_bar, show

if TYPE_CHECKING:
    from fewbits.files.loop_file import Source


class Target(StrEnum):
    """What the files are laid out for."""

    C = "c"
    ARDUINO = "arduino"


@takes_a_loop
def export(
    source: "Source",
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("c"),
    target: Annotated[
        Target, typer.Option(help="Plain C, or an Arduino library with a sketch for each end.")
    ] = Target.C,
    prefix: Annotated[
        str | None, typer.Option(help="What starts each C name (default: the file's name).")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that are there.")] = False,
    json: Json = False,
) -> None:
    """Write the encoder and the controller as C99. A scalar plant gets the table coder."""
    from fewbits.analysis.bounds.data_rate import can_hold
    from fewbits.deploy.c import arduino
    from fewbits.deploy.c import export as exporting
    from fewbits.files import exports
    from fewbits.report import rows
    from fewbits.report.advice import advice, answer
    from fewbits.report.wire import fit

    given = source.design()
    design = given.deployed
    if not can_hold(design.plant, design.link):
        raise FewbitsError(
            "no coder can hold this plant on this link. `fewbits design` says what would."
        )
    name = exporting.default_prefix(source.path) if prefix is None else prefix
    library = target is Target.ARDUINO
    paths = exporting.export(given, out, name, force, library=library)
    for line in arduino.caution(design) * library:
        note(line)
    with progress_bar("Simulating") as progress:
        result = design.evaluate(tolerance=0.005, progress=progress)
    if json:
        cost = {key: getattr(result, key) for key in ("average_cost", "cost_error", "verdict")}
        print(exports.as_json({"prefix": name, "files": list(map(str, paths))} | cost))
        return
    print(answer(design, result), *fit(design), *advice(design, result), "", sep="\n")
    show(rows.figures(design, result))
    first = "the sketches in examples" if library else f"{name}.h and {name}_example.c"
    print(f"\nWrote {len(paths)} files to {out / name if library else out}. Start with {first}.")
