import subprocess
from pathlib import Path

import numpy as np
import pytest
from cortex import on_a_cortex
from devices import SANITIZED, STRICT, CEnds, built, needs, running, sample
from support import ROOT, inner

import fewbits as fb
from fewbits.coders.table import machine
from fewbits.deploy.c.export import default_prefix, export


def on_a_threshold(encoder, rng):
    """A measurement whose error is on one of the next step's thresholds, or a unit from it."""
    made, state = encoder._agreed, encoder._state
    row = made.entries[state.row]
    exponent = min(
        row[-1, machine.SCALE] + state.zoom + (state.noise_scale >> machine.GAIN_PLACES),
        machine.MOST_EXPONENT,
    )
    edge = machine.scaled(row[rng.integers(len(row) - 2), machine.THRESHOLD], exponent)
    units = made.reference + state.prediction + edge + rng.integers(-1, 2)
    return np.nextafter(units / made.per_y, rng.choice([-np.inf, np.inf]))


@pytest.mark.parametrize("steps", [3000, pytest.param(100_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["plain", "triggered", "full"])
def test_a_table_gives_the_same_bits_in_c(name, steps, tmp_path):
    design, rng = sample(name), np.random.default_rng(0)
    plant, encoder, controller, x = design.plant, design.encoder(), design.controller(), 0.0
    noise = plant.noise.draw(rng, steps) + (rng.random(steps) < 1e-3) * 10 ** rng.uniform(
        0, 7, steps
    )
    script, expected = [], []
    for step, (w, chance) in enumerate(zip(noise.tolist(), rng.random(steps), strict=True)):
        y = float(on_a_threshold(encoder, rng)) if chance < 0.03 else plant.c * x
        y = 1e300 * (-1) ** (step // 70) if step > steps - 400 else y
        symbol = encoder.encode(y)
        script.append(f"e {y!r}")
        expected.append(-1 if symbol is fb.SILENT else symbol)
        if chance > 0.9:
            encoder.lost()
            script.append("l")
        script.append(f"a {-2 if chance > 0.9 else expected[-1]}")
        expected.append(controller.act(fb.LOST if chance > 0.9 else symbol))
        x = plant.a * x + plant.b * expected[-1] + w
    for level in ("-O0", "-O2"):
        run = subprocess.run(
            built(design, tmp_path, level, *SANITIZED),
            input="\n".join(script),
            capture_output=True,
            text=True,
            check=True,
        )
        np.testing.assert_array_equal(np.array(run.stdout.split(), float), expected)


def closed_loop(design, encoder, controller, steps):
    """The cost between kicks. A second controller, in Python, must act alike at every step."""
    plant, rng, x, costs = design.plant, np.random.default_rng(0), np.zeros(4), []
    noise = plant.noise.draw(rng, steps)
    blur = plant.sensor_noise.draw(rng, steps)
    shadow = design.controller()
    noise[::5000] *= 100
    for w, v, lost in zip(noise, blur, rng.random(steps) < 0.05, strict=True):
        symbol = encoder.encode(plant.c @ x + v)
        if lost:
            encoder.lost()
        u, expected = (end.act(fb.LOST if lost else symbol) for end in (controller, shadow))
        assert abs(u - expected) < 1e-9
        costs.append(x @ x + 0.1 * u @ u)
        x = plant.a @ x + plant.b @ u + w
    return np.mean(np.array(costs)[np.arange(steps) % 5000 > 500])


@pytest.mark.slow
@pytest.mark.parametrize("fused", [False, True])
@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("cart-pole", 3000),
        ("split", 3000),
        ("silent", 3000),
        ("silent split", 3000),
        ("cart-pole", 100_000),
    ],
)
def test_a_vector_end_in_c_works_with_one_in_python(name, steps, fused, tmp_path):
    info = Path("/proc/cpuinfo")
    if fused and not (info.exists() and {"fma", "asimd"} & set(info.read_text().split())):
        pytest.skip("this processor is not known to have a fused multiply-add")
    flags = ["-march=native", "-ffp-contract=fast"] if fused else ["-ffp-contract=off", *SANITIZED]
    design = sample(name)
    cost = closed_loop(design, design.encoder(), design.controller(), steps)
    with running(CEnds, built(design, tmp_path, "-O2", *flags)) as in_c:
        # The error is chaotic, so rounding soon gives each pair its own symbols, and its own luck.
        for pair in ((design.encoder(), in_c), (in_c, design.controller())):
            assert closed_loop(design, *pair, steps) == pytest.approx(cost, rel=5 / steps**0.5)
        for wild in ("nan", "inf", "-1e308") * 100:
            assert np.isfinite(in_c.act(int(in_c.ask(f"e {wild} 1e300")[0]))).all()


def test_three_designs_link_into_one_program_and_the_examples_run(tmp_path):
    needs("cc")
    for prefix, name in (("one", "plain"), ("two", "full"), ("three", "cart-pole")):
        export(inner(sample(name)), tmp_path, prefix, force=False)
    sources = [path for path in tmp_path.glob("*.c") if "example" not in path.name]
    subprocess.run(["cc", *STRICT, "-c", *sources], cwd=tmp_path, check=True)
    objects = list(tmp_path.glob("*.o"))
    wanted = subprocess.run(
        ["nm", "-u", *objects], capture_output=True, text=True, check=True
    ).stdout
    assert not [w for w in wanted.split() if w in ("malloc", "sqrt", "exp", "log", "printf")]
    for prefix, design, y in (
        ("one", sample("plain"), 0.7),
        ("three", sample("cart-pole"), [0.01, 0.02]),
    ):
        subprocess.run(["cc", *STRICT, f"{prefix}_example.c", *objects], cwd=tmp_path, check=True)
        out = subprocess.run(
            tmp_path / "a.out",
            input=" ".join(map(str, np.ravel(y))),
            capture_output=True,
            text=True,
            check=True,
        ).stdout
        symbol = design.encoder().encode(y)
        np.testing.assert_allclose(
            np.array(out.split(), float), np.append(symbol, design.controller().act(symbol))
        )


@pytest.mark.parametrize("cpu", ["cortex-m0", "cortex-m4"])
def test_on_a_cortex_m(cpu, tmp_path):
    needs("arm-none-eabi-gcc")
    pytest.importorskip("unicorn")
    design = sample("plain")
    run = design.simulate(
        noise=np.random.default_rng(0).normal(size=200) + 1e5 * (np.arange(200) == 50)
    )
    flash, ram, steps, _ = on_a_cortex(design, tmp_path, cpu, run.states[0])
    assert flash <= 8192
    assert ram <= 64
    np.testing.assert_array_equal(steps, np.transpose([run.symbols[0], run.actions[0]]))


def test_the_command_overwrites_nothing_unasked(fewbits, tmp_path):
    command = ("export", ROOT / "examples" / "loop.toml", "--states 24 --out", tmp_path)
    assert "Its price" in fewbits(*command)[1]
    (tmp_path / "loop.c").write_text("mine")
    assert "--force" in fewbits(*command)[2]
    assert (tmp_path / "loop.c").read_text() == "mine"
    assert fewbits(*command, "--force --json")[0] == 0
    assert "no coder can hold" in fewbits("export --a 3 --bits 1 --out", tmp_path / "none")[2]


@pytest.mark.parametrize(
    "name", ["a*/b", "../x", "9lives", "", "a b", "é", "a\n", "stdint", "fewbits_link", "_x"]
)
def test_a_name_cannot_break_out(name, tmp_path):
    with pytest.raises(ValueError, match="prefix"):
        export(inner(sample("plain")), tmp_path, name, force=True)
    assert default_prefix(Path(f"{name.replace('/', '')}.toml")).isidentifier()
    assert not list(tmp_path.iterdir())
