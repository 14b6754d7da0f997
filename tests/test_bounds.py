"""The lower bound and the verdict: true, tight, and about the link whatever the policy."""

import numpy as np
import pytest

import fewbits as fb
from fewbits.model.excitation import excited_basis, excited_growth


def coordinates(rng, states, decades=6):
    """A change of coordinates that mixes the states, and gives them units far apart."""
    turn = np.linalg.qr(rng.normal(size=(states, states)))[0] * rng.uniform(0.5, 2, states)
    return 10 ** rng.uniform(-decades, decades, (states, 1)) * turn


@pytest.mark.parametrize("seed", range(20))
def test_the_excited_modes_are_found_in_any_coordinates(seed):
    rng = np.random.default_rng(seed)
    states = rng.integers(2, 7)
    count, poles = rng.integers(1, states + 1), rng.uniform(0.2, 3, states)
    a = np.diag(poles) + np.eye(states, k=1)  # Noise on one state flows into those before it.
    change = coordinates(rng, states) if seed % 4 else np.diag(10 ** rng.uniform(-6, 6, states))
    column = change[:, count - 1]
    plant = fb.Plant(change @ a @ np.linalg.inv(change), noise={"cov": np.outer(column, column)})
    np.testing.assert_allclose(excited_growth(plant), np.sort(poles[:count])[::-1], rtol=1e-6)
    basis = excited_basis(plant)
    np.testing.assert_allclose(basis.T @ basis, np.eye(count), atol=1e-12)
    assert np.linalg.norm(basis @ basis.T @ column - column) < 1e-9 * np.linalg.norm(column)
