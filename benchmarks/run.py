"""Speed, as ratios within one run. Run it with `make bench YARDSTICK=path/to/yardstick.py`.

The yardstick is a compiled but untuned one-bit coder for Gaussian noise. It is not part of
fewbits, and the rows that need it are skipped without it.
"""

import argparse
import importlib.util
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

import numpy as np
from scipy import stats

import fewbits as fb

STEPS = 10_000
LAWS = ("laplace", "uniform", "logistic", "exponential")


def fastest(*jobs: Callable[[], object], rounds: int = 25) -> list[float]:
    """The least seconds of each job. They take turns, so that they meet the same machine."""
    seconds = np.empty((rounds + 1, len(jobs)))
    for row in seconds:
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            row[index] = time.perf_counter() - start
    return seconds[1:].min(axis=0).tolist()  # The first round compiles.


def report(name: str, ratio: float, target: str, detail: str = "") -> None:
    """Print one row."""
    print(f"{name:<58}{ratio:>10,.2f}   target {target:<8} {detail}", flush=True)


def one_run(law: str) -> Callable[[], object]:
    """One run, which uses one core, of the loop that the yardstick runs."""
    design = fb.design(fb.Plant(1.2, noise=law), fb.Link(1))
    return lambda: design.simulate(STEPS)


def against_yardstick(yardstick: ModuleType) -> None:
    """The Gaussian step."""
    noise, lost = np.random.default_rng(0).standard_normal(STEPS), np.zeros(STEPS, bool)
    theirs, ours = fastest(lambda: yardstick.run(1.2, noise, lost, 0, 36.0), one_run("normal"))
    report(
        "yardstick step / our Gaussian step", theirs / ours, ">= 2", f"{ours / STEPS * 1e6:.1f} us"
    )


def other_laws() -> None:
    """The step of each other named law."""
    normal, *others = fastest(*map(one_run, ("normal", *LAWS)), rounds=8)
    for law, seconds in zip(LAWS, others, strict=True):
        report(f"{law} step / Gaussian step", seconds / normal, "<= 10")


def against_komm() -> None:
    """The design of 256 Gaussian levels."""
    import komm  # noqa: PLC0415

    start = time.perf_counter()
    komm.LloydMaxQuantizer(lambda x: np.exp(-x * x / 2) / np.sqrt(2 * np.pi), (-8, 8), 256).levels  # noqa: B018
    theirs, law = time.perf_counter() - start, stats.norm()
    (ours,) = fastest(lambda: fb.lloyd_max(law, 256), rounds=20)
    report(
        "komm / lloyd_max, 256 Gaussian levels", theirs / ours, ">= 3000", f"{ours * 1e3:.2f} ms"
    )


def event_trigger() -> None:
    """An event-triggered step."""
    design = fb.design(fb.Plant(1.2, noise="normal"), fb.Link(1, send_rate=0.3))
    plain, triggered = fastest(one_run("normal"), lambda: design.simulate(STEPS), rounds=8)
    report("event-triggered step / plain step", triggered / plain, "<= 10")


def nested() -> None:
    """Sixteen nested stages of one bit."""
    plain, stages = fastest(
        lambda: fb.lloyd_max("normal", 2**16),
        lambda: fb.nested_quantizer("normal", [1] * 16, 2.25 ** np.arange(16)),
        rounds=3,
    )
    report("nested_quantizer / lloyd_max, 16 bits", stages / plain, "<= 100", f"{stages:.2f} s")


def main() -> None:
    """Run every benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--yardstick", type=Path)
    path = parser.parse_args().yardstick
    if path and (spec := importlib.util.spec_from_file_location("yardstick", path)) and spec.loader:
        yardstick = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(yardstick)
        against_yardstick(yardstick)
    else:
        print("Skipped: the ratios to the yardstick, as --yardstick names no Python file.")
    other_laws()
    event_trigger()
    nested()
    against_komm()


if __name__ == "__main__":
    main()
