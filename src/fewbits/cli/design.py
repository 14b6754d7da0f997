"""fewbits design."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fewbits.base.defaults import TOLERANCE
from fewbits.cli.flags import Json, Seed, Tolerance, takes_a_loop, writable
from fewbits.cli.terminal import note, progress_bar, show, status

if TYPE_CHECKING:
    from fewbits.files.loop_file import Source


@takes_a_loop
def design(
    source: "Source",
    tolerance: Tolerance = TOLERANCE,
    seed: Seed = 0,
    report: Annotated[Path | None, typer.Option(help="Also write a page of HTML here.")] = None,
    save: Annotated[Path | None, typer.Option(help="Also store the design in this file.")] = None,
    branches: Annotated[
        int, typer.Option(help="Also list every sequence of symbols over this many steps.")
    ] = 0,
    json: Json = False,
) -> None:
    """Say whether a link can hold a plant, at what cost, and if not, what would."""
    from fewbits.designs import stored
    from fewbits.files import exports
    from fewbits.report import rows
    from fewbits.report.advice import advice, answer, suggestion
    from fewbits.report.setting import setting

    writable("--report", report, source)
    writable("--save", save, source)
    loop = source.design()
    with progress_bar("Summing over symbols") as progress:
        result = loop.evaluate(tolerance=tolerance, seed=seed, branches=branches, progress=progress)
    if json:
        listed = {"branches": result.branches} if branches else {}
        simulated = {"simulated": True} if result.simulated else {}
        print(exports.as_json(exports.public_fields(result) | listed | simulated))
    else:
        with status() as say:
            say("Looking for what would do better")
            remarks = advice(loop, result) + suggestion(loop, result)
        print(answer(loop, result), *remarks, "", sep="\n")
        show(setting(loop))
        print()
        show(rows.figures(loop, result))
        if branches:
            print("", *rows.branch_lines(result.branches[-1]), sep="\n")
    if save is not None:
        stored.save(loop, save)
        note(f"Wrote {save}.")
    if report is not None:
        from fewbits.report.page import write_report

        with progress_bar("Drawing the report") as progress:
            write_report(report, source, loop, result, seed, progress)
        note(f"Wrote {report}.")
