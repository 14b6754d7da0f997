"""Seeded random loops, as the sections of a loop file."""

import numpy as np
from scipy.linalg import block_diag


def growing(rng, states, bits):
    """A matrix of real, complex and repeated poles, whose growth takes this many bits a step."""
    blocks = []
    while (left := states - sum(map(len, blocks))) > 0:
        turn = rng.uniform(0.02, 3)
        kinds = [
            [[rng.choice([-1.0, 1.0])]],
            [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]],
            [[1, rng.uniform(0.05, 1)], [0, 1]],
            np.eye(2),
        ]
        blocks.append(np.array(kinds[rng.integers(4 if left > 1 else 1)]))
    rates = np.where(rng.random(len(blocks)) < 0.6, rng.uniform(0.3, 1, len(blocks)), 0)
    rates[0] = rng.uniform(0.3, 1)
    rates *= bits / (rates @ list(map(len, blocks)))
    sizes = np.where(rates > 0, 2**rates, rng.uniform(0.1, 0.95, len(blocks)))
    mixing = np.eye(states) + 0.3 * rng.normal(size=(states, states))
    a = block_diag(*(size * block for size, block in zip(sizes, blocks, strict=True)))
    return mixing @ a @ np.linalg.inv(mixing)
