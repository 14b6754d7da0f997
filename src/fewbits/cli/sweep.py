"""fewbits sweep."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fewbits.base.defaults import TOLERANCE
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_JOBS
from fewbits.cli.flags import Json, Seed, Tolerance, takes_a_loop, writable
from fewbits.cli.terminal import note, progress_bar

if TYPE_CHECKING:
    from fewbits.files.loop_file import Source


@takes_a_loop
def sweep(
    source: "Source",
    vary: Annotated[
        list[str] | None,
        typer.Option(help="A key and its values: bits=1,2,3 or a=1.1:1.9:9. It may be repeated."),
    ] = None,
    out: Annotated[
        Path, typer.Option(help="Writes OUT.csv, OUT.png, and OUT.jsonl, from which it resumes.")
    ] = Path("sweep"),
    jobs: Annotated[int | None, typer.Option(help="Processes (default: one a core).")] = None,
    scheduler: Annotated[str | None, typer.Option(help="The address of a Dask scheduler.")] = None,
    tolerance: Tolerance = TOLERANCE,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Evaluate a loop over a grid of any of its keys. Run it again to resume."""
    from fewbits.base.checks import check_work, whole
    from fewbits.base.parallel import cores
    from fewbits.files import exports
    from fewbits.report.sweep import table, write_csv, write_plot
    from fewbits.studies.sweep import points as sweeps
    from fewbits.studies.sweep import workers
    from fewbits.studies.sweep.grid import grid_of

    grid = grid_of(vary or [])
    check_work(seed, tolerance)
    out = out / "sweep" if out.name in ("", "..") else out
    stem = out.with_suffix("") if out.suffix in (".csv", ".png", ".jsonl") else out
    csv, plot, journal = (Path(f"{stem}.{kind}") for kind in ("csv", "png", "jsonl"))
    writable("--out", csv, source)
    for path in (csv, plot):
        if path.exists() and not journal.exists():
            raise FewbitsError(
                f"{path}: is there already, and not from a sweep. Give another --out."
            )
    local = partial(
        workers.on_this_machine,
        jobs=cores() if jobs is None else whole("--jobs", jobs, 1, MAX_JOBS),
    )
    pool = partial(workers.on_a_cluster, scheduler=scheduler) if scheduler else local
    with progress_bar("Sweeping") as progress:
        rows = sweeps.sweep(source.sections, grid, (tolerance, seed), journal, pool, note, progress)
    write_csv(csv, grid, rows)
    write_plot(plot, grid, rows)
    print(exports.as_json({"points": rows}) if json else "\n".join(table(grid, rows)))
    for row in rows:
        for kind in {"error", "warning"} & set(row):
            point = ", ".join(f"{key} = {row[key]}" for key in grid)
            note(f"{kind.capitalize()} at {point}: {row[kind]}")
    note(f"Wrote {csv} and {plot}.")
    if any("error" in row for row in rows):
        raise typer.Exit(1)
