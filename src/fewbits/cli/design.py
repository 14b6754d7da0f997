"""fewbits design."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fewbits.cli.flags import Json, Seed, takes_a_loop, writable
from fewbits.cli.terminal import note, progress_bar, show

if TYPE_CHECKING:
    from fewbits.files.loop_file import Source


@takes_a_loop
def design(
    source: "Source",
    tolerance: Annotated[float, typer.Option(help="The relative error to reach.")] = 0.002,
    seed: Seed = 0,
    report: Annotated[Path | None, typer.Option(help="Also write a page of HTML here.")] = None,
    branches: Annotated[
        int, typer.Option(help="Also list every sequence of symbols over this many steps.")
    ] = 0,
    json: Json = False,
) -> None:
    """Say whether a link can hold a plant, at what cost, and if not, what would."""
    from fewbits.files import exports, prose

    writable("--report", report)
    loop = source.design()
    with progress_bar("Summing over symbols") as progress:
        result = loop.evaluate(tolerance=tolerance, seed=seed, branches=branches, progress=progress)
    if json:
        listed = {"branches": result.branches} if branches else {}
        simulated = {"simulated": True} if result.simulated else {}
        print(exports.as_json(exports.public_fields(result) | listed | simulated))
    else:
        advice = prose.advice(loop, result) + prose.suggestion(loop, result)
        print(prose.answer(loop, result), *advice, "", sep="\n")
        show(prose.setting(loop))
        print()
        show(prose.figures(loop, result))
        if branches:
            print("", *prose.branch_lines(result.branches[-1]), sep="\n")
    if report is not None:
        from fewbits.report.page import write_report

        with progress_bar("Drawing the report") as progress:
            write_report(report, source, loop, result, seed, progress)
        note(f"Wrote {report}.")
