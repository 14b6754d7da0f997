"""Linear systems: sampling, and which of their modes can be moved or seen."""

from typing import Any

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.checks import shown
from fewbits.base.errors import FewbitsError

#: A direction that is reached this weakly, after balancing, is reached only by rounding.
_UNREACHED = 1e-10

#: A mode this near the unit circle is on it: rounding moves a double pole about this far.
ON_THE_CIRCLE = 1e-7


def sampled(a: Floats, b: Floats, dt: float) -> tuple[Floats, Floats]:
    """The discrete model of x' = a x + b u, with u held between samples."""
    from scipy.linalg import expm  # noqa: PLC0415 - slow to import

    states, inputs = b.shape
    with np.errstate(all="ignore"):
        both = expm(np.block([[a, b], [np.zeros((inputs, states + inputs))]]) * dt)
    if not np.abs(both).max() < 1e50:
        raise FewbitsError(f"plant.dt = {dt:g} is so long that the model overflows. Sample faster.")
    return both[:states, :states], both[:states, states:]


def reachable(a: Floats, b: Floats) -> Floats:
    """An orthonormal basis, in columns, of the states that the input can reach."""
    shifted = a - np.trace(a) / len(a) * np.eye(len(a))  # Fast sampling leaves a near the identity.
    least = max(_UNREACHED * np.linalg.norm(shifted, 2), 1e-14 * np.linalg.norm(a, 2))
    basis, new = np.empty((len(a), 0)), b / np.maximum(np.linalg.norm(b, axis=0), 1e-300)
    while new.size and basis.shape[1] < len(a):
        for _ in range(2):
            new = new - basis @ (basis.T @ new)
        vectors, sizes, _ = np.linalg.svd(new, full_matrices=False)
        found = vectors[:, sizes > (least if basis.size else _UNREACHED)]
        basis, new = np.hstack([basis, found]), shifted @ found
    return basis


def unreached_pole(a: Floats, b: Floats) -> str | None:
    """The worst pole that neither decays nor can be moved, as text; None if there is none."""
    from scipy.linalg import matrix_balance, null_space  # noqa: PLC0415

    with np.errstate(invalid="ignore"):  # It casts the scales to integers, and then ignores those.
        _, (units, _) = matrix_balance(a - np.diag(np.diag(a)), permute=False, separate=True)
    a, b = a * units / units[:, None], b / units[:, None]
    basis = reachable(a, b)
    rest = null_space(basis.T) if basis.size else np.eye(len(a))
    pole = max(np.linalg.eigvals(rest.T @ a @ rest), key=abs, default=0.0)
    if abs(pole) < 1 - ON_THE_CIRCLE:
        return None
    return f"{pole.real:.4g}" + (f" ± {abs(pole.imag):.4g}i" if abs(pole.imag) > 1e-6 else "")


def matrices_of(system: Any) -> tuple[Floats, Floats, Floats]:
    """a, b and c of a python-control model."""
    if hasattr(system, "noutputs") and (hasattr(system, "num_list") or hasattr(system, "num")):
        a, b, c, d = _realised(system)
    elif all(hasattr(system, name) for name in "ABCD"):
        a, b, c, d = system.A, system.B, system.C, system.D
    else:
        raise FewbitsError(
            f"{shown(system)} is not a linear model. Give a control.StateSpace or a "
            "control.TransferFunction; linearize a nonlinear one first."
        )
    if np.any(d) or not len(a):
        raise FewbitsError(
            "the model's output follows its input at once (D is not zero), or it has no state. "
            "Give a strictly proper model, for instance with the actuator's lag."
        )
    return a, b, c


def _realised(system: Any) -> tuple[Floats, Floats, Floats, Any]:
    """A minimal state-space form. python-control needs Slycot for several inputs or outputs."""
    import control  # noqa: PLC0415 - an extra

    pairs = [(i, j) for i in range(system.noutputs) for j in range(system.ninputs)]
    tops, bottoms = control.tfdata(system)
    if any(len(tops[i][j]) > len(bottoms[i][j]) for i, j in pairs):
        return np.empty((0, 0)), np.empty(0), np.empty(0), 1
    # SciPy, which realises each, takes a leading coefficient of 1e-14 or less for zero.
    sizes = np.array([abs(tops[i][j][0] / bottoms[i][j][0]) or 1.0 for i, j in pairs])
    sizes = np.where(sizes < 1e-10, sizes, 1.0)
    whole = control.append(
        *(control.ss(system[pair] / size) for pair, size in zip(pairs, sizes.tolist(), strict=True))
    )
    a, b = whole.A, whole.B @ np.eye(system.ninputs)[[j for _, j in pairs]]
    c = (np.eye(system.noutputs)[:, [i for i, _ in pairs]] * sizes) @ whole.C
    for _ in range(2 if len(pairs) > 1 and len(a) else 0):  # The second pass is on the dual.
        basis = reachable(a, b)
        a, b, c = (basis.T @ a @ basis).T, (c @ basis).T, (basis.T @ b).T
    return a, b, c, whole.D


#: Poles this close are one. Rounding scatters a pole of a chain of k by its k-th root.
_SCATTER = 1e-3


def robust_poles(a: Floats) -> np.typing.NDArray[np.complex128]:
    """The poles, each repeated one as the mean of its copies, which rounding hardly moves."""
    poles = np.linalg.eigvals(a)
    near = np.abs(poles[:, None] - poles) < _SCATTER
    return np.asarray(near @ poles / near.sum(axis=1), complex)


def calmed(a: Floats) -> Floats:
    """The dynamics without the growth of their fastest mode."""
    return np.asarray(a / max(np.abs(robust_poles(a)).max(), 1.0))
