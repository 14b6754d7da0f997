"""Speed, as ratios within one run. Run it with `make bench YARDSTICK=path/to/yardstick.py`.

The yardstick is a compiled but untuned one-bit coder for Gaussian noise. It is not part of
fewbits, and the rows that need it are skipped without it.
"""

import argparse
import importlib.util
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

import numpy as np
from scipy import stats

import fewbits as fb

STEPS = 10_000
LAWS = ("laplace", "uniform", "logistic", "exponential")
ROOT = Path(__file__).parents[1]


def timed(*jobs: Callable[[], object], rounds: int) -> np.ndarray:
    """The seconds of each job in each round. They take turns, so as to meet the same machine."""
    seconds = np.empty((rounds + 1, len(jobs)))
    for row in seconds:
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            row[index] = time.perf_counter() - start
    return seconds[1:].T  # The first round compiles.


def fastest(*jobs: Callable[[], object], rounds: int = 25) -> list[float]:
    """The least seconds of each job."""
    return timed(*jobs, rounds=rounds).min(axis=1).tolist()


def report(name: str, ratio: float, target: str, detail: str = "") -> None:
    """Print one row."""
    print(f"{name:<56}{ratio:>10,.2f}   target {target:<8} {detail}", flush=True)


def loop(a: float = 1.2, law: str = "normal", policy: str = "greedy", **link: float) -> fb.Design:
    """By default, the loop that the yardstick runs."""
    return fb.design(fb.Plant(a, noise=law), fb.Link(1, **link), policy=policy)


def one_run(design: fb.Design, steps: int = STEPS) -> Callable[[], object]:
    """One run, which uses one core."""
    return lambda: design.simulate(steps)


def encode_times(losses: int, steps: int) -> list[float]:
    """The seconds of each call of `encode` after this many losses in a row."""
    design, rng, x, seconds = loop(), np.random.default_rng(0), 0.0, []
    encoder, controller = design.encoder(), design.controller()
    for step, w in enumerate(rng.normal(size=losses + steps).tolist()):
        start = time.perf_counter()
        symbol = encoder.encode(x)
        seconds.append(time.perf_counter() - start)
        if step < losses:
            encoder.lost()
        x = 1.2 * x + controller.act(fb.LOST if step < losses else symbol) + w
    return seconds[losses:]


def against_yardstick(yardstick: ModuleType) -> None:
    """The Gaussian step, compiled, from a table and from Python; and the long-run cost."""
    noise, lost = np.random.default_rng(0).standard_normal(STEPS), np.zeros(STEPS, bool)
    table = one_run(loop(policy="table"), 20 * STEPS)
    theirs, ours, tabled = fastest(
        lambda: yardstick.run(1.2, noise, lost, 0, 36.0), one_run(loop()), table
    )
    report("yardstick step / Gaussian step", theirs / ours, ">= 4", f"{ours / STEPS * 1e6:.1f} us")
    report(
        "yardstick step / table step",
        20 * theirs / tabled,
        ">= 200",
        f"{tabled / STEPS * 5e7:.0f} ns",
    )
    for name, losses, steps in (("encode", 0, 2000), ("encode just after 50 losses", 50, 30)):
        # Each step counts with its fastest round, so that the worst is ours and not the machine's.
        each = np.min([encode_times(losses, steps) for _ in range(15)], axis=0) / (theirs / STEPS)
        report(
            f"median {name} / yardstick step",
            np.median(each),
            "" if losses else "<= 1",
            f"worst {each.max():.1f}",
        )
    theirs, ours = fastest(
        lambda: yardstick.expected(1.5, 60, 1000), lambda: loop(1.5).evaluate(), rounds=3
    )
    report(
        "evaluate to 0.2% / yardstick.expected, a = 1.5", ours / theirs, "<= 0.2", f"{ours:.2f} s"
    )


def steps() -> None:
    """The step of each other named law, and an event-triggered one."""
    designs = [loop(), loop(send_rate=0.3), *(loop(law=law) for law in LAWS)]
    normal, triggered, *others = fastest(*map(one_run, designs), rounds=8)
    for law, seconds in zip(LAWS, others, strict=True):
        report(f"{law} step / Gaussian step", seconds / normal, "<= 5")
    report("event-triggered step / plain step", triggered / normal, "<= 10")


