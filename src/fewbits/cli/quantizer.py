"""fewbits quantizer."""

import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_BITS
from fewbits.cli.flags import Json, numbers
from fewbits.cli.terminal import notices

if TYPE_CHECKING:
    from fewbits.quantizers.quantizer import Quantizer


def quantizer(
    law: Annotated[
        str, typer.Option(help="normal, laplace, uniform, logistic, exponential, or a SciPy name.")
    ] = "normal",
    levels: Annotated[int | None, typer.Option(help="The number of cells (default 2).")] = None,
    bits: Annotated[
        str | None,
        typer.Option(help="In place of levels: 2^bits cells. A list nests.", metavar="N[,N...]"),
    ] = None,
    weights: Annotated[
        str | None, typer.Option(help="The weight of each nested stage.", metavar="N[,N...]")
    ] = None,
    std: Annotated[float, typer.Option(help="The standard deviation of the law.")] = 1.0,
    mean: Annotated[float, typer.Option(help="The mean of the law.")] = 0.0,
    shape: Annotated[
        str | None, typer.Option(help="The shape parameters of a SciPy law.", metavar="N[,N...]")
    ] = None,
    power: Annotated[float, typer.Option(help="The power of the error to minimise.")] = 2.0,
    silence: Annotated[
        float | None, typer.Option(help="Add a silent cell with at least this probability.")
    ] = None,
    json: Json = False,
) -> None:
    """Design the best quantizer of a law: plain, with a silent cell, or in nested stages."""
    import fewbits as fb
    from fewbits.base.checks import whole
    from fewbits.files import exports

    if bits is not None and levels is not None:
        raise FewbitsError("--bits and --levels are both given. Keep one.")
    sizes: list[Any] = numbers("bits", "1" if bits is None else bits)
    nested = len(sizes) > 1 or weights is not None
    if levels is not None and (nested or silence is not None):
        raise FewbitsError(
            "--silence and --weights go with --bits. Give that in place of --levels."
        )
    if silence is not None and (nested or power != 2):
        raise FewbitsError("--silence is for one stage and the squared error. Leave the rest out.")
    parameters = numbers("shape", shape) if shape else []
    table = {"law": law, "std": std, "mean": mean, "shape": parameters}
    result: fb.Quantizer | fb.NestedQuantizer
    with notices():
        if nested:
            given = None if weights is None else numbers("weights", weights)
            result = fb.nested_quantizer(table, sizes, given, power=power)
        elif silence is not None:
            result = fb.silent_quantizer(table, silence, bits=sizes[0])
        else:
            levels = 2 ** whole("--bits", sizes[0], 0, MAX_BITS) if levels is None else levels
            result = fb.lloyd_max(table, levels, power=power)
    if json:
        print(exports.as_json(exports.public_fields(result)))
    elif isinstance(result, fb.NestedQuantizer):
        for stage, part in enumerate(result.stages, start=1):
            print(f"Stage {stage}: distortion {part.distortion:.10g}\n")
            _print_cells(part, mean, std)
            print()
        print(f"Weighted sum {result.distortion:.10g}")
    else:
        decibels = 10 * math.log10(max(std**2 / result.distortion, 1.0))
        gain = f", which is {decibels:.2f} dB below the variance" if power == 2 else ""
        print(f"Distortion {result.distortion:.10g}{gain}.\n")
        _print_cells(result, mean, std)


def _print_cells(result: "Quantizer", mean: float, std: float) -> None:
    digits = min(10 + int(math.log10(1 + abs(mean) / std)), 17)
    print(f"{'cell':>6}", *(f"{n:>{digits + 7}}" for n in ("from", "to", "level", "probability")))
    edges = [-math.inf, *result.thresholds, math.inf]
    rows = zip(edges, edges[1:], result.levels, result.probabilities, strict=False)
    for cell, row in enumerate(rows):
        mark = ["silent"] if cell == getattr(result, "silent_cell", None) else []
        print(f"{cell:>6}", *(f"{value:>{digits + 7}.{digits}g}" for value in row), *mark)
