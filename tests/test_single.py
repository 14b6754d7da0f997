"""The vector coder in floats."""

import re
import subprocess

import numpy as np
import pytest
from avr import on_an_avr, sizes
from cortex import vector_instructions
from devices import SANITIZED, STRICT, CEnds, CReceiver, CSender, built, needs, running, sample
from support import inner

import fewbits as fb
from fewbits.deploy.c.export import export

SINGLE = ["-O2", "-DFEWBITS_SINGLE", "-Wdouble-promotion"]


def cost_of(design, act, steps, loss=0.05):
    """The mean cost of a loop in which `act` goes from the outputs to the action."""
    plant, rng, x, total = design.plant, np.random.default_rng(0), np.zeros(4), 0.0
    noises = plant.noise.draw(rng, steps), plant.sensor_noise.draw(rng, steps)
    for w, v, lost in zip(*noises, rng.random(steps) < loss, strict=True):
        u = act(plant.c @ x + v, lost)
        total += x @ x + 0.1 * u @ u
        x = plant.a @ x + plant.b @ u + w
    return total / steps


def by_symbols(encoder, controller):
    def act(y, lost):
        symbol = encoder.encode(y)
        if lost:
            encoder.lost()
        return controller.act(fb.LOST if lost else symbol)

    return act


def by_frames(sender, receiver):
    def act(y, lost):
        if (frame := sender.send(y)) and not lost:
            receiver.receive(frame)
        return receiver.act()

    return act


@pytest.mark.slow
def test_the_cart_pole_costs_the_same_also_with_an_end_in_python(tmp_path):
    design, steps = sample("cart-pole"), 20_000
    cost = cost_of(design, by_symbols(design.encoder(), design.controller()), steps)
    with running(CEnds, program := built(design, tmp_path, *SINGLE)) as in_c:
        assert cost_of(design, by_symbols(in_c, in_c), steps) == pytest.approx(cost, rel=0.02)
    with running(CEnds, program) as in_c:
        for pair in ((design.encoder(), in_c), (in_c, design.controller())):
            assert cost_of(design, by_symbols(*pair), steps) == pytest.approx(cost, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cart-pole", "silent split", "turns"])
def test_frames_pass_between_floats_and_doubles(name, tmp_path):
    design, steps = sample(name), 3000
    loss = 0 if name == "turns" else 0.05  # That plant is too near the limit for any.
    cost = cost_of(design, by_frames(fb.Sender(design), fb.Receiver(design)), steps, loss)
    program = built(design, tmp_path, *SINGLE, *SANITIZED)
    with running(CSender, program) as sender, running(CReceiver, program) as receiver:
        for pair in ((fb.Sender(design), receiver), (sender, fb.Receiver(design))):
            # As between doubles, rounding gives each pair its own symbols, and its own luck.
            assert cost_of(design, by_frames(*pair), steps, loss) == pytest.approx(
                cost, rel=5 / steps**0.5
            )
    with running(CEnds, program) as in_c:
        for wild in ("nan", "inf", "-1e38") * 100:
            assert np.isfinite(in_c.act(int(in_c.ask(f"e {wild} 1e37")[0]))).all()


def test_a_program_with_only_some_files_in_floats_does_not_link(tmp_path):
    needs("cc")
    export(inner(sample("cart-pole")), tmp_path, "p", force=False)
    subprocess.run(
        ["cc", *STRICT, *SINGLE, "-c", "p.c", "fewbits_vector.c"], cwd=tmp_path, check=True
    )
    command = ["cc", *STRICT, "p_example.c", "p.o", "fewbits_vector.o"]
    subprocess.run([*command, *SINGLE], cwd=tmp_path, check=True)
    mixed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert re.search(r"p_start\b", mixed.stderr)


def test_each_end_of_the_cart_pole_is_quick_on_a_cortex_m4f(tmp_path):
    needs("arm-none-eabi-gcc")
    pytest.importorskip("unicorn")
    counts = vector_instructions(sample("cart-pole"), tmp_path)
    print({name: (np.median(each), max(each)) for name, each in counts.items()})
    assert max(counts["encode"] + counts["act"]) < 15_000


def test_a_heater_of_order_two_fits_an_atmega328p_and_agrees_with_python(tmp_path):
    needs("avr-gcc")
    needs("simavr")
    plant = fb.Plant(
        [[0.9368, 0.01298], [-0.03068, 1]],
        [9.244e-5, 0.01842],
        c=[1, 0],
        noise={"std": 0.001, "mean": [2.806, 0.638]},
        initial={"std": 0.1, "mean": [44.45, 0]},
        sensor_noise={"std": 0.1},
        u_min=0,
        u_max=100,
    )
    design = fb.design(
        plant, fb.Link(1), fb.Cost([[1, 0], [0, 0]], 0.0013, setpoint=45), integral=True
    )
    readings = 44.45 + 0.1 * np.random.default_rng(0).normal(size=200)
    lines, controller = on_an_avr(design, tmp_path, readings.tolist()), design.controller()
    flash, ram = sizes(tmp_path / "p.elf")
    print(f"Both ends: {flash} bytes of flash, {ram} of RAM")
    assert flash <= 32_256
    assert ram <= 1536  # The rest is for the stack.
    steps = np.frombuffer(b"".join(lines), [("symbol", "i1"), ("millionths", "<i8")])
    assert len(steps) == len(readings)
    assert set(steps["symbol"]) == {0, 1}
    for step, (symbol, millionths) in enumerate(steps.tolist()):
        u = controller.act(fb.LOST if step % 7 == 6 else symbol)
        assert millionths / 1e6 == pytest.approx(u[0], abs=0.1)  # Of an input from 0 to 100.
