import csv
import dataclasses
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, simple

import fewbits as fb

EXAMPLE = ROOT / "examples" / "loop.toml"


def test_design_answers_in_words(fewbits):
    code, out, _ = fewbits("design --a 1.2 --bits 1")
    assert code == 0
    assert out.startswith("Yes: this link holds this plant, at a cost of 2.113 a step.")
    assert "1.5625" in out


def test_an_impossible_link_gets_remedies_and_is_no_error(fewbits):
    code, out, _ = fewbits("design --a 2.5 --bits 1")
    assert code == 0
    assert "more than 1.32 bits" in out
    assert "bits = 2 or levels = 3" in out
    assert "a loss below 0.2592" in fewbits("design --a 1.5 --bits 1 --loss 0.3")[1]


def test_design_json_is_the_evaluation(fewbits):
    result = json.loads(fewbits("design", EXAMPLE, "--horizon 4 --levels 3,2 --std 2 --json")[1])
    assert list(result) == [f.name for f in dataclasses.fields(fb.Evaluation) if f.name[0] != "_"]
    expected = simple(noise={"std": 2}, levels=[3, 2], loss=0.1, r=0.1, horizon=4).evaluate()
    assert result["step_costs"] == expected.step_costs.tolist()
    assert json.loads(fewbits("design --a 3 --bits 1 --json")[1])["average_cost"] is None


def test_simulate_writes_trajectories(fewbits, tmp_path):
    path = tmp_path / "runs.csv"
    _, out, _ = fewbits("simulate", EXAMPLE, "--steps 50 --runs 2 --seed 5 --json --csv", path)
    expected = fb.load(EXAMPLE).simulate(50, 2, seed=5)
    assert json.loads(out)["average_cost"] == expected.average_cost
    rows = list(csv.DictReader(path.read_text().splitlines()))
    np.testing.assert_array_equal([float(row["state"]) for row in rows], expected.states.ravel())
    assert "Diverged" in fewbits("simulate --a 3 --bits 1 --runs 1")[1]


def test_quantizer(fewbits):
    assert "0.452780034" in fewbits("quantizer --bits 2")[1]
    code, out, err = fewbits("quantizer --law t --shape 5 --levels 3 --mean 4 --json")
    assert (code, json.loads(out)["levels"][1]) == (0, 4)
    assert "Warning: this law is not log-concave" in err
    assert "1000000.0004527" in fewbits("quantizer --levels 4 --mean 1e6 --std 0.001")[1]
    assert "silent" in fewbits("quantizer --silence 0.7")[1]
    assert "Stage 2" in fewbits("quantizer --bits 1,1 --weights 1,2 --power 3")[1]
    assert len(json.loads(fewbits("quantizer --bits 1,0,2 --json")[1])["stages"][2]["levels"]) == 8


def test_advice_is_never_out_of_reach(fewbits):
    out = fewbits("design --a 1.2 --bits 1 --loss 0.9999")[1]
    assert "99.99% lost" in out
    assert "as fast" not in out
    assert "send_rate above 0.10" in fewbits("design --a 1.5 --bits 1 --send-rate 0.05")[1]


def test_branches_are_listed(fewbits):
    out = fewbits("design", EXAMPLE, "--branches 1")[1]
    assert ["0.1", "1", "x"] in [line.split() for line in out.splitlines()]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("design", "no plant"),
        ("design nowhere.toml", "nowhere.toml: cannot be read"),
        ("design --a 1.2", "link.bits is missing"),
        ("design --a nan --bits 1", "plant.a"),
        ("design --a 1.2 --bits x", "--bits x"),
        ("design --a 1.2 --bits 1 --levels 3", "Keep one"),
        ("design --a 1.2 --bitz 1", "bits"),
        ("simulate --a 1.2 --bits 1 --steps 0", "steps = 0"),
        ("simulate --a 1.2 --bits 1 --csv no/where.csv", "folder that exists"),
        ("quantizer --levels 1000000", "65,536"),
        ("quantizer --law cauchy", "variance"),
    ],
)
def test_bad_input_is_one_message_and_an_exit_code(fewbits, command, message):
    code, out, err = fewbits(command)
    assert (code, out) == (2, "")
    assert message in err


def test_help_does_not_import_the_numerics():
    command = [sys.executable, "-X", "importtime", "-m", "fewbits", "design", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "numba" not in result.stderr
    assert "scipy" not in result.stderr


@pytest.mark.slow
def test_a_wheel_runs_outside_the_checkout_and_announces_its_compilation(tmp_path):
    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.run(
            [sys.executable, *map(str, command)],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
            check=True,
        )

    run("-m", "pip", "install", "--no-deps", "--target", tmp_path / "site", ROOT)
    assert (tmp_path / "site" / "fewbits" / "py.typed").exists()
    assert str(tmp_path) in run("-c", "import fewbits; print(fewbits.__file__)").stdout
    shutil.copy(EXAMPLE, tmp_path)
    first, second = (run("-m", "fewbits", "design", "loop.toml", "--json") for _ in range(2))
    assert "Compiling" in first.stderr
    assert not second.stderr
    assert json.loads(first.stdout) == json.loads(second.stdout)


def test_a_cost_that_overflows_is_not_called_unbounded(fewbits):
    for flags in ("--a 1.5 --delay 1000", "--a 3 --horizon 1000"):
        out = fewbits("design --bits 1", flags)[1]
        assert "overflows" in out
        assert not any(word in out for word in ("inf", "unbounded", "lookahead"))


def test_a_table_is_not_priced_against_an_unsettled_cost(fewbits):
    out = fewbits("design --a 1.9 --bits 1 --policy table --states 8 --tolerance 0.05")[1]
    assert "not known" in out


def test_compare_checks_its_seed_and_draws_what_the_name_asks(fewbits, tmp_path):
    assert "seed = -1" in fewbits("compare --a 1.2 --bits 1 --seed -1")[2]
    fewbits("compare --a 0.5 --bits 1 --horizon 5 --runs 2 --out", tmp_path / "out.pdf")
    assert (tmp_path / "out.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(("a", "limit"), [(0.9, "u_max = 100"), (1.1, "u_min = -50")])
def test_limits_on_the_action_reach_the_text_the_report_and_the_export(fewbits, write, a, limit):
    path = write("limited.toml", f'[plant]\na = {a}\nnoise = "normal"\n{limit}\n[link]\nbits = 1\n')
    page = path.with_suffix(".html")
    designed = fewbits("design", path, *(["--report", page] if a < 1 else []))
    exported = fewbits("export", path, "--states 16 --out", path.parent / "c")
    for code, out, _ in (designed, exported):
        assert (code, out[:4]) == (0, "Yes:")
        assert ("shock is fatal" in out) == (a > 1)
    if a < 1:
        assert "at a cost of 1.42" in designed[1]
        assert "at a cost of 1.42" in page.read_text("utf-8")
