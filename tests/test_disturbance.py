"""The disturbance model and the target calculation, against their defining equations."""

import numpy as np
import pytest
from random_loops import in_coordinates, random_loop

import fewbits as fb
from fewbits.designs.blueprint import checked_loop
from fewbits.model.disturbance import load_model
from fewbits.model.options import Coder


def solved(loop):
    parts = fb.Plant(**loop["plant"]), fb.Link(4), fb.Cost(loop["cost"]["q"], loop["cost"]["r"])
    return checked_loop(*parts, Coder())


def partly_measured(seed):
    """A random loop with some of its outputs, which are mixes of all the states."""
    loop, rng = random_loop(seed), np.random.default_rng(seed)
    plant = {key: loop["plant"][key] for key in ("a", "b", "noise")}
    states = len(plant["a"])
    c = rng.normal(size=(rng.integers((states + 1) // 2, states + 1), states))
    return loop | {"plant": plant | {"c": c / np.sqrt(np.diag(plant["noise"]["cov"]))}}


@pytest.mark.parametrize("seed", range(12))
def test_the_loads_are_detectable_and_leave_no_offset_in_any_units(seed):
    stated = partly_measured(seed)
    loop = solved(stated)
    (a, b, c), (states, inputs, outputs) = loop.plant.matrices, loop.plant.sizes
    model, one = load_model(loop, c), np.eye(states)
    units = np.sqrt(np.diag(stated["plant"]["noise"]["cov"]))
    rest = np.block([[(one - a) * units, -model.directions], [c * units, np.zeros((outputs,) * 2)]])
    rest[:states] /= units[:, None]
    assert np.linalg.matrix_rank(rest, 1e-4) == states + outputs
    np.testing.assert_allclose(model.equivalent @ model.directions, np.eye(outputs), atol=1e-7)

    settled = np.linalg.inv(one - a + b @ loop.control.gain[0].reshape(inputs, states))
    left = settled @ (one - b @ model.cancelling)
    if outputs <= inputs:
        np.testing.assert_allclose(c @ left * units, 0, atol=1e-7)
    else:  # A load at the inputs can still be taken away whole.
        np.testing.assert_allclose(left @ b / units[:, None], 0, atol=1e-7)

    change = 10 ** np.random.default_rng(seed).uniform(-2, 2, states)
    other = solved(in_coordinates(stated, np.diag(change)))
    moved = load_model(other, other.plant.matrices[2])
    np.testing.assert_allclose(moved.cancelling * change, model.cancelling, rtol=1e-4)
    np.testing.assert_allclose(moved.directions / change[:, None], model.directions, rtol=1e-4)


def test_a_weak_input_is_not_leant_on():
    plant = {"a": 0.9 * np.eye(2), "b": [[1, 0.01], [0, 1]], "c": [[1, 0]], "noise": "normal"}
    loop = solved({"plant": plant, "cost": {"q": 1, "r": 0.1}})
    model = load_model(loop, loop.plant.c)
    action = np.abs(model.cancelling @ model.directions).ravel()
    assert action[0] == pytest.approx(1, rel=0.05)
    assert action[1] < 0.05


@pytest.mark.parametrize(("zero", "unheld"), [(0.5, 0), (0.999, 1)])
def test_an_output_with_almost_no_steady_gain_is_left_to_the_lqr(zero, unheld):
    plant = {"a": [[0.5, 0], [1, 0]], "b": [1, 0], "c": [1, -zero], "noise": "normal"}
    loop = solved({"plant": plant, "cost": {"q": 1, "r": 0.1}})
    model = load_model(loop, loop.plant.c)
    assert model.unheld == unheld
    assert np.abs(model.cancelling @ model.directions).max() < 5
