"""fewbits export."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fewbits.base.errors import FewbitsError
from fewbits.cli.flags import Json, takes_a_loop
from fewbits.cli.terminal import note, progress_bar, show

if TYPE_CHECKING:
    from fewbits.analysis.evaluation import Evaluation
    from fewbits.designs.blueprint import Blueprint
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
    unproven: Annotated[
        bool,
        typer.Option("--unproven", help="Write a design that was not shown to hold the plant."),
    ] = False,
    json: Json = False,
) -> None:
    """Write the encoder and the controller as C99. A scalar plant gets the table coder."""
    from fewbits.analysis.bounds.data_rate import can_hold
    from fewbits.deploy.c import arduino
    from fewbits.deploy.c import export as exporting
    from fewbits.files import exports
    from fewbits.report import rows
    from fewbits.report.advice import advice, answer, shortage
    from fewbits.report.wire import fit

    given = source.design()
    design = given.deployed
    if not (unproven or can_hold(design.plant, design.link)):
        reasons = ["no coder can hold this plant on this link.", *shortage(given)]
        raise _refusal(reasons)
    with progress_bar("Simulating") as progress:
        result = design.evaluate(tolerance=0.005, progress=progress)
    doubts = _doubts(given, result)
    if doubts and not unproven:
        raise _refusal(doubts)
    name = exporting.default_prefix(source.path) if prefix is None else prefix
    library = target is Target.ARDUINO
    paths = exporting.export(given, out, name, force, library=library)
    for line in arduino.caution(design) * library:
        note(line)
    if doubts:
        note(f"Warning: {' '.join(doubts)}")
    if json:
        cost = {key: getattr(result, key) for key in ("average_cost", "cost_error", "verdict")}
        print(exports.as_json({"prefix": name, "files": list(map(str, paths))} | cost))
        return
    if result.verdict == "stable":
        print(answer(design, result), *fit(design), *advice(design, result), "", sep="\n")
    else:
        print("Not shown: this design may lose the plant.", *fit(design), "", sep="\n")
    show(rows.figures(design, result))
    first = "the sketches in examples" if library else f"{name}.h and {name}_example.c"
    print(f"\nWrote {len(paths)} files to {out / name if library else out}. Start with {first}.")


def _refusal(reasons: list[str]) -> FewbitsError:
    return FewbitsError(
        f"{' '.join(reasons)} Nothing was written; --unproven would write it anyway."
    )


def _doubts(given: "Blueprint", result: "Evaluation") -> list[str]:
    """Why the design that a device would run is not shown to hold; nothing if it is."""
    from fewbits.report.advice import lost_plants, shortage
    from fewbits.report.causes import cause, holds

    design = given.deployed
    if result.verdict == "impossible":
        return ["no coder can hold this plant on this link.", *shortage(given)]
    if result.verdict == "stable":
        return lost_plants(design, result)
    first = "the design that a device would run was not shown to hold this plant."
    if design.link.one_way and not given.link.one_way and holds(given):
        timing = "link.delay" if given.link.delay else "a schedule"
        return [
            first,
            f"It holds with acknowledgements, but with {timing} a device cannot use them, and runs "
            "the coder of a one-way link. Add bits, or do without "
            f"{'the delay' if given.link.delay else 'the schedule'}.",
        ]
    return [first, cause(design)]
