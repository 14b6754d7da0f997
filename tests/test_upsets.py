"""Random loops on a live link ride out every upset. FEWBITS_LOOPS=200 tries that many."""

import contextlib
import os

import pytest
from random_loops import framed_loop
from support import designed
from upsets import Trial, in_c, in_python, live_design

KEY = "correct horse battery staple"
COUNT = int(os.environ.get("FEWBITS_LOOPS", "4"))

#: With a delay no acknowledgement could be in time, so these keys keep a random link acknowledged.
ACKNOWLEDGED = {"delay": 0, "payload": None, "flip": 0, "radio": None}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2, 2 + COUNT))
def test_an_acknowledged_loop_rides_out_every_upset(seed, tmp_path):
    """Odd seeds run in C, and every third has a key."""
    design, key = live_design(seed, **ACKNOWLEDGED), None if seed % 3 else KEY
    python = contextlib.nullcontext(in_python(design, key))
    with in_c(design, tmp_path, key) if seed % 2 else python as ends:
        assert Trial(design, seed).faults(ends) == {}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4, 4 + COUNT))
def test_a_one_way_loop_rides_out_every_upset(seed, tmp_path):
    """Odd seeds run in C."""
    design = designed(framed_loop(seed))
    with in_c(design, tmp_path) if seed % 2 else contextlib.nullcontext(in_python(design)) as ends:
        assert Trial(design, seed).faults(ends) == {}
