"""fewbits simulate."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fewbits.cli.flags import Json, Seed, TruePlant, takes_a_loop, writable
from fewbits.cli.terminal import note, progress_bar, show

if TYPE_CHECKING:
    from fewbits.files.loop_file import Source


@takes_a_loop
def simulate(
    source: "Source",
    steps: Annotated[
        int | None, typer.Option(help="Steps a run (default: the horizon, the trace, or 1000).")
    ] = None,
    runs: Annotated[
        int | None, typer.Option(help="Runs (default: up to 100, for about 200,000 steps in all).")
    ] = None,
    seed: Seed = 0,
    plant: TruePlant = None,
    csv: Annotated[Path | None, typer.Option(help="Write the trajectories to this file.")] = None,
    json: Json = False,
) -> None:
    """Run the closed loop on random noise, guard included."""
    from fewbits.files import exports
    from fewbits.files.loop_file import read_plant
    from fewbits.report import rows
    from fewbits.report.advice import missed_by_runs
    from fewbits.report.setting import setting

    writable("--csv", csv, source)
    stated = source.design()
    loop = stated.on(read_plant(plant) if plant else None, f"--plant {plant}")
    if runs is None:
        runs = min(max(200_000 // max(steps or loop.loop.span or 1000, 1), 1), 100)
    with progress_bar("Simulating") as progress:
        result = loop.simulate(steps, runs, seed, progress=progress)
    for line in missed_by_runs(loop):
        note(line)
    if csv is not None:
        exports.write_trajectories(csv, result)
        note(f"Wrote {csv}.")
    if json:
        summary = {"runs": runs, "steps": len(result.step_costs), "seed": seed}
        names = ("average_cost", "cost_error", "send_rate", "step_costs", "rms_error", "rms_action")
        print(exports.as_json(summary | {name: getattr(result, name) for name in names}))
        return
    show(setting(stated, loop))
    print()
    show(rows.outcome(result))
