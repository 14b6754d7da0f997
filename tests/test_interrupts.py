"""Ctrl-C ends work with an exception, wherever in a kernel it comes."""

import ast
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from support import simple

import fewbits as fb
from fewbits.analysis.monte_carlo import recording
from fewbits.analysis.tree import forest

posix = pytest.mark.skipif(os.name != "posix", reason="this system has no such signals")

STORM = """
import signal
import numpy as np
import fewbits as fb

signal.signal(signal.SIGALRM, signal.default_int_handler)
scalar = fb.Plant(1.2, noise="normal")
vector = fb.Plant([[1.1, 0.2], [0, 0.9]], [0, 1], noise="normal")

def steps(design, x):
    def work():
        encoder, controller = design.encoder(), design.controller()
        for _ in range(20):
            controller.act(encoder.encode(x))
    return work

work = {work}
work()
for delay in np.random.default_rng(0).uniform(1e-5, 3e-3, 300):
    try:
        signal.setitimer(signal.ITIMER_REAL, delay)
        for _ in range(100_000):
            work()
    except KeyboardInterrupt:
        print("interrupted")
"""


@posix
@pytest.mark.slow
@pytest.mark.libraries
@pytest.mark.parametrize(
    "work",
    [
        "steps(fb.design(scalar, fb.Link(1)), 0.3)",
        "steps(fb.design(scalar, fb.Link(1), policy='table', states=16), 0.3)",
        "steps(fb.design(vector, fb.Link(3)), [0.3, 0.1])",
        "lambda: fb.lloyd_max('laplace', 64)",
        "lambda: fb.design(scalar, fb.Link(1), fb.Cost(horizon=4)).evaluate()",
    ],
    ids=["scalar", "table", "vector", "quantizer", "evaluate"],
)
def test_a_signal_at_any_moment_raises_its_exception(work):
    command = [sys.executable, "-c", STORM.format(work=work)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=900, check=False)
    assert (run.returncode, run.stdout) == (0, "interrupted\n" * 300), run.stderr


def test_every_kernel_hands_over_its_result():
    returns = [
        (function.name, ast.unparse(node))
        for path in Path(fb.__file__).parent.rglob("*.py")
        for function in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if "kernel" in map(ast.unparse, getattr(function, "decorator_list", ()))
        for node in ast.walk(function)
        if isinstance(node, ast.Return) and node.value
    ]
    assert len(returns) > 10
    assert [each for each in returns if not each[1].startswith("return interrupt_safe(")] == []


def test_kernels_are_compiled_where_an_interrupt_can_reach(monkeypatch):
    class Spy:
        def __init__(self, kernel):
            self.kernel, self.on_main = kernel, []

        def __call__(self, *given):
            self.on_main.append(threading.current_thread() is threading.main_thread())
            return self.kernel(*given)

        def specialised(self, *given):
            self.on_main.append(threading.current_thread() is threading.main_thread())
            return self.kernel.specialised(*given)

    design = simple(0.5, horizon=3)
    for module, name, work in (
        (recording, "run", design.simulate),
        (forest, "grow", design.evaluate),
    ):
        monkeypatch.setattr(module, name, spy := Spy(getattr(module, name)))
        work()
        assert spy.on_main[:2] == [True, False]


@posix
@pytest.mark.slow
def test_ctrl_c_ends_a_command_and_leaves_no_file(tmp_path):
    script = """
import signal
from fewbits.cli.app import main
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.alarm(4)
main()
"""
    words = "simulate --a 1.2 --bits 10 --steps 1000000 --runs 4 --csv runs.csv"
    command = [sys.executable, "-c", script, *words.split()]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (run.returncode, run.stdout, list(tmp_path.iterdir())) == (130, "", [])
    assert "Traceback" not in run.stderr


@posix
def test_a_signal_while_threads_start_raises_its_exception():
    script = "from fewbits.base import parallel\nparallel.cores = lambda: 3\n"
    script += STORM.format(work="lambda: parallel.run_all([iter([1])] * 3, 3, None)")
    script = script.replace("uniform(1e-5, 3e-3, 300)", "uniform(1e-5, 5e-4, 3000)")
    command = [sys.executable, "-c", script]
    run = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert (run.returncode, run.stdout) == (0, "interrupted\n" * 3000), run.stderr
