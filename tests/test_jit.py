"""Compilation: what is compiled and by whom, what the cache is keyed on, and the fallbacks."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import joblib
import numba
import numpy as np
import pytest
from support import inner, simple

from fewbits.analysis.tree.layers import _ranked
from fewbits.base.parallel import cores
from fewbits.coders.exact.belief import parts_for
from fewbits.coders.schemes import EXCHANGES
from fewbits.jit import second_core
from fewbits.jit.cache import sources

posix = pytest.mark.skipif(os.name != "posix", reason="this system has no such locks or signals")

LOOPS = """
import json
import numpy as np
import fewbits as fb

def costs(plant, link, states=1, **coder):
    design = fb.design(plant, link, fb.Cost(horizon=4), **coder)
    encoder, controller, y = design.encoder(), design.controller(), np.full(states, 9.0)
    actions = [np.sum(controller.act(encoder.encode(y))) for _ in range(4)]
    return [design.simulate(4, 2).average_cost, *actions]

normal = fb.Plant(1.2, noise="normal")
found = costs(normal, fb.Link(1, loss=0.1))
stable = fb.Plant(0.5, noise="normal")
found.append(fb.design(stable, fb.Link(1), fb.Cost(horizon=3)).evaluate().average_cost)
found += costs(fb.Plant(1.2, noise="laplace"), fb.Link(2, send_rate=0.5))
found += costs(fb.Plant([[1.1, 0.2], [0, 0.9]], [0, 1], noise="normal"), fb.Link(3), 2)
print(json.dumps(found))
"""

#: One small part, in a package of its own, with a kernel that calls it.
TOY = """
import numpy as np
from fewbits.base.arrays import Floats
from fewbits.jit.interrupts import interrupt_safe
from fewbits.jit.marks import kernel
from fewbits.jit.parts import calls, part

@part
def table(rows: int) -> Floats:
    return np.empty((rows, 2))

@calls(lambda rows, needed: [table] * needed)
@kernel
def size(rows, needed):
    return interrupt_safe(table(rows).size if rows else 0)
"""

WATCHED = """
import toy
from fewbits.jit.progress import watching
with watching(print):
    print(toy.size({}))
"""


def python(script, check=True, **variables):
    command, env = [sys.executable, "-c", script], os.environ | variables
    return subprocess.run(command, env=env, capture_output=True, text=True, check=check)


@pytest.fixture
def toy(write, tmp_path):
    """The environment in which `toy` can be imported, with an empty cache."""
    write("toy.py", TOY)
    path = os.pathsep.join([str(tmp_path), *sys.path])
    return {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}


def test_a_part_is_compiled_only_when_needed_and_then_once(toy, tmp_path):
    def lines(arguments):
        return python(WATCHED.format(arguments), **toy).stdout.splitlines()

    assert lines("0, False") == ["toy.size", "0"]
    assert lines("3, True") == ["toy.table (part 1 of 1)", "6"]
    assert lines("3, True") == ["6"]
    (index,) = tmp_path.rglob("*.table_*.nbi")
    index.write_bytes(b"")
    assert lines("3, True")[-1] == "6"
    assert index.read_bytes()


def test_a_part_that_is_not_linked_or_that_fails_raises(toy):
    script = """
import pytest, toy
with pytest.raises(RuntimeError, match="toy:table"):
    toy.size(3, False)
with pytest.raises(MemoryError):
    toy.size(2**55, True)
