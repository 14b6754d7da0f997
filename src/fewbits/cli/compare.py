"""fewbits compare."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fewbits.cli.flags import Json, Seed, takes_a_loop, writable
from fewbits.cli.terminal import note, show, status

if TYPE_CHECKING:
    from fewbits.files.loop_file import Source


@takes_a_loop
def compare(
    source: "Source",
    steps: Annotated[
        int | None, typer.Option(help="Steps a run (default: the horizon, the trace, or 2000).")
    ] = None,
    runs: Annotated[int, typer.Option(help="Runs of each policy.")] = 100,
    seed: Seed = 0,
    out: Annotated[Path, typer.Option(help="The picture: PNG, SVG or PDF.")] = Path("compare.png"),
    json: Json = False,
) -> None:
    """Run our policies, and what one would do otherwise, on the same noise."""
    from fewbits.analysis.bounds.ideal import ideal_of
    from fewbits.base.checks import check_work
    from fewbits.files import exports
    from fewbits.report.advice import missed_by_runs
    from fewbits.report.comparison import table, write_plot
    from fewbits.report.setting import setting
    from fewbits.report.words import counted
    from fewbits.studies.comparison import outcome, rivals

    check_work(seed)
    writable("--out", out, source)
    # Each policy takes its turn, so the loop's own does not count.
    design = source.but({"policy": "greedy", "base": "greedy"}).design()
    loop = design.loop
    steps = loop.span or 2000 if steps is None else steps
    ideal, bound, (least, _) = ideal_of(loop)
    floor, outcomes = max(ideal, bound if bound < math.inf else 0.0, float(least[0])), []
    left_out: list[str] = []
    with status() as say:
        for rival in rivals(design, left_out):
            say(f"Running {rival.loop.policy.name}")
            outcomes.append(outcome(rival, steps, runs, seed, floor))
    write_plot(out, outcomes, bound)
    if json:
        print(exports.as_json({"lower_bound": bound, "policies": [o._asdict() for o in outcomes]}))
    else:
        show(setting(design))
        print("", *table(outcomes, bound), sep="\n")
        print(
            f"\n{counted(runs, 'run')} of {counted(steps, 'step')}. A cost is "
            "that of the runs that did not diverge.\n"
            "The send rate is in packets a step, and the bytes are those of one packet."
        )
    for line in missed_by_runs(design):
        note(line)
    if left_out:
        note(f"Left out: {', '.join(left_out)}. `fewbits design --policy NAME` says why.")
    if design.link.schedule.max() == 2 and any(each.policy == "zoom" for each in outcomes):
        note(
            "With one bit, zoom has a single cell beside its overflow symbol, and can "
            "correct nothing."
        )
    note(f"Wrote {out}.")
