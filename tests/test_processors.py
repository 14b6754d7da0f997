"""One loop file gives one design, whichever kernels OpenBLAS takes for the processor."""

import os
import pickle
import platform
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from random_loops import random_loop
from support import REFERENCE, ROOT, designed, inner

import fewbits as fb
from fewbits.deploy.device import Device
from fewbits.model.system import System

pytestmark = pytest.mark.slow

CORES = ("Haswell", "Nehalem")


def rotation(size, angle):
    return size * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def loop_of(a, bits, plant=None, **link):
    plant = {"a": a, "noise": "normal"} | (plant or {})
    return {"plant": plant, "link": {"bits": bits, **link}, "cost": {"r": 0.1}}


def loops():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    neighbours = np.roll(np.eye(5), 1, axis=0) + np.roll(np.eye(5), -1, axis=0)
    for states, bits in ((2, 1), (3, 2), (4, 3), (5, 4), (6, 1), (6, 8)):
        yield f"1.1 I of {states} at {bits}", loop_of(1.1 * np.eye(states), bits)
    for bits in (1, 4, 8):
        cases = {
            "rotation": loop_of(rotation(1.1, 1), bits),
            "oscillator": loop_of(rotation(1, 0.7), bits),
            "orthogonal": loop_of(1.05 * turn, bits),
            "repeated poles": loop_of(turn @ np.diag([1.1, 1.1, 0.5, 0.5]) @ turn.T, bits),
            "chain": loop_of(turn @ (np.eye(4) + 0.1 * np.eye(4, k=1)) @ turn.T, bits),
            "ring": loop_of(0.9 * np.eye(5) + 0.1 * neighbours, bits),
            "mixed inputs": loop_of(1.1 * np.eye(4), bits, {"b": turn}),
            "shared noise": loop_of(1.1 * np.eye(4), bits, {"noise": {"cov": np.eye(4) + 0.5}}),
            "sensor noise": loop_of(1.1 * np.eye(3), bits, {"sensor_noise": "normal"}),
            "trigger": loop_of(1.05 * np.eye(3), bits, send_rate=0.5),
            "double integrator": REFERENCE["vector"][1]["loop"] | {"link": {"bits": bits}},
        }
        yield from ((f"{name} at {bits}", loop) for name, loop in cases.items())
    yield "cart-pole", tomllib.loads((ROOT / "examples" / "cart_pole.toml").read_text())
    yield from ((case["name"], case["loop"]) for case in REFERENCE["vector_at_most"])
    for seed in (28, 38, 88):
        loop = random_loop(seed)
        yield f"random {seed}", loop | {"link": {"bits": loop["link"]["bits"]}}
    for name, link in (("table", {}), ("table with a trigger", {"send_rate": 0.3})):
        yield name, loop_of(1.2, 1, **link) | {"coder": {"policy": "table", "states": 16}}


def built(loop):
    design = designed(loop)
    return Device(inner(design)).fingerprint, design.encoder(), design.controller()


if __name__ == "__main__":
    # The loops come as data: making them takes linear algebra too.
    made = {name: built(loop) for name, loop in pickle.load(sys.stdin.buffer).items()}
    pickle.dump(made, sys.stdout.buffer)
    sys.exit()

LOOPS = dict(loops())


@pytest.fixture(scope="module")
def builds():
    """For each kind of core, each loop's fingerprint and ends."""
    blas = np.show_config("dicts")["Build Dependencies"]["blas"]
    if platform.machine().lower() not in ("x86_64", "amd64") or "openblas" not in blas["name"]:
        pytest.skip("these core types are those of OpenBLAS on x86")
    if not np._core._multiarray_umath.__cpu_features__["AVX2"]:
        pytest.skip("this processor cannot run Haswell's kernels")
    found = []
    for core in CORES:
        env, data = os.environ | {"OPENBLAS_CORETYPE": core}, pickle.dumps(LOOPS)
        command = [sys.executable, __file__]
        found.append(pickle.loads(subprocess.check_output(command, input=data, env=env)))
    return found


def test_the_fingerprints_are_equal(builds):
    here, there = builds
    assert [name for name in LOOPS if here[name][0] != there[name][0]] == []
    assert here["cart-pole"][0] == 1754818995057453098  # A change strands flashed devices.


def test_ends_built_apart_hold_the_plant(builds):
    here, there = builds
    for name, loop in LOOPS.items():
        plant, (_, encoder, twin), controller = (
            fb.Plant(**loop["plant"]),
            here[name],
            there[name][2],
        )
        a, b, c = System.of(plant).matrices
        x, gap, size = np.zeros(len(a)), 0.0, 0.0
        for w in plant.noise.draw(np.random.default_rng(0), 500):
            symbol = encoder.encode(c @ x)
            u = np.atleast_1d(controller.act(symbol))
            gap, size = max(gap, np.abs(u - twin.act(symbol)).max()), max(size, np.abs(u).max())
            x = a @ x + b @ u + w
        # The twin was built with the encoder, so it holds the plant as well as any can.
        assert gap <= 1e-6 * size, name