"""
    python(script, **toy)


@pytest.mark.parametrize(
    ("keys", "more"),
    [
        ({"guard": False}, set()),
        ({}, {"up_to_edge", "with_escape"}),
        ({"guard": False, "send_rate": 0.5}, {"silent_cells"}),
    ],
)
def test_a_loop_needs_only_its_own_parts(keys, more):
    needed = {part.__name__ for part in parts_for(inner(simple(**keys)).start[0].rules)}
    assert needed == {"convolved", "posterior", "lloyd_max_cells"} | more


def test_the_second_process_fills_the_cache_and_ends_with_the_block(toy, tmp_path, monkeypatch):
    started, popen = [], subprocess.Popen

    def spy(*arguments, **keys):
        started.append(popen(*arguments, **keys))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", spy)
    monkeypatch.setattr(numba.config, "CACHE_DIR", toy["NUMBA_CACHE_DIR"])
    monkeypatch.syspath_prepend(tmp_path)
    for count, names in ((1, ["toy:table"]), (2, [])):
        monkeypatch.setattr(second_core, "cores", lambda count=count: count)
        with second_core.second_core(names):
            assert not started
    with pytest.raises(KeyboardInterrupt), second_core.second_core(["toy:table"]):
        raise KeyboardInterrupt
    assert started[0].returncode not in (None, 0)
    with second_core.second_core(["toy:table"]):
        assert started[1].wait(120) == 0
    assert list(tmp_path.rglob("*.table_*.nbc"))


@posix
def test_the_second_process_ends_if_its_parent_is_killed(write, tmp_path):
    write("slow.py", "import time; time.sleep(60)")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    command, began = [sys.executable, "-m", second_core.__name__, "slow:part"], time.monotonic()
    subprocess.run(command, input=b"", env=os.environ | {"PYTHONPATH": path}, check=True)
    assert time.monotonic() - began < 60


def test_the_digest_covers_constants_and_coders_but_not_the_model():
    step = sources("fewbits.coders.runner")
    assert {exchange.__module__ for exchange in EXCHANGES.values()} <= set(step)
    assert {"fewbits.base.limits", "fewbits.model.regulator", "fewbits.model.options"} <= set(step)
    assert not {"fewbits.model.plant", "fewbits.coders.policies"} & set(step)
    assert not any("coders" in name for name in sources("fewbits.densities.convolve"))


def test_only_one_folder_imports_numba():
    package = Path(second_core.__file__).parents[1]
    for path in package.rglob("*.py"):
        lines = [line.split() for line in path.read_text("utf-8").splitlines()]
        imported = [words[1] for words in lines if words[:1] in (["from"], ["import"])]
        banned = ("numba.core",) if path.parent.name == "jit" else ("numba", "llvmlite")
        assert not [name for name in imported if name.startswith(banned)], path


def test_cores_are_counted_as_joblib_does(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert cores() == joblib.cpu_count() == 1


def test_the_merge_sort_is_stable():
    for count in (0, 1, 2, 7, 64, 101):
        keys = np.random.default_rng(count).integers(0, 9, count).astype(float)
        assert _ranked(keys).tolist() == np.argsort(keys, kind="stable").tolist()


def test_loops_run_without_the_compiler():
    compiled, plain = (json.loads(python(LOOPS, NUMBA_DISABLE_JIT=flag).stdout) for flag in "01")
    np.testing.assert_allclose(plain, compiled, rtol=1e-9)


#: Numba needs its own names, so they are hidden only from fewbits.
WITHOUT_INTERNALS = """
import fewbits.jit.internals
def gone(name):
    raise AttributeError(name)
fewbits.jit.internals.resolve_name = gone
"""


def test_a_numba_that_lacks_a_name_still_runs(toy):
    script = """
import numba.core.ccallback, numba.core.codegen  # Numba takes what it needs first.
del numba.core.caching.FunctionCache, numba.core.codegen.JITCodeLibrary
import fewbits as fb
fb.Link(1)
"""
    assert python(script + WATCHED.format("3, True"), **toy).stdout.endswith("6\n")


@pytest.mark.slow
@pytest.mark.libraries
def test_the_public_interface_alone_gives_the_same_bits(tmp_path):
    # On one core, as a second process would have the internals.
    alone = {"NUMBA_CACHE_DIR": str(tmp_path), "LOKY_MAX_CPU_COUNT": "1"}
    assert python(WITHOUT_INTERNALS + LOOPS, **alone).stdout == python(LOOPS).stdout
