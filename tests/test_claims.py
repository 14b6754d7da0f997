"""What the commands claim, refuse and advise is true."""

import math
import os

import numpy as np
import pytest
from support import inner, simple

import fewbits as fb
from fewbits.analysis.bounds.ideal import ideal_of


@pytest.mark.slow
def test_the_bound_at_a_send_rate_holds_for_a_coder_that_spends_that_rate():
    spending = simple(1.1, bits=[4, 0], send_rate=0.6).evaluate(tolerance=0.01)
    assert spending.send_rate == pytest.approx(0.3, abs=0.002)
    bound = ideal_of(inner(simple(1.1, bits=[4, 0], send_rate=0.3)).loop).bound
    assert 1.5 < bound < spending.average_cost


@pytest.mark.slow
def test_a_schedule_that_leaves_the_rate_unspent_proves_nothing(fewbits):
    out = fewbits("design --a 1.1 --bits 4,0 --send-rate 0.3")[1]
    assert "proved" not in out
    assert "15% of all steps" in out


@pytest.mark.parametrize("seed", range(5))
def test_a_flipped_bit_counts_with_its_capacity(seed):
    rng = np.random.default_rng(seed)
    bits, flip = int(rng.integers(1, 4)), rng.uniform(0.01, 0.3)
    limit = 2 ** (bits * (1 + flip * math.log2(flip) + (1 - flip) * math.log2(1 - flip)))
    under, over = (
        ideal_of(inner(simple(share * limit, bits=bits, flip=flip)).loop).bound
        for share in (0.99, 1.01)
    )
    assert under == pytest.approx(1 / (1 - 0.99**2))
    assert over == math.inf


def test_too_many_flips_are_impossible(fewbits):
    out = fewbits("design --a 1.5 --bits 1 --flip 0.2")[1]
    assert out.startswith("No:")
    assert "carries 0.278 after flips" in out
    assert "a flip below 0.083" in out


def test_a_latency_past_the_limit_is_refused():
    plant = fb.Plant(0.5, noise="normal", dt=0.01)
    with pytest.raises(fb.FewbitsError, match="past the limit of 1,000 steps"):
        fb.design(plant, fb.Link(payload=1, latency=[0.0, 10.01])).evaluate()
    allowed = fb.design(plant, fb.Link(payload=1, latency=[0.0, 10.0]))
    assert np.isfinite(allowed.simulate(10).average_cost)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--a 3 --payload 1 --loss 0.2", "a loss below"),
        pytest.param(
            "--a 1.2 --payload 1 --u-min -0.5 --u-max 0.5",
            "limits on the action",
            marks=pytest.mark.slow,
        ),
        pytest.param("--a 1.5 --bits 1 --delay 2", "link.delay", marks=pytest.mark.slow),
    ],
)
def test_export_writes_a_design_that_was_not_shown_to_hold_only_if_told_to(
    fewbits, tmp_path, flags, cause
):
    code, _, errors = fewbits("export", flags, "--force --out", tmp_path / "c")
    assert (code, cause in errors, "--unproven" in errors) == (2, True, True)
    assert not (tmp_path / "c").exists()
    code, _, errors = fewbits("export", flags, "--unproven --out", tmp_path / "c")
    assert (code, cause in errors) == (0, True)
    assert (tmp_path / "c" / "loop.c").exists()


@pytest.mark.slow
def test_limits_are_not_blamed_for_what_the_link_does(fewbits):
    out = fewbits("design --a 1.2 --payload 2 --loss 0.1 --burst 3 --u-min -1e40 --u-max 1e40")[1]
    assert out.startswith("Not shown")
    assert "limits" not in out


@pytest.mark.parametrize(
    "link", ["--payload 1", "--bits 1 --no-acknowledged", "--bits 2 --integral"]
)
def test_a_huge_pole_gets_an_answer_or_a_clear_error(fewbits, link):
    code, out, errors = fewbits("design --a 1e20", link)
    assert (code == 0 and out.startswith("No:")) or (code == 2 and "Error: " in errors)


@pytest.mark.slow
def test_a_file_whose_name_is_not_utf8_is_reported_and_swept(fewbits, tmp_path):
    trace, page = tmp_path / os.fsdecode(b"caf\xe9.csv"), tmp_path / "page.html"
    try:
        trace.write_text("delivered\n1\n0\n1\n")
    except OSError:
        pytest.skip("this file system takes only UTF-8 names")
    loop = trace.with_suffix(".toml")
    loop.write_text('[plant]\na = 0.5\nnoise = "normal"\n[link]\nbits = 1\n')
    assert fewbits("design", loop, "--trace", trace, "--report", page)[0] == 0
    assert "caf\\udce9.toml" in page.read_text("utf-8")
    assert fewbits("sweep", loop, f"--vary trace={trace} --jobs 1 --out", tmp_path / "s")[0] == 0
    assert "caf\\udce9.csv" in (tmp_path / "s.csv").read_text("utf-8")
