"""fewbits design."""

from typing import TYPE_CHECKING, Annotated

import typer

from fewbits.cli.flags import Json, Seed, takes_a_loop
from fewbits.cli.terminal import progress_bar, show

if TYPE_CHECKING:
    from fewbits.analysis.design import Design


@takes_a_loop
def design(
    loop: "Design",
    tolerance: Annotated[float, typer.Option(help="The relative error to reach.")] = 0.002,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Say whether a link can hold a plant, at what cost, and if not, what would."""
    from fewbits.files import exports, prose

    with progress_bar("Summing over symbols") as progress:
        result = loop.evaluate(tolerance=tolerance, seed=seed, progress=progress)
    if json:
        print(exports.as_json(exports.public_fields(result)))
        return
    print(prose.answer(loop, result), *prose.advice(loop, result), "", sep="\n")
    show(prose.setting(loop))
    print()
    show(prose.figures(loop, result))
