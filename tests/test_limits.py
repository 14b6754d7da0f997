"""Each limit is refused at once, and stands in the manual."""

import numpy as np
import pytest
from support import ROOT, inner, simple

import fewbits as fb
from fewbits.analysis.monte_carlo import recording
from fewbits.base import limits
from fewbits.deploy.c.export import sources
from fewbits.deploy.live.frames import MOST_GAP
from fewbits.studies.sweep.grid import grid_of
from fewbits.text import files as text

BEYOND = {
    "MAX_BITS": lambda n: fb.Link(n + 1),
    "MAX_LEVELS": lambda n: fb.lloyd_max("normal", n + 1),
    "MAX_NESTED_BITS": lambda n: fb.nested_quantizer("normal", [n, 1]),
    "MAX_POWER": lambda n: fb.high_rate("normal", power=n + 1),
    "MIN_SEND_RATE": lambda n: fb.Link(1, send_rate=n / 2),
    "MAX_BRANCHES": lambda n: simple().evaluate(branches=n.bit_length()),
    "MAX_STEPS": lambda n: fb.Cost(horizon=n + 1),
    "MAX_STATES": lambda n: simple(np.eye(n + 1)),
    "MAX_MATRIX_ENTRIES": lambda n: simple(np.eye(50), horizon=n // 2500 + 1),
    "MAX_PLANTS": lambda n: fb.design(simple().plant, fb.Link(1), also=[simple().plant] * (n + 1)),
    "MAX_PAYLOAD": lambda n: fb.Link(payload=n + 1),
    "MAX_DELAY": lambda n: fb.Link(1, delay=n + 1),
    "MIN_TABLE_STATES": lambda n: simple(states=n - 1),
    "MAX_TABLE_STATES": lambda n: simple(states=n + 1),
    "MAX_TABLE_LEVELS": lambda n: simple(levels=n + 1, policy="table"),
    "MAX_POINTS": lambda n: grid_of([f"a=0:1:{n}", "bits=1,2"]),
    "MAX_HEARTBEAT": lambda n: fb.Sender(simple(states=4), heartbeat=n + 1),
    "MAX_PREFIX": lambda n: sources(inner(simple()), "a" * (n + 1)),
    "MAX_SEED": lambda n: simple().simulate(seed=n + 1),
    "MAX_SAMPLES": lambda n: simple().simulate(n, 2),
    "MAX_MAGNITUDE": lambda n: simple(2 * n),
    "MIN_TOLERANCE": lambda n: simple().evaluate(tolerance=n / 2),
}


@pytest.mark.parametrize("name", BEYOND)
def test_a_limit(name):
    with pytest.raises(fb.FewbitsError):
        BEYOND[name](getattr(limits, name))


FLAGS = {
    "MAX_ORDER": ("fit log.csv --order 7", "from 1 to {}"),
    "MAX_JOBS": ("sweep --a 1.2 --vary bits=1 --jobs 5000", "from 1 to {:,}"),
    "MIN_PERIOD": ("controller --a 1.2 --bits 1 --period 1e-7", "from {:g}"),
    "MAX_PERIOD": ("controller --a 1.2 --bits 1 --period 1e7", "to {:g}"),
    "MIN_SIZED_RATE": ("size --a 0.5 --by send-rate --within 50%", "= {} keeps"),
}


@pytest.mark.parametrize("name", FLAGS)
def test_a_limit_of_a_command(fewbits, name):
    command, message = FLAGS[name]
    assert message.format(getattr(limits, name)) in "".join(fewbits(command)[1:])


def test_the_other_limits(write, monkeypatch):
    assert {n for n in vars(limits) if n.isupper()} == {*BEYOND, *FLAGS, "MAX_FILE_BYTES"}
    assert limits.MAX_HEARTBEAT == MOST_GAP + 1
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 10)
    with pytest.raises(ValueError, match="MiB"):
        fb.load(write("loop.toml", "#" * 11))
    monkeypatch.setattr(recording, "memory", lambda: 1e6)
    with pytest.raises(ValueError, match="more than this machine has"):
        simple().simulate(10**6)


def test_the_manual_states_them():
    page = (ROOT / "docs" / "limits.md").read_text()
    for value in vars(limits).values():
        if isinstance(value, int) and value not in (
            limits.MAX_FILE_BYTES,
            limits.MAX_SEED,
            limits.MAX_MATRIX_ENTRIES,
        ):
            assert f"{value:,}" in page
