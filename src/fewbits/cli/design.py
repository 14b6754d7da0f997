"""fewbits design."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fewbits.base.defaults import TOLERANCE
from fewbits.cli.flags import Json, Seed, Tolerance, TruePlant, takes_a_loop, writable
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
    plant: TruePlant = None,
    margins: Annotated[
        bool, typer.Option("--margins", help="Also find how wrong a and b can be.")
    ] = False,
    branches: Annotated[
        int, typer.Option(help="Also list every sequence of symbols over this many steps.")
    ] = 0,
    json: Json = False,
) -> None:
    """Say whether a link can hold a plant, at what cost, and if not, what would."""
    from fewbits.designs import stored
    from fewbits.files import exports
    from fewbits.files.loop_file import read_plant
    from fewbits.report import rows
    from fewbits.report.advice import advice, answer, cautions, suggestion
    from fewbits.report.setting import setting
    from fewbits.report.wire import fit, wire_of

    writable("--report", report, source)
    writable("--save", save, source)
    stated = source.design()
    loop = stated.on(read_plant(plant) if plant else None, f"--plant {plant}")
    with progress_bar("Summing over symbols") as progress:
        result = loop.evaluate(tolerance=tolerance, seed=seed, branches=branches, progress=progress)
    found = None
    if (margins or report) and result.verdict == "stable" and 0 < result.average_cost < 1e80:
        with progress_bar("Trying other plants") as progress:
            found = loop.margins(seed, progress)
    elif margins:
        note("There are no margins, as the cost is zero or does not settle.")
    if json:
        more = {name: getattr(result, name) for name in ("branches", "simulated", "also")}
        more |= {"margins": margins and found, "wire": wire_of(stated)}
        more = {key: x for key, x in more.items() if x}
        print(exports.as_json(exports.public_fields(result) | more))
    else:
        with status() as say:
            say("Looking for what would do better")
            remarks = advice(loop, result) + cautions(loop, result) + suggestion(loop, result)
        print(answer(loop, result), *fit(stated), *remarks, "", sep="\n")
        show(setting(stated, loop))
        print()
        show(rows.figures(loop, result) + (rows.margin_rows(found) if found and margins else []))
        if branches:
            print("", *rows.branch_lines(result.branches[-1]), sep="\n")
    if save is not None:
        stored.save(stated, save)
        note(f"Wrote {save}.")
    if report is not None:
        from fewbits.report.page import write_report

        with progress_bar("Drawing the report") as progress:
            write_report(report, source, (stated, loop), (result, found), seed, progress)
        note(f"Wrote {report}.")
