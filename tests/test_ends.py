import copy
import pickle
import tracemalloc

import numpy as np
import pytest
from support import DATA, LAWS, plain_loop, simple

import fewbits as fb


@pytest.mark.parametrize("law", LAWS)
def test_the_two_ends_and_the_simulator_agree(law):
    design = simple(-1.3, law, r=0.4, levels=[2, 1, 5, 3], loss=0.15)
    noise = np.random.default_rng(0).normal(size=400) * np.where(np.arange(400) == 200, 500, 1)
    run = design.simulate(noise=noise)
    states, actions, symbols = plain_loop(design, noise, run.delivered[0])
    np.testing.assert_array_equal(symbols, run.symbols[0])
    np.testing.assert_allclose(states, run.states[0], rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(actions, run.actions[0], rtol=1e-9, atol=1e-9)


def test_a_budget_at_each_call_matches_a_schedule():
    schedule = [2, 0, 1, 3]
    fixed, free = simple(bits=schedule), simple()
    ends = fixed.encoder(), fixed.controller(), free.encoder(), free.controller()
    for bits, y in zip(schedule * 5, np.random.default_rng(0).normal(size=20), strict=True):
        symbol = ends[0].encode(y)
        assert symbol == ends[2].encode(y, bits=bits)
        assert (symbol is fb.SILENT) == (bits == 0)
        assert ends[1].act(symbol) == ends[3].act(symbol, levels=2**bits)


def test_symbol_zero_is_neither_a_loss_nor_silence():
    assert 0 not in (fb.LOST, fb.SILENT)
    assert simple().controller().act(0) == pytest.approx(1.2 * np.sqrt(2 / np.pi))
    assert simple().controller().act(fb.LOST) == 0
    assert pickle.loads(pickle.dumps(fb.LOST)) is fb.LOST


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, None, "1", [1.0, 2.0], 1j, 10**400])
def test_a_bad_measurement_leaves_the_encoder_as_it_was(bad):
    encoder = simple().encoder()
    encoder.encode(0.4)
    before = pickle.dumps(encoder)
    with pytest.raises(ValueError, match="measurement"):
        encoder.encode(bad)
    with pytest.raises(ValueError, match="bits"):
        encoder.encode(0.1, bits=17)
    assert pickle.dumps(encoder) == before


@pytest.mark.parametrize("bad", [2, -1, 0.5, None, np.nan, "0", True, fb.SILENT])
def test_a_bad_symbol_leaves_the_controller_as_it_was(bad):
    controller = simple().controller()
    controller.act(np.uint8(1))
    before = pickle.dumps(controller)
    with pytest.raises(ValueError, match="from 0 to 1"):
        controller.act(bad)
    assert pickle.dumps(controller) == before


def test_calls_out_of_order():
    encoder = simple(horizon=2).encoder()
    with pytest.raises(ValueError, match="out of order"):
        encoder.lost()
    encoder.encode(1.0)
    encoder.lost()
    with pytest.raises(ValueError, match="out of order"):
        encoder.lost()
    encoder.encode(1.0)
    with pytest.raises(ValueError, match="horizon"):
        encoder.encode(1.0)
    assert encoder.steps == 2


def test_divergence_is_an_error_and_not_a_nan():
    controller = simple(1e40).controller()
    with pytest.raises(ValueError, match="diverged"):
        for _ in range(100):
            assert np.isfinite(controller.act(1))


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_resumes_even_between_a_symbol_and_its_loss(duplicate):
    design = simple(1.3, {"pdf": lambda x: x * np.exp(-x), "support": (0, np.inf)}, r=1)
    encoder, controller = design.encoder(), design.controller()
    controller.act(encoder.encode(0.5))
    encoder.encode(2.0)
    outcomes = []
    for ends in ((duplicate(encoder), duplicate(controller)), (encoder, controller)):
        ends[0].lost()
        outcomes.append(
            [ends[1].act(fb.LOST)] + [ends[1].act(ends[0].encode(y)) for y in (3, -1, 0)]
        )
    assert outcomes[0] == outcomes[1]


@pytest.mark.parametrize("path", sorted(DATA.glob("ends-format-*.pickle")), ids=lambda p: p.stem)
def test_ends_saved_by_every_release_resume(path):
    for encoder, controller, measurements, symbols, actions in pickle.loads(path.read_bytes()):
        encoder.lost()
        controller.act(fb.LOST)
        assert [encoder.encode(y) for y in measurements] == symbols
        np.testing.assert_allclose([controller.act(s) for s in symbols], actions, rtol=1e-7)


def test_state_from_a_later_release_is_refused():
    restore, (kind, record) = simple().encoder().__reduce__()
    with pytest.raises(ValueError, match="Upgrade"):
        restore(kind, record | {"version": 99})


def test_memory_is_flat():
    design, rng = simple(), np.random.default_rng(0)
    encoder, controller, x, sizes = design.encoder(), design.controller(), 0.0, []
    tracemalloc.start()
    for _ in range(3):
        for _ in range(2000):
            x = 1.2 * x + controller.act(encoder.encode(x)) + rng.normal()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < 20_000
    assert len(pickle.dumps(encoder)) < 20_000
