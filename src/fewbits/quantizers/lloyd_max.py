"""The quantizer of least mean error."""

from fewbits.base.checks import real, whole
from fewbits.base.limits import MAX_LEVELS, MAX_POWER
from fewbits.densities.cells import Cells
from fewbits.densities.laws import LawLike, as_law
from fewbits.quantizers.nested import nested_cells
from fewbits.quantizers.newton import lloyd_max_from
from fewbits.quantizers.quantizer import Quantizer, distortion_of, quantizer_of
from fewbits.quantizers.starts import Start, best_start


def lloyd_max(
    law: LawLike,
    levels: int,
    *,
    power: float = 2,
    support: tuple[float, float] | None = None,
    log: bool = False,
) -> Quantizer:
    """Design the quantizer that minimises E |X - Q(X)|^power.

    Each threshold lies midway between two levels. For the squared error, each level is
    E[X | X in its cell].

    Args:
        law: A continuous `scipy.stats` law of either kind; a name such as ``"laplace"``; a table
            such as ``{"law": "gamma", "shape": [3], "std": 2}``; or a density function, which
            need not be normalised.
        levels: The number of cells, from 1 to 65,536.
        power: From 1 to 100.
        support: For a function, the interval on which it holds. The default is the whole line.
        log: For a function, whether it gives the logarithm of the density.

    Returns:
        The global optimum if the law is log-concave, or else the best of several starts.

    Raises:
        FewbitsError: If an argument is out of range, or the law has no density or no variance.
        ConvergenceError: If no start converges, or the power rests on too remote a tail.

    Warns:
        FewbitsWarning: If the law is not log-concave, so that the optimum may be a local one.

    Examples:
        >>> lloyd_max("normal", levels=4).levels.round(5).tolist()
        [-1.51042, -0.45278, 0.45278, 1.51042]
    """
    levels = whole("levels", levels, 1, MAX_LEVELS)
    power = real("power", power, 1, MAX_POWER)
    source = as_law("law", law, support, log)
    if power != 2:
        return quantizer_of(source, nested_cells(source.shape, [levels], [1.0], power)[0], power)

    def solve(start: Start) -> tuple[Cells, float] | None:
        cells, converged = lloyd_max_from(source.shape.fine, levels, *start)
        return (cells, distortion_of(cells)) if converged else None

    return quantizer_of(source, best_start(solve, source.shape, levels, power))
