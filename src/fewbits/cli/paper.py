"""fewbits paper."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from fewbits.cli.flags import Json
from fewbits.cli.terminal import note, notices


def paper(
    out: Annotated[Path | None, typer.Option(help="Write the two figures to this folder.")] = None,
    json: Json = False,
) -> None:
    """Recompute the paper's two cost figures and its table, beside the printed values."""
    from fewbits.files import exports
    from fewbits.report.canvas import as_svg
    from fewbits.report.paper import reproduce
    from fewbits.text.files import make_folder, replacing

    if out is not None:
        make_folder(out)
    with notices():
        greedy, regulator, triggered, figures = reproduce()
    if json:
        tables = {"greedy": greedy, "regulator": regulator, "event_triggered": triggered}
        print(exports.as_json(tables))
    else:
        print("Greedy control at a = 1.2: each step's cost (exact), and the variable-rate bounds")
        _table(greedy, 7)
        print("\nTable I, the regulator at a = 1.5: the summed cost (exact)")
        _table(regulator, 7)
        print("\nEvent triggering at a = 1.5: the mean cost up to each step (to 0.02%)")
        _table(triggered, 3, every=5)
    if out is not None:
        for name, figure in figures.items():
            with replacing(out / f"{name}.svg") as file:
                file.write(as_svg(figure, name))
            note(f"Wrote {out / name}.svg.")


def _table(columns: Mapping[str, Any], decimals: int, every: int = 1) -> None:
    print(f"{'step':>6}", *(f"{name:>17}" for name in columns))
    for step, row in enumerate(zip(*columns.values(), strict=True), start=1):
        places = (5 if "printed" in name else decimals for name in columns)
        if step % every == 0:
            print(f"{step:>6}", *(f"{x:>17.{n}f}" for x, n in zip(row, places, strict=True)))