def coders() -> None:
    """The step of each coder beyond the paper's, with both of its ends."""
    plant, pair = fb.Plant(1.2, noise="normal"), fb.Plant(1.3 * np.eye(2), noise="normal")
    designs = {
        "integral action": fb.design(plant, fb.Link(1), integral=True),
        "two modes in turns": fb.design(pair, fb.Link(1)),
        "one bare bit": fb.design(plant, fb.Link(1, acknowledged=False)),
        "one-byte frames": fb.design(plant, fb.Link(payload=1, loss=0.1)),
        "the robot in two bytes": fb.load(ROOT / "examples" / "robot.toml"),
    }
    normal, *others = fastest(*map(one_run, [loop(), *designs.values()]), rounds=8)
    for name, seconds in zip(designs, others, strict=True):
        report(f"step of {name} / Gaussian step", seconds / normal, "none")


def quantizers() -> None:
    """Sixteen nested stages of one bit, and 256 Gaussian levels."""
    import komm  # noqa: PLC0415

    plain, stages = fastest(
        lambda: fb.lloyd_max("normal", 2**16),
        lambda: fb.nested_quantizer("normal", [1] * 16, 2.25 ** np.arange(16)),
        rounds=3,
    )
    report("nested_quantizer / lloyd_max, 16 bits", stages / plain, "<= 100", f"{stages:.2f} s")
    start = time.perf_counter()
    komm.LloydMaxQuantizer(lambda x: np.exp(-x * x / 2) / np.sqrt(2 * np.pi), (-8, 8), 256).levels  # noqa: B018
    theirs, law = time.perf_counter() - start, stats.norm()
    (ours,) = fastest(lambda: fb.lloyd_max(law, 256), rounds=20)
    report(
        "komm / lloyd_max, 256 Gaussian levels", theirs / ours, ">= 3000", f"{ours * 1e3:.2f} ms"
    )


def scaling() -> None:
    """Two cores against one, and ten times the work."""
    design = loop()
    one, many, few, short = timed(
        one_run(design, 80_000),
        lambda: design.simulate(2000, 40),
        lambda: design.simulate(2000, 4),
        one_run(design, 8000),
        rounds=25,
    )
    report(
        "one long run / as many steps in 40 runs",
        np.median(one / many),
        ">= 1.7",
        f"{one.min() / many.min():.2f} by the fastest rounds",
    )
    report("ten times the steps", np.median(one / short), "<= 12")
    report("ten times the runs", np.median(many / few), "<= 12")
    fine, coarse = fastest(
        lambda: fb.lloyd_max("normal", 60_000), lambda: fb.lloyd_max("normal", 6000), rounds=10
    )
    report("ten times the levels", fine / coarse, "<= 12")


def python(*words: object, **variables: str) -> Callable[[], object]:
    """A new interpreter."""
    command, env = [sys.executable, *map(str, words)], os.environ | variables
    return lambda: subprocess.run(command, env=env, check=True, capture_output=True)


def start_up() -> None:
    """The command line, with its kernels cached."""
    command = python("-m", "fewbits", "design", ROOT / "examples" / "loop.toml")
    ours, imports = fastest(command, python("-c", "import numba, scipy.stats"), rounds=4)
    report(
        "fewbits design / importing Numba and scipy.stats", ours / imports, "<= 2", f"{ours:.2f} s"
    )


def first_run() -> None:
    """The command line, with an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        for name in ("design", "simulate"):
            python("-m", "fewbits", name, ROOT / "examples" / "loop.toml", NUMBA_CACHE_DIR=cache)()
        ours = time.perf_counter() - start
    (imports,) = fastest(python("-c", "import numba, scipy.stats"), rounds=4)
    report("first design and simulate / those imports", ours / imports, "<= 16", f"{ours:.1f} s")


def memory() -> None:
    """The peak memory of this process, late and early in ten million steps of one encoder."""
    encoder, rng, peaks = loop().encoder(), np.random.default_rng(0), []
    for _ in range(100):
        for y in rng.normal(0, 1.4, 100_000).tolist():
            encoder.encode(y)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    report("memory after 10,000,000 steps / after 100,000", peaks[-1] / peaks[0], "1")


def main() -> None:
    """Run the benchmarks."""
    parts = {
        part.__name__: part
        for part in (memory, steps, coders, quantizers, scaling, start_up, first_run)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--yardstick", type=Path)
    parser.add_argument("--only", nargs="*", choices=parts, default=list(parts))
    options = parser.parse_args()
    for name in options.only:
        parts[name]()
    path = options.yardstick
    if path and (spec := importlib.util.spec_from_file_location("yardstick", path)) and spec.loader:
        yardstick = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(yardstick)
        against_yardstick(yardstick)
    else:
        print("Skipped: the ratios to the yardstick, as --yardstick names no Python file.")


if __name__ == "__main__":
    main()
