"""Sequential rate-distortion: the least weighted error that so many bits a step can leave.

This is the semidefinite program of Tanaka, Kim, Parrilo and Mitter. With P the covariance of the
error after a symbol, and N = a P a' + innovation that before the next:

    minimise tr(weight P)  such that  P ≤ N  and  log det N - log det P ≤ 2 log(2) bits.

On a lossy link there is one P for the steps whose packet arrives, and one, equal to N, for the
others. Repeated reverse water-filling finds the multipliers of the constraints. The bound is the
value of the dual at those, in closed form, so it holds however far the iteration has come.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats

#: The search ends once the dual is this near to the primal, or after this many rounds.
_GAP, _ROUNDS = 2e-3, 3000

#: The dual is evaluated every so many rounds.
_CHECKS = 32

#: The search also ends after this many rounds times states², which is about a second at 50 states.
_WORK = 1e6

#: The search adds these shares of the error to the innovation, in turn. Where the innovation is
#: singular, that keeps the multipliers inside the dual's domain, on whose edge the best ones lie.
_PADDINGS = (1e-3, 1e-5, 1e-7)

#: An eigenvalue this small beside the largest is rounding.
_ROUNDING = 1e-14


class Program(NamedTuple):
    """An error that obeys e' = a e + innovation, where that reaches every state in time."""

    a: Floats
    innovation: Floats
    weight: Floats
    bits: float
    """The mean number that arrive in a step."""
    loss: float


class Multipliers(NamedTuple):
    """Of the program's constraints."""

    level: float
    """That of the rate: the water level."""
    slack: Floats
    """Those of P ≤ N, after an arrival and after a loss."""


def needed_bits(a: Floats) -> float:
    """The rate below which the program has no solution."""
    return float(np.log2(np.maximum(np.abs(np.linalg.eigvals(a)), 1.0)).sum())


def mixed(pair: Floats, loss: float) -> Floats:
    """The mean of what holds after an arrival and after a loss."""
    return np.asarray((1 - loss) * pair[0] + loss * pair[1])


def least_terms(a: Floats, innovation: Floats, weights: Floats, level: float) -> Floats:
    """The least over P of tr(weight P) + level log det ((a P a' + innovation) / P), for each.

    It is minus infinity where a weight is not positive definite.
    """
    values, vectors = np.linalg.eigh(weights / level)
    definite = values[..., 0] > _ROUNDING * np.abs(values[..., -1])
    values = np.where(definite[..., None], values, 1.0)
    moved = a @ (vectors / np.sqrt(values)[..., None, :])
    # In coordinates where moved moved' + innovation is the identity, the modes come apart.
    values_of_news, vectors_of_news = np.linalg.eigh(innovation)
    root = vectors_of_news * np.sqrt(np.maximum(values_of_news, 0.0))[..., None, :]
    both = np.concatenate(np.broadcast_arrays(moved, root), axis=-1)
    orthogonal, triangle = np.linalg.qr(both.mT)
    fresh = np.minimum(np.linalg.svd(orthogonal[..., len(a) :, :], compute_uv=False), 1.0)
    old, half = 1 - fresh**2, (fresh + np.sqrt(4 - 3 * fresh**2)) / 2
    modes = fresh / half + np.log(old + fresh * half) + np.log(values)
    modes += 2 * np.log(np.abs(np.diagonal(triangle, axis1=-2, axis2=-1)))
    return np.where(definite, level * modes.sum(axis=-1), -np.inf)


def step_values(
    program: Program, found: Multipliers, innovation: Floats, weights: Floats
) -> Floats:
    """The dual's term for a step with each weight and this innovation, but for its bits."""
    a, slack = program.a, mixed(found.slack, program.loss)
    shares = [(1 - program.loss, found.slack[0]), (program.loss, found.slack[1])]
    terms = sum(
        share * least_terms(a, innovation, weights + own - a.T @ slack @ a, found.level)
        for share, own in shares
        if share
    )
    return np.asarray(terms - (slack * innovation).sum(axis=(-2, -1)))


def solved(program: Program, beside: float = 0.0) -> tuple[float, Multipliers | None]:
    """A lower bound on the program's value, and the multipliers that prove it, if any do.

    `beside` is the cost that the value will be added to, which makes its last digits needless.
    """
    best, proof = 0.0, None
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for found, primal in _search(program):
            value = float(step_values(program, found, program.innovation, program.weight))
            value -= found.level * math.log(4) * program.bits
            if best < value < math.inf:
                best, proof = value, found
            if primal - best <= _GAP * (best + beside):
                break
    return best, proof


def _search(program: Program) -> Iterator[tuple[Multipliers, float]]:
    """Ever better multipliers, each with a cost that can be reached, or else infinity."""
    a, innovation, weight, bits, loss = program
    # The padding must take only a little of the bits that there are to spare.
    room = min(max(10 * (bits - needed_bits(a)) / len(a), 1e-4), 1.0)
    identity, paddings = np.eye(len(a)), [room * padding for padding in _PADDINGS]
    priors, slope, level = np.array([identity, identity]), 0 * a, 0.0
    for turn in range(1, min(_ROUNDS, int(_WORK / a.size)) + 1):
        prior, inverses = mixed(priors, loss), np.linalg.inv(priors)
        root = np.linalg.cholesky(prior)
        whitening = np.linalg.inv(root)
        inverse = whitening.T @ whitening
        # What an error costs now and later, after an arrival and after a loss.
        weights = weight + a.T @ (slope + level * (inverses - inverse)) @ a
        modes, vectors = np.linalg.eigh(root.T @ weights[0] @ root)
        # The entropy of a mixture is less than its covariance suggests.
        mixing = np.linalg.slogdet(prior)[1] - mixed(np.linalg.slogdet(priors)[1], loss)
        logs = np.cumsum(np.log(np.maximum(modes[::-1], 1e-300)))
        logs -= (math.log(4) * bits + mixing) / (1 - loss)
        level = float(np.exp((logs / np.arange(1, len(a) + 1)).max()))
        forward, back = root @ vectors, whitening.T @ vectors
        left = (forward * (level / np.maximum(modes, level))) @ forward.T
        slopes = np.array([(back * np.minimum(modes, level)) @ back.T, weights[1]])
        slack = np.array(
            [(back * np.maximum(level - modes, 0.0)) @ back.T, level * inverse - weights[1]]
        )
        errors = np.array([left, prior])
        following = a @ errors @ a.T + innovation + paddings[0] * prior
        following = (following + following.mT) / 2
        moves = (
            whitening @ mixed(following, loss) @ whitening.T - identity,
            root.T @ (mixed(slopes, loss) - slope) @ root / level,
        )
        move = max(float(np.abs(part).max()) for part in moves)
        if not math.isfinite(move):
            return
        settled = move < paddings[0] / 10
        if settled or turn % _CHECKS == 0:
            cost = float((weight * mixed(errors, loss)).sum())
            yield Multipliers(level, slack), cost if settled else math.inf
        if settled:
            paddings.pop(0)
            if not paddings:
                return
        # Half steps, since whole ones can circle for ever between modes that take turns.
        priors, slope = (priors + following) / 2, (slope + mixed(slopes, loss)) / 2
